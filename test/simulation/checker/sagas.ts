// Committed reads and their consumer, against an order that is worked out from the archive. The library follows links
// to find what was undone; this goes by the header in which each compensation record names the record that it undid.
import { isCut, startOf } from './model.js';
import { isFeed, isReclaimed, parkedOf, SAGAS } from './names.js';
import { isErased, mayBeErased, within } from './tombstones.js';
import { demand, show } from './violation.js';

const NEVER = Number.POSITIVE_INFINITY;

/** Each has its own `place`, the place `at` which it comes, and the `first` place of its transaction. */
function orderOf(lines) {
  const open = new Map();
  const order = [];
  for (const line of lines) {
    const { stream, lsn, kind, transaction, previous, control, cut } = line.source ?? line;
    const [key, place] = [`${stream} ${transaction}`, line.lsn];
    if (transaction === undefined) {
      if ((kind === 'data' || kind === 'compensation') && !cut) order.push({ place, at: place, first: place, line });
    } else if (kind === 'data') {
      if (previous === null) open.set(key, { first: place, steps: [] });
      open.get(key)?.steps.push({ place, lsn, line, cut });
    } else if (kind === 'compensation') {
      const own = open.get(key);
      // A record that was erased before it was copied has no header in the feed.
      const undone = Number(line.headers.undoes) || own?.steps.at(-1)?.lsn;
      if (own) own.steps = own.steps.filter((step) => step.lsn !== undone);
    } else if (control.type === 'commit' || control.type === 'rolledBack') {
      const { first, steps = [] } = (control.type === 'commit' && !cut && open.get(key)) || {};
      order.push(...steps.filter((step) => !step.cut).map((step) => ({ ...step, at: place, first })));
      open.delete(key);
    }
  }
  return { order: order.filter(({ line }) => !line.source?.erased), stillOpen: [...open.values()] };
}

/** Whether a reader that has had everything through a cursor's place has had this entry. */
const isThrough = ({ at, place }, { position, step }) => at <= position || (at === position + 1 && place <= step);

function findAll(records, order, who, { start, end }) {
  return records.map((record) => {
    const entry = order.find(({ place }) => place === record.place);
    demand(entry?.line.data === record.data, () => `${who} got ${show(record)}, which was never committed`);
    demand(!isErased(entry.line, start), () => `${who} got ${show(record)} after its erasure`);
    demand(!(end < entry.commit.committedAt), () => `${who} got ${show(record)} before its commit`);
    return entry;
  });
}

function checkRead(call, order, { stream, timeline }, count) {
  const { from, after, limit, follow } = call.committedRead;
  const who = `the committed read ${show({ ...call, records: call.records.map(({ place }) => place) })}`;
  const states = timeline.during(call);
  const [earliest, latest] = [states[0], states.at(-1)];
  const got = findAll(call.records, order, who, call);
  const resumed = order.find(({ place }) => place === after);
  if (resumed && resumed.at !== resumed.place && got.length > 0) count('committed read resumed after a step');
  // Nothing tells what a record was once it is gone.
  if (resumed && resumed.at !== after && (after <= latest.gone || (isReclaimed(stream) && after < startOf(latest))))
    return;

  const due = order.filter((entry, at) => (resumed ? at > order.indexOf(resumed) : entry.at >= (from ?? 0)));
  const indexes = got.map((entry) => due.indexOf(entry));
  demand(
    indexes.every((index, at) => index > (indexes[at - 1] ?? -1)),
    () => `${who} repeated a record, or got one out of order`,
  );
  demand(!got.some(({ at }) => isCut(earliest, at)), () => `${who} got what was cut`);
  const isWhole = call.end !== undefined && !call.error && !follow && got.length !== limit;
  const isTrimmed = ({ at, first }) =>
    at < startOf(latest) || first <= latest.gone || (isReclaimed(stream) && first < startOf(latest));
  // Once a read has given a record, it may leave out a transaction that is no longer whole, but makes no other hole.
  const mayLieOutside = (entry, at) => !(at > indexes[0]) || entry.at !== entry.place;
  const missed = due.find(
    (entry, at) =>
      (at < indexes.at(-1) || (isWhole && entry.commit.visibleAt < call.start)) &&
      !got.includes(entry) &&
      !isCut(latest, entry.at) &&
      !entry.line.erasers.some(({ control, committedAt }) => control?.type !== 'expire' && !(committedAt > call.end)) &&
      !((from ?? after) === undefined && isTrimmed(entry) && mayLieOutside(entry, at)),
  );
  demand(!missed, () => `${who} missed the record at ${missed.place}, which came at ${missed.at}`);
  const isRightError = {
    START_OF_LOG: startOf(latest) > 1,
    TRUNCATED: isCut(latest, (got.at(-1) ?? resumed)?.at),
    DELETED: latest.deleted,
  };
  demand(!call.error || call.excused || isRightError[call.error], () => `${who} had no cause to fail`);
}

function checkConsumer(order, stillOpen, { stream, seen, timeline, archive: { lines } }, { world, history }) {
  const who = `consumer ${SAGAS} on ${stream}`;
  const cursors = seen.sagaCursors;
  const calls = history.calls.filter((call) => call.stream === stream);
  const handed = history.handed.filter((each) => each.consumer === SAGAS && each.stream === stream);
  const batches = handed.filter(({ records }) => records);
  const parked = parkedOf(world.witness).filter((each) =>
    each.feed ? each.position && isFeed(stream) : each.stream === stream,
  );
  const wasCalled = (what, by) => calls.some((call) => call[what] && call.start < by);
  const wasSought = (by) => wasCalled('seek', by);
  const isSeekTo = ({ at, step, position }) =>
    !step && calls.some(({ seek, start }) => start < at && (seek === 'end' || seek === position + 1));
  const wasHanded = ({ place }, is) =>
    batches.some((batch) => is(batch) && batch.records.some((own) => own.place === place));
  const isParked = ({ place }, by = NEVER) =>
    parked.some((each) => (each.position ?? each.lsn) === place && each.at < by);
  /** A parked record holds nothing back, so a pass that began before it was replayed may still expire or reclaim it. */
  const wasReplayedTooLate = (place) => {
    const since = cursors.find(({ replay }) => replay.includes(place))?.at;
    if (seen.announcements.some(({ announced, at }) => announced >= place && at < since)) return true;
    return calls.some(
      ({ command, passStart }) => command?.type === 'expire' && command.through >= place && passStart < since,
    );
  };
  /** A seek back can lose a race with reclaim or expiry. Otherwise both have to wait for the consumer. */
  const isGone = ({ line, at, first }, by, mayExpire = wasSought(by)) =>
    isCut(timeline.during({ start: by, end: by }).at(-1), at) ||
    line.erasers.some(({ control, committedAt }) => committedAt < by && (mayExpire || control?.type !== 'expire')) ||
    (mayExpire &&
      [...seen.emptiedAt].some(([block, when]) => block <= first && when < by) &&
      first < startOf(timeline.final));

  for (const batch of batches) findAll(batch.records, order, who, { start: 0, end: batch.at });
  for (const each of parked) {
    world.count('record parked');
    const entry = { place: each.position ?? each.lsn };
    const failedAlone = wasHanded(
      entry,
      ({ records, handled, at }) => records.length === 1 && !handled && at < each.at,
    );
    demand(failedAlone, () => `${who} parked ${show(each)}, which had not failed`);
  }

  // A write with a failure moves nothing. Any other has to rest on what was handled since the one before it.
  const moves = cursors.filter(({ failure }) => !failure);
  for (const [index, now] of cursors.entries()) {
    const before = cursors[index - 1] ?? { position: 0 };
    if (now.failure) {
      world.count('failure kept with a cursor');
      demand(!now.text.includes('.record'), () => `${who} stored a payload or a message: ${now.text}`);
      demand(
        now.position === before.position && now.step === before.step,
        () => `a failure moved the cursor of ${who}`,
      );
      const mayBeLost =
        wasSought(now.at) ||
        (now.replay.includes(now.failure.lsn) && wasReplayedTooLate(now.failure.lsn)) ||
        lines.some(({ control, source }) => (source?.control ?? control)?.type === 'cut' || control?.type === 'reset');
      demand(now.failure.error === 'Error' || mayBeLost, () => `${who} lost what it held: ${now.text}`);
      continue;
    }
    if (isSeekTo(now)) {
      world.count('consumer moved by a seek');
      continue;
    }
    const passed = order.filter((entry) => isThrough(entry, now) && !isThrough(entry, before));
    const wentBack = order.some((entry) => isThrough(entry, before) && !isThrough(entry, now));
    demand(!wentBack, () => `the cursor of ${who} went back to ${now.position}, with no seek`);
    const since = moves.findLast(({ at }) => at < now.at)?.at ?? 0;
    const maySkip = wasCalled('skip', now.at);
    const failed = cursors
      .filter(({ at, failure }) => failure && at > since && at < now.at)
      .map(({ failure }) => failure.lsn);
    for (const entry of passed) {
      if (wasHanded(entry, ({ handled, at }) => handled && at > since && at < now.at)) continue;
      if (isParked(entry, now.at) || isGone(entry, now.at)) continue;
      const isSkipped = maySkip && (failed.includes(entry.place) || failed.includes(entry.at));
      demand(isSkipped, () => `the cursor of ${who} passed the record at ${entry.place} unhandled`);
      world.count('failure skipped');
    }
    if (now.step) world.count('cursor within a transaction');
  }

  if (timeline.final.deleted || lines.length === 0) return;
  /** Once replayed it is no longer parked, and an operator may skip it, or seek past it if it lies ahead. */
  const wasPassedOver = (entry) =>
    cursors.slice(1).some((now, index) => {
      const isDue = (cursor) => cursor.replay.includes(entry.place) || !isThrough(entry, cursor);
      const before = cursors[index];
      const isSkip = [entry.place, entry.at].includes(before.failure?.lsn) && wasCalled('skip', now.at);
      const isSeek = isSeekTo(now) && !isThrough(entry, before);
      const wasReplayed = history.calls.some(({ replay, start }) => replay && start < now.at);
      return wasReplayed && isDue(before) && !isDue(now) && (isSkip || isSeek);
    });
  for (const entry of order.filter((each) => isParked(each) && !isGone(each, NEVER, true))) {
    demand(
      wasHanded(entry, ({ handled }) => handled) || wasPassedOver(entry),
      () => `${who} never got the parked record at ${entry.place} again`,
    );
  }
  const wasMoved = wasSought(NEVER) || calls.some(({ skip }) => skip);
  const cuts = handed.flatMap(({ cut }) => cut ?? []);
  for (const entry of wasMoved ? [] : order.filter(({ at }) => isCut(timeline.final, at))) {
    const isOwed =
      wasHanded(entry, ({ handled }) => handled) && !mayBeErased(entry.line) && entry.first >= startOf(timeline.final);
    demand(
      !isOwed || within(cuts, entry.place),
      () => `${who} never heard that the record at ${entry.place} was taken back`,
    );
  }
  const { position, released } = cursors.at(-1);
  const needed = Math.min(
    position + 1,
    ...stillOpen.filter(({ first }) => first > timeline.final.reset).map(({ first }) => first),
  );
  demand(released >= needed - 1, () => `${who} holds on from LSN ${released + 1}, for no open transaction`);
  const left = order.find((entry) => !isThrough(entry, cursors.at(-1)));
  demand(!left, () => `${who} stopped at ${position}, before the record at ${left.place}`);
}

/** `replay` is that of a stream or a feed. */
export function checkSagas(replay, run) {
  const { lines } = replay.archive;
  const { order, stillOpen } = orderOf(lines);
  for (const entry of order) entry.commit = lines[entry.at - 1];
  for (const call of run.history.calls.filter(
    ({ stream, committedRead }) => committedRead && stream === replay.stream,
  )) {
    checkRead(call, order, replay, (name) => run.world.count(name));
  }
  checkConsumer(order, stillOpen, replay, run);
}
