import type { Change, Command, TransactionCommand } from './command.js';
import { withCut, withoutEmptied } from './cuts.js';
import { type Draft, type Link, totalBytes } from './draft.js';
import { erasesCopies } from './erasure.js';
import { invalid, LogError } from './errors.js';
import type { Facts } from './facts.js';
import { voidsLifetime, withLifetime } from './lifetime.js';
import { MAX_CUT_RANGES } from './limits.js';
import { LSN_INVALID, LSN_NULL, type Lsn, type LsnRange } from './lsn.js';
import { joinRanges } from './ranges.js';
import { type Bounds, type Control, NO_BYTES, type Row } from './record.js';
import {
  activeStart,
  afterExpiry,
  afterReset,
  checkNotDeleted,
  checkWithin,
  conflict,
  noSuchRecord,
  type State,
} from './state.js';
import {
  decideStep,
  isAlreadyDone,
  isOpen,
  newTransaction,
  type TransactionHead,
  toggleInChecksum,
} from './transaction.js';

export interface Decision {
  /** Empty if the change asks for what is already so. */
  rows: Row[];
  state: State;
  transaction?: { before: TransactionHead; after: TransactionHead };
}

/** All the rules for changing a stream. Pure: it returns what to write, or throws the refusal. */
export function decide(before: State, facts: Facts, change: Change, now: number): Decision {
  const decision = decideCommand(before, facts, change, now);
  // The call's other rows follow its first in any feed.
  if (change.causes && decision.rows[0]) decision.rows[0].causes = change.causes;
  const given = 'lifetime' in change.command ? change.command.lifetime : undefined;
  const lifetime = given === undefined && voidsLifetime(before, decision.rows) ? null : given;
  if (lifetime === undefined || !decision.rows[0]) return decision;
  const rows = decision.rows.with(0, { ...decision.rows[0], extensions: { lifetime } });
  return { rows, state: withLifetime(decision.state, lifetime) };
}

function decideCommand(before: State, facts: Facts, change: Change, now: number): Decision {
  const { command, expectedLast } = change;
  checkNotDeleted(before);
  if (changesNothing(before, facts, change)) return { rows: [], state: before };
  checkFence(before, change);
  if (expectedLast !== undefined && expectedLast !== before.last) {
    throw conflict(before, expectedLast);
  }
  const state = { ...before, time: Math.max(before.time, now) };
  switch (command.type) {
    case 'append':
      if (command.records.length === 0) return { rows: [], state: before };
      checkOwnTimes(command.records, before.time, state.time);
      // A writer has checked its links against the LSNs that it promised, which a cut may since have taken.
      return chainErasures(
        withRecords(state, placeDrafts(command.records, state, change.writer ? state.next - 1 : state.last)),
        erasesCopies,
      );
    case 'restart':
      return writeRestartArea(state, facts, command);
    case 'advanceBase':
      checkNewBase(state, facts, command.lsn);
      return moveBounds({ ...state, base: command.lsn }, 'advanceBase');
    case 'setArchiveTail':
      if (command.lsn !== null) checkTarget(state, facts, command.lsn, activeStart(state));
      return moveBounds({ ...state, archiveTail: command.lsn ?? LSN_NULL }, 'archiveTail');
    case 'setEndOfLog':
      return cut(state, facts, command.lsn);
    case 'fence':
      return withControl({ ...state, epoch: state.next }, { type: 'fence' });
    case 'release':
      return withControl({ ...state, epoch: LSN_NULL }, { type: 'release' });
    case 'skip':
      return withControl(state, { type: 'skip' });
    case 'delete':
      return withControl({ ...state, deleted: true }, { type: 'delete' });
    case 'erase':
      return command.ranges.length === 0 ? { rows: [], state: before } : erase(state, facts, command);
    case 'reset':
      return reset(state, facts, command.expectedNext);
    case 'expire':
      return expire(state, facts, command.through);
    case 'transaction':
      return stepTransaction(state, facts.transaction ?? newTransaction(command.id), command);
  }
}

function changesNothing(state: State, facts: Facts, { command, writer }: Change): boolean {
  if (command.type === 'expire') return command.through <= state.gone;
  if (command.type === 'release') return !writer && state.epoch === LSN_NULL;
  return command.type === 'transaction' && !!facts.transaction && isAlreadyDone(facts.transaction, command);
}

function checkFence(state: State, { command, writer }: Change): void {
  if (writer) {
    if (writer.epoch !== state.epoch || writer.epoch === LSN_NULL || writer.lsn < state.next) {
      throw new LogError('FENCED', 'this writer no longer holds the stream');
    }
    if (writer.lsn > state.next) throw invalid(`the writer's next LSN is ${state.next}, not ${writer.lsn}`);
  } else if (state.epoch !== LSN_NULL && command.type !== 'fence' && command.type !== 'release') {
    throw new LogError('FENCED', `a writer has held the stream since LSN ${state.epoch}`);
  }
}

/** A stream's times never go back, and a record without a time of its own gets the present. */
function checkOwnTimes(drafts: readonly Draft[], newest: number, present: number): void {
  const shown = (time: number): string => new Date(time).toISOString();
  let earliest = newest;
  for (const [position, { time = present }] of drafts.entries()) {
    if (time > present) throw invalid(`the time of record ${position}, ${shown(time)}, is in the future`);
    if (time < earliest) {
      const other = position === 0 ? "the stream's newest time" : 'that of the record before it';
      throw invalid(`the time of record ${position}, ${shown(time)}, is before ${other}, ${shown(earliest)}`);
    }
    earliest = time;
  }
}

/** Gives drafts their LSNs from `next` on. A link by LSN may not lie above `highestLink`. */
export function placeDrafts(drafts: readonly Draft[], at: Pick<State, 'next' | 'time'>, highestLink: Lsn): Row[] {
  const resolve = (link: Link, position: number): Lsn => {
    if (typeof link === 'object') return at.next + link.index;
    if (link !== LSN_INVALID && link > highestLink) {
      throw invalid(`record ${position} links to LSN ${link}, above the last LSN, ${highestLink}`);
    }
    return link;
  };
  return drafts.map((draft, position) => ({
    lsn: at.next + position,
    kind: draft.kind,
    time: draft.time ?? at.time,
    previous: resolve(draft.previous, position),
    undoNext: resolve(draft.undoNext, position),
    headers: draft.headers,
    data: draft.data,
    source: draft.source,
  }));
}

function withRecords(state: State, rows: Row[]): Decision {
  const next = state.next + rows.length;
  const base = state.base === LSN_NULL ? state.next : state.base;
  const { time } = rows.at(-1) as Row;
  return { rows, state: { ...state, next, base, time, last: next - 1, bytes: state.bytes + totalBytes(rows) } };
}

function withControl(state: State, control: Control, transaction?: string): Decision {
  const links = { previous: LSN_INVALID, undoNext: LSN_INVALID };
  const row: Row = { lsn: state.next, kind: 'control', time: state.time, ...links, headers: {}, data: NO_BYTES };
  return { rows: [{ ...row, transaction, control }], state: { ...state, next: state.next + 1 } };
}

function boundsOf({ base, archiveTail }: State): Bounds {
  return { base, archiveTail: archiveTail === LSN_NULL ? null : archiveTail };
}

function moveBounds(state: State, type: 'advanceBase' | 'archiveTail'): Decision {
  return withControl(state, { type, ...boundsOf(state) });
}

function checkTarget(state: State, facts: Facts, lsn: Lsn, start: Lsn, bound?: string): void {
  checkWithin(state, lsn, start, bound);
  if (!facts.targetIsRecord) throw noSuchRecord(lsn);
}

function pinned(head: TransactionHead, lsn: Lsn): LogError {
  return new LogError('PINNED', `the open transaction ${JSON.stringify(head.id)} still needs LSN ${lsn}`);
}

function checkBasePin({ pins }: Facts, base: Lsn): void {
  if (pins && pins.oldest.firstLsn < base) throw pinned(pins.oldest, pins.oldest.firstLsn);
}

function checkNewBase(state: State, facts: Facts, base: Lsn): void {
  checkTarget(state, facts, base, state.base, 'the base');
  checkBasePin(facts, base);
}

function writeRestartArea(before: State, facts: Facts, command: Command & { type: 'restart' }): Decision {
  const lsn = before.next;
  if (command.base === 'self') checkBasePin(facts, lsn);
  else if (command.base !== undefined) checkNewBase(before, facts, command.base);
  const state = { ...before, restart: lsn, base: command.base === 'self' ? lsn : (command.base ?? before.base) };
  const previous = before.restart === LSN_NULL ? LSN_INVALID : before.restart;
  const control = command.base === undefined ? undefined : ({ type: 'advanceBase', ...boundsOf(state) } as const);
  const { data, headers } = command;
  return withRecords(state, [
    { lsn, kind: 'restart', time: state.time, previous, undoNext: previous, headers, data, control },
  ]);
}

function cut(state: State, facts: Facts, end: Lsn): Decision {
  checkTarget(state, facts, end, state.base, 'the base');
  const { pins, survivingRestart = LSN_NULL } = facts;
  const cuts = withoutEmptied(facts.cuts ?? [], facts.emptied ?? LSN_NULL);
  if (pins && pins.newest.lastLsn > end) throw pinned(pins.newest, pins.newest.lastLsn);
  const ranges = end === state.last ? cuts : withCut(cuts, end, state.next);
  if (ranges.length > MAX_CUT_RANGES) {
    throw new LogError('TOO_LARGE', `the stream has ${MAX_CUT_RANGES} separate cut ranges, which is the limit`);
  }
  const archiveTail = Math.min(state.archiveTail, end);
  const after = { ...state, last: end, restart: survivingRestart, archiveTail, cut: state.next };
  return withControl(after, { type: 'cut', end, ranges });
}

/** Links each new erasure record to the one before it. */
function chainErasures(decision: Decision, isErasure: (row: Row) => boolean = () => true): Decision {
  for (const row of decision.rows) {
    if (!isErasure(row)) continue;
    row.priorErasure = decision.state.erasure;
    decision.state = { ...decision.state, erasure: row.lsn };
  }
  return decision;
}

function erase(state: State, facts: Facts, { ranges: given, reason }: Command & { type: 'erase' }): Decision {
  const ranges = joinRanges(given);
  const { to } = ranges.at(-1) as LsnRange;
  if (to >= state.next) throw new LogError('END_OF_LOG', `LSN ${to} has not been written, so it cannot be erased`);
  if (facts.controlTarget !== undefined) {
    throw new LogError('NO_SUCH_RECORD', `LSN ${facts.controlTarget} is a control record, which cannot be erased`);
  }
  if (facts.pinnedTarget) throw pinned(facts.pinnedTarget.head, facts.pinnedTarget.lsn);
  return chainErasures(withControl(state, { type: 'erase', ranges, reason, ...boundsOf(state) }));
}

function reset(state: State, facts: Facts, expectedNext: Lsn = state.next): Decision {
  if (expectedNext !== state.next) {
    throw new LogError('CONFLICT', `the next LSN is ${state.next}, not ${expectedNext}`, { lastLsn: state.last });
  }
  checkBasePin(facts, LSN_INVALID);
  return chainErasures(withControl(afterReset(state, state.next), { type: 'reset' }));
}

function expire(before: State, facts: Facts, through: Lsn): Decision {
  if (through >= before.next) throw new LogError('END_OF_LOG', `LSN ${through} has not been written`);
  checkBasePin(facts, through + 1);
  if (before.archiveTail !== LSN_NULL && before.archiveTail <= through) {
    throw new LogError('PINNED', `the archive tail still needs LSN ${before.archiveTail}`);
  }
  const state = afterExpiry(before, before.next, through);
  return chainErasures(withControl(state, { type: 'expire', through, last: state.last, ...boundsOf(state) }));
}

function stepTransaction(state: State, before: TransactionHead, command: TransactionCommand): Decision {
  const { written, head: after } = decideStep(state, before, command);
  const counted = {
    ...state,
    openTransactions: state.openTransactions - Number(isOpen(before)) + Number(isOpen(after)),
    openChecksum: toggleInChecksum(toggleInChecksum(state.openChecksum, before), after),
  };
  const decision =
    'type' in written
      ? withControl(counted, written, command.id)
      : withRecords(counted, [{ ...written, lsn: state.next, time: state.time, transaction: command.id }]);
  return { ...decision, transaction: { before, after } };
}
