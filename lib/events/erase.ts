// Erasing an event from the stream leaves its data in two places: later snapshots, and the caches of processes, whose
// states still pass the condition of an append because an erasure does not move the last LSN.

import type { EraseOptions, Stream } from '../log/api.js';
import { firstOf } from '../log/read.js';
import { toEraseRanges } from '../model/erasure.js';
import { hasCode, LogError } from '../model/errors.js';
import { MAX_ERASE_RANGES } from '../model/limits.js';
import { LSN_INVALID, LSN_NULL, type Lsn, type LsnRange } from '../model/lsn.js';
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

async function hasFirstEvents(stream: Stream, { signal }: EraseOptions): Promise<boolean> {
  try {
    await firstOf(stream.read({ after: LSN_NULL, limit: 1, includeTrimmed: true, includeErased: true, signal }));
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
    // Such a one is in doubt. But if the first events are gone, another process may have loaded it all the same.
    if (oldest > lsn || (await hasFirstEvents(stream, options))) return;
  }
  const message = `the events are erased, but others keep writing snapshots of ${stream.name}; repeat the call`;
  throw new LogError('CONFLICT', message, { stream: stream.name });
}
