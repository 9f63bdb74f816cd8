// Erasing an event from the stream leaves its data in two places: later snapshots, and the caches of processes, whose
// states still pass the condition of an append because an erasure does not move the last LSN.

import type { EraseOptions, Stream } from '../log/api.js';
import { firstOf } from '../log/read.js';
import { toEraseRanges } from '../model/erasure.js';
import { hasCode, LogError } from '../model/errors.js';
import { MAX_ERASE_RANGES } from '../model/limits.js';
import { LSN_INVALID, type Lsn, type LsnRange } from '../model/lsn.js';
import { joinRanges, rangeWith } from '../model/ranges.js';
import type { LogRecord } from '../model/record.js';
import type { Definition } from './definition.js';
import { replay } from './replay.js';
import { isSnapshot } from './snapshots.js';

const MAX_ROUNDS = 32;
const ALL_THAT_IS_LEFT = { includeTrimmed: true, includeErased: true } as const;

interface Sweep {
  /** The oldest snapshot that it met, or LSN_INVALID. An erased restart area counts: it may have been one just now. */
  readonly oldest: Lsn;
  /** Where the next sweep starts. */
  readonly next: Lsn;
}

async function eraseSnapshots(stream: Stream, from: Lsn, options: EraseOptions): Promise<Sweep> {
  const { signal } = options;
  const lsns: Lsn[] = [];
  let [oldest, next] = [LSN_INVALID, from];
  for await (const record of stream.read({ ...ALL_THAT_IS_LEFT, from, kinds: ['restart'], signal })) {
    next = record.lsn + 1;
    if (record.erased || isSnapshot(record)) oldest = Math.min(oldest, record.lsn);
    if (isSnapshot(record)) lsns.push(record.lsn);
    if (lsns.length === MAX_ERASE_RANGES) await stream.erase(lsns.splice(0), options);
  }
  if (lsns.length > 0) await stream.erase(lsns, options);
  return { oldest, next };
}

/** Unlike a read `after` an LSN, one `from` it fails as soon as reclaim has announced the block, cached or not. */
async function hasFirstEvents(stream: Stream, { signal }: EraseOptions): Promise<boolean> {
  try {
    await firstOf(stream.read({ ...ALL_THAT_IS_LEFT, from: 1, limit: 1, signal }));
    return true;
  } catch (error) {
    if (!hasCode(error, 'START_OF_LOG')) throw error;
    return false;
  }
}

export async function eraseEvents(
  definition: Definition,
  stream: Stream,
  lsns: readonly (Lsn | LsnRange)[],
  options: EraseOptions,
): Promise<void> {
  const ranges = joinRanges(toEraseRanges(lsns));
  const from = ranges[0]?.from;
  if (from === undefined) return;
  // A snapshot can be all that is left of older events. So first see that there is a state without what is to go.
  const without = (record: LogRecord): boolean =>
    isSnapshot(record) ? record.lsn >= from : rangeWith(ranges, record.lsn) !== undefined;
  await replay(definition, stream, { without, signal: options.signal });

  await stream.erase(lsns, options);
  let sweep = await eraseSnapshots(stream, from, options);
  for (let rounds = 0; rounds < MAX_ROUNDS; rounds++) {
    // This restart area is no snapshot. It only moves the last LSN, so that no cached state passes any more.
    const { lsn } = await stream.writeRestartArea('null', { signal: options.signal });
    // Until then, a process could still write a snapshot of its cached state.
    sweep = await eraseSnapshots(stream, sweep.next, options);
    if (sweep.oldest > lsn) return;
    // A load that has read such a snapshot uses it only if it then finds the first events gone. That can happen at
    // any time, so a second round outdates those loads. If the events are still there, none had ended that way.
    if (rounds > 0 && (await hasFirstEvents(stream, options))) return;
  }
  const message = `the events are erased, but others keep writing snapshots of ${stream.name}; repeat the call`;
  throw new LogError('CONFLICT', message, { stream: stream.name });
}
