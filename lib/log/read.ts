import { hasCode } from '../model/errors.js';
import { LSN_INVALID } from '../model/lsn.js';
import { type LogRecord, toRecord } from '../model/record.js';
import { recordAt, type Scan, type ScanPage, scanAfter } from '../model/scan.js';
import { StorageError } from '../storage/errors.js';
import { abortable } from './abort.js';
import type { ReadOptions } from './api.js';
import { type OrderedRow, recordOf } from './committed/order.js';
import { committedPages } from './committed/read.js';
import type { Lookups } from './committed/steps.js';
import type { Connection } from './connection.js';
import { toScan } from './requests.js';
import { withShortCut } from './short-cut.js';
import { untilReset } from './until-reset.js';
import { Watch } from './watch.js';

/** A follower gives up after so many failed rounds in a row, which is five minutes or more. */
const MAX_FAILED_ROUNDS = 300;
const RETRY_MS = 1000;

/** Whether a follower should wait the fault out. A missing table, say, is UNAVAILABLE too, but will not pass. */
export function mayPass(error: unknown, failedRounds: number): boolean {
  const isLasting = error instanceof StorageError && !error.retryable;
  return hasCode(error, 'UNAVAILABLE') && !isLasting && failedRounds < MAX_FAILED_ROUNDS;
}

export async function* follow(
  connection: Connection,
  stream: string,
  first: Scan,
  signal?: AbortSignal,
): AsyncGenerator<ScanPage> {
  const watch = new Watch(connection, (written) => written === stream, signal);
  let scan = first;
  try {
    for (let failures = 0; !watch.stopped.aborted; ) {
      let idle = true;
      try {
        for await (const page of abortable(connection.backend.scan(stream, scan), watch.stopped)) {
          yield page;
          scan = scanAfter(scan, page);
          if (scan.limit === 0 || page.next > (scan.to ?? LSN_INVALID)) return;
          idle &&= page.rows.length === 0;
          failures = 0;
        }
      } catch (error) {
        if (watch.stopped.aborted) return;
        if (!mayPass(error, ++failures)) throw error;
      }
      await watch.wait(idle);
    }
  } finally {
    watch.close();
  }
}

/** For a follower, whose look at a transaction's steps has to ride out passing faults as the follower itself does. */
function patiently({ backend, runtime, closing }: Connection, signal: AbortSignal | undefined): Lookups {
  const waitOut = async (error: unknown, failures: number): Promise<void> => {
    if (!mayPass(error, failures) || signal?.aborted) throw error;
    await runtime.sleep(RETRY_MS, signal ?? closing);
    closing.throwIfAborted();
  };
  return {
    async *scan(stream, first) {
      for (let scan = first, failures = 0; ; ) {
        try {
          for await (const page of backend.scan(stream, scan)) {
            yield page;
            if (page.done) return;
            scan = { ...scanAfter(scan, page), lastSeen: undefined, to: page.bound ?? scan.to };
          }
        } catch (error) {
          await waitOut(error, ++failures);
        }
      }
    },
    async transactionHead(stream, id) {
      for (let failures = 0; ; ) {
        try {
          return await backend.transactionHead(stream, id);
        } catch (error) {
          await waitOut(error, ++failures);
        }
      }
    },
  };
}

/** The rows of a read, a page at a time. In a feed, a committed read gives the transactions of the sources under `prefix`. */
export async function* readPages(
  connection: Connection,
  stream: string,
  options: ReadOptions,
  prefix = '',
): AsyncGenerator<OrderedRow[]> {
  const asked = toScan(options);
  if (asked.limit === 0) return;
  const { signal } = options;
  const lookups = options.follow ? patiently(connection, signal) : untilReset(connection.backend);
  const pagesOf = (scan: Scan): AsyncIterable<ScanPage> =>
    options.follow ? follow(connection, stream, scan, signal) : abortable(lookups.scan(stream, scan), signal);
  if (!options.committed) {
    for await (const page of pagesOf(asked)) if (page.rows.length > 0) yield page.rows;
    return;
  }
  try {
    yield* abortable(committedPages(lookups, stream, asked, pagesOf, prefix), signal);
  } catch (error) {
    if (!options.follow || !(signal?.aborted || connection.closing.aborted)) throw error;
  }
}

export function readRecords(connection: Connection, stream: string, options: ReadOptions): AsyncGenerator<LogRecord> {
  /** What the reader has yet to get of the current page, in reverse. */
  let waiting: OrderedRow[] = [];
  async function* records(): AsyncGenerator<LogRecord> {
    for await (const rows of readPages(connection, stream, options)) {
      for (waiting = rows.toReversed(); waiting.length > 0; ) {
        if (options.signal?.aborted) {
          if (options.follow) return;
          throw options.signal.reason;
        }
        yield recordOf(waiting.pop() as OrderedRow);
      }
    }
  }
  return withShortCut(records(), () =>
    waiting.length === 0 || options.signal?.aborted ? undefined : recordOf(waiting.pop() as OrderedRow),
  );
}

export async function* scanRecords(connection: Connection, stream: string, scan: Scan): AsyncGenerator<LogRecord> {
  for await (const { rows } of untilReset(connection.backend).scan(stream, scan)) {
    for (const row of rows) yield toRecord(row);
  }
}

export async function firstOf<T>(values: AsyncIterable<T>): Promise<T | undefined> {
  for await (const value of values) return value;
  return undefined;
}

/** The record at exactly this LSN: a chain of one. */
export async function getRecord(connection: Connection, stream: string, lsn: number): Promise<LogRecord> {
  return (await firstOf(scanRecords(connection, stream, recordAt(lsn)))) as LogRecord;
}
