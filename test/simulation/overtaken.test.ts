// Calls that expiry, reclaim or a delete overtakes.
import { describe, expect, test } from 'vitest';
import { maintainStream } from '../../lib/engine/maintain/stream.js';
import { storeRetention } from '../../lib/engine/stored/rules.js';
import { extract } from '../../lib/engine/transfer/extract.js';
import { entity } from '../../lib/events/entity.js';
import { everyStream } from '../../lib/transfer/source.js';
import { collect, lsns } from '../support/helpers.js';
import { hurried, World } from '../support/world.js';
import { distinctOutcomes, event, expireAfterOneSecond, LIST, shrinkingWorld } from './overtaking.js';

/** One block has records 1 and 2. The next has 3, the only young record 4, and 5, which moves the base. */
async function trimmedStream(base = 2) {
  const world = new World();
  const clock = { ms: Date.now() };
  const open = () => world.open({ runtime: { ...hurried, now: () => clock.ms } });
  const store = open();
  const log = store.stream('a');
  await log.append(['trimmed', 'old']);
  await log.seal();
  await log.append('old too');
  clock.ms += 5000;
  await log.append('young');
  await log.advanceBase(base);
  await log.seal();
  const expireOld = () => storeRetention(store.engine.context, [{ prefix: '', keepMs: 1000 }]);
  const twoPasses = async () => {
    await store.maintain();
    await store.maintain();
  };
  const remove = async () => {
    await log.delete();
    await store.maintain();
  };
  return { store, log, caller: open(), expireOld, twoPasses, remove };
}

describe.each([2, 4])('a read of all that the archive holds, with the base at %i,', (base) => {
  const readBeside = (overtake) =>
    distinctOutcomes(async () => {
      const made = await trimmedStream(base);
      const call = () => lsns(made.caller.stream('a').read({ includeTrimmed: true }));
      return { caller: made.caller, call, overtake: () => overtake(made) };
    });

  test('does not take a stream that is deleted meanwhile for an empty one', async () => {
    expect(await readBeside(({ remove }) => remove())).toEqual(['DELETED']);
  });

  test('leaves out all that expires meanwhile, if it leaves out any', async () => {
    const outcomes = await readBeside(async ({ expireOld, twoPasses }) => {
      await expireOld();
      await twoPasses();
    });
    expect(outcomes).toEqual([[4]]);
  });
});

test('a page for a copy reaches the record that allowed its blocks to be emptied', async () => {
  const outcomes = await distinctOutcomes(async () => {
    const { caller, remove } = await trimmedStream();
    const call = async () => {
      const { emptied, end } = await extract(caller.engine.context, 'a', 1);
      return { emptied: emptied.length, end };
    };
    return { caller, call, overtake: remove };
  });
  expect(outcomes).toContainEqual({ emptied: 2, end: 6 });
  expect(outcomes.filter(({ emptied, end }) => emptied > 0 && end < 6)).toEqual([]);
});

describe('the listing for a copy or an export has a stream', () => {
  const listBeside = (before, overtake) =>
    distinctOutcomes(async () => {
      const { caller, log } = await trimmedStream();
      await before(log);
      const call = () => collect(everyStream(caller.connection.backend, ''));
      return { caller, call, overtake: () => overtake(log) };
    });
  const write = (log) => log.append('more');

  test('that is deleted meanwhile', async () => {
    expect(await listBeside(write, (log) => log.delete())).toEqual([['a']]);
  });

  test('that is written meanwhile, after a reset', async () => {
    expect(await listBeside((log) => log.reset(), write)).toEqual([['a']]);
  });
});

describe('maintenance that expires records', () => {
  async function dueToExpire() {
    const made = await trimmedStream();
    const feed = await made.store.createFeed('all', { keepMs: 1000 });
    await feed.catchUp();
    await made.store.maintain();
    await made.expireOld();
    return made;
  }
  const maintain = (caller) => maintainStream(caller.engine.context, 'a').then(() => 'done');

  test('does not fail if the stream is deleted meanwhile', async () => {
    const outcomes = await distinctOutcomes(async () => {
      const { caller, log } = await dueToExpire();
      return { caller, call: () => maintain(caller), overtake: () => log.delete() };
    });
    expect(outcomes).toEqual(['done']);
  });

  test('is not held up by a feed that is removed meanwhile', async () => {
    const outcomes = await distinctOutcomes(async () => {
      const { caller, store } = await dueToExpire();
      const call = () => maintain(caller).then(() => lsns(store.stream('a').read({ includeTrimmed: true })));
      return { caller, call, overtake: () => store.removeFeed('all') };
    });
    expect(outcomes).toEqual([[4]]);
  });
});

describe('a read that takes erased records too, and meets some that have expired since it began,', () => {
  /** One block has only old records. The next has old and young ones, so expiry leaves tombstones in it. */
  async function inTwoBlocks(read, { isTransaction = false, resets = false } = {}) {
    return distinctOutcomes(async () => {
      const { clock, open } = shrinkingWorld();
      const store = open();
      const log = store.stream('a');
      const transaction = isTransaction && (await log.transaction('t'));
      const add = (n) => (transaction ? transaction.append(`${n}`) : log.append(event(n)));
      for (const n of [1, 2]) await add(n);
      await log.seal();
      for (const n of [3, 4]) await add(n);
      if (transaction) await transaction.commit();
      clock.ms += 5000;
      await log.append(event(5));
      await log.seal();
      await store.maintain();
      const caller = open();
      async function overtake() {
        await expireAfterOneSecond(store);
        if (resets) await log.reset();
      }
      // The first block is fetched, and kept, before anything is held up.
      await caller.stream('a').get(1);
      return { caller, call: () => read(caller), overtake };
    });
  }
  const numbers = async (records) => (await collect(records)).map((record) => record.json());
  const committed = (caller) => numbers(caller.stream('a').read({ committed: true }));

  test('leaves no hole among committed records', async () => {
    expect(await inTwoBlocks(committed)).toEqual([[5], 'START_OF_LOG']);
  });

  test('gives no part of a transaction', async () => {
    expect(await inTwoBlocks(committed, { isTransaction: true })).toEqual([[5], 'START_OF_LOG']);
  });

  test('gives none if a reset follows the expiry, either', async () => {
    expect(await inTwoBlocks(committed, { isTransaction: true, resets: true })).toEqual([[], 'START_OF_LOG']);
  });

  test("makes no entity's state of some of its events", async () => {
    const load = async (caller) => (await entity(caller, LIST).load('a')).state;
    expect(await inTwoBlocks(load)).toEqual(['START_OF_LOG']);
  });
});

test('an entity loads from its snapshot while the events before that expire', async () => {
  const outcomes = await distinctOutcomes(async () => {
    const { clock, open } = shrinkingWorld();
    const [store, caller] = [open(), open()];
    const listsIn = (own) => entity(own, { ...LIST, snapshots: { every: 3, version: '1' } });
    const lists = listsIn(store);
    for (const n of [1, 2]) await lists.handle('a', n);
    clock.ms += 5000;
    for (const n of [3, 4]) await lists.handle('a', n);
    await store.stream('a').seal();
    await store.maintain();
    const call = async () => (await listsIn(caller).load('a')).state;
    return { caller, call, overtake: () => expireAfterOneSecond(store) };
  });
  expect(outcomes).toEqual([[1, 2, 3, 4]]);
});

test('of two passes that expire at once, neither goes beyond the last old record', async () => {
  const outcomes = await distinctOutcomes(async () => {
    const { clock, open } = shrinkingWorld();
    const [store, caller] = [open(), open()];
    const log = store.stream('a');
    await log.append(['erased', 'old']);
    await log.erase([1]);
    clock.ms += 5000;
    await log.append('young');
    await log.seal();
    // Expiry goes by the clock of the pass before, which is noted only under a rule.
    await storeRetention(store.engine.context, [{ prefix: '', keepMs: 60_000 }]);
    await store.maintain();
    await storeRetention(store.engine.context, [{ prefix: '', keepMs: 1000 }]);
    const call = () => maintainStream(caller.engine.context, 'a').then(() => lsns(log.read({ after: 2 })));
    return { caller, call, overtake: () => store.maintain().then(() => store.maintain()) };
  });
  expect(outcomes).toEqual([[4]]);
});

describe('a parked record below the base', () => {
  async function parked() {
    const world = new World();
    const [reclaimer, operator] = [world.open({ reclaim: [''] }), world.open()];
    const store = world.open();
    const log = store.stream('a');
    await log.append('bad');
    await log.seal();
    await log.append('2');
    await log.advanceBase(2);
    await store.consume('c', (_stream, records) => records.map((record) => record.json()), {
      park: { attempts: 1, afterMs: 0 },
    });
    await log.seal();
    async function fate() {
      if ((await collect(store.parkedRecords('c'))).length > 0) return 'listed';
      const texts = [];
      await store.consume('c', (_stream, records) => texts.push(...records.map((record) => record.text())));
      return texts;
    }
    const reclaim = () => maintainStream(reclaimer.engine.context, 'a');
    return { reclaimer, operator, reclaim, replay: () => operator.replayParked('c'), fate };
  }

  test('stays listed, or stops its consumer, if reclaim overtakes its replay', async () => {
    const outcomes = await distinctOutcomes(async () => {
      const { operator, reclaim, replay, fate } = await parked();
      return { caller: operator, call: () => replay().then(fate), overtake: reclaim };
    });
    expect(outcomes).toEqual(['listed', 'START_OF_LOG', ['bad']]);
  });

  test('comes if its replay overtakes reclaim, or else stays listed', async () => {
    const outcomes = await distinctOutcomes(async () => {
      const { reclaimer, reclaim, replay, fate } = await parked();
      return { caller: reclaimer, call: () => reclaim().then(fate), overtake: replay };
    });
    expect(outcomes).toEqual([['bad'], 'listed']);
  });
});
