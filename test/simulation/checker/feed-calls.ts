// What callers were told about a feed, against what its archive holds in the end. So positions never change.
import { contentOf } from './archive.js';
import { hasReached, newestCopy } from './feeds.js';
import { hearsErasures, parsePartition } from './names.js';
import { isErased, mayBeErased, rangesOf } from './tombstones.js';
import { demand, show } from './violation.js';

const NEVER = Number.POSITIVE_INFINITY;

function wantedOf({ copies }, { prefix = '', kinds = ['data', 'compensation'], includeErased }) {
  return copies.filter(
    ({ stream, kind, cut, erased }) =>
      !cut && (includeErased || !erased) && kinds.includes(kind) && stream.startsWith(prefix),
  );
}

function isCopy(record, copy) {
  const isSame = (field) => record[field] === copy?.[field];
  const blank = record.erased && { headers: {}, data: '' };
  return ['position', 'stream', 'time'].every(isSame) && contentOf(record) === contentOf({ ...copy, ...blank });
}

/** The copy of an erasure record is what counts here, and not the source's own. */
function checkMasking({ name, archive }, records, { start, end }) {
  for (const { position, erased } of records) {
    const line = archive.lines[position - 1];
    const isRight = erased ? line.source.erased || mayBeErased(line, end) : !isErased(line, start);
    demand(isRight, () => `position ${position} of feed ${name} was ${erased ? 'masked' : 'read after its erasure'}`);
  }
}

function isRightRead(feed, call) {
  const { mode, from, after, to, limit, follow, includeErased } = call.query.options;
  const [low, high = NEVER] = mode === 'backward' ? [to, from] : [after === undefined ? from : after + 1, to];
  const states = feed.timeline.during(call);
  const { gone: goneAtLast } = states.at(-1);
  // A copy that is erased during the read may be left out. If it expires, the read has to fail.
  const isLeftOut = ({ line, position }) =>
    !includeErased &&
    line.erasers.some(({ source, committedAt }) => source && !(committedAt > call.end)) &&
    !call.records.some((record) => record.position === position);
  const wanted = wantedOf(feed, call.query.options).filter(
    (copy) => !(copy.position < low) && copy.position <= high && !isLeftOut(copy),
  );
  if (call.error === 'START_OF_LOG' && goneAtLast < Math.min(low ?? 1, mode === 'backward' ? high : NEVER))
    return false;
  const mayStopShort = follow || call.error || call.end === undefined;
  return states.some(({ next: nextAtStart, gone }) => {
    // A follower begins in one state, and goes on through the later ones, even if what it has had expires.
    const next = follow ? states.at(-1).next : nextAtStart;
    const held = wanted.filter(({ position }) => position < next && (position > gone || (mode !== 'backward' && low)));
    const expected = (mode === 'backward' ? held.reverse() : held).slice(0, limit);
    const agrees = call.records.every((record, at) => isCopy(record, expected[at]));
    return agrees && (mayStopShort || call.records.length === expected.length);
  });
}

/** It has copied all that could be read when it began. Without names, it finds only what the catalogue lists. */
function isRightCatchUp(feed, { query, value, start, end }, plan) {
  const named = query.streams ?? (plan.rates['catalogue lags'] > 0 ? [] : [...feed.sources.keys()]);
  const isCopied = (source) => {
    const last = source.timeline.during({ start, end: start })[0].next - 1;
    const copy = feed.copies.find(({ stream, lsn }) => stream === source.stream && lsn >= last);
    return last === 0 || (hasReached(feed, source, last, end) && !(copy?.at < end && copy.position > value));
  };
  const isPosition = value === 0 || feed.copies.some(({ position, at }) => position === value && at < end);
  return isPosition && named.flatMap((stream) => feed.sources.get(stream) ?? []).every(isCopied);
}

function isRight(feed, call, plan) {
  const { query, value, error, start, end } = call;
  const { createdAt, removedAt } = feed.seen;
  if (query.type === 'read' && !isRightRead(feed, call)) return false;
  if (end === undefined || call.excused || error === 'OUTCOME_UNKNOWN') return true;
  if (error === 'INVALID_ARGUMENT') return query.type !== 'create' && start < createdAt;
  if (error === 'DELETED') return removedAt < end;
  if (error === 'START_OF_LOG' && query.type === 'read') return true;
  if (query.type === 'positionOf') {
    const copy = feed.copies.find(({ stream, lsn }) => stream === query.stream && lsn === query.lsn);
    if (copy && error === 'START_OF_LOG') return copy.position <= feed.timeline.during(call).at(-1).gone;
    if (copy) return value === copy.position && copy.at < end;
    return error === 'START_OF_LOG' && newestCopy(feed, query.stream, end)?.lsn > query.lsn;
  }
  if (error) return false;
  if (query.type === 'remove') return feed.timeline.during({ start: end, end })[0].deleted;
  if (query.type === 'append') return feed.sources.has(value.stream);
  if (query.type === 'catchUp') return isRightCatchUp(feed, call, plan);
  // A removal marks the definition first, and a handle that knows the definition can seal until the feed is deleted.
  if (query.type === 'seal') return createdAt < end && !feed.timeline.during({ start, end: start })[0].deleted;
  return query.type === 'read' || (createdAt < end && !(removedAt < start));
}

/** A hint that was taken has brought its entry into every feed that there was. */
function checkHints(feed, { hints, value: untaken, start, end }) {
  if (!untaken || start < feed.seen.createdAt || feed.seen.removedAt < end) return;
  for (const { pk, sk } of hints) {
    const { lead, stream } = parsePartition(pk);
    const source = feed.sources.get(stream);
    if (lead !== 'e' || !source || untaken.includes(stream)) continue;
    const explain = () => `the hint of entry ${+sk} of ${stream} was taken, but feed ${feed.name} lacked it`;
    demand(hasReached(feed, source, +sk, end), explain);
  }
}

export function checkFeedCalls(feed, calls, plan) {
  for (const call of calls) {
    if (call.hints) checkHints(feed, call);
    if (call.stream !== feed.stream || !call.query) continue;
    demand(isRight(feed, call, plan), () => {
      const got = show({ ...call, records: call.records?.map(({ position }) => position) });
      return `at no moment of the call was this answer about a feed right: ${got}`;
    });
    checkMasking(feed, call.records ?? [], call);
  }
}

/** What a consumer hears of a copied control record: the range that it cut, or each that it erased. */
function newsOf({ stream: source, lsn, control }, hearsErasures) {
  const { from, to } = control?.ranges?.at(-1) ?? {};
  if (control?.type === 'cut') return to === lsn - 1 ? [JSON.stringify({ cut: { from, to, source } })] : [];
  const ranges = hearsErasures ? rangesOf({ lsn, control }) : [];
  return ranges.map((range) => JSON.stringify({ erased: { ...range, source } }));
}

/** At least once and in order, news among the records, with one cursor that never passes what was not handled. */
export function checkFeedConsumer(feed, consumer, prefix, handed) {
  const who = `consumer ${consumer} of feed ${feed.name}`;
  const cursors = feed.seen.cursors.get(consumer) ?? [];
  const news = feed.copies
    .filter(({ stream }) => stream.startsWith(prefix))
    .flatMap((copy) => newsOf(copy, hearsErasures(consumer)).map((says) => ({ ...copy, says })));
  const owed = [...wantedOf(feed, { prefix }), ...news].sort((a, b) => a.position - b.position);
  const handledAt = new Map();
  // That expiry waits for a consumer is checked with the holds.
  const isWaived = (copy, at) =>
    mayBeErased(copy.line, at) || copy.position <= feed.timeline.during({ start: at, end: at }).at(-1).gone;
  const firstUnhandled = (at) =>
    owed.find((copy) => !(handledAt.get(copy) < at) && !isWaived(copy, at))?.position ?? NEVER;

  for (const { at, since, records, cut, erased, handled } of handed) {
    const explain = () =>
      `${who} got ${show(cut ?? erased ?? records.map(({ position }) => position))} out of order, or changed`;
    const says = JSON.stringify({ cut, erased });
    // Two erasures may name the same range, so news stands for each that is not ahead of its turn.
    const copies = records
      ? records.map((record) => owed.find((copy) => isCopy(record, copy)))
      : owed.filter((copy) => copy.says === says && copy.at < at && copy.position <= firstUnhandled(at));
    demand(copies.length > 0 && copies.every(Boolean) && copies[0].position <= firstUnhandled(at), explain);
    if (records) {
      const run = owed.slice(owed.indexOf(copies[0]), owed.indexOf(copies.at(-1)) + 1);
      const due = run.filter((copy) => copies.includes(copy) || !isWaived(copy, at));
      demand(due.length === copies.length && due.every((copy, step) => copy === copies[step]), explain);
      checkMasking(feed, records, { start: since, end: at });
    }
    for (const copy of handled || !records ? copies : []) if (!handledAt.has(copy)) handledAt.set(copy, at);
  }
  for (const [step, { position, at }] of cursors.entries()) {
    if (at > feed.seen.removedAt) return;
    demand(!(position < cursors[step - 1]?.position), () => `the cursor of ${who} went back to ${position}`);
    demand(position < firstUnhandled(at), () => `the cursor of ${who} passed position ${firstUnhandled(at)} unhandled`);
  }
  demand(feed.seen.removedAt || firstUnhandled(NEVER) === NEVER, () => `${who} missed ${firstUnhandled(NEVER)}`);
}
