// Calls that a reset overtakes, and writes that overtake the reset at the end of a lifetime.
import { describe, expect, test } from 'vitest';
import { maintainStream } from '../../lib/engine/maintain/stream.js';
import { entity } from '../../lib/events/entity.js';
import { clientOf, startApi } from '../http/support.js';
import { lsns, range, refusal, texts } from '../support/helpers.js';
import { copy, twoStores } from '../transfer/stores.js';
import { distinctOutcomes, event, LIST, shrinkingWorld } from './overtaking.js';

describe('the end of a lifetime takes nothing that was acknowledged after maintenance looked:', () => {
  /** `prepare` gives the write. The outcome is what is left, if that write came before the reset. */
  const leftAfter = (prepare) =>
    distinctOutcomes(async () => {
      const { clock, open } = shrinkingWorld();
      const [log, caller] = [open().stream('a'), open()];
      await log.append(['1', '2'], { lifetime: { idleMs: 60_000 } });
      const write = await prepare(log);
      clock.ms += 62_000;
      let wasFirst = false;
      async function overtake() {
        wasFirst = (await log.info()).lastLsn > 0;
        if (wasFirst) await write();
      }
      async function call() {
        await maintainStream(caller.engine.context, 'a');
        return wasFirst ? texts(log.read()) : 'too late';
      }
      return { caller, call, overtake };
    });

  test('a commit', async () => {
    const outcomes = await leftAfter(async (log) => {
      const transaction = await log.transaction('t');
      await transaction.append('step');
      return () => transaction.commit();
    });
    expect(outcomes).toEqual([['1', '2', 'step']]);
  });

  test('a trim', async () => {
    expect(await leftAfter((log) => () => log.advanceBase(2))).toEqual([['2'], 'too late']);
  });

  test('an append that takes the lifetime away, and is then cut', async () => {
    const outcomes = await leftAfter((log) => async () => {
      await log.append('3', { lifetime: null });
      await log.setEndOfLog(2);
    });
    expect(outcomes).toEqual([['1', '2'], 'too late']);
  });
});

test("the target's maintenance does not end a lifetime that the rest of a copy takes away", async () => {
  const outcomes = await distinctOutcomes(async () => {
    const { clock, source, target } = twoStores();
    const log = source.stream('a');
    await log.append('draft', { lifetime: { until: clock.time + 60_000 } });
    await log.seal();
    await log.append('kept', { lifetime: null });
    clock.time += 600_000;
    const call = () => copy(source, target).then(() => texts(target.open().stream('a').read()));
    return { caller: target, call, overtake: () => target.open().maintain() };
  });
  expect(outcomes).toEqual([['draft', 'kept']]);
});

describe.each(['direct', 'over HTTP'])('%s, a reset leaves no first part to pass for the whole', (way) => {
  const inThreeBlocks = (read) =>
    distinctOutcomes(async () => {
      const { world, open } = shrinkingWorld();
      const store = open();
      const log = store.stream('a');
      for (const first of [1, 3, 5]) {
        await log.append([event(first), event(first + 1)]);
        await log.seal();
      }
      await store.maintain();
      const { direct, url } = await startApi({ keepHotBytes: 0 }, world);
      // The first block is fetched, and kept, before anything is held up.
      await direct.stream('a').get(1);
      const overtake = () => log.reset().then(() => store.maintain());
      return { caller: direct, call: () => read(way === 'direct' ? direct : clientOf(url)), overtake };
    });

  test.for([{}, { includeErased: true }, { committed: true }])('of a read with %o', async (options) => {
    expect(await inThreeBlocks((store) => lsns(store.stream('a').read(options)))).toEqual([[], 'START_OF_LOG']);
  });

  test("of an entity's events", async () => {
    expect(await inThreeBlocks(async (store) => (await entity(store, LIST).load('a')).state)).toEqual([[]]);
  });
});

test.for([
  ['a reset', (log) => log.reset(), []],
  ['a cut', (log) => log.setEndOfLog(1), [1]],
])('an entity does not end at an older snapshot that %s has just taken', async ([, remove, left]) => {
  const outcomes = await distinctOutcomes(async () => {
    const { open } = shrinkingWorld();
    const [store, caller] = [open(), open()];
    const listsIn = (own) => entity(own, { ...LIST, snapshots: { every: 2, version: '1' } });
    for (const n of [1, 2]) await listsIn(store).handle('a', n);
    const log = store.stream('a');
    await log.append(range(3, 42).map(event));
    return { caller, call: async () => (await listsIn(caller).load('a')).state, overtake: () => remove(log) };
  });
  expect(outcomes).toEqual([left]);
});

describe('a transaction that is too large to be held', () => {
  async function committed() {
    const { open } = shrinkingWorld();
    const log = open().stream('a');
    const transaction = await log.transaction('t');
    for (const n of range(1, 6)) await transaction.append(Buffer.alloc(2 ** 20, n));
    await transaction.commit();
    await log.append('later');
    return { log, caller: open() };
  }

  test('is not left out of a read that a reset overtakes, nor is a part of it', async () => {
    const outcomes = await distinctOutcomes(async () => {
      const { log, caller } = await committed();
      return { caller, call: () => lsns(caller.stream('a').read({ committed: true })), overtake: () => log.reset() };
    });
    expect(outcomes).toEqual([[], 'START_OF_LOG', [1, 2, 3, 4, 5, 6, 8]]);
  });

  test('does not stop a follower if a reset comes between its parts', async () => {
    const { log } = await committed();
    let newest = '';
    for await (const record of log.read({ committed: true, follow: true })) {
      if (record.lsn === 1) await log.reset().then(() => log.append('anew'));
      if (record.lsn <= 8) continue;
      newest = record.text();
      break;
    }
    expect(newest).toBe('anew');
  });
});

test('over HTTP, a list of restart areas fails if a reset comes between its pages', async () => {
  const { direct, url } = await startApi();
  const log = direct.stream('a');
  for (const _ of range(1, 3)) await log.writeRestartArea('x'.repeat(1.5 * 2 ** 20));
  async function list() {
    for await (const { lsn } of clientOf(url).stream('a').restartAreas()) if (lsn === 3) await log.reset();
  }
  await refusal(list(), 'START_OF_LOG');
});
