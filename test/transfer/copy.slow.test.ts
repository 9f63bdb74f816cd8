import { describe, expect, test } from 'vitest';
import { storeRetention } from '../../lib/engine/stored/rules.js';
import { LSN_INVALID } from '../../lib/model/lsn.js';
import { clientOf, startApi } from '../http/support.js';
import { collect, lsns, noise, range, refusal, texts } from '../support/helpers.js';
import { crashAt, lostReply, requestsOf } from '../support/world.js';
import { copyRandomHistory } from './histories.js';
import {
  archiveText,
  checkpointsOf,
  copy,
  expectSameStreams,
  expectSound,
  objectsUnder,
  twoStores,
  viewOf,
} from './stores.js';

const NAMES = ['deleted', 'expired', 'log', 'reclaimed', 'reset'];

/** Streams that have lost records in every way, and one with every other kind of row. What was erased says SECRET. */
async function eventful(names = NAMES) {
  const stores = twoStores({ reclaim: ['reclaimed'] });
  const { source, clock } = stores;
  const [deleted, expired, log, reclaimed, reset] = NAMES.map((name) => source.stream(name));
  const has = ({ name }) => names.includes(name);
  for (const stream of [deleted, expired, reclaimed, reset].filter(has)) {
    await stream.append(['SECRET', 'SECRET']);
    await stream.seal();
  }
  clock.time += 10_000;
  if (has(deleted)) await deleted.delete();
  if (has(reclaimed)) await reclaimed.writeRestartArea('state', { base: 'self' });
  if (has(reset)) await reset.reset();
  for (const stream of [expired, reclaimed, reset].filter(has)) await stream.append('kept');
  await log.append(['a', { data: Buffer.of(255), previous: { index: 0 }, headers: { type: 'b' } }, 'SECRET', 'cut']);
  await log.setEndOfLog(3);
  await log.erase([3], { reason: 'asked for' });
  await log.setArchiveTail(1);
  await log.writeRestartArea('state', { base: 2 });
  await storeRetention(source.engine.context, [{ prefix: 'expired', keepMs: 5000 }]);
  for (const _ of [1, 2]) await source.maintain();
  if (has(reclaimed)) await reclaimed.seal();
  await source.maintain();
  await log.append('SECRET', { causes: [{ stream: 'reset', lsn: 4 }], idempotencyKey: 'key' });
  await log.erase([9]);
  const undone = await log.transaction('undone');
  await undone.append('step');
  await undone.rollback(() => 'undo');
  await (await log.transaction('open')).append('step');
  return stores;
}

/** A process that, like the deployed API, may neither move a stream's progress nor delete a transaction's head. */
function asApi(target) {
  const store = target.world.open();
  store.intercept = (name, send, [writes]) => {
    for (const write of name === 'table.write' ? writes : []) {
      expect(write.put ? `put ${write.put.pk}` : `delete ${write.delete.pk}`).not.toMatch(/^(put p#|delete [^o])/);
    }
    return send();
  };
  return store;
}

describe('a copy into an empty store', () => {
  test("has the source's streams, the same lines in its archive, and verifies against the source's checkpoints", async () => {
    const { source, target } = await eventful();
    const checkpoints = checkpointsOf(source);
    expect(checkpoints.length).toBeGreaterThan(8);
    expect(await copy(source, target)).toMatchObject({ streams: 5, written: 22, present: 0, errors: {} });
    await expectSameStreams(source, target, NAMES);
    expect(await viewOf(target, 'deleted')).toBe('DELETED');
    await refusal(target.stream('log').get(9), 'ERASED');
    expect(await texts(target.stream('reclaimed').read({ includeTrimmed: true }))).toEqual(['kept']);

    await expectSound(source);
    await expectSound(target, checkpoints);
    expect(archiveText(target)).toBe(archiveText(source));
    expect(archiveText(target)).toContain('"leaf":');
  });

  test('never holds what was erased, even where the source has yet to purge it', async () => {
    const { source, target } = await eventful();
    const holdsSecret = ({ world }) => world.table.items().some(({ data }) => Buffer.from(data).includes('SECRET'));
    await copy(source, target);
    expect([holdsSecret(source), holdsSecret(target)]).toEqual([true, false]);
    expect(archiveText(target)).not.toContain('SECRET');
  });

  test('goes on as the source would have: open transactions, pins, restart areas and feeds', async () => {
    const { source, target } = await eventful();
    await copy(source, target);
    const log = target.open().stream('log');
    await refusal(log.setEndOfLog(8), 'PINNED');
    expect((await log.transaction('undone')).state).toBe('rolledBack');
    const undone = [];
    await (await log.transaction('open')).rollback((record) => void undone.push(record.lsn));
    expect(undone).toEqual([15]);
    await log.writeRestartArea('next');
    expect(await lsns(log.restartAreas())).toEqual([19, 8]);
    expect(await log.lookupKey('key')).toBeUndefined();
    await target.stream('reclaimed').erase([4]);
    const feed = await target.createFeed('all', { except: ['log'] });
    await feed.catchUp();
    expect((await collect(feed.read())).map(({ stream }) => stream)).toEqual(['expired', 'reset']);
    await feed.seal();
    await expectSound(target);
  });

  test('keeps a lifetime, counts as a use of the stream, and keeps maintenance from ending it for a day', async () => {
    const { source, target, clock } = twoStores();
    await source.stream('s').append('kept', { lifetime: { idleMs: 60_000 } });
    for (const waitMs of [600_000, 50_000]) {
      clock.time += waitMs;
      await copy(source, target);
      clock.time += 5000;
      await target.maintain();
    }
    clock.time += 30_000;
    expect(await target.stream('s').lifetimeEnd()).toBeCloseTo(clock.time + 25_000, -3);
    clock.time += 86_400_000 - 36_000;
    await target.maintain();
    expect(await texts(target.stream('s').read())).toEqual(['kept']);
    clock.time += 2000;
    await target.maintain();
    expect(await texts(target.stream('s').read())).toEqual([]);
  });

  test('keeps a fence, and names the stream', async () => {
    const { source, target } = twoStores();
    await source.stream('wal').openWriter();
    expect((await copy(source, target)).fenced.first).toEqual(['wal']);
    await refusal(target.stream('wal').append('x'), 'FENCED');
  });

  test('takes one request of the target for a small stream, and only those under the prefix', async () => {
    const { source, target } = twoStores();
    for (const name of ['a-1', 'a-2', 'b']) for (const text of ['x', 'y']) await source.stream(name).append(text);
    expect(await requestsOf(target, () => copy(source, target, 'a-'))).toEqual(['table.write', 'table.write']);
    expect(await collect(target.streams())).toEqual(['a-1', 'a-2']);
  });

  test('takes a transaction id that was used again after the source had forgotten it', async () => {
    const { source, target } = twoStores();
    for (const text of ['first', 'second']) {
      const transaction = await source.open().stream('s').transaction('t');
      await transaction.append(text);
      if (text === 'second') break;
      await transaction.commit();
      source.world.table.remove({ pk: 't#s', sk: 't' });
    }
    expect((await copy(source, target)).errors).toEqual({});
    await expectSameStreams(source, target, ['s']);
  });

  test('goes through the API in both directions, in pages, even if each request has time for one entry', async () => {
    const { source, target } = await eventful();
    await source.stream('log').append([noise(1_200_000, 1), noise(1_200_000, 2)]);
    const [from, to] = [await startApi({}, source.world), await startApi({}, target.world)];
    const load = to.direct.engine.load.bind(to.direct.engine);
    to.direct.engine.load = (stream, extract) => load(stream, extract, () => true);
    expect(await copy(clientOf(from.url), clientOf(to.url))).toMatchObject({ streams: 5, written: 24, errors: {} });
    expect(from.events.filter(({ path }) => path === '/v1/extract/log')).toHaveLength(3);
    expect(to.events.filter(({ path }) => path === '/v1/load/log').length).toBeGreaterThan(6);
    await expectSameStreams(source, target, NAMES);
  });
});

describe('a second copy', () => {
  test('writes only what is new, erasures too, and does not read the sealed start again', async () => {
    const { source, target } = twoStores();
    const log = source.stream('log');
    for (const number of range(1, 4)) {
      await log.append(`SECRET ${number}`);
      await log.seal();
    }
    await copy(source, target);
    await log.append('new');
    await log.erase([{ from: 1, to: 4 }]);
    const again = target.open();
    expect(await copy(source, again)).toMatchObject({ written: 2, present: 4, errors: {} });
    expect(again.requests.filter((name) => name === 'table.write')).toHaveLength(2);
    await expectSound(target, checkpointsOf(source));
    expect(archiveText(target)).not.toContain('SECRET');
  });

  test.for([
    ['wrote something else', ['own'], ['new'], 'at LSN 3'],
    ['is ahead', ['own'], [], "after the source's last LSN, 2"],
  ])('refuses a stream that %s, and copies the others', async ([, own, added, message]) => {
    const { source, target } = twoStores();
    await source.stream('a').append(['one', 'two']);
    await copy(source, target);
    await target.stream('a').append(own);
    await source.stream('a').append(added);
    await source.stream('b').append('one');
    const { errors, streams } = await copy(source, target.open());
    expect([streams, Object.keys(errors), errors.a.code]).toEqual([1, ['a'], 'CONFLICT']);
    expect(errors.a.message).toContain(message);
    expect(await texts(target.stream('a').read())).toEqual(['one', 'two', 'own']);
  });

  test('finds a difference in an early block of streams that end alike', async () => {
    const { source, target } = twoStores();
    for (const [store, first] of new Map([
      [source, 'ours'],
      [target, 'theirs'],
    ])) {
      for (const data of [first, 'same', 'same']) {
        await store.stream('s').append({ data, time: 1 });
        await store.stream('s').seal();
      }
    }
    await source.stream('s').append('new');
    const requests = await requestsOf(target, async () => {
      expect((await copy(source, target)).errors.s.message).toContain('at LSN 1');
    });
    expect(requests).not.toContain('table.write');
  });

  /** The source goes on, and is reset and purged, so that it no longer has the rest of the target's last block. */
  async function overtaken() {
    const { source, target } = twoStores();
    const stream = source.stream('s');
    const transaction = await stream.transaction('t');
    await transaction.append('SECRET');
    await copy(source, target);
    await transaction.commit();
    await stream.append('SECRET');
    await stream.reset();
    await stream.append('new');
    await source.maintain();
    return { source, target };
  }

  test('bridges LSNs that the source has emptied meanwhile, and says so', async () => {
    const { source, target } = await overtaken();
    expect(await copy(source, asApi(target))).toMatchObject({ bridged: { first: ['s'] }, errors: {} });
    expect(await target.stream('s').transaction('t')).toMatchObject({ state: 'active', lastLsn: LSN_INVALID });
    await expectSameStreams(source, target, ['s']);
    await expectSound(target);
    expect(archiveText(target)).not.toContain('SECRET');
    await source.stream('s').append('newer');
    expect(await copy(source, target)).toMatchObject({ written: 1, bridged: { count: 0 }, errors: {} });
    const again = await target.stream('s').transaction('t');
    await again.append('the id is free');
    await again.commit();
    await expectSound(target);
  });

  test("does not bridge over the target's own records, though no hash is left to tell them by", async () => {
    const { source, target } = await overtaken();
    const [first] = await collect(target.stream('s').read());
    await target.stream('s').append({ data: 'own', time: first.time });
    expect((await copy(source, target)).errors.s.code).toBe('CONFLICT');
    expect(await texts(target.stream('s').read())).toEqual(['SECRET', 'own']);
  });

  test('keeps cut records from coming back when the source has forgotten their range', async () => {
    const { source, target } = twoStores({ reclaim: [''] });
    const stream = source.stream('s');
    await stream.append(['a', 'cut']);
    await stream.setEndOfLog(1);
    await stream.seal();
    await stream.append(['b', 'cut']);
    await stream.advanceBase(4);
    await stream.seal();
    await copy(source, target);
    await source.maintain();
    await stream.setEndOfLog(4);
    const trimmed = (start = {}) =>
      texts(
        target
          .open()
          .stream('s')
          .read({ includeTrimmed: true, ...start }),
      );
    for (const text of ['cut again', 'cut by the target']) {
      expect((await copy(source, asApi(target))).errors).toEqual({});
      expect([await trimmed(), await trimmed({ after: 0 })]).toEqual([
        ['a', 'b'],
        ['a', 'b'],
      ]);
      const cutting = text === 'cut again' ? stream : target.stream('s');
      await cutting.append(text);
      await cutting.setEndOfLog(4);
    }
    await expectSound(target);
    expect(await trimmed()).toEqual(['a', 'b']);
  });
});

describe('faults', () => {
  test.for([false, true])('a crash at any write is finished by a repeat; the write took effect: %s', async (lands) => {
    const { source, target: counted } = await eventful(['reclaimed']);
    const requests = await requestsOf(counted, () => copy(source, counted));
    const writes = requests.flatMap((name, at) => (/write|create/.test(name) ? [at] : []));
    expect(writes.length).toBeGreaterThan(15);
    for (const at of writes) {
      const { target } = twoStores();
      const doomed = target.open();
      crashAt(doomed, at, lands);
      await expect(copy(source, doomed)).rejects.toThrow('crashed');
      expect((await copy(source, target)).errors).toEqual({});
      await expectSameStreams(source, target, ['log', 'reclaimed']);
      expect(objectsUnder(target, 'manifests/')).toEqual(objectsUnder(counted, 'manifests/'));
    }
  });

  test('a stream that others write to after a crash at an emptied block stays sound', async () => {
    for (let at = 0, hasCrashed = true; hasCrashed; at++) {
      const { source, target } = twoStores();
      const stream = source.stream('s');
      const transaction = await stream.transaction('t');
      await transaction.append('step');
      await stream.seal();
      await copy(source, target);
      await transaction.commit();
      await stream.reset();
      await source.maintain();
      const doomed = target.open();
      crashAt(doomed, at, true);
      const counted = doomed.intercept;
      doomed.intercept = (name, send) => (doomed.crashed || /write|create/.test(name) ? counted(name, send) : send());
      await copy(source, doomed).catch((error) => expect(error.message).toContain('crashed'));
      hasCrashed = doomed.crashed === true;
      const own = target.open().stream('s');
      const { lsn } = await own.append('own');
      for await (const open of own.openTransactions()) await open.commit();
      await own.advanceBase(lsn);
      await own.seal();
      await expectSound(target);
      expect(await texts(own.read())).toEqual(['own']);
    }
  });

  test('lost replies and a second run at the same time double nothing', async () => {
    const { source, target } = await eventful();
    const unlucky = target.open();
    let writes = 0;
    unlucky.intercept = async (name, send) => {
      const result = await send();
      if (name === 'table.write' && ++writes % 2 === 0) throw lostReply();
      return result;
    };
    const runs = await Promise.all([copy(source, unlucky), copy(source, target.open())]);
    expect(runs.map(({ errors }) => errors)).toEqual([{}, {}]);
    expect(runs[0].written + runs[1].written).toBe(22);
    await expectSameStreams(source, target, NAMES);
    await expectSound(target, checkpointsOf(source));
  });

  test('a record that is erased between two pages comes with the record that erased it', async () => {
    const { source, target } = twoStores();
    const stream = source.stream('s');
    await stream.append('first');
    await stream.seal();
    await stream.append('SECRET');
    const load = target.engine.load.bind(target.engine);
    target.engine.load = async (...args) => {
      target.engine.load = load;
      await stream.erase([2]);
      return load(...args);
    };
    expect((await copy(source, target)).written).toBe(3);
    await expectSound(target);
  });
});

test.for([1])('a random history is copied as it grows, exported and imported: seed %i', (seed) =>
  copyRandomHistory(seed, {}),
);
