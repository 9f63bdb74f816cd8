// The API as curl sees it.
import { describe, expect, test } from 'vitest';
import { createApiHandler } from '../../functions/api-handler.js';
import { COMPACT_TYPE, encodeRequestBody } from '../../lib/http/body.js';
import { OPERATIONS } from '../../lib/http/operations.js';
import { LSN_INVALID } from '../../lib/index.js';
import { gate, noise, texts } from '../support/helpers.js';
import { clientOf, send, startApi } from './support.js';

const MIB = 1024 * 1024;
const records = [{ text: 'a' }];
const writer = { epoch: 1, lsn: 2, id: '0'.repeat(32) };

function expectProblem(reply, status, cause) {
  expect([reply.status, reply.json.detail]).toEqual([status, expect.stringMatching(cause)]);
  expect(reply.headers['content-type']).toBe('application/problem+json');
  expect(reply.json).toMatchObject({ status, title: expect.any(String), code: expect.any(String) });
}

test('JSON goes in and comes out, with text or base64 payloads', async () => {
  const { get, post } = await startApi({ now: () => 1_700_000_000_000 });
  const body = {
    records: [
      { text: 'é', headers: { type: 'Placed' }, previous: null },
      { base64: '/w==', previous: { index: 0 } },
    ],
  };
  expect((await post('/v1/append/log', body)).json).toEqual({ lsn: 1, lastLsn: 2, duplicate: false, streamLast: 2 });
  const time = '2023-11-14T22:13:20.000Z';
  const lines = [
    { lsn: 1, kind: 'data', time, previous: null, undoNext: null, headers: { type: 'Placed' }, text: 'é' },
    { lsn: 2, kind: 'data', time, previous: 1, undoNext: 1, headers: {}, base64: '/w==' },
  ];
  expect((await get('/v1/read/log')).json).toEqual({ records: lines, done: true, next: 3, bound: 2 });
  expect((await get('/v1/record/log?lsn=2')).json).toEqual(lines[1]);
  expect((await get('/v1/record/log?lsn=1&payload=base64')).json.base64).toBe('w6k=');
  expect((await get(`/v1/lsn-at/log?time=${time}`)).json).toEqual({ lsn: 1 });
  expect((await get('/v1/lsn-at/log?time=1700000000001')).json).toEqual({ lsn: null });
  const conflict = await post('/v1/append/log', { records, expectedLast: 1 });
  expectProblem(conflict, 409, 'the last LSN is 2');
  expect(conflict.json).toMatchObject({ code: 'CONFLICT', stream: 'log', lastLsn: 2 });
  expectProblem(await get('/v1/record/log?lsn=3'), 404, 'above the last LSN');
});

test('a key is the same key in the header, in the body, in the client and directly', async () => {
  const { url, get, post, direct } = await startApi();
  const idempotencyKey = 'order 1+1&2';
  expect((await post('/v1/append/log', { records }, { 'idempotency-key': idempotencyKey })).json.duplicate).toBe(false);
  expect((await post('/v1/append/log', { records, idempotencyKey })).json.duplicate).toBe(true);
  for (const store of [clientOf(url), direct]) {
    expect((await store.stream('log').append('a', { idempotencyKey })).duplicate).toBe(true);
  }
  expect((await get('/v1/key/log?key=order+1%2B1%262')).json.result).toMatchObject({ lsn: 1 });
  expectProblem(await post('/v1/append/log', { records: [{ text: 'b' }], idempotencyKey }), 422, 'another call');
});

describe('a bad request gets a 4xx that names the cause, and never reaches storage', () => {
  const compact = { 'content-type': COMPACT_TYPE };
  const whole = encodeRequestBody({ records: [{ data: noise(100_000), headers: {} }] }).bytes;
  const envelope = (text) => Buffer.concat([Buffer.from([1, text.length]), Buffer.from(text)]);

  test.each([
    ['malformed JSON', '{"records": [secret', 400, /^the body is not valid JSON( at position \d+)?$/],
    ['JSON that is not UTF-8', Buffer.from('{"records":[{"text":"\xff"}]}', 'latin1'), 400, 'not UTF-8'],
    ['no object', '[]', 400, 'the request: expected object'],
    ['no body', '', 400, 'records is missing'],
    ['a wrong type', { records: [{ text: 7 }] }, 400, /records\[0\].text: expected string/],
    ['an unknown field', { records, expectedlast: 1 }, 400, 'unknown field "expectedlast"'],
    ['a misspelt field', { record: records }, 400, 'unknown field "record"'],
    ['an unknown field of a record', { records: [{ data: 'a' }] }, 400, /records\[0\] has the unknown field "data"/],
    ['a negative LSN', { records, expectedLast: -1 }, 400, 'expectedLast: expected an LSN'],
    ['a fraction as LSN', { records, expectedLast: 1.5 }, 400, 'expectedLast: expected an LSN'],
    ['a string as LSN', { records, expectedLast: '1' }, 400, 'expectedLast: expected an LSN'],
    ['null as LSN', { records, expectedLast: null }, 400, 'expectedLast: expected an LSN'],
    ['a huge LSN', { records, expectedLast: 2 ** 53 }, 400, 'expectedLast: expected an LSN'],
    ['LSN_INVALID', { records, expectedLast: LSN_INVALID }, 400, 'not LSN_INVALID'],
    ['a bad link', { records: [{ text: '', previous: 'x' }] }, 400, 'previous: expected an LSN, null or'],
    ['a time', { records: [{ text: 'x', time: 1 }] }, 400, 'only the routes import and import-all'],
    ['no payload', { records: [{}] }, 400, 'exactly one of text and base64'],
    ['two payloads', { records: [{ text: '', base64: '' }] }, 400, 'exactly one of text and base64'],
    ['bad base64', { records: [{ base64: 'a b=' }] }, 400, 'base64 of record 0'],
    ['a lone surrogate', { records: [{ text: '\ud800' }] }, 400, 'lone surrogate'],
    ['a header that is no string', { records: [{ text: '', headers: { n: 1 } }] }, 400, 'header "n"'],
    ['too many records', { records: Array(500_000).fill(1) }, 413, '500000 records'],
    ['too large a record', { records: [{ text: 'a'.repeat(4 * MIB + 1) }] }, 413, '4194305 bytes'],
    ['an oversized body', 'a'.repeat(11 * MIB), 413, "over Lambda's 6291456 bytes"],
    ['a body whose escapes are oversized', { records: [{ text: '"'.repeat(2 * MIB) }] }, 413, "over Lambda's"],
    ['a form', { records }, 415, 'application/json', { 'content-type': 'application/x-www-form-urlencoded' }],
    ['two keys', { records, idempotencyKey: 'a' }, 400, 'differ', { 'idempotency-key': 'b' }],
    ['an empty key', { records }, 400, 'is empty', { 'idempotency-key': '' }],
    ['a header key that is not ASCII', { records }, 400, 'must be ASCII', { 'idempotency-key': 'é' }],
    ['a callId without a key', { records, callId: writer.id }, 400, 'needs an idempotency key'],
    ['a compact body that ends early', whole.subarray(0, -1), 400, 'ends early', compact],
    ['a compact body with a tail', Buffer.concat([whole, whole]), 400, 'after its end', compact],
    ['a newer compact body', Buffer.from([2]), 400, 'version 2', compact],
    ['a compact body with a huge count', envelope('{"records":1e15}'), 413, 'the limit is 10000', compact],
    ['a compact body with no count', envelope('{"records":[]}'), 400, 'malformed count', compact],
  ])('%s', async (_name, body, status, cause, headers = {}) => {
    const { post, direct, faults } = await startApi();
    expectProblem(await post('/v1/append/log', body, headers), status, cause);
    expect([direct.requests, faults]).toEqual([[], []]);
  });

  test.each([
    ['/v1/read/log?from=abc', 400, 'from: expected an LSN'],
    ['/v1/read/log?from=', 400, 'from: expected an LSN'],
    ['/v1/read/log?from=1&from=2', 400, '"from" twice'],
    ['/v1/read/log?form=1', 400, 'unknown field "form"'],
    ['/v1/read/log?from=1&after=1', 400, 'not both'],
    ['/v1/read/log?from=1&resumeAt=1', 400, 'not both'],
    ['/v1/read/log?mode=backward&after=1', 400, 'only when reading forward'],
    ['/v1/read/log?mode=sideways', 400, 'mode: expected one of'],
    ['/v1/read/log?mode=previous&includeCut=true', 400, 'includeCut works only'],
    ['/v1/read/log?kinds=data,x', 400, /kinds\[1\]/],
    ['/v1/read/log?limit=0', 400, 'limit'],
    ['/v1/record/log', 400, 'lsn is missing'],
    ['/v1/lsn-at/log?time=2024-01-01T00:00:00', 400, 'ISO 8601 with a zone'],
    ['/v1/key/log?key=%ff', 400, 'percent-escape'],
    ['/v1/read/%zz', 400, 'percent-escape'],
    ['/v1/read/a%20b', 400, 'spell this stream name as a~20b'],
    ['/v1/read', 400, 'stream name is empty'],
    ['/v1/append/log', 405, 'append takes POST'],
    ['/v2/read/log', 404, 'no such route'],
    ['/v1/constructor/log', 404, 'no such route'],
  ])('GET %s', async (path, status, cause) => {
    const { get, direct } = await startApi();
    expectProblem(await get(path), status, cause);
    expect(direct.requests).toEqual([]);
  });
});

describe('the path alone says what is done, and to which streams', () => {
  test('the routes of the append grant take no base, token, command or stream', async () => {
    const { post, direct } = await startApi();
    const bodies = {
      append: { records },
      'append-all': { appends: [{ stream: 'log', records }] },
      restart: { record: records[0] },
      'transaction-step': { id: 't', lastLsn: null, step: { type: 'commit' } },
      lifetime: { renew: true },
      abandon: { key: 'k', callId: writer.id },
    };
    expect(Object.keys(bodies)).toEqual(Object.keys(OPERATIONS).filter((name) => OPERATIONS[name].access === 'append'));
    const extras = { base: 'self', writer, command: { type: 'delete' }, type: 'delete', stream: 'x', target: 'x' };
    for (const [operation, body] of Object.entries(bodies)) {
      for (const [field, value] of Object.entries(extras)) {
        expectProblem(await post(`/v1/${operation}/log`, { ...body, [field]: value }), 400, `unknown field "${field}"`);
      }
      expectProblem(await post(`/v1/${operation}/log?stream=x`, body), 400, 'takes no query');
    }
    for (const operation of ['append', 'restart']) {
      const reply = await post(`/v1/${operation}/log`, { ...bodies[operation], lifetime: { until: 0 } });
      expectProblem(reply, 400, 'unknown field "lifetime"');
    }
    const step = { ...bodies['transaction-step'], step: { type: 'delete' } };
    expectProblem(await post('/v1/transaction-step/log', step), 400, 'step.type');
    expectProblem(await post('/v1/append/log', { records: [{ text: '', kind: 'restart' }] }), 400, 'kind');
    expectProblem(await post('/v1/restart/log', { record: { text: '', base: 'self' } }), 400, 'unknown field "base"');
    expect(direct.requests).toEqual([]);
    for (const [operation, body] of Object.entries(bodies)) {
      expect((await post(`/v1/${operation}/log`, body)).status).toBe(200);
    }
  });

  test('no operation takes a segment that a wildcard could have swallowed', async () => {
    const { url, direct } = await startApi();
    for (const [name, { method, target, ofConsumer }] of Object.entries(OPERATIONS)) {
      const start = `/v1/${name}${ofConsumer ? '/c' : ''}`;
      for (const rest of ['theirs/mine-', 'theirs%2Fmine-', 'mine-/../theirs', 'theirs%3F/mine-', '/mine-', 'mine-/']) {
        expectProblem(await send(url, method, `${start}/${rest}`), 404, 'too many segments');
      }
      for (const rest of ['mine-%252Ftheirs', '%2574heirs', 'mine-*', 'mine-%23', 'mine-%0A', '..']) {
        expect((await send(url, method, `${start}/${rest}`)).status).toBe(target === 'none' ? 404 : 400);
      }
    }
    expect(direct.requests).toEqual([]);
  });

  test('append-all and the lists stay inside their prefix', async () => {
    const { get, post, direct } = await startApi();
    const appends = (...streams) => ({ appends: streams.map((stream) => ({ stream, records })) });
    for (const outside of ['theirs', 'mine', 'Mine-1']) {
      expectProblem(await post('/v1/append-all/mine-', appends('mine-1', outside)), 400, 'outside the prefix');
    }
    expectProblem(await post('/v1/append-all', appends(...Array(26).fill('a'))), 413, '26 streams');
    expect(direct.requests).toEqual([]);

    await post('/v1/append-all', appends('a', 'mine', 'mine-1', 'mine-2', 'z'));
    for (const query of ['', '?after=0', '?after=mine']) {
      expect((await get(`/v1/streams/mine-${query}`)).json).toEqual({ streams: ['mine-1', 'mine-2'] });
    }
    expect((await get('/v1/streams/mine-?after=n')).json).toEqual({ streams: [] });
    expectProblem(await get('/v1/streams/mine-?prefix='), 400, 'unknown field "prefix"');
    for (const path of ['all', 'wide/m', 'own/mine-1']) await post(`/v1/register-consumer/${path}`);
    expect((await get('/v1/consumers/mine-')).json).toEqual({ consumers: [{ name: 'own', prefix: 'mine-1' }] });
  });

  test('the client asks for no more than each call needs', async () => {
    const { url, events } = await startApi();
    const store = clientOf(url);
    await store.appendAll(['mine-12', 'mine-13'].map((stream) => ({ stream, records: 'a' })));
    await store.stream('mine-12').writeRestartArea('r');
    await store.stream('mine-12').writeRestartArea('r', { base: 'self' });
    expect(events.map(({ path }) => path)).toEqual([
      '/v1/append-all/mine-1',
      '/v1/restart/mine-12',
      '/v1/restart-and-trim/mine-12',
    ]);
    events.length = 0;
    await store.consume('c', () => {}, { prefix: 'mine-' });
    const needs = events.map(({ path }) => [OPERATIONS[path.split('/')[2]].access, /\/mine-\d*$/.test(path)].join());
    expect(new Set(needs)).toEqual(new Set(['read,true', 'consume,true']));
  });
});

describe("the server's own failures", () => {
  test('a write that runs out of time says whether it had been sent', async () => {
    const api = await startApi();
    const stallAt = async (stalled, body) => {
      const release = gate();
      api.direct.intercept = async (name, send) => {
        if (name === stalled) await release.opened;
        return send();
      };
      api.remainingMs = 400;
      const { json } = await api.post('/v1/append/log', body);
      api.remainingMs = api.direct.intercept = undefined;
      release.open();
      await api.post('/v1/append/log', { records: [{ text: 'next' }] });
      return [json.status, json.code];
    };
    expect(await stallAt('table.query', { records: [{ text: 'unsent' }] })).toEqual([503, 'UNAVAILABLE']);
    expect(await stallAt('table.write', { records: [{ text: 'sent' }] })).toEqual([504, 'OUTCOME_UNKNOWN']);
    expect(await texts(api.direct.stream('log').read())).toEqual(['next', 'sent', 'next']);
  });

  test('a read that runs out of time is UNAVAILABLE', async () => {
    const api = await startApi();
    api.direct.intercept = () => gate().opened;
    api.remainingMs = 20;
    for (const path of ['info/log', 'read/log', 'streams'])
      expectProblem(await api.get(`/v1/${path}`), 503, 'out of time');
  });

  test('a bug is reported, is not shown to the caller, and leaves a write in doubt', async () => {
    const { get, post, direct, faults } = await startApi();
    direct.engine.commit = direct.engine.describe = () => Promise.reject(new TypeError('internals'));
    expect((await post('/v1/append/log', { records })).json).toMatchObject({ code: 'OUTCOME_UNKNOWN' });
    expectProblem(await get('/v1/info/log'), 503, /^the server failed; see its log$/);
    expect(faults.map(({ cause }) => cause.message)).toEqual(['internals', 'internals']);
  });

  test('bad settings are not blamed on the caller', async () => {
    const faults = [];
    const broken = () => clientOf('no url');
    const handler = createApiHandler(broken, (error) => faults.push(error.cause.code));
    const event = { rawPath: '/v1/info/log', requestContext: { http: { method: 'GET' } } };
    expect((await handler(event, { getRemainingTimeInMillis: () => 1000 })).statusCode).toBe(503);
    expect(faults).toEqual(['INVALID_ARGUMENT']);
  });
});

test("a catch-up goes on after a feed's id, at which it can stop, but after no other control character", async () => {
  const { post, direct } = await startApi();
  await direct.createFeed('all');
  await direct.stream('a').append('x');
  expect((await post('/v1/feed-catch-up/all', { after: '\u0001other' })).json).toEqual({ position: 1 });
  for (const after of ['\u0002other', '\u0001a\u0001']) {
    expect((await post('/v1/feed-catch-up/all', { after })).status).toBe(400);
  }
});
