// Retention: finds the records that are older than their stream keeps them, and appends the record that expires them.
// The purge then removes them, as it does what was erased.

import { hasCode } from '../../model/errors.js';
import { LSN_NULL, type Lsn } from '../../model/lsn.js';
import { DAY_MS } from '../../model/periods.js';
import { RECORD_KINDS, type Row } from '../../model/record.js';
import type { Scan } from '../../model/scan.js';
import type { State } from '../../model/state.js';
import { feedOf } from '../../model/stream-id.js';
import type { Context } from '../context.js';
import { scanStream } from '../read/scan.js';
import { firstEntrySince } from '../read/time.js';
import { inlineRows } from '../stored/bodies.js';
import { entriesDownFrom, readHead, type Snapshot } from '../stored/entries.js';
import { readProgress } from '../stored/progress.js';
import { periodsFor, type Rules, readRules } from '../stored/rules.js';
import { isInFuture } from './due.js';
import { saveMarksIfFeed } from './feeds.js';
import { holdsOf } from './holds.js';

/** The daily full pass is soon enough for a longer period. An appointment would cost every sweep a read. */
const MAX_APPOINTED_KEEP_MS = DAY_MS;
/** An appointment comes this share of the period late, so that one record expires many. */
const SLACK_SHARE = 0.25;
const MAX_SLACK_MS = 60 * 60 * 1000;
export const MAX_EXPIRY_WAIT_MS = MAX_APPOINTED_KEEP_MS + MAX_SLACK_MS;
/** With so many entries besides its head, a small stream shows in one request that nothing is due. */
export const EXPIRY_SNAPSHOT_ENTRIES = 16;

const EVERY_RECORD = { kinds: RECORD_KINDS, includeTrimmed: true, includeCut: true, includeErased: true } as const;

export interface Expiry {
  /** Whether an expire record was appended. */
  readonly expired: boolean;
  /** When to look again, if the full pass would be too late. */
  readonly dueAt?: number;
}

export function needsAppointments(rules: Rules, stream: string): boolean {
  return (periodsFor(rules, stream).keepMs ?? Number.POSITIVE_INFINITY) <= MAX_APPOINTED_KEEP_MS;
}

/**
 * A feed ages its copies by their sources' times, and its own restart areas have no age. A record from a writer whose
 * clock was years ahead would hold up all copies behind it, so while its time lies in the future, the copy's counts.
 */
function timeOf({ runtime }: Context, stream: string, row: Row): number {
  if (feedOf(stream) === undefined) return row.time;
  if (!row.source) return Number.NEGATIVE_INFINITY;
  return isInFuture(row.source.time, runtime.now()) ? row.time : row.source.time;
}

function isAging(stream: string, row: Row): boolean {
  return feedOf(stream) === undefined ? row.kind !== 'control' : row.source !== undefined;
}

async function firstRow(context: Context, stream: string, scan: Scan): Promise<Row | undefined> {
  for await (const { rows } of scanStream(context, stream, { ...scan, limit: 1 })) if (rows[0]) return rows[0];
  return undefined;
}

/** The time of the oldest record that has not expired, as far as it shows cheaply; otherwise an earlier one. */
async function oldestTime(context: Context, stream: string, { head, tail }: Snapshot): Promise<number | undefined> {
  const { gone, last, cut } = head.state;
  if (Math.max(last, cut) <= gone) return undefined;
  for (const entry of (tail[0]?.slot ?? Number.POSITIVE_INFINITY) <= gone + 1 ? tail : []) {
    if (entry.next <= gone + 1) continue;
    if (entry.body.form === 'large') break;
    const row = inlineRows(entry, entry.body).find((own) => own.lsn > gone && isAging(stream, own));
    if (row) return timeOf(context, stream, row);
  }
  const [entry] = await entriesDownFrom(context.table, stream, gone + 1, 1);
  const hasOneTime = feedOf(stream) === undefined && (entry.version === 1 || entry.next === entry.slot + 1);
  if (hasOneTime && gone === LSN_NULL) return entry.time;
  const kinds = feedOf(stream) === undefined ? RECORD_KINDS : (['data'] as const);
  const scan: Scan = { ...EVERY_RECORD, mode: 'forward', from: gone + 1, kinds };
  const row = await firstRow(context, stream, scan).catch((error: unknown) => {
    // The oldest records were reclaimed, but the table may still hold them.
    if (!hasCode(error, 'START_OF_LOG')) throw error;
  });
  return row ? timeOf(context, stream, row) : entry.time;
}

/** The newest record, no higher than `limit`, that is older than the time, as are all before it. */
async function newestDue(
  context: Context,
  stream: string,
  { gone }: State,
  { limit, before }: { limit: Lsn; before: number },
  outOfTime: () => boolean,
): Promise<Lsn> {
  // A feed's entries have their builder's time. If that clock was behind, young copies look old, so each is read.
  const from =
    feedOf(stream) === undefined
      ? Math.min(limit + 1, await firstEntrySince(context, stream, { from: gone + 1, to: limit }, before))
      : gone + 1;
  let due = LSN_NULL;
  try {
    // The rows of the next entry may have earlier times than it has.
    scanning: for await (const { rows } of scanStream(context, stream, {
      ...EVERY_RECORD,
      mode: 'forward',
      from,
      to: limit,
    })) {
      for (const row of rows) {
        if (timeOf(context, stream, row) >= before) break scanning;
        if (isAging(stream, row)) due = row.lsn;
      }
      if (due !== LSN_NULL && outOfTime()) break;
    }
    if (due !== LSN_NULL || from <= gone + 1) return due;
    // It ends at a record, so that a reader who has had the last record has missed nothing.
    const row = await firstRow(context, stream, { ...EVERY_RECORD, mode: 'backward', from: from - 1 });
    // Without one, only what was reclaimed can be due.
    return row?.lsn ?? Math.min(from - 1, (await readProgress(context, stream)).announced);
  } catch (error) {
    if (!hasCode(error, 'START_OF_LOG')) throw error;
    // Reclaim took those records, unless a rival has just expired them.
    return (await readHead(context, stream)).state.gone > gone ? LSN_NULL : from - 1;
  }
}

export async function expire(
  context: Context,
  stream: string,
  snapshot: Snapshot,
  rules: Rules,
  outOfTime: () => boolean,
): Promise<Expiry> {
  const { state } = snapshot.head;
  const { keepMs } = periodsFor(rules, stream);
  const oldest = keepMs === undefined || state.deleted ? undefined : await oldestTime(context, stream, snapshot);
  if (keepMs === undefined || oldest === undefined) return { expired: false };
  const now = context.runtime.now();
  const slackMs = Math.min(MAX_SLACK_MS, keepMs * SLACK_SHARE);
  const again = (at: number): number | undefined => (needsAppointments(rules, stream) ? at + slackMs : undefined);
  // A clock that is wrong once must not expire young records, so that of the pass before has to agree.
  const before = Math.min(now, rules.passedAt ?? Number.NEGATIVE_INFINITY) - keepMs;
  if (oldest >= before) return { expired: false, dueAt: again(oldest + keepMs) };

  const limit = ((await holdsOf(context, stream, state))[0]?.lsn ?? state.next) - 1;
  const through = limit > state.gone ? await newestDue(context, stream, state, { limit, before }, outOfTime) : LSN_NULL;
  if (through <= state.gone) return { expired: false, dueAt: again(now) };
  await saveMarksIfFeed(context, stream, state);
  // A pass can take hours, and whoever corrects a rule meanwhile wants the expiry to stop.
  const { keepMs: keepsNowMs = Number.POSITIVE_INFINITY } = periodsFor(await readRules(context), stream);
  if (keepsNowMs > keepMs) return { expired: false, dueAt: again(now) };
  try {
    await context.commit(stream, { command: { type: 'expire', through } });
  } catch (error) {
    // A hold came meanwhile.
    if (!hasCode(error, 'FENCED', 'PINNED')) throw error;
    return { expired: false, dueAt: again(now) };
  }
  // If time ran out, more may be due.
  return { expired: true, dueAt: outOfTime() ? now : again(now) };
}
