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

/** Gives the LSN of the oldest, or LSN_INVALID if there was none. */
async function eraseSnapshots(stream: Stream, from: Lsn, options: EraseOptions): Promise<Lsn> {
  const lsns: Lsn[] = [];
  let oldest = LSN_INVALID;
  for await (const record of stream.read({ from, kinds: ['restart'], includeTrimmed: true, signal: options.signal })) {
    if (!isSnapshot(record)) continue;
    oldest = Math.min(oldest, record.lsn);
    lsns.push(record.lsn);
    if (lsns.length === MAX_ERASE_RANGES) await stream.erase(lsns.splice(0), options);
  }
  if (lsns.length > 0) await stream.erase(lsns, options);
  return oldest;
}

/** Unlike a read `after` an LSN, one `from` it fails as soon as reclaim has announced the block, cached or not. */
async function hasFirstEvents(stream: Stream, { signal }: EraseOptions): Promise<boolean> {
  try {
    await firstOf(stream.read({ from: 1, limit: 1, includeTrimmed: true, includeErased: true, signal }));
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
  await eraseSnapshots(stream, from, options);
  for (let rounds = 0; rounds < MAX_ROUNDS; rounds++) {
    // This restart area is no snapshot. It only moves the last LSN, so that no cached state passes any more.
    const { lsn } = await stream.writeRestartArea('null', { signal: options.signal });
    // Until then, a process could still write a snapshot of its cached state.
    const oldest = await eraseSnapshots(stream, from, options);
    if (oldest > lsn) return;
    // A load that has read such a snapshot uses it only if it then finds the first events gone. That can happen at
    // any time, so a second round outdates those loads. If the events are still there, none had ended that way.
    if (rounds > 0 && (await hasFirstEvents(stream, options))) return;
  }
  const message = `the events are erased, but others keep writing snapshots of ${stream.name}; repeat the call`;
  throw new LogError('CONFLICT', message, { stream: stream.name });
}
