// What lies before a consumer in one stream or feed, in the order in which it is to get it.

import { type Place, type Reached, releasedBy } from '../../format/cursor.js';
import { hasCode, type LogError } from '../../model/errors.js';
import { LSN_NULL, type Lsn } from '../../model/lsn.js';
import { RECORD_KINDS, type Row } from '../../model/record.js';
import type { Scan } from '../../model/scan.js';
import { feedOf } from '../../model/stream-id.js';
import type { Backend } from '../backend.js';
import { CommitOrder, isOfTransaction, type OrderedRow } from '../committed/order.js';
import { EVERY_ROW, rowsOf } from '../committed/steps.js';
import type { Delivery } from '../delivery.js';

export interface Passage {
  /** Without one, there is only the cursor to move. */
  readonly row?: OrderedRow;
  /** Where the cursor may stand once this and all before it are dealt with. */
  readonly place: Place;
  /** It is a parked record. */
  readonly isReplay?: boolean;
  /** What was due here can no longer be read. */
  readonly lost?: { readonly error: LogError; readonly at: Pick<Row, 'lsn' | 'source'> };
}

/**
 * Undefined if the record was cut or erased. `START_OF_LOG` if it has expired or been reclaimed. Once the cursor holds
 * it, the scan is `resumed`: reclaim may have announced its block, and then spared it for this very cursor.
 */
export async function parkedRow(
  backend: Backend,
  stream: string,
  lsn: Lsn,
  { resumed = false } = {},
): Promise<Row | undefined> {
  const scan: Scan = {
    mode: 'forward',
    kinds: RECORD_KINDS,
    includeTrimmed: true,
    from: lsn,
    to: lsn,
    limit: 1,
    resumed,
  };
  for await (const row of rowsOf(backend, stream, scan)) if (row.lsn === lsn) return row;
}

async function* replays(backend: Backend, stream: string, start: Place): AsyncGenerator<Passage[]> {
  const { replay = [], ...rest } = start;
  for (const [at, lsn] of replay.entries()) {
    const place = at + 1 < replay.length ? { ...rest, replay: replay.slice(at + 1) } : rest;
    try {
      yield [{ row: await parkedRow(backend, stream, lsn, { resumed: true }), place, isReplay: true }];
    } catch (error) {
      if (!hasCode(error, 'START_OF_LOG')) throw error;
      yield [{ place, lost: { error, at: { lsn } } }];
    }
  }
}

/** Asking for control records marks a scan as a consumer's, which passes over what expired before it came. */
function scanAfter(position: Lsn, kinds: Scan['kinds']): Scan {
  return { mode: 'forward', from: position + 1, resumed: true, kinds: [...kinds, 'control'], includeTrimmed: true };
}

async function* asWritten(
  backend: Backend,
  stream: string,
  { kinds }: Delivery,
  { position, placed, committed }: Place,
): AsyncGenerator<Passage[]> {
  // If the consumer took only committed records until now, it has yet to get the steps of open transactions.
  const scan = scanAfter(releasedBy({ position, committed }), feedOf(stream) === undefined ? kinds : ['data']);
  for await (const { rows, next, done } of backend.scan(stream, scan)) {
    yield rows.map((row) => ({ row, place: { position: row.lsn, placed } }));
    if (done) yield [{ place: { position: next - 1, placed } }];
  }
}

async function* asCommitted(
  backend: Backend,
  stream: string,
  { prefix }: Delivery,
  start: Reached,
): AsyncGenerator<Passage[]> {
  // A consumer that has run without `committed` did not note which transactions began.
  const placed = start.placed || (!start.committed && start.given !== LSN_NULL) || undefined;
  const order = new CommitOrder(backend, stream, {
    prefix,
    earlier: placed ? 'needed' : 'none',
    progress: start.committed,
  });
  const placeAt = (position: Lsn): Place => ({ position, placed, committed: order.progress });

  /** Gives the error if some of the steps are gone. */
  async function* stepsAt(commit: Row): AsyncGenerator<Passage[], LogError | undefined> {
    const after = commit.lsn === start.position + 1 ? start.committed?.step : undefined;
    const before = placeAt(commit.lsn - 1);
    try {
      for await (const steps of order.steps(commit, after)) {
        yield steps.map((row) => ({ row, place: { ...before, committed: { ...before.committed, step: row.lsn } } }));
      }
    } catch (error) {
      if (!hasCode(error, 'START_OF_LOG')) throw error;
      return error;
    }
  }

  await order.regainTrack(start.position);
  const scan = { ...scanAfter(start.position, []), ...EVERY_ROW };
  for await (const { rows, next, done } of backend.scan(stream, scan)) {
    const passages: Passage[] = [];
    for (const row of rows) {
      let error: LogError | undefined;
      if (order.commits(row)) {
        yield passages.splice(0);
        error = yield* stepsAt(row);
      }
      order.see(row);
      // Otherwise the cursor would hold on to records for transactions that have ended.
      if (order.hasLostTrack) await order.regainTrack(row.lsn);
      passages.push({
        row: isOfTransaction(row) ? undefined : row,
        place: placeAt(row.lsn),
        lost: error && { error, at: row },
      });
    }
    yield passages;
    if (done) yield [{ place: placeAt(next - 1) }];
  }
}

/** A page at a time. The last passage is the end of the stream. */
export async function* passagesAfter(
  backend: Backend,
  stream: string,
  delivery: Delivery,
  { position, given, placed, committed, replay }: Reached,
): AsyncGenerator<Passage[]> {
  if (replay) yield* replays(backend, stream, { position, placed, committed, replay });
  const start = { position, given, placed, committed };
  yield* (delivery.committed ? asCommitted : asWritten)(backend, stream, delivery, start);
}
