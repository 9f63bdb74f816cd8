// A consumer that fails, and what an operator does about it.
import { expect, test } from 'vitest';
import { collect, gate, range, refusal } from '../support/helpers.js';
import { consumed } from './consume.js';

const AT_ONCE = { park: { attempts: 1, afterMs: 0 } };

/** A handler that takes a batch whole, or not at all if a record is no JSON. */
function parser() {
  const seen = [];
  return { seen, handler: (_stream, records) => void seen.push(...records.map((record) => record.json())) };
}

async function lagOf(store, scope = { stream: 'log' }) {
  return (await collect(store.consumerLag('projection', scope)))[0];
}

export function operatingBehaviour(fresh) {
  test('a poison record is found within its batch, named, kept with the cursor, and can be skipped', async () => {
    const { store, log, reopen } = await fresh();
    await log.append(range(1, 9).map((lsn) => (lsn === 6 ? 'secret' : String(lsn))));
    const { seen, handler } = parser();
    const told = [];
    const run = () => store.consume('projection', handler, { onError: (...all) => told.push(all) });
    await expect(run()).rejects.toThrow(new SyntaxError('the payload at LSN 6 is not JSON'));
    expect(await lagOf(store)).toMatchObject({ cursor: 0, failure: { lsn: 1, records: 9 } });
    expect([seen, told.splice(0).length]).toEqual([[], 1]);

    const error = await run().catch((thrown) => thrown);
    const failure = { stream: 'log', lsn: 6, records: 1, error: 'SyntaxError', attempts: 1, since: expect.any(Number) };
    expect(error).toBeInstanceOf(SyntaxError);
    expect(error.consumerFailure).toEqual(failure);
    expect(error.stack).toMatch(/\n {4}while consuming LSN 6 of log$/);
    expect(told).toEqual([[error, 'log', failure]]);
    expect(seen).toEqual(range(1, 5));

    await expect(run()).rejects.toThrow(SyntaxError);
    const again = { ...error.consumerFailure, attempts: 2 };
    const operator = await reopen();
    expect(await lagOf(operator)).toEqual({ stream: 'log', cursor: 5, lastLsn: 9, lag: 4, failure: again });
    expect(await operator.skipFailure('projection', { stream: 'log' })).toEqual(again);
    await refusal(operator.skipFailure('projection', { stream: 'log' }), 'INVALID_ARGUMENT');
    await run();
    expect(seen).toEqual([1, 2, 3, 4, 5, 7, 8, 9]);
  });

  test('success clears a failure, and whatever is thrown reaches the caller as it is', async () => {
    const { store, log } = await fresh();
    await log.append(['1', '2']);
    const named = Object.assign(new Error(), { name: 'no record for pat@example.com' });
    for (const thrown of ['text', undefined, Object.freeze(new RangeError()), named]) {
      await expect(store.consume('projection', () => Promise.reject(thrown))).rejects.toBe(thrown);
    }
    expect((await lagOf(store)).failure).toMatchObject({ lsn: 1, error: 'Error', attempts: 4 });
    expect(await consumed(store)).toEqual({ log: ['1', '2'] });
    expect(await lagOf(store)).toEqual({ stream: 'log', cursor: 2, lastLsn: 2, lag: 0 });
  });

  test("in a feed, a failure has the record's own address and its position", async () => {
    const { store, log } = await fresh();
    const feed = await store.createFeed('all');
    await store.stream('first').append('1');
    await feed.catchUp({ streams: ['first'] });
    await log.append(['bad', '2']);
    await feed.catchUp({ streams: ['log'] });
    const { seen, handler } = parser();
    const run = () => feed.consume('projection', (records) => handler('', records));
    const failure = { stream: 'log', lsn: 1, feed: 'all', position: 2 };
    await expect(run()).rejects.toMatchObject({ consumerFailure: { position: 1, records: 3 } });
    await expect(run()).rejects.toMatchObject({ consumerFailure: failure });
    expect(await lagOf(store, { feed: 'all' })).toMatchObject({ cursor: 1, failure });
    await expect(store.skipFailure('projection', { stream: 'log' })).rejects.toThrow('name the feed');
    await store.skipFailure('projection', { feed: 'all' });
    await run();
    await store.seekConsumer('projection', 3, { feed: 'all' });
    await run();
    expect(seen).toEqual([1, 2, 2]);
  });

  test('a seek goes to an LSN, a time or the end, in one stream or in all that the consumer reads', async () => {
    const { store } = await fresh();
    const dated = range(1, 3).map((time) => ({ data: String(time), time }));
    for (const name of ['in-a', 'in-ab', 'out']) await store.stream(name).append(dated);
    await store.stream('in-ab').advanceBase(3);
    const run = () => consumed(store, { prefix: 'in-' });
    await run();
    expect(await store.seekConsumer('projection', 3, { stream: 'in-a' })).toBe(1);
    expect(await run()).toEqual({ 'in-a': ['3'] });
    expect(await store.seekConsumer('projection', new Date(2))).toBe(2);
    expect(await run()).toEqual({ 'in-a': ['2', '3'], 'in-ab': ['2', '3'] });
    await store.stream('in-a').append('passed over');
    expect(await store.seekConsumer('projection', 'end', { prefix: 'i' })).toBe(2);
    await store.stream('in-a').append('new');
    expect(await run()).toEqual({ 'in-a': ['new'] });

    await refusal(store.seekConsumer('projection', 7, { stream: 'in-a' }), 'END_OF_LOG');
    for (const [name, to, scope] of [
      ['projection', 1, {}],
      ['projection', 0, { stream: 'in-a' }],
      ['projection', 'start', { stream: 'in-a' }],
      ['projection', 1, { stream: 'out' }],
      ['projection', 1, { stream: 'in-a', prefix: 'in-' }],
      ['misspelt', 'end', { prefix: 'in-' }],
    ]) {
      await refusal(store.seekConsumer(name, to, scope), 'INVALID_ARGUMENT');
    }
    expect(await run()).toEqual({});
  });

  test.each(['resolves', 'rejects'])('a seek wins over a runner whose batch then %s', async (outcome) => {
    const { store, log, reopen } = await fresh();
    await log.append(['1', '2', '3', '4']);
    const [started, resume] = [gate(), gate()];
    const seen = [];
    const slowly = async (_stream, [record]) => {
      seen.push(record.lsn);
      started.open();
      await resume.opened;
      if (outcome === 'rejects') throw new Error('late');
    };
    const running = store.consume('projection', slowly, { maxRecords: 1 }).catch(() => {});
    await started.opened;
    await (await reopen()).seekConsumer('projection', 4, { stream: 'log' });
    resume.open();
    await running;
    expect(seen).toEqual(outcome === 'rejects' ? [1] : [1, 4]);
    expect(await lagOf(store)).toEqual(expect.not.objectContaining({ failure: expect.anything() }));
    expect(await consumed(store)).toEqual(outcome === 'rejects' ? { log: ['4'] } : {});
  });

  test("startAt: 'now' passes over what is there, once, and gets later streams whole whatever their times", async () => {
    const { store, log, reopen } = await fresh();
    const now = { startAt: 'now' };
    await log.append('old');
    await store.stream('idle').append('old');
    expect(await consumed(store, now)).toEqual({});
    await log.append('new');
    await store.stream('imported').append({ data: 'dated', time: 1 });
    expect(await consumed(await reopen(), now)).toEqual({ log: ['new'], imported: ['dated'] });
    await store.stream('imported-too').append('whole');
    expect(await consumed(store, { ...now, prefix: 'imported' })).toEqual({ 'imported-too': ['whole'] });
    await store.resetConsumer('projection', { prefix: 'log' });
    expect(await consumed(store, now)).toEqual({ log: ['old', 'new'] });
    for (const options of [{ startAt: 'end' }, { park: { attempts: 0 } }, { park: { after: 1 } }, { park: 3 }]) {
      await refusal(consumed(store, options), 'INVALID_ARGUMENT');
    }
  });
}

/** A record is parked with an idempotency key, which takes a DynamoDB transaction. */
export function parkingBehaviour(fresh) {
  test('a record is parked after its attempts, the rest go on in order, and a replay brings it back', async () => {
    const { store, log } = await fresh();
    await log.append(['1', 'bad', '3', 'worse', '5']);
    const { seen, handler } = parser();
    const told = [];
    const onError = (_error, _stream, { lsn, parked }) => told.push([lsn, parked]);
    const run = (park) => store.consume('projection', handler, { park, onError });
    await expect(run({ attempts: 2, afterMs: 0 })).rejects.toThrow(SyntaxError);
    await expect(run({ attempts: 2, afterMs: 3_600_000 })).rejects.toThrow(SyntaxError);
    await run(AT_ONCE.park);
    expect(seen).toEqual([1, 3, 5]);
    expect(told.slice(1)).toEqual([
      [2, undefined],
      [2, true],
      [4, true],
    ]);
    const times = { since: expect.any(Number), parkedAt: expect.any(Number) };
    expect(await collect(store.parkedRecords('projection'))).toEqual([
      { stream: 'log', lsn: 2, error: 'SyntaxError', attempts: 3, ...times },
      { stream: 'log', lsn: 4, error: 'SyntaxError', attempts: 1, ...times },
    ]);

    // One that still fails is parked again at once.
    expect(await store.replayParked('projection', { stream: 'log', lsn: 4 })).toEqual({
      replayed: 1,
      gone: 0,
      waiting: 0,
    });
    await run(true);
    expect(await store.replayParked('projection')).toMatchObject({ replayed: 2 });
    expect(await lagOf(store)).toMatchObject({ replaying: 2 });
    await log.append('6');
    expect(await consumed(store)).toEqual({ log: ['bad', 'worse', '6'] });
    expect(await collect(store.parkedRecords('projection'))).toEqual([]);
    expect(await consumed(store)).toEqual({});
  });

  test('a replayed record that fails again can be skipped', async () => {
    const { store, log } = await fresh();
    await log.append(['bad', '2']);
    const { seen, handler } = parser();
    await store.consume('projection', handler, AT_ONCE);
    await store.replayParked('projection');
    await expect(store.consume('projection', handler)).rejects.toThrow(SyntaxError);
    expect(await store.skipFailure('projection', { stream: 'log' })).toMatchObject({ lsn: 1 });
    await log.append('3');
    await store.consume('projection', handler);
    expect([seen, await collect(store.parkedRecords('projection'))]).toEqual([[2, 3], []]);
  });

  test('what is parked is an address, which no consumer or feed gets and which brings no erased record back', async () => {
    const { store, log } = await fresh();
    const feed = await store.createFeed('all');
    await log.append(['secret', 'kept']);
    await feed.catchUp();
    const run = (handler) => feed.consume('projection', handler, AT_ONCE);
    await run((records) => records.map((record) => record.json()));
    const [stored] = await collect(store.stream('$parked/projection').read());
    expect(stored.json()).toMatchObject({ stream: 'log', lsn: 1, feed: 'all', position: 1 });
    expect(stored.text()).not.toContain('secret');
    expect(await collect(store.streams())).toEqual(['log']);
    expect(await consumed(store, {}, 'other')).toEqual({ log: ['secret', 'kept'] });
    await refusal(consumed(store, { ...AT_ONCE, prefix: '$parked/' }), 'INVALID_ARGUMENT');

    await log.erase([1]);
    await feed.catchUp();
    expect(await store.replayParked('projection', { feed: 'all' })).toEqual({ replayed: 1, gone: 1, waiting: 0 });
    const seen = [];
    await run((records) => seen.push(...records.map((record) => record.text())));
    expect(seen).toEqual(['kept']);
    expect(await store.discardParked('projection', { prefix: 'other' })).toBe(0);
    expect(await store.discardParked('projection', { prefix: 'lo' })).toBe(1);
    expect(await collect(store.parkedRecords('projection'))).toEqual([]);
  });
}
