// Stores in memory to copy between, and what it takes for one to be a copy of the other.
import { gunzipSync } from 'node:zlib';
import { expect } from 'vitest';
import { verifierKey } from '../../lib/audit/index.js';
import { verifyBucket } from '../../lib/audit/verify.js';
import { check } from '../../lib/engine/check/index.js';
import { copyStreams } from '../../lib/transfer/copy.js';
import { Tally } from '../../lib/transfer/tally.js';
import { signerOf } from '../audit/archives.js';
import { collect } from '../support/helpers.js';
import { World } from '../support/world.js';

const signers = { source: signerOf('source', 'example.com/old'), target: signerOf('target', 'example.com/new') };
const keys = await Promise.all(Object.values(signers).map(verifierKey));

export const START = Date.UTC(2026, 0, 1);

/** Their clock moves with each reading. `open` starts another process on one of them. */
export function twoStores(options = {}) {
  const clock = { time: START };
  const side = (name, own) => {
    const world = new World();
    const open = () => world.open({ signer: signers[name], now: () => clock.time++, ...own });
    return Object.assign(open(), { world, open });
  };
  return { clock, source: side('source', options), target: side('target', {}) };
}

/** The tally has the errors of the streams that were refused. */
export async function copy(source, target, prefix = '') {
  const errors = {};
  const tally = new Tally({ onRefused: (stream, error) => Object.assign(errors, { [stream]: error }) });
  await copyStreams(source.connection.backend, target.connection.backend, prefix, tally);
  return Object.assign(tally, { errors });
}

export function objectsUnder({ world }, folder) {
  return [...world.bucket.objects].filter(([key]) => key.startsWith(folder)).sort(([a], [b]) => (a < b ? -1 : 1));
}

export function archiveText(store) {
  return objectsUnder(store, 'blocks/')
    .map(([, object]) => gunzipSync(object).toString())
    .join('');
}

/** All that a program can learn of a stream. */
export async function viewOf(store, name) {
  const stream = store.stream(name);
  const lines = async (records) => (await collect(records)).map((record) => JSON.stringify(record));
  try {
    const { sealedLsn: _, ...info } = await stream.info();
    return {
      info,
      active: await lines(stream.read({ kinds: ['data', 'compensation', 'restart'] })),
      restartAreas: await lines(stream.restartAreas()),
      open: (await collect(stream.openTransactions())).map(({ id, state, firstLsn, lastLsn, rollingBackTo }) => ({
        ...{ id, state, firstLsn, lastLsn, rollingBackTo },
      })),
    };
  } catch (error) {
    if (error.code !== 'DELETED') throw error;
    return error.code;
  }
}

export async function expectSameStreams(source, target, names) {
  expect(await collect(target.streams())).toEqual(await collect(source.streams()));
  for (const name of names) expect(await viewOf(target.open(), name), name).toEqual(await viewOf(source, name));
}

/** Maintains the store, and has it pass `check` and `verify`, the latter against these checkpoints too. */
export async function expectSound(store, checkpoints = []) {
  await store.maintain();
  for (const name of await collect(store.connection.backend.streams('', '', 'gone'))) {
    await store
      .stream(name)
      .seal()
      .catch((error) => expect(error.code).toBe('DELETED'));
  }
  for (const name of await collect(store.streams())) await store.stream(name).seal();
  expect(await collect(check(store.engine.context))).toEqual([]);
  const report = await verifyBucket(store.world.bucket, { keys, checkpoints });
  expect([...report.faults, ...report.unvouched]).toEqual([]);
}

export function checkpointsOf(store) {
  return objectsUnder(store, 'checkpoints/').map(([, note]) => note);
}
