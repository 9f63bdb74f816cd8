// Finds a transaction's steps from its commit record, for a reader that does not hold them.
//
// A commit record links to nothing. So the transaction's newest record is searched for, back from the commit, and
// its undo-next chain then leads through the steps that were not undone.

import { hasCode, LogError } from '../../model/errors.js';
import { LSN_INVALID, LSN_NULL, type Lsn, type LsnRange } from '../../model/lsn.js';
import { RECORD_KINDS, type Row } from '../../model/record.js';
import type { Scan } from '../../model/scan.js';
import type { Backend } from '../backend.js';
import { endsStream, endsTransaction, fieldsOf, MAX_HELD_BYTES, weightOf } from './open.js';

export type Lookups = Pick<Backend, 'scan' | 'transactionHead'>;

/** All that the store still has. */
export const EVERY_ROW = { kinds: [...RECORD_KINDS, 'control'], includeTrimmed: true, includeErased: true } as const;

/** Most commits follow their last step closely, so the search starts with a short read. */
const NEAR_ROWS = 16;

export async function* rowsOf(backend: Lookups, stream: string, scan: Scan): AsyncGenerator<Row> {
  for await (const { rows } of backend.scan(stream, scan)) yield* rows;
}

/**
 * The row and all before it, cut ones too; in a feed, the copies from its source. It ends quietly where the stream
 * began or was reset, or where the feed began to copy it. Where older rows are gone, it fails with `START_OF_LOG`.
 */
async function* rowsDown(backend: Lookups, stream: string, top: Row): AsyncGenerator<Row> {
  let from = top.lsn;
  for (let limit = NEAR_ROWS; from !== LSN_NULL && from !== LSN_INVALID; limit = Math.min(LSN_INVALID, limit * 16)) {
    const route = top.source ? ({ mode: 'previous' } as const) : ({ mode: 'backward', includeCut: true } as const);
    const began = from;
    for await (const row of rowsOf(backend, stream, { ...EVERY_ROW, ...route, from, limit })) {
      yield row;
      if (endsStream(row)) return;
      from = row.source ? row.previous : row.lsn - 1;
    }
    // The stream has been reset meanwhile.
    if (from === began) return;
  }
}

/** A transaction's head outlives it by 15 days, and a reader of a feed may have no right to see it. */
async function isKnownEmpty(backend: Lookups, stream: string, commit: Row): Promise<boolean> {
  const { lsn, transaction } = fieldsOf(commit);
  try {
    const head = await backend.transactionHead(commit.source?.stream ?? stream, transaction as string);
    return head.version === lsn && head.lastLsn === LSN_INVALID;
  } catch (error) {
    if (!hasCode(error, 'ACCESS_DENIED', 'DELETED')) throw error;
    return false;
  }
}

/** Undefined if the transaction has no record, or none at or above `lowest`. */
async function newestRecord(backend: Lookups, stream: string, commit: Row, lowest: Lsn): Promise<Row | undefined> {
  const id = fieldsOf(commit).transaction;
  let base = LSN_NULL;
  let visited = 0;
  try {
    for await (const row of rowsDown(backend, stream, commit)) {
      const { lsn, kind, transaction, control } = fieldsOf(row);
      if (row.lsn === commit.lsn) continue;
      // An id may be used again, so an earlier end belongs to another transaction.
      if (transaction === id && endsTransaction(row)) return undefined;
      if (transaction === id && kind !== 'control') return row;
      // The base never passes a record of an open transaction.
      if (control && 'base' in control) base = Math.max(base, control.base);
      if (lsn <= base || row.lsn <= lowest) return undefined;
      if (++visited === NEAR_ROWS * 16 && (await isKnownEmpty(backend, stream, commit))) return undefined;
    }
  } catch (error) {
    if (!hasCode(error, 'START_OF_LOG') || !(await isKnownEmpty(backend, stream, commit))) throw error;
  }
  return undefined;
}

/** The undo-next chain from a record. It can stop short of its end where `rowsDown` does. */
async function* chainFrom(backend: Lookups, stream: string, top: Row): AsyncGenerator<Row> {
  let newest = top;
  let wanted = fieldsOf(top).lsn;
  if (!top.source) {
    try {
      for await (newest of rowsOf(backend, stream, { ...EVERY_ROW, mode: 'undoNext', from: wanted })) {
        yield newest;
        wanted = newest.undoNext;
      }
      return;
    } catch (error) {
      // A chain does not lead through a cut, but a range does.
      if (!hasCode(error, 'NO_SUCH_RECORD', 'END_OF_LOG')) throw error;
    }
  }
  for await (const row of rowsDown(backend, stream, newest)) {
    if (fieldsOf(row).lsn !== wanted) continue;
    yield row;
    wanted = fieldsOf(row).undoNext;
    if (wanted === LSN_INVALID) return;
  }
}

/**
 * The steps above `after` that the commit made final, oldest first, erased ones too. There are none if the transaction
 * began below `lowest`, or before its feed began to copy. No step comes unless all could be found.
 *
 * A chain leads back, so one that is too long for memory is walked twice: once to divide it into parts, and then part
 * by part from the oldest. A reset ends the steps quietly, as it has erased them; see `untilReset`.
 */
export async function* stepsOf(
  backend: Lookups,
  stream: string,
  commit: Row,
  { after = LSN_NULL, lowest = LSN_NULL }: { after?: Lsn; lowest?: Lsn } = {},
): AsyncGenerator<Row[]> {
  const newest = await newestRecord(backend, stream, commit, lowest);
  if (!newest) return;
  const laterParts: Row[] = [];
  let part: Row[] = [];
  let bytes = 0;
  let isWhole = false;
  for await (const row of chainFrom(backend, stream, newest)) {
    if (row.lsn < lowest) return;
    const { kind, undoNext } = fieldsOf(row);
    if (kind === 'data' && row.lsn > after) {
      if (bytes >= MAX_HELD_BYTES) {
        laterParts.push({ ...(part[0] as Row), data: new Uint8Array(), headers: {} });
        part = [];
        bytes = 0;
      }
      part.push(row);
      bytes += weightOf(row);
    }
    isWhole = undoNext === LSN_INVALID || row.lsn <= after;
    if (isWhole) break;
  }
  if (!isWhole) return;
  for (let reached = after; ; ) {
    reached = part[0]?.lsn ?? reached;
    yield part.reverse();
    const top = laterParts.pop();
    if (!top) return;
    part = [];
    for await (const row of chainFrom(backend, stream, top)) {
      if (row.lsn <= reached) break;
      if (fieldsOf(row).kind === 'data') part.push(row);
    }
  }
}

/** Whether a committed read gives this record of the transaction, or would if it were not erased. */
export async function isStepOf(backend: Lookups, stream: string, commit: Row, record: Row): Promise<boolean> {
  const newest = await newestRecord(backend, stream, commit, record.lsn);
  for await (const row of newest ? chainFrom(backend, stream, newest) : []) {
    if (row.lsn <= record.lsn) return row.lsn === record.lsn && fieldsOf(row).kind === 'data';
  }
  return false;
}

export function isCommit(row: Row): boolean {
  return fieldsOf(row).control?.type === 'commit' && !row.source?.cut;
}

/** A cut takes a transaction back if it takes its commit. These are the steps of those that lie below the cut. */
export async function* stepsTakenBack(
  backend: Lookups,
  stream: string,
  by: Row,
  range: LsnRange,
): AsyncGenerator<LsnRange> {
  for await (const row of rowsDown(backend, stream, by)) {
    if (isCommit(row)) {
      for await (const steps of stepsOf(backend, stream, row)) {
        for (const { lsn } of steps.map(fieldsOf)) if (lsn < range.from) yield { from: lsn, to: lsn };
      }
    }
    if (fieldsOf(row).lsn <= range.from) return;
  }
}

export function lostSteps(stream: string, commit: Row, cause: unknown): LogError {
  const id = JSON.stringify(fieldsOf(commit).transaction);
  const place = commit.source ? `position ${commit.lsn}` : `LSN ${commit.lsn}`;
  const message = `transaction ${id} committed at ${place}, but records of it have expired or been reclaimed or reset`;
  return new LogError('START_OF_LOG', message, { stream, cause });
}
