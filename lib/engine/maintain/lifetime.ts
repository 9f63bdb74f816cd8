// Resets a stream whose lifetime is over. The purge then removes its records, as after any reset.

import { hasCode } from '../../model/errors.js';
import type { State } from '../../model/state.js';
import type { Context } from '../context.js';
import { copyAwaitedUntil, earliestEnd, lifetimeEnd } from '../stored/renewals.js';

/** A renewal that began just before the end may still be on its way. */
const GRACE_MS = 1000;
/** How soon to try again while a writer or an open transaction holds the stream. */
const HELD_RETRY_MS = 60_000;

/** The earliest time at which maintenance may have to reset the stream. It takes no request. */
export function earliestReset(state: State): number | undefined {
  const end = earliestEnd(state);
  return end === undefined ? undefined : end + GRACE_MS;
}

/** Without `wasReset`, `resetAt` is when to look again, if ever. */
export async function resetIfOver(
  context: Context,
  stream: string,
  state: State,
): Promise<{ wasReset: boolean; resetAt?: number }> {
  const earliest = earliestReset(state);
  const now = context.runtime.now();
  if (earliest === undefined || earliest > now) return { wasReset: false, resetAt: earliest };
  const [end, copyEnd] = await Promise.all([lifetimeEnd(context, stream, state), copyAwaitedUntil(context, stream)]);
  const resetAt = Math.max((end as number) + GRACE_MS, copyEnd);
  if (resetAt > now) return { wasReset: false, resetAt };
  try {
    // Any write since, even a commit or a trim, has renewed the stream, or may have changed its lifetime.
    await context.commit(stream, { command: { type: 'reset', expectedNext: state.next } });
    return { wasReset: true };
  } catch (error) {
    if (!hasCode(error, 'CONFLICT', 'FENCED', 'PINNED')) throw error;
    return { wasReset: false, resetAt: error.code === 'CONFLICT' ? now : now + HELD_RETRY_MS };
  }
}
