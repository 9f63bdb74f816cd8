// An entity's own erase beside other processes, where a snapshot is all that is left of the first event. A snapshot
// that is in doubt then has to be used, as the state cannot be made anew from the start.
import { expect, test } from 'vitest';
import { entity } from '../../lib/events/entity.js';
import { range, refusal } from '../support/helpers.js';
import { distinctOutcomes, event, expireAfterOneSecond, LIST, shrinkingWorld } from './overtaking.js';

const listsIn = (store, every = 3) => entity(store, { ...LIST, snapshots: { every, version: '1' } });
/** The event that is erased, which follows the first snapshot. */
const SECRET = { data: 4, lsn: 5 };
const hasSecret = ({ state }) => state.includes(SECRET.data);

async function withoutFirstEvent() {
  const { clock, open } = shrinkingWorld();
  const store = open();
  const lists = listsIn(store);
  await lists.handle('a', 1);
  clock.ms += 5000;
  for (const n of [2, 3, 4, 5]) await lists.handle('a', n);
  await expireAfterOneSecond(store);
  return { open, lists, log: store.stream('a') };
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

test('nor does a load of a snapshot that lands just before the erase moves the last LSN', async () => {
  const { open, log } = await withoutFirstEvent();
  const eraser = open();
  const decide = (_command, state) => ({ type: 'added', data: hasSecret({ state }) ? 'saw it' : 'did not' });
  const reader = entity(open(), { ...LIST, decide, snapshots: { every: 3, version: '1' } });
  const { state, lastLsn } = await listsIn(open()).load('a');
  let writes = 0;
  eraser.intercept = async (name, send) => {
    // Its first write erases the event, and its second moves the last LSN.
    if (name !== 'table.write' || ++writes !== 2) return send();
    await log.writeRestartArea(JSON.stringify(state), { headers: { snapshot: '1', through: `${lastLsn}` } });
    eraser.intercept = async (name, send) => {
      const result = await send();
      if (name === 'table.write' && result && writes++ === 2) expect(hasSecret(await reader.load('a'))).toBe(true);
      return result;
    };
    return send();
  };
  await listsIn(eraser).erase('a', [SECRET.lsn]);
  expect(writes).toBeGreaterThan(2);
  expect((await reader.handle('a', 6)).events).toMatchObject([{ data: 'did not' }]);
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

test('the erase gives up if a snapshot comes before each of its writes, and can be repeated', async () => {
  const { open, log } = await withoutFirstEvent();
  const eraser = open();
  let mayDisturb = false;
  eraser.intercept = async (name, send) => {
    const isWrite = name === 'table.write';
    if (isWrite && mayDisturb) await log.writeRestartArea('[]', { headers: { snapshot: '1' } });
    const result = await send();
    if (isWrite) mayDisturb = result === true;
    return result;
  };
  await refusal(listsIn(eraser).erase('a', [SECRET.lsn]), 'CONFLICT');
  await listsIn(open()).erase('a', [SECRET.lsn]);
  expect((await listsIn(open()).load('a')).state).toEqual([1, 2, 3, 5]);
});
