// A renewal says that a stream was in use at some time, which puts off the end of an idle lifetime. It is one item
// beside the log, so that a stream which is only read does not grow. A second item says when a copy last came.

import { type ItemCodec, itemCodec } from '../../format/items.js';
import { isCount } from '../../format/json.js';
import { partitionOf } from '../../format/keys.js';
import { LogError } from '../../model/errors.js';
import { endOf, lifetimeOf } from '../../model/lifetime.js';
import { DAY_MS } from '../../model/periods.js';
import type { State } from '../../model/state.js';
import { ABSENT, type Condition, type Key } from '../../storage/table.js';
import type { Context } from '../context.js';

const MAX_RACES = 20;
/** Long enough to run a copy again that has stopped. */
const COPY_GRACE_MS = DAY_MS;

const codec: ItemCodec<{ usedAt: number }> = itemCodec('a renewal', { usedAt: isCount });

/** It lies beside the flag, as the same roles need both: all that append, and maintenance. */
function keyOf(stream: string, sk: 'renewed' | 'copied' = 'renewed'): Key {
  return { pk: partitionOf('flags', stream), sk };
}

/** When the stream's lifetime ends, as far as its head shows. A renewal may have put that off. */
export function earliestEnd(state: State): number | undefined {
  const lifetime = lifetimeOf(state);
  return lifetime && !state.deleted ? endOf(lifetime, state.time) : undefined;
}

/** When the stream's lifetime ends. With `renews`, the stream counts as used now, unless its lifetime is already over. */
export async function lifetimeEnd(
  context: Context,
  stream: string,
  state: State,
  renews = false,
): Promise<number | undefined> {
  const lifetime = lifetimeOf(state);
  if (lifetime?.idleMs === undefined) return earliestEnd(state);
  const now = context.runtime.now();
  for (let races = 0; races < MAX_RACES; races++) {
    const item = await context.table.get(keyOf(stream));
    const renewal = item && codec.decode(item.data);
    const usedAt = Math.max(state.time, renewal?.usedAt ?? 0);
    if (!renews || usedAt >= now || endOf(lifetime, usedAt) <= now) return endOf(lifetime, usedAt);
    const end = endOf(lifetime, now);
    const data = codec.encode({ ...renewal, usedAt: now });
    const put = { ...keyOf(stream), data, tag: String(now), expiresAt: Math.ceil((end + DAY_MS) / 1000) };
    // A put that was delayed must not take back a later renewal.
    const condition: Condition = item?.tag === undefined ? ABSENT : { is: 'tagged', tag: item.tag };
    if (!(await context.table.write([{ put, condition }]))) continue;
    // Past the former end, someone who has not seen this put may be resetting the stream. So it promises nothing.
    const formerEnd = endOf(lifetime, usedAt);
    return context.runtime.now() < formerEnd ? end : formerEnd;
  }
  throw new LogError('UNAVAILABLE', 'too many processes are renewing the stream at once');
}

/**
 * For a copy that is about to write this state, or has found it. The source's renewals do not come along, so the copy
 * counts as one. And a record that it has yet to bring may put off any lifetime, so maintenance is asked to wait.
 */
export async function noteCopy(context: Context, stream: string, state: State): Promise<void> {
  if (earliestEnd(state) === undefined) return;
  const now = context.runtime.now();
  const expiresAt = Math.ceil((now + COPY_GRACE_MS + DAY_MS) / 1000);
  await context.table.write([{ put: { ...keyOf(stream, 'copied'), data: codec.encode({ usedAt: now }), expiresAt } }]);
  await lifetimeEnd(context, stream, { ...state, time: now - 1 }, true);
}

/** Until when maintenance has to wait for more of a copy. */
export async function copyAwaitedUntil(context: Context, stream: string): Promise<number> {
  const item = await context.table.get(keyOf(stream, 'copied'));
  return item ? codec.decode(item.data).usedAt + COPY_GRACE_MS : 0;
}
