// All the rules of reading: where a scan starts and ends, what it leaves out, and when it must fail. Pure.
//
// A scan takes one of two routes. A range visits every LSN between two bounds, and a chain follows links.

import { type Cuts, isCut } from './cuts.js';
import { LogError } from './errors.js';
import { LSN_INVALID, LSN_NULL, type Lsn, type LsnRange } from './lsn.js';
import { RECORD_KINDS, type Row } from './record.js';
import { activeStart, checkWithin, erasedError, noSuchRecord, type State, startOfLog } from './state.js';

export interface Scan {
  mode: 'forward' | 'backward' | 'previous' | 'undoNext';
  /** The first LSN to visit. By default the lowest that is in reach going forward, and otherwise the last LSN. */
  from?: Lsn;
  to?: Lsn;
  /** It goes on with an earlier read, so `from` is where that left off, and need not be a record. */
  resumed?: boolean;
  /** The last record that the reader got. If that was cut since, the scan fails with `TRUNCATED`. */
  lastSeen?: Lsn;
  kinds: readonly Row['kind'][];
  /** At least 1. */
  limit?: number;
  includeTrimmed?: boolean;
  includeErased?: boolean;
  /** For a chain of one: it is the record at `from` or none, so an erased one fails with `ERASED`. */
  exact?: boolean;
  /** For a range. */
  includeCut?: boolean;
  /** For a chain: it starts at the newest restart area, and ends quietly where it leaves the active portion. */
  ofRestartAreas?: boolean;
}

export const RESTART_AREAS: Scan = { mode: 'previous', ofRestartAreas: true, kinds: ['restart'] };

export function recordAt(lsn: Lsn): Scan {
  return { mode: 'previous', from: lsn, kinds: RECORD_KINDS, limit: 1, exact: true };
}

export interface ScanPage {
  /** May be empty. */
  rows: Row[];
  /** The `from` of a resumed scan that goes on after this page. */
  next: Lsn;
  /** Set on the last page, and only there. */
  done: boolean;
  /** The `to` that makes a resumed scan end where this one would. */
  bound?: Lsn;
  /** The stream's newest reset record, if it has one. Pages that come by separate requests can differ in it. */
  reset?: Lsn;
}

/** What is left of a scan after one of its pages. */
export function scanAfter(scan: Scan, { rows, next }: ScanPage): Scan {
  // A consumer learns of a cut from its control record, in order, and must not fail on it first.
  const readsCuts = scan.mode === 'forward' && scan.kinds.includes('control');
  return {
    ...scan,
    from: next,
    resumed: true,
    lastSeen: (readsCuts ? undefined : rows.at(-1)?.lsn) ?? scan.lastSeen,
    limit: scan.limit === undefined ? undefined : scan.limit - rows.length,
  };
}

/** How far reclaim has come: blocks through `emptied` are gone, and those through `announced` are about to go. */
export interface Reclaimed {
  readonly announced: Lsn;
  readonly emptied: Lsn;
}

export const NOTHING_RECLAIMED: Reclaimed = { announced: LSN_NULL, emptied: LSN_NULL };

/** A stream as one scan sees it. */
export interface View {
  readonly state: State;
  readonly reclaimed: Reclaimed;
  readonly cuts: Cuts;
}

/** A reader that comes back from before a cut has to be told of it, which takes a range that may be forgotten. */
function resumesBeforeCut(state: State, { mode, resumed, from = LSN_NULL }: Scan): boolean {
  return mode === 'forward' && resumed === true && from <= state.cut;
}

/** If not, `NOTHING_RECLAIMED` will do for its view. */
export function needsReclaimed(state: State, scan: Scan): boolean {
  const lowest = scan.mode === 'forward' ? (scan.from ?? 1) : 1;
  return lowest < activeStart(state) && (scan.includeTrimmed === true || resumesBeforeCut(state, scan));
}

/** If not, no cuts will do for its view. */
export function needsCuts(state: State, reclaimed: Reclaimed, scan: Scan): boolean {
  const start = (scan.mode === 'forward' ? scan.from : undefined) ?? floorOf({ state, reclaimed }, scan);
  return !scan.includeCut && state.cut > Math.min(start, scan.lastSeen || LSN_INVALID);
}

/** The lowest LSN whose record the scan may have. A read that is under way may finish what is only announced. */
function floorOf({ state, reclaimed }: Omit<View, 'cuts'>, scan: Scan): Lsn {
  if (!scan.includeTrimmed) return activeStart(state);
  return Math.max(state.gone, scan.resumed ? reclaimed.emptied : reclaimed.announced) + 1;
}

function floorName(scan: Scan): string | undefined {
  return scan.includeTrimmed ? 'the first record that the archive still holds' : undefined;
}

export interface RangeRoute {
  readonly range: LsnRange;
  readonly descending: boolean;
  /** Where a later scan goes on after all of the range. */
  readonly next: Lsn;
}

export interface ChainRoute {
  /** LSN_INVALID if the chain is empty. */
  readonly first: Lsn;
  readonly link: 'previous' | 'undoNext';
  /** The chain ends quietly below this. */
  readonly lowest: Lsn;
}

/**
 * Where a forward scan really starts. Erased records are left out of a read, so it passes over what a reset took. It
 * passes over what has expired only if it misses no record, or for a consumer or a feed, for which expiry has waited.
 */
function pastGone(state: State, scan: Scan, from: Lsn): Lsn {
  const start = state.reset === LSN_NULL ? from : Math.max(from, state.reset);
  const missesNothing = start > state.last || (scan.includeTrimmed === true && scan.kinds.includes('control'));
  return scan.resumed && missesNothing ? Math.max(start, state.gone + 1) : start;
}

function chainRoute({ state }: View, scan: Scan, link: ChainRoute['link'], floor: Lsn): ChainRoute {
  const newest = scan.ofRestartAreas ? state.restart : state.last;
  const first = scan.from ?? (newest <= state.gone ? LSN_INVALID : newest);
  if (scan.exact && first !== LSN_NULL && first < state.reset) throw erasedError(first);
  return { first, link, lowest: Math.max(state.reset, scan.ofRestartAreas ? floor : (scan.to ?? LSN_NULL)) };
}

export function routeOf(view: View, scan: Scan): RangeRoute | ChainRoute {
  const { state, cuts, reclaimed } = view;
  const { mode, resumed, lastSeen } = scan;
  if (lastSeen !== undefined && isCut(cuts, lastSeen)) {
    throw new LogError('TRUNCATED', `the reader's position, LSN ${lastSeen}, was cut`);
  }
  const floor = floorOf(view, scan);
  if (mode === 'previous' || mode === 'undoNext') return chainRoute(view, scan, mode, floor);

  // Above the last LSN there are only control records and what was cut.
  const top = scan.includeCut || scan.kinds.includes('control') ? state.next - 1 : state.last;
  const asked = scan.from ?? (mode === 'forward' ? Math.max(floor, 1) : top);
  const from = mode === 'forward' ? pastGone(state, scan, asked) : asked;
  const hasNothing = top === LSN_NULL || (scan.from === undefined && top <= state.gone);
  // Moved up to a reset record, a scan is like a resumed one: only control records may lie below the floor.
  if (from < floor && !resumed && from === asked && !hasNothing) throw startOfLog(from, floor, floorName(scan));
  if (mode === 'backward') {
    // A resumed scan keeps its first bound, so that a base that moved meanwhile cannot end it early.
    const bottom = Math.max(1, state.reset, resumed ? (scan.to ?? floor) : Math.max(scan.to ?? floor, floor));
    return { range: { from: bottom, to: Math.min(from, top) }, descending: true, next: LSN_NULL };
  }
  if ((state.gone !== LSN_NULL && from <= state.gone) || (from <= reclaimed.emptied && resumesBeforeCut(state, scan))) {
    throw startOfLog(from, floor, floorName(scan));
  }
  const to = scan.to ?? LSN_INVALID;
  const next = Math.max(from, Math.min(to, state.next - 1) + 1);
  return { range: { from, to: Math.min(to, top) }, descending: false, next };
}

/** Whether a row that the scan visits is for the reader. */
export function isWantedBy(scan: Scan, row: Row): boolean {
  if (row.erased && scan.exact) throw erasedError(row.lsn);
  return scan.kinds.includes(row.kind) && (!row.erased || scan.includeErased === true);
}

/**
 * Whether a row of a range is for the reader. A resumed range can start below the floor. That is harmless if only
 * control records lie there, but a record there is one that the reader has missed.
 */
export function admitsToRange(view: View, scan: Scan, row: Row): boolean {
  const floor = floorOf(view, scan);
  if (row.lsn < floor && row.kind !== 'control') throw startOfLog(row.lsn, floor, floorName(scan));
  return row.lsn >= floor;
}

/** Refuses a link that leads out of reach or into a cut, so that a broken chain cannot pass for a finished one. */
export function checkLink(view: View, scan: Scan, lsn: Lsn): void {
  checkWithin(view.state, lsn, floorOf(view, scan), floorName(scan));
  if (isCut(view.cuts, lsn)) throw noSuchRecord(lsn);
}
