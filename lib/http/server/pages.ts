// Fills one reply with as much as fits in bytes and in time. A page always gets further than the one before.

import { encodeLine } from '../../format/line.js';
import { untilAborted } from '../../log/abort.js';
import { ignore } from '../../log/concurrency.js';
import { MIB } from '../../model/limits.js';
import type { Lsn } from '../../model/lsn.js';
import type { Row } from '../../model/record.js';
import type { ScanPage } from '../../model/scan.js';
import { LAMBDA_PAYLOAD_BYTES } from '../body.js';
import type { Deadline } from './deadline.js';

/** A larger row goes alone. The largest takes under 5.7 MB, which leaves room for the rest of the reply. */
const PAGE_BYTES = 4 * MIB;

export type PayloadForm = 'auto' | 'base64';

/** The reply's body is a string inside Lambda's JSON, so a line is escaped a second time. */
function measured(line: string): { line: string; bytes: number } {
  return { line, bytes: Buffer.byteLength(JSON.stringify(line)) };
}

export function encodeRow(row: Row, form: PayloadForm): { line: string; bytes: number } {
  const line = encodeLine(row, form);
  // Escapes can make a line six times its payload. One that could never be sent is not worth measuring.
  const preferred = line.length > LAMBDA_PAYLOAD_BYTES ? { line, bytes: line.length } : measured(line);
  if (preferred.bytes <= PAGE_BYTES || form === 'base64') return preferred;
  const other = measured(encodeLine(row, 'base64'));
  return other.bytes < preferred.bytes ? other : preferred;
}

interface Filler<T> {
  /** False once the page is full. */
  take(value: T): boolean;
  /** The next request would start further on than this one. */
  hasAdvanced(): boolean;
  hasContent(): boolean;
}

/**
 * Fills a page until it is full or time runs short. True if the values ended by themselves. The caller
 * gets what came before a failure, and its next request meets that failure again.
 */
async function fill<T>(values: AsyncIterable<T>, deadline: Deadline, page: Filler<T>): Promise<boolean> {
  const iterator = values[Symbol.asyncIterator]();
  try {
    for (;;) {
      const step = await untilAborted(iterator.next(), deadline.signal);
      if (step.done) return true;
      if (!page.take(step.value) || (deadline.isNear && page.hasAdvanced())) return false;
    }
  } catch (error) {
    if (page.hasContent() || (deadline.signal.aborted && page.hasAdvanced())) return false;
    throw error;
  } finally {
    iterator.return?.().catch(ignore);
  }
}

/** Joins the engine's pages into one. `start` is where the scan was resumed, if it was. */
export async function fillPage(
  pages: AsyncIterable<ScanPage>,
  start: Lsn | undefined,
  form: PayloadForm,
  deadline: Deadline,
): Promise<ScanPage & { lines: string[] }> {
  const rows: Row[] = [];
  const lines: string[] = [];
  let end: Omit<ScanPage, 'rows'> | undefined;
  let bytes = 0;
  const take = ({ rows: offered, ...reached }: ScanPage): boolean => {
    for (const row of offered) {
      const encoded = encodeRow(row, form);
      bytes += encoded.bytes;
      if (bytes > PAGE_BYTES && rows.length > 0) {
        end = { ...reached, next: row.lsn, done: false };
        return false;
      }
      rows.push(row);
      lines.push(encoded.line);
    }
    end = reached;
    return !reached.done && bytes < PAGE_BYTES;
  };
  const hasAdvanced = (): boolean => end !== undefined && end.next !== start;
  await fill(pages, deadline, { take, hasAdvanced, hasContent: () => rows.length > 0 });
  return { ...(end as Omit<ScanPage, 'rows'>), rows, lines };
}

/** Up to `limit` values, and whether there may be more. */
export async function fillList<T>(
  values: AsyncIterable<T>,
  limit: number,
  deadline: Deadline,
): Promise<{ list: T[]; more: boolean }> {
  const list: T[] = [];
  const take = (value: T): boolean => list.length < limit && list.push(value) > 0;
  const hasContent = (): boolean => list.length > 0;
  const ended = await fill(values, deadline, { take, hasAdvanced: hasContent, hasContent });
  return { list, more: !ended };
}
