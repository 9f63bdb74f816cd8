// What a stream is meant to do, written from the documentation. It imports nothing from the library.
// A state is a plain value that holds all of its records; a link that leads nowhere is null.

import { within } from './tombstones.js';

export const EMPTY = {
  next: 1,
  /** That of the newest line. The model has no clock, so the replay takes it from the archive. */
  time: 0,
  base: 0,
  tail: null,
  /** The LSN of the fence that holds the stream. */
  holder: null,
  deleted: false,
  /** Everything through this LSN is reset or expired. */
  gone: 0,
  /** The newest reset record. */
  reset: 0,
  /** The ranges that erase records have named. */
  erased: [],
  /** The LSNs of control records. */
  controls: [],
  /** All since the newest reset that are not cut: trimmed, erased and expired ones too. */
  records: [],
  cuts: [],
  transactions: {},
  keys: {},
  /** When maintenance is to reset the stream. */
  lifetime: null,
};

export const lastOf = (state) => state.records.at(-1)?.lsn ?? 0;
export const startOf = (state) =>
  Math.max(Math.min(state.base, state.tail ?? state.base), state.gone && state.gone + 1);
export const isCut = (state, lsn) => within(state.cuts, lsn);
/** Reads pass over these, but not over what has expired. */
export const isMasked = (state, lsn) => lsn < state.reset || within(state.erased, lsn);
export const isOpen = ({ phase }) => phase === 'active' || phase === 'rollingBack';
export const newestRestart = (state) => state.records.findLast(({ kind }) => kind === 'restart');

export function transactionOf(state, id) {
  return state.transactions[id] ?? { phase: 'active', first: null, last: null, toUndo: [] };
}

/** What the key remembers for a call of this era. */
export function keyOf(state, { key, era }) {
  return key !== undefined && state.keys[key]?.era === era ? state.keys[key] : undefined;
}

/** Why an LSN names no record from `lowest` on, if it does not. */
export function faultOfTarget(state, lsn, lowest) {
  if (lsn === 0 || lsn < lowest) return 'START_OF_LOG';
  if (lsn > lastOf(state)) return 'END_OF_LOG';
  return state.records.some((record) => record.lsn === lsn) ? undefined : 'NO_SUCH_RECORD';
}

function withRecords(state, records, changes = {}) {
  const rows = records.map((record, position) => ({ lsn: state.next + position, headers: {}, ...record }));
  const after = {
    next: state.next + rows.length,
    base: state.base || state.next,
    records: [...state.records, ...rows],
  };
  return { rows, state: { ...state, ...after, ...changes } };
}

function withControl(state, control, changes = {}, transaction = undefined) {
  const row = { lsn: state.next, kind: 'control', previous: null, undoNext: null, headers: {}, control, transaction };
  const controls = [...state.controls, state.next];
  return { rows: [row], state: { ...state, next: state.next + 1, controls, ...changes } };
}

const anyOpen = (state, test) => Object.values(state.transactions).some((each) => isOpen(each) && test(each));
const basePin = (state, base) => anyOpen(state, ({ first }) => first < base) && 'PINNED';

function joined(ranges) {
  const result = [];
  for (const { from, to } of ranges.toSorted((a, b) => a.from - b.from)) {
    if (from <= result.at(-1)?.to + 1) result.at(-1).to = Math.max(to, result.at(-1).to);
    else result.push({ from, to });
  }
  return result;
}

function erase(state, { lsns, reason }) {
  const given = lsns.map((each) => (typeof each === 'number' ? { from: each, to: each } : each));
  const ranges = joined(given);
  const named = state.controls.filter(
    (lsn) => lsn > state.gone && given.some(({ from, to }) => from === lsn && to === lsn),
  );
  const isPinned = ({ lsn, transaction }) =>
    transaction !== undefined && isOpen(state.transactions[transaction]) && within(ranges, lsn);
  const control = { type: 'erase', ranges, reason, base: state.base, archiveTail: state.tail };
  // Below the active portion, reclaim may have emptied the block that shows what an LSN was.
  const maybe = named.length > 0 ? ['NO_SUCH_RECORD'] : [];
  const refusals = [
    ranges.at(-1).to >= state.next && 'END_OF_LOG',
    named.some((lsn) => lsn >= startOf(state)) && 'NO_SUCH_RECORD',
    state.records.some(isPinned) && 'PINNED',
  ];
  return [
    refusals.some(Boolean) ? [...refusals, ...maybe] : [],
    () => withControl(state, control, { erased: [...state.erased, ...ranges] }),
    maybe,
  ];
}

/** For each command: the refusals that apply, what it does if none does, and those that the model cannot decide. */
const COMMANDS = {
  append(state, { records, writer, present }) {
    const place = (link) => (link?.index === undefined ? (link ?? null) : state.next + link.index);
    const placed = records.map(({ kind = 'data', previous, undoNext = previous, ...rest }) => ({
      ...rest,
      kind,
      previous: place(previous),
      undoNext: place(undoNext),
    }));
    const linksAhead = !writer && records.some(({ previous }) => previous > lastOf(state));
    const times = records.map(({ time }) => time).filter((time) => time !== undefined);
    const goesBack = times.some((time, position) => time < (times[position - 1] ?? state.time));
    const isAfter = (now) => times.at(-1) > Math.max(state.time, now);
    return [
      [(linksAhead || goesBack || isAfter(present?.to)) && 'INVALID_ARGUMENT'],
      () => (records.length === 0 ? { alreadySo: true } : withRecords(state, placed)),
      isAfter(present?.from) ? ['INVALID_ARGUMENT'] : [],
    ];
  },
  restart(state, { data, base }) {
    const previous = newestRestart(state)?.lsn ?? null;
    const record = { kind: 'restart', data, previous, undoNext: previous };
    if (base === undefined) return [[], () => withRecords(state, [record])];
    const lsn = base === 'self' ? state.next : base;
    const control = { type: 'advanceBase', base: lsn, archiveTail: state.tail };
    return [
      [base !== 'self' && faultOfTarget(state, lsn, state.base), basePin(state, lsn)],
      () => withRecords(state, [{ ...record, control }], { base: lsn }),
    ];
  },
  advanceBase: (state, { lsn }) => [
    [faultOfTarget(state, lsn, state.base), basePin(state, lsn)],
    () => withControl(state, { type: 'advanceBase', base: lsn, archiveTail: state.tail }, { base: lsn }),
  ],
  setArchiveTail: (state, { lsn }) => [
    [lsn !== null && faultOfTarget(state, lsn, startOf(state))],
    () => withControl(state, { type: 'archiveTail', base: state.base, archiveTail: lsn }, { tail: lsn }),
  ],
  setEndOfLog: (state, { lsn }) => [
    [faultOfTarget(state, lsn, state.base), anyOpen(state, ({ last }) => last > lsn) && 'PINNED'],
    () => {
      const records = state.records.filter((record) => record.lsn <= lsn);
      const widened = [...state.cuts.filter(({ from }) => from <= lsn), { from: lsn + 1, to: state.next - 1 }];
      const cuts = records.length < state.records.length ? widened : state.cuts;
      const tail = state.tail === null ? null : Math.min(state.tail, lsn);
      return withControl(state, { type: 'cut', end: lsn, ranges: cuts }, { records, cuts, tail });
    },
  ],
  fence: (state) => [[], () => withControl(state, { type: 'fence' }, { holder: state.next })],
  release: (state) => [[], () => withControl(state, { type: 'release' }, { holder: null })],
  skip: (state) => [[], () => withControl(state, { type: 'skip' })],
  delete: (state) => [[], () => withControl(state, { type: 'delete' }, { deleted: true })],
  erase,
  reset: (state, { expectedNext = state.next }) => [
    [expectedNext !== state.next && 'CONFLICT', basePin(state, state.next)],
    () => {
      const changes = {
        base: 0,
        tail: null,
        records: [],
        cuts: [],
        gone: state.next - 1,
        reset: state.next,
        lifetime: null,
      };
      return withControl(state, { type: 'reset' }, changes);
    },
  ],
  expire(state, { through }) {
    const base = Math.max(state.base, through + 1);
    const control = { type: 'expire', through, last: lastOf(state), base, archiveTail: state.tail };
    return [
      [basePin(state, through + 1), state.tail !== null && state.tail <= through && 'PINNED'],
      () => withControl(state, control, { base, gone: through }),
    ];
  },
  step,
};

function step(state, { id, step, last, data, to }) {
  const before = transactionOf(state, id);
  const { phase, savepoint, toUndo } = before;
  const changed = (fields) => ({ transactions: { ...state.transactions, [id]: { ...before, ...fields } } });
  const mark = (control, fields) => withControl(state, control, changed(fields), id);
  const needs = (holds) => [(!holds || last !== before.last) && 'CONFLICT'];
  const record = { data, transaction: id, previous: before.last, undoNext: before.last };
  const newest = toUndo.at(-1);
  const hasWork = newest?.lsn > (savepoint ?? 0);
  switch (step) {
    case 'append': {
      const more = [...toUndo, { lsn: state.next, previous: before.last }];
      const fields = { first: before.first ?? state.next, last: state.next, toUndo: more };
      return [needs(phase === 'active'), () => withRecords(state, [{ ...record, kind: 'data' }], changed(fields))];
    }
    case 'compensate': {
      const undoing = { kind: 'compensation', undoNext: newest?.previous, headers: { undoes: String(newest?.lsn) } };
      const fields = { last: state.next, toUndo: toUndo.slice(0, -1) };
      return [
        needs(phase === 'rollingBack' && hasWork),
        () => withRecords(state, [{ ...record, ...undoing }], changed(fields)),
      ];
    }
    case 'commit':
      return [needs(phase === 'active'), () => mark({ type: 'commit' }, { phase: 'committed' })];
    case 'beginRollback':
      return [
        needs(phase === 'active' || (phase === 'rollingBack' && (to ?? -1) <= (savepoint ?? -1))),
        () =>
          before.last === null
            ? mark({ type: 'rolledBack' }, { phase: 'rolledBack' })
            : mark({ type: 'rollingBack', to }, { phase: 'rollingBack', savepoint: to }),
      ];
    default:
      return [
        needs(phase === 'rollingBack' && savepoint === to && !hasWork),
        () =>
          to === undefined
            ? mark({ type: 'rolledBack' }, { phase: 'rolledBack' })
            : mark({ type: 'rolledBackTo', to }, { phase: 'active', savepoint: undefined }),
      ];
  }
}

function isAlreadySo(state, { type, writer, id, step, last, to, through }) {
  if (type === 'expire') return through <= state.gone;
  if (type === 'release') return !writer && state.holder === null;
  if (type !== 'step' || !state.transactions[id]) return false;
  const { phase, savepoint, last: head } = state.transactions[id];
  if (step === 'commit') return phase === 'committed' && head === last;
  if (!step.endsWith('Rollback')) return false;
  if (phase === 'rolledBack') return to === undefined;
  if (head !== last) return false;
  return step === 'beginRollback'
    ? phase === 'rollingBack' && savepoint === to
    : phase === 'active' && to !== undefined;
}

/** What may happen: `rows` and a `state`, any of the `refusals`, `duplicateOf` or `alreadySo`. */
export function apply(state, command) {
  const { type, writer, expectedLast, key, era, content, causes, lifetime } = command;
  const deposed = writer && (writer.fence !== state.holder || writer.lsn < state.next);
  const gone = [state.deleted && 'DELETED', deposed && 'FENCED'];
  if (writer && !deposed && !state.deleted && writer.lsn > state.next) return { refusals: [] };
  const known = keyOf(state, command);
  // Whether the key of an `appendAll` still holds depends on its other streams, which the verdict looks at.
  if (known && known.content === content && state.deleted && command.parts?.length > 1)
    return { refusals: ['DELETED'], duplicateOf: known };
  if (known && state.deleted && (type !== 'delete' || known.content !== content))
    return { refusals: gone.filter(Boolean) };
  if (known) {
    // A writer still has to fill the LSN that it promised, which it may no longer be able to.
    const refusals = [...(writer ? gone : []), known.content !== content && 'KEY_REUSED'].filter(Boolean);
    return { refusals, duplicateOf: known.content === content ? known : undefined };
  }
  if (state.deleted) return { refusals: gone.filter(Boolean) };
  if (isAlreadySo(state, command)) return { alreadySo: true };

  const [own, effect, undecided = []] = COMMANDS[type](state, command);
  const held = !writer && state.holder !== null && type !== 'fence' && type !== 'release';
  const stale = expectedLast !== undefined && expectedLast !== lastOf(state);
  const refusals = [...gone, held && 'FENCED', stale && 'CONFLICT', ...own].filter(Boolean);
  if (refusals.length > 0) return { refusals };
  const done = { ...effect(), refusals: undecided };
  if (causes) done.rows = done.rows.with(0, { ...done.rows[0], causes });
  if (lifetime !== undefined) {
    done.rows = done.rows.with(0, { ...done.rows[0], lifetime });
    done.state = { ...done.state, lifetime };
  }
  if (key === undefined || done.alreadySo) return done;
  const memo = { era, content, lsn: state.next, lastLsn: done.state.next - 1 };
  return { ...done, state: { ...done.state, keys: { ...state.keys, [key]: memo } } };
}

function readChain(state, { mode, from, to = 0, exact }, floor) {
  if (exact && from < state.reset) return { records: [], error: 'ERASED' };
  const records = [];
  const newest = lastOf(state) > state.gone ? lastOf(state) : null;
  for (let lsn = from ?? newest; lsn !== null && lsn >= Math.max(to, state.reset); lsn = records.at(-1)[mode]) {
    const error = faultOfTarget(state, lsn, floor);
    if (error) return { records, error };
    records.push(state.records.find((record) => record.lsn === lsn));
  }
  return { records };
}

function walk(state, options, floor) {
  const { mode = 'forward', from, after, to } = options;
  const missed = { records: [], error: 'START_OF_LOG' };
  if (state.deleted) return { records: [], error: 'DELETED' };
  if (mode === 'previous' || mode === 'undoNext') return readChain(state, options, floor);
  if (after !== undefined && isCut(state, after)) return { records: [], error: 'TRUNCATED' };
  const passesReset = mode === 'forward' && from < state.reset;
  if (from < floor && state.records.length > 0 && !passesReset) return missed;
  const between = (low, high) => state.records.filter(({ lsn }) => lsn >= low && !(lsn > high));
  if (mode === 'backward') return { records: between(Math.max(to ?? 0, floor), from).reverse() };
  const start = Math.max(state.reset, after === undefined ? (from ?? floor) : after + 1);
  if (state.gone > 0 && start <= Math.min(state.gone, lastOf(state))) return missed;
  const records = between(start, to);
  return records[0]?.lsn < floor ? missed : { records };
}

/**
 * The records of a read, and the error that ends it, if one does. Those below `floor` are out of reach. `isLeftOut`
 * names those that it passes over because they were erased while it was under way.
 */
export function read(state, options, floor, isLeftOut = (_lsn) => false) {
  const { kinds = ['data', 'compensation'], limit = Number.POSITIVE_INFINITY, includeErased, exact } = options;
  const { records, error } = walk(state, options, floor);
  const isHidden = ({ lsn }) => (!includeErased && isMasked(state, lsn)) || isLeftOut(lsn);
  if (exact && records.length > 0 && isHidden(records[0])) return { records: [], error: 'ERASED' };
  const wanted = records.filter((record) => kinds.includes(record.kind) && !isHidden(record));
  return wanted.length >= limit ? { records: wanted.slice(0, limit) } : { records: wanted, error };
}
