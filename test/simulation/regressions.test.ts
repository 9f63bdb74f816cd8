// Faults that the simulation, or reading the code for it, turned up.
import { describe, expect, test } from 'vitest';
import { maintainStream } from '../../lib/engine/maintain/stream.js';
import { storeRetention } from '../../lib/engine/stored/rules.js';
import { EMPTIED_BLOCK } from '../../lib/format/block.js';
import { feedId } from '../../lib/model/stream-id.js';
import { StorageError } from '../../lib/storage/errors.js';
import { holds, keyOf } from '../../lib/storage/table.js';
import { lsns, noise, refusal, texts } from '../support/helpers.js';
import { MemoryTable } from '../support/memory.js';
import { hurried, lostReply, once, World } from '../support/world.js';

/** Can keep part of a transaction out of sight, until a write or a settled read runs into that part. */
class StaggeringTable extends MemoryTable {
  #lead;
  #hidden = [];

  /** In the next transaction, the items whose partition key starts so. */
  hide(lead) {
    this.#lead = lead;
  }

  async #conflictWith(keys) {
    if (!this.#hidden.some(({ put }) => keys.some(({ pk, sk }) => pk === put.pk && sk === put.sk))) return;
    await super.write(this.#hidden.splice(0));
    throw new StorageError('UNAVAILABLE', 'conflict', { retryable: true, mayHaveApplied: false, contended: true });
  }

  async getSettled(key) {
    await this.#conflictWith([key]);
    return this.get(key);
  }

  async write(writes) {
    // A write whose own condition fails is refused, and need not hear of the conflict.
    const items = await Promise.all(writes.map((write) => this.get(keyOf(write))));
    const isRefused = writes.some(({ condition }, position) => !holds(condition, items[position]));
    const conflict = this.#conflictWith(writes.map(keyOf));
    if (isRefused) return conflict.catch(() => {}).then(() => false);
    await conflict;
    if (this.#lead === undefined) return super.write(writes);
    this.#hidden = writes.filter(({ put }) => put?.pk.startsWith(this.#lead));
    this.#lead = undefined;
    return super.write(writes.filter((write) => !this.#hidden.includes(write)));
  }
}

function loseNextReply(store) {
  once(store, 'table.write', async (send) => {
    await send();
    throw lostReply();
  });
}

describe('while the items of a DynamoDB transaction show one by one', () => {
  const newWorld = () => new World(new StaggeringTable());
  const both = ['a', 'b'].map((stream) => ({ stream, records: 'x', expectedLast: 0 }));

  test('appendAll does not succeed before every part can be read', async () => {
    const world = newWorld();
    const store = world.open();
    world.table.hide('e#b');
    loseNextReply(store);
    await store.appendAll(both);
    expect(await lsns(store.stream('b').read())).toEqual([1]);
  });

  test('a keyed append does not succeed before its key can be looked up', async () => {
    const world = newWorld();
    const store = world.open();
    world.table.hide('k#');
    loseNextReply(store);
    await store.stream('a').append('x', { idempotencyKey: 'k' });
    expect(await store.stream('a').lookupKey('k')).toMatchObject({ lsn: 1 });
  });

  test('the repeat of a keyed append is not refused by its own first entry', async () => {
    const world = newWorld();
    const append = () => world.open().stream('a').append('x', { idempotencyKey: 'k', expectedLast: 0 });
    world.table.hide('k#');
    await append();
    expect(await append()).toEqual({ lsn: 1, lastLsn: 1, duplicate: true });
  });

  test('nor is the repeat of a keyed appendAll', async () => {
    const world = newWorld();
    const appendAll = () => world.open().appendAll(both, { idempotencyKey: 'k' });
    world.table.hide('k#');
    await appendAll();
    expect(await appendAll()).toMatchObject([{ duplicate: true }, { duplicate: true }]);
  });

  test('a key does not answer a repeat before its entry can be read', async () => {
    const world = newWorld();
    const [first, second] = [world.open(), world.open()];
    world.table.hide('e#');
    await Promise.all([first.stream('a').append('w'), first.stream('a').append('x', { idempotencyKey: 'k' })]);
    // DynamoDB names both reasons, and the failed condition on the key counts for more than the conflict.
    once(second, 'table.write', async () => false);
    expect(await second.stream('a').append('x', { idempotencyKey: 'k' })).toMatchObject({ duplicate: true });
    expect(await lsns(second.stream('a').read())).toEqual([1, 2]);
  });

  test("a transaction's step is not refused by the head from before its last step", async () => {
    const world = newWorld();
    const store = world.open();
    const transaction = await store.stream('a').transaction('t');
    world.table.hide('t#');
    await transaction.append('one');
    store.engine.context.heads.forget('a');
    expect(await transaction.append('two')).toMatchObject({ lsn: 2 });
  });

  test("a step that has landed is not refused by a rival's step that follows it", async () => {
    const world = newWorld();
    const store = world.open();
    const transaction = await store.stream('a').transaction('t');
    await transaction.append('one');
    // A first copy is under way and refuses the second. It shows only after the next look at its slot.
    let landing = null;
    store.intercept = async (name, send) => {
      if (name === 'table.write') {
        landing = send;
        return false;
      }
      const found = await send();
      if (name === 'table.query' && landing) {
        store.intercept = undefined;
        await landing();
        await (await world.open().stream('a').transaction('t')).append('three');
      }
      return found;
    };
    expect(await transaction.append('two')).toMatchObject({ lsn: 2 });
    expect(await lsns(store.stream('a').read())).toEqual([1, 2, 3]);
  });

  test('a cut does not take the records of two transactions that stepped in one entry', async () => {
    const world = newWorld();
    const log = world.open().stream('a');
    await log.append('first');
    const pair = await Promise.all(['t', 'u'].map((id) => log.transaction(id)));
    const step = () => Promise.all(pair.map((transaction) => transaction.append('x')));
    await step();
    world.table.hide('t#');
    // LSNs 2 and 3 have the same XOR as 4 and 5. The heads never show here, so the cut can only give up.
    await step();
    await refusal(world.open().stream('a').setEndOfLog(3), 'UNAVAILABLE');
    expect(await lsns(log.read())).toEqual([1, 2, 3, 4, 5]);
  });
});

test('a call is not failed by a read of the head that began before it was made', async () => {
  const store = new World().open();
  const log = store.stream('a');
  let later = null;
  once(store, 'table.query', async () => {
    later = log.append('later');
    // As when a request has been throttled until its deadline.
    const fault = { retryable: false, mayHaveApplied: false };
    throw new StorageError('UNAVAILABLE', 'out of time', fault);
  });
  await refusal(log.append('earlier'), 'UNAVAILABLE');
  expect(await later).toMatchObject({ lsn: 1 });
});

test('reclaim leaves the blocks before the first record until a record has moved the base', async () => {
  const world = new World();
  const store = world.open({ sealAfterMs: 0, reclaim: [''] });
  const firstBlock = () => world.bucket.objects.get('blocks/stream=a/0000000000000001.jsonl.gz');
  const writer = await store.stream('a').openWriter();
  await store.maintain();
  const sealed = firstBlock();
  writer.enqueue('x');
  await writer.flush();
  await store.maintain();
  expect(firstBlock()).toEqual(sealed);

  await writer.writeRestartArea('state', { base: 'self' });
  await store.maintain();
  expect(firstBlock().length).toBeLessThan(sealed.length);
});

test('maintenance does not fail on a feed that is removed while its marks are being saved', async () => {
  const world = new World();
  const store = world.open({ sealAfterMs: 0 });
  const feed = await store.createFeed('all');
  await store.stream('a').append('x');
  await feed.catchUp();
  // The first write is that of the mark.
  once(store, 'table.write', async (send) => {
    await world.open().removeFeed('all');
    return send();
  });
  await maintainStream(store.engine.context, feedId('all'));
  expect(world.bucket.objects.get('feeds/blocks/feed=all/0000000000000001.jsonl.gz')).toEqual(EMPTIED_BLOCK);
});

test.each([
  ['by size', { sealBytes: 100 }, async () => {}],
  ['on request', {}, (feed) => feed.seal()],
])('reclaim follows a feed that was sealed %s', async (_how, options, seal) => {
  const world = new World();
  const store = world.open({ reclaim: [''], ...options });
  const feed = await store.createFeed('all');
  const log = store.stream('a');
  await log.append('old');
  await log.seal();
  await log.writeRestartArea('state', { base: 'self' });
  await log.seal();
  await feed.catchUp();
  await seal(feed);
  await store.maintain();
  await store.maintain();
  expect(world.bucket.objects.get('blocks/stream=a/0000000000000001.jsonl.gz')).toEqual(EMPTIED_BLOCK);
});

/** Opens a process whose clock the test moves, and in which records expire after a second. */
async function expiringStore(world) {
  const clock = { ms: Date.now() };
  const store = world.open({ runtime: { ...hurried, now: () => clock.ms } });
  await storeRetention(store.engine.context, [{ prefix: '', keepMs: 1000 }]);
  const expire = async () => {
    await store.maintain();
    await store.maintain();
  };
  return { store, clock, expire };
}

test('a new consumer of a feed starts behind copies that expired from the middle of a block', async () => {
  const { store, clock, expire } = await expiringStore(new World());
  const feed = await store.createFeed('all', { keepMs: 1000 });
  await store.stream('a').append('old');
  clock.ms += 5000;
  await store.stream('a').append('young');
  await feed.catchUp();
  await feed.seal();
  await expire();
  const texts = [];
  await feed.consume('late', (records) => void texts.push(...records.map((record) => record.text())));
  expect(texts).toEqual(['young']);
});

test('a parked record that expires while it is replayed stops its consumer, until that is skipped', async () => {
  const world = new World();
  const { store, clock, expire } = await expiringStore(world);
  await store.stream('a').append('poison');
  const park = { attempts: 1, afterMs: 0 };
  await store.consume('c', () => Promise.reject(new Error('no')), { park });
  clock.ms += 5000;
  await store.stream('a').append('young');
  const operator = world.open();
  once(operator, 'table.write', async (send) => {
    await expire();
    return send();
  });
  expect(await operator.replayParked('c')).toMatchObject({ replayed: 1 });

  const got = [];
  const consume = () => store.consume('c', (_stream, records) => got.push(...records.map(({ lsn }) => lsn)), { park });
  await refusal(consume(), 'START_OF_LOG');
  expect(await store.skipFailure('c', { stream: 'a' })).toMatchObject({ lsn: 1, error: 'START_OF_LOG' });
  await consume();
  expect(got).toEqual([2]);
});

test('a builder goes on when copies expire while it reads the tail', async () => {
  const world = new World();
  const { store, clock, expire } = await expiringStore(world);
  const feed = await store.createFeed('all', { keepMs: 1000 });
  await store.stream('a').append(noise(300));
  await world.open({ inlineBytes: 100 }).feed('all').catchUp();
  clock.ms += 5000;
  await store.stream('a').append('young');
  const builder = world.open();
  once(builder, 'bucket.get', async (send) => {
    await expire();
    return send();
  });
  await builder.feed('all').catchUp();
  expect(builder.intercept).toBeUndefined();
  expect(await texts(feed.read())).toEqual(['young']);
});

describe('a read that is overtaken on its way to a block', () => {
  /** The stream's first two records are in one block, and no longer in the table. */
  async function overtaken(read, overtake) {
    const world = new World();
    const { store, clock, expire } = await expiringStore(world);
    const log = store.stream('a');
    await log.append('old');
    clock.ms += 5000;
    await log.append('young');
    await log.append('newest');
    await log.seal();
    await maintainStream(world.open({ keepHotBytes: 0 }).engine.context, 'a');
    const reader = world.open();
    once(reader, 'bucket.get', async (send) => {
      await overtake({ log, store, expire });
      return send();
    });
    return read(reader);
  }

  test('fails if records expired, instead of leaving them out', async () => {
    const reading = overtaken(
      (reader) => lsns(reader.stream('a').read()),
      ({ expire }) => expire(),
    );
    await expect(reading).rejects.toMatchObject({ code: 'START_OF_LOG' });
  });

  test('goes on behind a reset, for a consumer', async () => {
    const texts = [];
    await overtaken(
      (reader) => reader.consume('c', (_stream, records) => void texts.push(...records.map((each) => each.text()))),
      async ({ log, store }) => {
        await log.reset();
        await log.append('fresh');
        await store.maintain();
      },
    );
    expect(texts).toEqual(['fresh']);
  });
});

test('reclaim leaves the block of an erase record whose purge is put off', async () => {
  const world = new World();
  const store = world.open({ reclaim: [''], keepHotBytes: 0 });
  const log = store.stream('a');
  await log.append('erased');
  await log.erase([1]);
  await log.seal();
  await log.writeRestartArea('state', { base: 'self' });
  await log.append('kept');
  await log.seal();
  await maintainStream(store.engine.context, 'a', undefined, undefined, Date.now() + 60_000);
  expect(await lsns(world.open().stream('a').read())).toEqual([4]);
  await store.maintain();
  expect(world.bucket.objects.get('blocks/stream=a/0000000000000001.jsonl.gz')).toEqual(EMPTIED_BLOCK);
});
