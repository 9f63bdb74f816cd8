// Carries out a scan: reads what its rules need, and then walks the route that they give, a page at a time.

import { isCut, withoutCuts } from '../../model/cuts.js';
import type { Masks } from '../../model/erasure.js';
import { hasCode, LogError } from '../../model/errors.js';
import { MIB } from '../../model/limits.js';
import { LSN_INVALID, LSN_NULL, type Lsn } from '../../model/lsn.js';
import type { Row } from '../../model/record.js';
import {
  admitsToRange,
  type ChainRoute,
  checkLink,
  isWantedBy,
  NOTHING_RECLAIMED,
  needsCuts,
  needsReclaimed,
  type RangeRoute,
  routeOf,
  type Scan,
  type ScanPage,
  type View,
} from '../../model/scan.js';
import { checkNotDeleted, noSuchRecord, type State, startOfLog } from '../../model/state.js';
import type { Context } from '../context.js';
import { readHead, type Snapshot, takeSnapshot } from '../stored/entries.js';
import { loadCuts } from './cuts.js';
import { loadErasures, withoutPurged } from './erasures.js';
import { loadReclaimed } from './reclaimed.js';
import { RowSource, type Segment } from './source.js';

const PAGE_ROWS = 1000;
const PAGE_BYTES = MIB;
/** The newest entries that come with the head. A stream of no more loads in one request. */
const SNAPSHOT_ENTRIES = 256;
const CHAIN_SNAPSHOT_ENTRIES = 16;
const PREFETCH_DEPTH = 4;
/** Reading through a shorter cut is cheaper than starting anew behind it. */
const LONG_CUT_LSNS = 1000;
const MAX_SNAPSHOTS = 8;

interface OpenView extends View {
  readonly source: RowSource;
  readonly masks: Masks;
  readonly later: LaterErasures;
}

/**
 * A scan can meet a row that was erased after it began. It may leave that out if an erase took it. After a reset, a
 * delete or an expiry it has to fail, as it does at an emptied block, or a part of the stream would pass for the whole.
 * That goes for a scan that takes tombstones too: its reader cannot tell these from those of an erase.
 */
class LaterErasures {
  readonly #context: Context;
  readonly #stream: string;
  readonly #began: Lsn;
  #state: State;

  constructor(context: Context, stream: string, state: State) {
    this.#context = context;
    this.#stream = stream;
    this.#began = state.next;
    this.#state = state;
  }

  /** Undefined, so that there is nothing to wait for, unless the row is such a one. */
  check({ lsn, erased }: Row): Promise<void> | undefined {
    return erased && erased.by >= this.#began ? this.#explain(lsn, erased.by) : undefined;
  }

  async #explain(lsn: Lsn, by: Lsn): Promise<void> {
    if (by >= this.#state.next) this.#state = (await readHead(this.#context, this.#stream)).state;
    const { gone } = this.#state;
    checkNotDeleted(this.#state);
    if (lsn <= gone) throw startOfLog(lsn, gone + 1);
  }
}

class PageBuilder {
  readonly #scan: Scan;
  readonly #bound: Lsn | undefined;
  readonly #reset: Lsn | undefined;
  #left: number;
  #rows: Row[] = [];
  #bytes = 0;

  constructor({ state }: View, scan: Scan, bound?: Lsn) {
    this.#scan = scan;
    this.#left = scan.limit ?? Number.POSITIVE_INFINITY;
    this.#bound = bound;
    this.#reset = state.reset === LSN_NULL ? undefined : state.reset;
  }

  get reachedLimit(): boolean {
    return this.#left <= 0;
  }

  get isEmpty(): boolean {
    return this.#rows.length === 0;
  }

  get isFull(): boolean {
    return this.#rows.length >= PAGE_ROWS || this.#bytes >= PAGE_BYTES;
  }

  offer(row: Row): void {
    if (!isWantedBy(this.#scan, row)) return;
    this.#rows.push(row);
    this.#bytes += row.data.length;
    this.#left--;
  }

  take(next: Lsn, done = false): ScanPage {
    const page = { rows: this.#rows, next, done, bound: this.#bound, reset: this.#reset };
    this.#rows = [];
    this.#bytes = 0;
    return page;
  }
}

/** Fetches with the head as many of the newest entries as the scan is likely to use. */
function snapshotFor(context: Context, stream: string, scan: Scan): Promise<Snapshot> {
  const limit = scan.limit ?? SNAPSHOT_ENTRIES;
  if (scan.mode !== 'forward') {
    const most = scan.mode === 'backward' ? SNAPSHOT_ENTRIES : CHAIN_SNAPSHOT_ENTRIES;
    return takeSnapshot(context, stream, scan.from === undefined ? Math.min(limit, most) : 1);
  }
  const start = scan.from ?? 1;
  const known = context.heads.get(stream);
  const entries = Math.max(1, Math.min(limit, SNAPSHOT_ENTRIES, (scan.to ?? LSN_INVALID) - start + 1));
  // Reaching down to the head that we know makes a poll of an idle stream one request.
  const from = known?.slot !== undefined && start <= known.state.next ? Math.min(start, known.slot) : start;
  return takeSnapshot(context, stream, entries, from > 1 ? from : undefined);
}

async function openView(context: Context, stream: string, scan: Scan): Promise<OpenView> {
  for (let snapshots = 0; snapshots < MAX_SNAPSHOTS; snapshots++) {
    const snapshot = await snapshotFor(context, stream, scan);
    const { state } = snapshot.head;
    checkNotDeleted(state);
    const reclaimed = needsReclaimed(state, scan) ? await loadReclaimed(context, stream, state) : NOTHING_RECLAIMED;
    if (!reclaimed) continue;
    const cuts = needsCuts(state, reclaimed, scan) ? await loadCuts(context, stream, snapshot) : [];
    const erasures = await loadErasures(context, stream, snapshot).catch((error: unknown) => {
      // The records have been purged since, and their blocks emptied.
      if (!hasCode(error, 'START_OF_LOG')) throw error;
    });
    if (!cuts || !erasures) continue;
    const { purged, masks } = erasures;
    return {
      state,
      reclaimed,
      cuts,
      masks,
      later: new LaterErasures(context, stream, state),
      source: new RowSource(context, stream, withoutPurged(snapshot, purged), purged),
    };
  }
  throw new LogError('UNAVAILABLE', 'the stream is cut, reset or emptied again and again, faster than it can be read');
}

async function* walkRange(
  view: OpenView,
  scan: Scan,
  { range, descending, next }: RangeRoute,
): AsyncGenerator<ScanPage> {
  const step = descending ? -1 : 1;
  const page = new PageBuilder(view, scan, descending ? range.from : range.to);
  const depth = (scan.limit ?? PAGE_ROWS) < PAGE_ROWS ? 1 : PREFETCH_DEPTH;
  // A cut does not take an erasure back, so whoever reads control records gets the erase records within it.
  const looksIntoCuts = scan.kinds.includes('control') && view.state.erasure >= range.from;
  const longCuts = looksIntoCuts ? [] : view.cuts.filter((cut) => cut.to - cut.from >= LONG_CUT_LSNS);
  const spans = withoutCuts(range, longCuts);
  for (const span of descending ? spans.reverse() : spans) {
    for await (const segment of view.source.segments(span, descending, depth)) {
      let lsn = descending ? segment.to : segment.from;
      try {
        for (; lsn >= segment.from && lsn <= segment.to; lsn += step) {
          if (page.isFull) yield page.take(lsn);
          if (isCut(view.cuts, lsn) && !(looksIntoCuts && segment.row(lsn).control?.type === 'erase')) continue;
          const row = view.masks.apply(segment.row(lsn));
          const checking = view.later.check(row);
          if (checking) await checking;
          if (admitsToRange(view, scan, row)) page.offer(row);
          if (page.reachedLimit) return yield page.take(lsn + step, true);
        }
      } catch (error) {
        // The reader gets what is sound before it hears of the rest.
        if (!page.isEmpty) yield page.take(lsn);
        throw error;
      }
      if (lsn >= range.from && lsn <= range.to) yield page.take(lsn);
    }
  }
  yield page.take(next, true);
}

async function* walkChain(view: OpenView, scan: Scan, { first, link, lowest }: ChainRoute): AsyncGenerator<ScanPage> {
  const page = new PageBuilder(view, scan);
  let lsn = first;
  try {
    for (let segment: Segment | undefined; lsn !== LSN_INVALID && lsn >= lowest && !page.reachedLimit; ) {
      const atHand = segment && lsn >= segment.from && lsn <= segment.to ? segment : undefined;
      if (segment && (page.isFull || !atHand)) yield page.take(lsn);
      checkLink(view, scan, lsn);
      segment = atHand ?? (await view.source.segmentAt(lsn));
      const row: Row = view.masks.apply(segment.row(lsn));
      const checking = view.later.check(row);
      if (checking) await checking;
      if (row.kind === 'control') throw noSuchRecord(lsn);
      page.offer(row);
      lsn = row[link];
    }
  } catch (error) {
    if (!page.isEmpty) yield page.take(lsn);
    throw error;
  }
  yield page.take(lsn, true);
}

/** The stream as it was when the scan began. */
export async function* scanStream(context: Context, stream: string, scan: Scan): AsyncGenerator<ScanPage> {
  const view = await openView(context, stream, scan);
  const route = routeOf(view, scan);
  yield* 'range' in route ? walkRange(view, scan, route) : walkChain(view, scan, route);
}
