// Erasure as curl sees it.
import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { OPERATIONS } from '../../lib/http/operations.js';
import { range, texts } from '../support/helpers.js';
import { startApi } from './support.js';

test('an erased record is 410, or a tombstone, which maintenance gives the leaf hash of its line', async () => {
  const { get, post, direct } = await startApi({ now: () => 0 });
  await post('/v1/append/log', { records: [{ text: 'pat', headers: { who: 'pat' } }, { text: 'kept' }] });
  const line = JSON.stringify((await get('/v1/record/log?lsn=1')).json);
  expect((await post('/v1/erase/log', { lsns: [1], reason: 'asked' })).status).toBe(200);
  expect(await get('/v1/record/log?lsn=1')).toMatchObject({ status: 410, json: { code: 'ERASED' } });
  const read = async () => (await get('/v1/read/log?includeErased=true&kinds=data,control')).json.records;
  const links = { time: '1970-01-01T00:00:00.000Z', previous: null, undoNext: null };
  const tombstone = { lsn: 1, kind: 'control', ...links, headers: {}, erased: { kind: 'data', by: 3 } };
  expect((await read())[0]).toEqual(tombstone);
  expect((await get('/v1/erasure/log')).json).toEqual({ finished: false, pending: { stream: true, feeds: [] } });

  await direct.maintain();
  const leaf = createHash('sha256').update(`\0${line}`).digest('hex');
  const [erased, , record] = await read();
  expect(erased).toEqual({ ...tombstone, erased: { ...tombstone.erased, leaf } });
  expect(record.control).toMatchObject({ type: 'erase', ranges: [{ from: 1, to: 1 }], reason: 'asked' });
  expect((await get('/v1/erasure/log')).json.finished).toBe(true);

  expect((await post('/v1/reset/log', {})).status).toBe(200);
  await direct.stream('other').append('x');
  const listed = async (query) => (await get(`/v1/streams${query}`)).json.streams;
  expect(await listed('')).toEqual(['other']);
  expect(await listed('?which=gone')).toEqual(['log']);
  expect(await listed('?which=all')).toEqual(['log', 'other']);
  const { nextPage } = (await get('/v1/streams?which=all&limit=1')).json;
  expect(nextPage).toContain('which=all');
});

test('a bad body is refused with its cause, and nothing is erased', async () => {
  const { post, direct } = await startApi();
  await direct.stream('log').append(['a', 'b']);
  const refused = [
    [{}, 400, 'lsns'],
    [{ lsns: [1, '2'] }, 400, 'expected an LSN'],
    [{ lsns: [1, -2] }, 400, 'lsns'],
    [{ lsns: [{ from: 2, to: 1 }] }, 400, 'before it starts'],
    [{ lsns: [1], ranges: [] }, 400, 'ranges'],
    [{ lsns: [1, 3] }, 404, 'LSN 3 has not been written'],
    [{ lsns: [1], reason: 'x'.repeat(1025) }, 413, 'reason has 1025 bytes'],
    [{ lsns: range(1, 1_000_000).fill(1) }, 413, 'the limit is 10000'],
  ];
  for (const [body, status, cause] of refused) {
    const reply = await post('/v1/erase/log', body);
    expect([reply.status, reply.json.detail]).toEqual([status, expect.stringContaining(cause)]);
  }
  expect(await texts(direct.stream('log').read())).toEqual(['a', 'b']);
});

test('all of it needs the admin grant', () => {
  for (const name of ['erase', 'reset', 'delete', 'erasure', 'holds']) expect(OPERATIONS[name].access).toBe('admin');
});
