import { describe, expect, test } from 'vitest';
import { withRetention } from '../../lib/engine/store.js';
import { readRules, storeRetention, updateRetention } from '../../lib/engine/stored/rules.js';
import { collect, range, refusal, texts } from '../support/helpers.js';
import { remainsOf } from '../support/remains.js';
import { once, requestsOf, World } from '../support/world.js';
import { hint, MINUTE_MS, sweepOnce } from './feeds.js';

const DAY = 86_400_000;
const MONTH = 30 * DAY;

/** `store` has no rules among its options: it finds them in the table. */
async function storeWith(retention, options = {}) {
  const world = new World();
  const clock = { time: 1000 * DAY };
  const open = (more = {}) => world.open({ now: () => clock.time, ...options, ...more });
  await withRetention(open({ retention }));
  const store = open();
  /** Lets the time pass, and makes the two passes that have to agree. */
  const after = async (ms) => {
    clock.time += ms;
    for (const _ of range(1, 2)) await store.maintain();
  };
  return { world, clock, open, store, after, log: store.stream('log') };
}

const monthly = (options = {}) => storeWith([{ prefix: '', keepMs: MONTH }], options);

describe('expiry', () => {
  test('takes old records, trimmed and cut ones too, from table and bucket, whatever keepHotBytes', async () => {
    const { world, log, after } = await monthly({ keepHotBytes: 1e9 });
    await log.append(['OLD trimmed', 'OLD']);
    await log.seal();
    await log.append('OLD cut');
    await log.setEndOfLog(2);
    await log.advanceBase(2);
    await after(20 * DAY);
    await log.append('young');
    await after(10 * DAY);
    expect(await texts(log.read())).toEqual(['OLD', 'young']);
    await after(1);
    expect(await texts(log.read({ includeTrimmed: true }))).toEqual(['young']);
    expect(remainsOf(world, 'OLD')).toEqual([]);
    await refusal(log.get(2), 'START_OF_LOG');
    await refusal(collect(log.read({ after: 1 })), 'START_OF_LOG');

    await after(MONTH);
    expect(remainsOf(world, 'young')).toEqual([]);
    for (const mode of ['forward', 'backward', 'previous']) expect(await texts(log.read({ mode }))).toEqual([]);
    await log.append('new', { expectedLast: 6 });
    expect(await texts(log.read({ after: 6 }))).toEqual(['new']);
  });

  test('takes a cut record that no record follows', async () => {
    const { world, log, after } = await monthly();
    await log.append('oldest');
    await after(20 * DAY);
    await log.append('cut away');
    await log.setEndOfLog(1);
    await after(11 * DAY);
    expect(remainsOf(world, 'oldest')).toEqual([]);
    await after(20 * DAY);
    expect(remainsOf(world, 'cut away')).toEqual([]);
  });

  test('goes by the longest prefix, and a rule with no period is an exception', async () => {
    const { store, after } = await storeWith([
      { prefix: 'ab', keepMs: 3 * MONTH },
      { prefix: 'a', keepMs: MONTH },
      { prefix: 'abc' },
    ]);
    const names = ['a', 'ab', 'abc', 'b'];
    for (const name of names) await store.stream(name).append(name);
    const left = async () => (await Promise.all(names.map((name) => texts(store.stream(name).read())))).flat();
    await after(2 * MONTH);
    expect(await left()).toEqual(['ab', 'abc', 'b']);
    await after(2 * MONTH);
    expect(await left()).toEqual(['abc', 'b']);
  });

  test("goes by records' own times, within one entry too", async () => {
    const { world, clock, log, after } = await monthly();
    await log.append([40, 31, 29].map((days) => ({ data: `aged ${days}`, time: clock.time - days * DAY })));
    await after(0);
    expect(await texts(log.read())).toEqual(['aged 29']);
    expect([...remainsOf(world, 'aged 40'), ...remainsOf(world, 'aged 31')]).toEqual([]);
  });

  test('takes nothing for a clock that is wrong for one pass', async () => {
    const { clock, open, log, after } = await monthly();
    await log.append('young');
    await after(DAY);
    await open({ now: () => clock.time + 10 * MONTH }).maintain();
    await after(DAY);
    expect(await texts(log.read())).toEqual(['young']);
  });

  const holds = {
    consumer: async (store) => {
      const handler = (_stream, [record]) => (record.lsn === 2 ? Promise.reject(new Error('stuck')) : undefined);
      await expect(store.consume('c', handler, { maxRecords: 1 })).rejects.toThrow('stuck');
      return [{ name: 'c', lsn: 2 }, () => store.consume('c', () => {})];
    },
    transaction: async (store) => {
      const transaction = await store.stream('log').transaction('t');
      await transaction.append('3');
      return [{ name: 't', lsn: 3 }, () => transaction.commit()];
    },
    archiveTail: async (store) => {
      await store.stream('log').setArchiveTail(2);
      return [{ lsn: 2 }, () => store.stream('log').setArchiveTail(null)];
    },
    writer: async (store) => {
      const writer = await store.stream('log').openWriter();
      return [{ lsn: 1 }, () => writer.close()];
    },
  };

  test.each(Object.keys(holds))('waits for the hold %s, which info names', async (by) => {
    const { store, log, after } = await monthly();
    await log.append(['1', '2']);
    const [hold, release] = await holds[by](store);
    await after(2 * MONTH);
    expect((await log.info({ holds: true })).holds).toEqual([{ by, ...hold }]);
    expect((await texts(log.read()))[0]).toBe(String(hold.lsn));
    await release();
    await after(0);
    expect([await texts(log.read()), (await log.info({ holds: true })).holds]).toEqual([[], []]);
    expect(await log.info()).not.toHaveProperty('holds');
  });

  test('waits for a feed that has yet to copy, which info names', async () => {
    const { clock, store, log, after } = await monthly();
    const feed = await store.createFeed('all', { keepMs: MONTH });
    await after(0);
    await log.append({ data: 'old', time: clock.time - 2 * MONTH });
    expect((await log.info({ holds: true })).holds).toEqual([{ by: 'feed', name: 'all', lsn: 1 }]);
    await hint(store, [{ pk: 'e#log', sk: '1' }], { only: 'sealing' });
    expect(await texts(log.read())).toEqual(['old']);
    await feed.catchUp();
    await after(0);
    expect(await texts(log.read())).toEqual([]);
  });

  test('costs a pass no request for a stream that is not due', async () => {
    const perStream = async (retention) => {
      const { store, after } = await storeWith(retention);
      const counts = [];
      for (const name of ['a', 'b']) {
        for (const data of ['1', '2', '3']) await store.stream(name).append(data);
        await after(DAY);
        counts.push((await requestsOf(store, () => store.maintain())).length);
      }
      return counts[1] - counts[0];
    };
    expect(await perStream([{ prefix: '', keepMs: MONTH }])).toBe(await perStream([]));
  });

  test('of a short period is kept by appointment, with no full pass', async () => {
    const { world, clock, store, log } = await storeWith([{ prefix: '', keepMs: 10 * MINUTE_MS }]);
    await sweepOnce(store);
    await log.append('brief');
    await hint(store, [{ pk: 'e#log', sk: '1' }]);
    const servedIn = async (minutes) => {
      let served = 0;
      for (const _ of range(1, minutes)) {
        clock.time += MINUTE_MS;
        served += (await sweepOnce(store)).served;
      }
      return served;
    };
    expect([await servedIn(10), await texts(log.read())]).toEqual([0, ['brief']]);
    await servedIn(4);
    expect([await texts(log.read()), remainsOf(world, 'brief')]).toEqual([[], []]);
    await servedIn(4);
    expect(await servedIn(70)).toBe(0);
  });

  test("empties a feed by its own keepMs and its sources' times, and the feed then goes on", async () => {
    const { world, clock, open, store, log, after } = await storeWith([]);
    const feed = await store.createFeed('all', { keepMs: MONTH });
    await log.append([{ data: 'old', time: clock.time - 29 * DAY }, 'young']);
    await feed.catchUp();
    await after(2 * DAY);
    expect(await texts(feed.read())).toEqual(['young']);
    await after(MONTH);
    expect(await texts(feed.read())).toEqual([]);
    expect(remainsOf(world, 'young').filter((key) => /feed=|~01/.test(key))).toEqual([]);
    await log.append('new');
    await open().feed('all').catchUp();
    expect([await texts(feed.read()), await texts(log.read())]).toEqual([['new'], ['old', 'young', 'new']]);
  });
});

describe('rules', () => {
  test('bad ones, and those that contradict each other, a feed or reclaim, are refused and change nothing', async () => {
    const { world, open, store } = await storeWith([
      { prefix: 'debug', keepMs: MONTH },
      { prefix: 'ledger', lockMs: MONTH },
    ]);
    await store.createFeed('shop', { prefix: 'shop' });
    const before = world.table.items();
    const opening = async (options) => withRetention(open(options));
    const refused = [
      [{ retention: {} }, 'must be an array'],
      [{ retention: [{ prefix: '', keepMs: -1 }] }, 'keepMs'],
      [{ retention: [{ prefix: '', keepDays: 1 }] }, 'keepDays'],
      [{ retention: [{ keepMs: 1 }] }, 'prefix'],
      [{ retention: [{ prefix: 'a' }, { prefix: 'a' }] }, 'twice'],
      [{ retention: [{ prefix: 'a', keepMs: DAY, lockMs: MONTH }] }, 'longer than it keeps'],
      [{ retention: [{ prefix: 'a', lockMs: DAY }], reclaim: ['ab'] }, 'reclaim'],
      [{ retention: [{ prefix: 'shop/x', keepMs: DAY }] }, 'except: ["shop/x"]'],
    ];
    for (const [options, cause] of refused) {
      expect((await refusal(opening(options), 'INVALID_ARGUMENT')).message).toContain(cause);
    }
    for (const options of [{}, { keepMs: MONTH + 1 }, { keepMs: MONTH, archive: true }, { keepMs: 0 }]) {
      await refusal(store.createFeed('all', options), 'INVALID_ARGUMENT');
    }
    expect(world.table.items()).toEqual(before);
    await store.createFeed('all', { except: ['debug'] });
  });

  test('opening without any sends no request and keeps them, and an empty list removes them', async () => {
    const { open, store, log, after } = await monthly();
    expect((await withRetention(open())).requests).toEqual([]);
    await log.append('expires');
    await after(2 * MONTH);
    await withRetention(open({ retention: [] }));
    await log.append('stays');
    await after(2 * MONTH);
    expect(await texts(store.stream('log').read())).toEqual(['stays']);
  });

  test('a process with no options locks what it seals, and an erasure says how long the lock lasts', async () => {
    const { world, clock, store, log, after } = await storeWith([{ prefix: 'log', lockMs: MONTH }]);
    const locks = [];
    store.intercept = (name, send, [key, _body, options]) => {
      if (/create|replace/.test(name)) locks.push([key.split('/').slice(0, 2).join('/'), options?.lockedUntil]);
      return send();
    };
    const lockedUntil = clock.time + MONTH;
    for (const stream of [log, store.stream('other')]) {
      await stream.append(['SECRET', 'kept']);
      await stream.seal();
    }
    expect(Object.fromEntries(locks)).toEqual({
      'blocks/stream=log': lockedUntil,
      'manifests/stream=log': lockedUntil,
      'blocks/stream=other': undefined,
      'manifests/stream=other': undefined,
    });
    await log.erase([1]);
    expect(await log.erasureStatus()).toMatchObject({ finished: false, lockedUntil });
    await after(DAY);
    expect(locks.at(-1)).toEqual(['blocks/stream=log', lockedUntil]);
    expect(remainsOf(world, 'SECRET').filter((key) => key.includes('log'))).toEqual([]);
    expect(await log.erasureStatus()).toMatchObject({ finished: true, lockedUntil });
    await after(MONTH);
    expect(await log.erasureStatus()).not.toHaveProperty('lockedUntil');
  });
});

describe('changes of the rules at the same moment', () => {
  /** `rival` runs between the store's look at the rules and its first write. */
  function overtaken(store, rival) {
    once(store, 'table.write', async (send) => {
      await rival();
      return send();
    });
  }

  test('two of them both count', async () => {
    const { open, store } = await storeWith([{ prefix: '', keepMs: DAY }]);
    const add = ({ engine }, rule) => updateRetention(engine.context, (rules) => [...rules, rule]);
    overtaken(store, () => add(open(), { prefix: 'audit/' }));
    await add(store, { prefix: 'tmp/', keepMs: 1000 });
    const { retention } = await readRules(store.engine.context);
    expect(retention.map(({ prefix }) => prefix)).toEqual(['', 'audit/', 'tmp/']);
  });

  test.each(['feed', 'rule'])('if a feed and a rule contradict each other, the later %s is told', async (later) => {
    const { open, store } = await storeWith([]);
    const feed = (own) => own.createFeed('f', { prefix: 'u/' });
    const rule = ({ engine }) => storeRetention(engine.context, [{ prefix: 'u/', keepMs: DAY }]);
    const [first, second] = later === 'feed' ? [rule, feed] : [feed, rule];
    overtaken(store, () => first(open()));
    expect((await refusal(second(store), 'CONFLICT')).message).toMatch(/both are stored.*would keep copies/);
    for (const repeat of [feed, rule]) {
      expect((await refusal(repeat(open()), 'INVALID_ARGUMENT')).message).toMatch(/would keep copies/);
    }
    await store.createFeed('f', { prefix: 'u/', keepMs: DAY });
    await rule(store);
  });
});

test("a change of the rules keeps a later release's extensions, and they alone are no change", async () => {
  const world = new World();
  const key = { pk: 'rules', sk: 'retention' };
  const rules = [
    { prefix: 'a', keepMs: DAY, x: 1 },
    { prefix: 'b', x: 2 },
  ];
  world.table.set({ ...key, tag: 'later', data: Buffer.from(JSON.stringify({ v: 1, rules, x: 3 })) });
  const { context } = world.open().engine;
  expect((await readRules(context)).retention).toStrictEqual([{ prefix: 'a', keepMs: DAY }, { prefix: 'b' }]);
  await storeRetention(context, [{ prefix: 'a', keepMs: DAY }, { prefix: 'b' }]);
  expect((await world.table.get(key)).tag).toBe('later');

  await storeRetention(context, [{ prefix: 'a' }, { prefix: 'c' }]);
  const stored = JSON.parse(Buffer.from((await world.table.get(key)).data));
  expect(stored).toEqual({ v: 1, rules: [{ prefix: 'a', x: 1 }, { prefix: 'c' }], x: 3 });
});
