// An entity's own erase beside other processes, where a snapshot is all that is left of the first event. A snapshot
// that is in doubt then has to be used, as the state cannot be made anew from the start.
import { expect, test } from 'vitest';
import { entity } from '../../lib/events/entity.js';
import { collect, gate, range, refusal } from '../support/helpers.js';
import { once, World } from '../support/world.js';
import { distinctOutcomes, event, expireAfterOneSecond, heldAt, LIST, shrinkingWorld } from './overtaking.js';

const listsIn = (store, every = 3) => entity(store, { ...LIST, snapshots: { every, version: '1' } });
/** The event that is erased, which follows the first snapshot. */
const SECRET = { data: 4, lsn: 5 };
const hasSecret = ({ state }) => state.includes(SECRET.data);

/** Its commands store whether they saw the secret. */
function witnessIn(store, every = 3) {
  const decide = (_command, state) => ({ type: 'added', data: hasSecret({ state }) ? 'saw it' : 'did not' });
  return entity(store, { ...LIST, decide, snapshots: { every, version: '1' } });
}

async function withOldFirstEvent() {
  const { clock, open } = shrinkingWorld();
  const store = open();
  const lists = listsIn(store);
  await lists.handle('a', 1);
  clock.ms += 5000;
  for (const n of [2, 3, 4, 5]) await lists.handle('a', n);
  return { open, lists, log: store.stream('a'), expire: () => expireAfterOneSecond(store) };
}

async function withoutFirstEvent() {
  const made = await withOldFirstEvent();
  await made.expire();
  return made;
}

/** Reclaim has emptied the first block and not yet noted that. The eraser still has the block in its cache. */
async function amidReclaim() {
  const world = new World();
  const open = () => world.open({ keepHotBytes: 0, reclaim: [''] });
  const [store, eraser, reclaimer] = [open(), open(), open()];
  const log = store.stream('a');
  for (const n of [1, 2, 3, 4, 5]) {
    await listsIn(store).handle('a', n);
    if (n === 2) await log.seal();
  }
  await log.append(range(100, 140).map(event));
  await log.seal();
  await store.maintain();
  await log.advanceBase(4);
  await log.seal();
  await collect(eraser.stream('a').read({ includeTrimmed: true, limit: 1 }));
  const emptied = gate();
  once(reclaimer, 'bucket.replace', async (send) => {
    await send();
    emptied.open();
    // The process dies before it notes what it has done.
    return gate().opened;
  });
  await Promise.race([reclaimer.maintain(), emptied.opened]);
  return { open, log, eraser };
}

/**
 * Erases the secret, and lets a snapshot with it land just before the erase moves the last LSN. `meanwhile` is
 * called before each later request of the erase, with its number from 0.
 */
async function eraseBesideStaleSnapshot({ open, log, eraser = open() }, meanwhile) {
  const { state, lastLsn } = await listsIn(open()).load('a');
  let [writes, later] = [0, 0];
  eraser.intercept = async (name, send) => {
    if (writes === 2) await meanwhile(later++);
    // Its first write erases the event, and its second moves the last LSN.
    else if (name === 'table.write' && ++writes === 2) {
      await log.writeRestartArea(JSON.stringify(state), { headers: { snapshot: '1', through: `${lastLsn}` } });
    }
    return send();
  };
  await listsIn(eraser).erase('a', [SECRET.lsn]);
  return later;
}

test('a load that the erase overtakes does not bring the event back', async () => {
  const outcomes = await distinctOutcomes(async () => {
    const { open, lists, log } = await withoutFirstEvent();
    await lists.handle('a', 6);
    // So many that the snapshot has to be looked for.
    await log.append(range(100, 140).map(event));
    const caller = open();
    const own = listsIn(caller);
    async function call() {
      await own.load('a');
      caller.intercept = (_name, send) => send();
      return hasSecret(await own.handle('a', 7));
    }
    return { caller, call, overtake: () => lists.erase('a', [SECRET.lsn]) };
  });
  expect(outcomes).toEqual([false]);
});

/** A load before each request of the erase in turn. Gives whether any had the secret, and what commands then stored. */
async function afterLoadsOfStaleSnapshot(setUp, afterLoad = async () => {}) {
  const [hadSecret, stored] = [new Set(), new Set()];
  for (let at = 0, requests = 1; at < requests; at++) {
    const made = await setUp();
    const witness = witnessIn(made.open());
    requests = await eraseBesideStaleSnapshot(made, async (request) => {
      if (request !== at) return;
      hadSecret.add(hasSecret(await witness.load('a')));
      await afterLoad(made);
    });
    stored.add((await witness.handle('a', 6)).events[0].data);
  }
  return [hadSecret.has(true), [...stored]];
}

test('nor does a load of a snapshot that lands just before the erase moves the last LSN', async () => {
  expect(await afterLoadsOfStaleSnapshot(withoutFirstEvent)).toEqual([true, ['did not']]);
});

test('nor if a second erase takes that snapshot before the first has seen it', async () => {
  async function eraseSnapshots({ log }) {
    const areas = await collect(log.read({ from: SECRET.lsn, kinds: ['restart'] }));
    await log.erase(areas.filter(({ headers }) => headers.snapshot).map(({ lsn }) => lsn));
  }
  expect(await afterLoadsOfStaleSnapshot(withoutFirstEvent, eraseSnapshots)).toEqual([true, ['did not']]);
});

test('nor if reclaim has just taken the first event', async () => {
  expect(await afterLoadsOfStaleSnapshot(amidReclaim)).toEqual([true, ['did not']]);
});

/** `begins` and `ends` are requests of the erase. The load ends after the erase if that has no such request. */
async function loadAcrossExpiry({ begins, ends, commands }) {
  const made = await withOldFirstEvent();
  await made.log.append(range(100, 140).map(event));
  const store = made.open();
  const witness = witnessIn(store, 1);
  let finishLoad = null;
  let hadSecret = false;
  async function expireAndGoOn() {
    await made.expire();
    hadSecret = hasSecret(await finishLoad());
    if (commands > 0) await witness.handle('a', 6);
  }
  const requests = await eraseBesideStaleSnapshot(made, async (request) => {
    // By then it has read the snapshot, and has yet to see whether it can do without.
    if (request === begins) finishLoad = await heldAt(store, 2, () => witness.load('a'));
    if (request === ends) await expireAndGoOn();
  });
  if (ends >= requests) await expireAndGoOn();
  const handled = [await witness.handle('a', 7), await witnessIn(made.open()).handle('a', 8)];
  return { isLast: ends >= requests, hadSecret, stored: handled.map(({ events }) => events[0].data) };
}

test.for([0, 1])('nor if the first event expires during that load, which %i commands follow', async (commands) => {
  const runs = [];
  for (const begins of range(0, 3)) {
    for (let ends = begins, isLast = false; !isLast; ends++) {
      runs.push(await loadAcrossExpiry({ begins, ends, commands }));
      ({ isLast } = runs.at(-1));
    }
  }
  expect(runs.some(({ hadSecret }) => hadSecret)).toBe(true);
  expect(new Set(runs.flatMap(({ stored }) => stored))).toEqual(new Set(['did not']));
});

test('the only snapshot is found behind the restart areas of many erases', async () => {
  const { open, lists } = await withoutFirstEvent();
  for (const _ of range(1, 40)) await lists.erase('a', [SECRET.lsn]);
  expect((await listsIn(open()).load('a')).state).toEqual([1, 2, 3, 5]);
});

test('the erase ends beside a process that writes a snapshot after each command', async () => {
  const { open } = await withoutFirstEvent();
  const busy = listsIn(open(), 1);
  let isErased = false;
  const working = (async () => {
    for (let n = 100; !isErased && n < 1000; n++) await busy.handle('a', n);
  })();
  await listsIn(open()).erase('a', [SECRET.lsn]);
  isErased = true;
  await working;
  expect(hasSecret(await busy.handle('a', 6))).toBe(false);
});

/** A process before each of whose writes comes a snapshot. */
function amidSnapshots({ open, log, eraser: store = open() }) {
  let mayDisturb = false;
  store.intercept = async (name, send) => {
    const isWrite = name === 'table.write';
    if (isWrite && mayDisturb) await log.writeRestartArea('[1,2,3,5]', { headers: { snapshot: '1' } });
    const result = await send();
    if (isWrite) mayDisturb = result === true;
    return result;
  };
  return store;
}

test('the erase gives up if a snapshot comes before each of its writes, and can be repeated', async () => {
  const made = await withoutFirstEvent();
  await refusal(listsIn(amidSnapshots(made)).erase('a', [SECRET.lsn]), 'CONFLICT');
  await listsIn(made.open()).erase('a', [SECRET.lsn]);
  expect((await listsIn(made.open()).load('a')).state).toEqual([1, 2, 3, 5]);
});

test('it gives up too if only its own cache has the first event', async () => {
  await refusal(listsIn(amidSnapshots(await amidReclaim())).erase('a', [SECRET.lsn]), 'CONFLICT');
});

test('it does not give up while the first event is there', async () => {
  const made = await withOldFirstEvent();
  await listsIn(amidSnapshots(made)).erase('a', [SECRET.lsn]);
  expect((await listsIn(made.open()).load('a')).state).toEqual([1, 2, 3, 5]);
});

test('nor where a reset took the events before the first', async () => {
  const made = await withOldFirstEvent();
  await made.log.reset();
  const { lastLsn } = await made.lists.handle('a', SECRET.data);
  await listsIn(amidSnapshots(made)).erase('a', [lastLsn]);
  expect(hasSecret(await listsIn(made.open()).load('a'))).toBe(false);
});
