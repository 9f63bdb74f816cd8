// Every answer has to be the model's, for a state that the stream had at some moment of the call.
import { contentOf } from './archive.js';
import { isCut, isMasked, isOpen, keyOf, lastOf, newestRestart, read, startOf, transactionOf } from './model.js';
import { isReclaimed } from './names.js';
import { isErased, mayBeErased } from './tombstones.js';
import { demand, show } from './violation.js';

const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);
const activeOf = (state) => state.records.filter(({ lsn }) => lsn >= startOf(state));

/** Keys and transaction heads may show after their entry, but not after the one who sent that has acknowledged it. */
function untilAcknowledged({ entry, makers }) {
  const acknowledgedAt =
    makers.length === 1 && makers[0].value && !makers[0].remote ? makers[0].end : Number.POSITIVE_INFINITY;
  return Math.max(entry.visibleAt, Math.min(entry.commit.settledAt, acknowledgedAt));
}

const ANSWERS = {
  info(state) {
    const restart = newestRestart(state)?.lsn;
    return [state.base, lastOf(state), restart >= startOf(state) ? restart : null, state.tail, state.holder !== null];
  },
  lookupKey: (state, query) => keyOf(state, query)?.lsn ?? null,
  transaction(state, { id }) {
    const { phase, first, last } = transactionOf(state, id);
    return [phase, first, last];
  },
};

export function checkContents(records, lines, { start, end }) {
  for (const record of records) {
    const line = lines[record.lsn - 1];
    const content = line && record.erased ? contentOf({ ...line, headers: {}, data: '' }) : line?.content;
    const right = contentOf(record) === content && record.time === line.time;
    demand(right, () => `R6: a reader got ${show(record)}, where the archive has ${line?.content}`);
    if (record.erased) demand(mayBeErased(line, end), () => `LSN ${record.lsn} was masked, but nothing erased it`);
    else demand(!isErased(line, start), () => `a read that began after its erasure got ${show(record)}`);
  }
}

/** Where a read may start: reclaim takes an unknown part of what is trimmed. */
function floorsOf(call, state, latest) {
  if (!call.query.options.includeTrimmed) return [startOf(state)];
  const lowest = state.gone + 1;
  const highest = isReclaimed(call.stream) ? Math.max(lowest, startOf(latest)) : lowest;
  return Array.from({ length: highest - lowest + 1 }, (_, above) => lowest + above);
}

/** A record that is erased during a call may be left out, or not. */
const leftOutOf = (records, latest) => (lsn) => isMasked(latest, lsn) && !records.some((record) => record.lsn === lsn);

function isRightRead(call, states) {
  const { query, records, error } = call;
  const latest = states.at(-1);
  // A reset during the call excuses no hole: the read has to fail.
  const isErasedAndAbsent = leftOutOf(records, { ...latest, reset: 0 });
  const isLeftOut = (lsn) => isErasedAndAbsent(lsn) && !query.options.includeErased;
  return states.some((state) =>
    floorsOf(call, state, latest).some((floor) => {
      const expected = read(state, query.options, floor, isLeftOut);
      if (!records.every(({ lsn }, position) => lsn === expected.records[position]?.lsn)) return false;
      if (records.length === expected.records.length && error === expected.error) return true;
      // Reclaim and erasure can overtake a read, and so can a trim between two HTTP requests. It then has to say so.
      if (error === 'DELETED') return latest.deleted;
      // So can a cut between two of them, if it takes the last record that the reader got.
      if (error === 'TRUNCATED' && call.remote && records.length > 0) {
        return states.some((later) => isCut(later, records.at(-1).lsn));
      }
      const trimmedMeanwhile = (call.remote || isReclaimed(call.stream)) && startOf(latest) > floor;
      if (error === 'START_OF_LOG' && (trimmedMeanwhile || latest.gone > state.gone)) return true;
      return call.excused || call.end === undefined;
    }),
  );
}

/** A reader that resumes in an emptied block, with a cut since, cannot be told whether that took its position. */
function isPastTelling({ query, records, error, end }, { lines, wasEmptied }) {
  const next = query.options.after + 1;
  const wasCutSince = () => lines.slice(next - 1).some(({ control }) => control?.type === 'cut');
  return error === 'START_OF_LOG' && records.length === 0 && wasEmptied(next, next, end) && wasCutSince();
}

/** Each record follows the one before in some state, in which that one is not cut. */
function isRightFollow({ query, records, error, excused }, states) {
  const isLeftOut = leftOutOf(records, states.at(-1));
  // A follower that has had the last record misses nothing by an expiry, even if that takes cut records above it.
  const hadAll = (after, gone) => states.some((state) => state.gone >= gone && lastOf(state) <= after);
  const nextIn = (state, after) => {
    const seen = hadAll(after, state.gone) ? { ...state, gone: 0 } : state;
    return read(seen, { after, limit: 1 }, after === undefined ? startOf(state) : 1, isLeftOut);
  };
  let after = query.after;
  for (const { lsn } of records) {
    if (!states.some((state) => nextIn(state, after).records[0]?.lsn === lsn)) return false;
    after = lsn;
  }
  if (!error || excused) return true;
  if (error === 'START_OF_LOG') return startOf(states.at(-1)) > (after ?? 0) + 1;
  return states.some((state) => (error === 'TRUNCATED' ? isCut(state, after) : error === 'DELETED' && state.deleted));
}

function isRightLsnAt({ query, value }, states, lines) {
  const isLeftOut = leftOutOf([{ lsn: value }], states.at(-1));
  const firstIn = (state) =>
    activeOf(state).find(({ lsn }) => lines[lsn - 1].time >= query.time && !isMasked(state, lsn) && !isLeftOut(lsn));
  return states.some((state) => (firstIn(state)?.lsn ?? null) === value);
}

/** A listing is no snapshot: it has all that were open throughout, and none that never was. */
function isRightListing({ value }, states) {
  const openIn = states.map(({ transactions }) => Object.keys(transactions).filter((id) => isOpen(transactions[id])));
  const throughout = openIn[0].filter((id) => openIn.every((ids) => ids.includes(id)));
  return throughout.every((id) => value.includes(id)) && value.every((id) => openIn.flat().includes(id));
}

function isRight(call, timeline, archive) {
  const { query, value, error } = call;
  const { lines } = archive;
  const states = timeline.during(call);
  if (query.type === 'read') return isRightRead(call, states) || isPastTelling(call, archive);
  if (query.type === 'follow') return isRightFollow(call, states);
  if (call.excused || call.end === undefined || query.type === 'erasureStatus') return true;
  if (error) return error === 'DELETED' && states.at(-1).deleted;
  if (states[0].deleted) return false;
  switch (query.type) {
    case 'lsnAt':
      return isRightLsnAt(call, states, lines);
    case 'seal':
      return value >= states[0].next - 1;
    case 'openTransactions':
      return isRightListing(
        call,
        timeline.during(call, ({ entry }) => Math.max(entry.visibleAt, entry.commit.settledAt)),
      );
    default: {
      const beside = query.type === 'lookupKey' || query.type === 'transaction';
      const seen = beside ? timeline.during(call, untilAcknowledged) : states;
      return seen.some((state) => same(ANSWERS[query.type](state, query), value));
    }
  }
}

export function checkReads(calls, timeline, archive) {
  for (const call of calls) {
    checkContents(call.records ?? [], archive.lines, call);
    demand(isRight(call, timeline, archive), () => {
      const got = show({ ...call, records: call.records?.map(({ lsn }) => lsn) });
      return `R6: at no moment of the call was this answer right: ${got}`;
    });
  }
}
