// What an entity makes of a stream that someone has erased, reset, cut, trimmed or let expire.
import { describe, expect, test } from 'vitest';
import { withRetention } from '../../lib/engine/store.js';
import { range, refusal } from '../support/helpers.js';
import { every, Refused, setUp } from './support.js';

const DAY = 86_400_000;
const BOTH = [
  ['no snapshots', {}],
  ['snapshots', every(3)],
];

describe.each(BOTH)('with %s', (_, options) => {
  test.each([
    ['a reset', (stream) => stream.reset(), 'x'],
    ['a cut', (stream) => stream.setEndOfLog(2), 'abx'],
    ['a trim', (stream) => stream.advanceBase(3), 'abcdx'],
    ['a writer that came and went', async (stream) => (await stream.openWriter()).close(), 'abcdx'],
    ['the erasure of the last event', async (stream) => stream.erase([(await stream.info()).lastLsn]), 'abcx'],
    ['the erasure of the first', (stream) => stream.erase([1]), 'bcdx'],
  ])('after %s, a warm and a cold process agree', async (_name, change, words) => {
    for (const isWarm of [true, false]) {
      const { start, fill, stream, maintain } = setUp(options);
      const writer = await fill('abcd');
      await change(stream);
      if (isWarm) await maintain();
      const { add } = isWarm ? writer : start({ maxAttempts: 1 });
      expect((await add('x')).state.words.join('')).toBe(words);
      expect(await start().words()).toBe(words);
      expect((await add('y')).state.words.join('')).toBe(`${words}y`);
    }
  });

  test('a load gives the true last LSN when an erased record and control records are last', async () => {
    const { start, fill, stream } = setUp(options);
    await fill('ab');
    await stream.erase([2]);
    await stream.setArchiveTail(1);
    expect(await start().lists.load('1')).toEqual({ state: { words: ['a'] }, lastLsn: 2 });
    expect((await refusal(stream.append('x', { expectedLast: 1 }), 'CONFLICT')).message).toContain('may be erased');
  });

  test('a deleted stream is DELETED, warm or cold', async () => {
    const { start, fill, stream } = setUp(options);
    const writer = await fill('ab');
    await stream.delete();
    for (const { add } of [writer, start()]) for (const word of 'ax') await refusal(add(word), 'DELETED');
  });

  test('a stream whose first events are gone, or all of them, gives no state until it is reset', async () => {
    for (const later of ['', 'c']) {
      let now = Date.now();
      const { world, start, fill, stream, maintain } = setUp(options, { now: () => now });
      await withRetention(world.open({ retention: [{ prefix: '', keepMs: DAY }] }));
      const writer = await fill('ab');
      now += 2 * DAY;
      if (later) await start({ snapshots: undefined }).add(later);
      for (const _pass of [1, 2]) await maintain();
      expect((await refusal(start().words(), 'START_OF_LOG')).message).toContain('no snapshot can stand in');
      for (const command of ['x', []]) await refusal(start().add(command), 'START_OF_LOG');
      await stream.reset();
      expect((await writer.add('a')).state.words).toEqual(['a']);
      expect(await start().words()).toBe('a');
    }
  });

  test("after the entity's own erase, no process decides on the event, and no record holds it", async () => {
    const { start, fill, stored } = setUp(options);
    const warm = await fill('abcdefg');
    await start().lists.erase('1', [2], { reason: 'request 1' });
    expect(JSON.stringify(await stored())).not.toContain('"b"');
    expect(await start().words()).toBe('acdefg');
    const seen = await warm.requests(() => warm.add('x'));
    expect(seen.slice(0, 2)).toEqual(['table.write', 'table.query']);
    expect(JSON.stringify(await stored())).not.toContain('"b"');
    expect((await warm.add('b')).state.words.join('')).toBe('acdefgxb');
  });
});

test('after a bare erase, a cached state decides one more command at most, and refuses none', async () => {
  const decide = (word, { words }) => {
    if (words.includes(word)) throw new Refused();
    return { type: 'added', data: word === 'count' ? String(words.length) : word };
  };
  const { fill, stream } = setUp({ decide });
  const { add } = await fill('abc');
  await stream.erase([1]);
  expect((await add('count')).state.words).toEqual(['b', 'c', '3']);
  await stream.erase([2]);
  expect((await add('b')).state.words).toEqual(['c', '3', 'b']);
});

test('after a bare erase, a snapshot gives the event until the next one is written, unless it is recent', async () => {
  const letters = range(1, 60).map((number) => `<${number}>`);
  for (const [lsn, word, isNoticed] of [
    [1, '<1>', false],
    [59, '<57>', true],
  ]) {
    const { start, fill, stream } = setUp(every(20));
    await fill(letters);
    expect((await stream.get(lsn)).json()).toBe(word);
    await stream.erase([lsn]);
    expect((await start().words()).includes(word)).toBe(!isNoticed);
    await start({ snapshots: undefined }).add('x');
    expect(await start().words()).not.toContain(word);
    await start().add('y');
    expect((await stream.readRestartArea()).json().words).toEqual([...letters.filter((one) => one !== word), 'x', 'y']);
  }
});

/** Runs the work just before the store's write of this number. */
function beforeWrite(store, number, work) {
  let writes = 0;
  store.intercept = async (name, send) => {
    if (name === 'table.write' && ++writes === number) await work();
    return send();
  };
}

test('a snapshot that an erasure overtook is not used, nor is its state kept', async () => {
  const { start, fill, stream } = setUp(every(2));
  const { store, add } = await fill('a');
  beforeWrite(store, 2, () => stream.erase([1]));
  await add('b');
  expect((await stream.readRestartArea()).json()).toEqual({ words: ['a', 'b'] });
  expect(await start().words()).toBe('b');
  expect((await add('c')).state.words).toEqual(['b', 'c']);
});

test("a snapshot that is written during the entity's erase is erased too", async () => {
  const { start, fill, stream, stored } = setUp(every(2));
  await fill('abc');
  const eraser = start();
  beforeWrite(eraser.store, 3, () => stream.writeRestartArea('["a"]', { headers: { snapshot: '1', through: '4' } }));
  await eraser.lists.erase('1', [1]);
  expect(await stored()).toEqual(['b', 'c', null, null]);
});

test('a snapshot stands in for events that were reclaimed, and is then not erased with them', async () => {
  const { start, fill, stream, maintain } = setUp(every(3), { reclaim: [''] });
  const writer = await fill('a');
  await writer.add('b', { idempotencyKey: 'k' });
  await writer.add('c');
  await stream.seal();
  for (const letter of 'def') await writer.add(letter);
  await stream.seal();
  await stream.advanceBase(8);
  await maintain();
  await refusal(start({ snapshots: undefined }).words(), 'START_OF_LOG');

  expect((await start().add('g')).state.words.join('')).toBe('abcdefg');
  await refusal(start().lists.erase('1', [2]), 'START_OF_LOG');
  expect(await start().add('b', { idempotencyKey: 'k' })).toMatchObject({ duplicate: true, events: [], lastLsn: 10 });
  await start().lists.erase('1', [10]);
  expect(await start().words()).toBe('abcdef');
});
