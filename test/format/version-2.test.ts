// A store in format version 2, which every later release has to open: the same items as DynamoDB holds them and as an
// LMDB file, with their archive, an export and four proofs. If this fails, the code is wrong, not the fixture.
//
// It was written on 1 June 2026 and in the first minute of 3 June, and was left with work for maintenance.
import { createHash } from 'node:crypto';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { verifyConsistency, verifyProof } from '../../lib/audit/index.js';
import { check } from '../../lib/engine/check/index.js';
import { maintainStream } from '../../lib/engine/maintain/stream.js';
import { newestFullPass, sweep } from '../../lib/engine/maintain/sweep.js';
import { readAppointment } from '../../lib/engine/stored/appointments.js';
import { firstRunOf } from '../../lib/engine/stored/cursors.js';
import { readProgress } from '../../lib/engine/stored/progress.js';
import { dueReminders } from '../../lib/engine/stored/reminders.js';
import { readRules } from '../../lib/engine/stored/rules.js';
import { entity } from '../../lib/events/index.js';
import { decodeLine, encodeLine } from '../../lib/format/line.js';
import { encodeLines } from '../../lib/format/line-writer.js';
import { decodeManifest, encodeManifest } from '../../lib/format/manifest.js';
import { IGNORE_TRACEPARENT } from '../../lib/log/requests.js';
import { openMemory } from '../../lib/memory/index.js';
import { toDrafts } from '../../lib/model/draft.js';
import { ExportReader } from '../../lib/transfer/export-format.js';
import { webHandler } from '../../lib/web/index.js';
import { consumed } from '../behaviour/consume.js';
import { collect, refusal, texts } from '../support/helpers.js';
import { FORMS, fixtureOf } from './version-fixture.js';

const fixture = fixtureOf(2);
const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;
const JUNE_1 = Date.UTC(2026, 5, 1);
const JUNE_3 = Date.UTC(2026, 5, 3);
const now = () => JUNE_3 + 2 * MINUTE;

/** Its encoding is split over two folders. */
const LONG = 'é'.repeat(40);
const PAT = 'shop/pat@example.com';
const LANE = 'shop/lane-b2eda9e3219f4b1110e31d4e69771e9b';
const causes = [{ stream: PAT, lsn: 1 }];
const large = createHash('shake256', { outputLength: 300 }).update('large').digest();

const copies = async (feed, options) =>
  (await collect(feed.read(options))).map((copy) => [copy.position, copy.stream, copy.lsn, copy.text()]);

const findings = async (store) =>
  (await collect(check(store.engine.context))).map(({ kind, fault, stream, feed }) => [kind, fault, stream ?? feed]);

async function expectRecords(store) {
  const history = await collect(store.stream(LONG).read());
  expect(history.map(({ lsn, time, data }) => [lsn, time, Buffer.from(data)])).toEqual([
    [1, JUNE_1 - 9000, Buffer.from('first')],
    [2, JUNE_1 - 8000, Buffer.from('"é"\n\\')],
    [3, JUNE_1 - 7000, Buffer.of(255, 0)],
    [4, JUNE_1 - 6500, Buffer.of(1)],
    [6, JUNE_3 - 6000, Buffer.from('inline 1')],
    [7, JUNE_3 - 5000, Buffer.from('inline 2')],
    [8, JUNE_3 - 4000, Buffer.from('deflated '.repeat(200))],
    [9, JUNE_3 - 3000, Buffer.from('deflated 2')],
    [10, JUNE_3 - 2000, large],
    [11, JUNE_3 - 1000, Buffer.from('large 2')],
  ]);
  expect(history[1]).toMatchObject({ previous: 1, headers: { type: 'é' } });
  const { rows } = await store.engine.extract(LONG, 6);
  expect(rows.filter((row) => row.causes).map((row) => [row.lsn, row.causes])).toEqual([
    [6, causes],
    [8, causes],
    [10, causes],
  ]);
  const expected = {
    [PAT]: ['ann'],
    'shop/order-1': ['placed', 'paid'],
    'shop/draft-1': ['draft'],
    'copied é': ['after the gap', 'unsealed'],
    calls: ['keyless', 'traced'],
    halfway: ['kept', 'kept too'],
    cart: ['anew'],
    basket: [],
  };
  for (const [name, payloads] of Object.entries(expected)) {
    expect(await texts(store.stream(name).read({ includeTrimmed: true })), name).toEqual(payloads);
  }
  for (const lsn of [2, 3, 4]) await refusal(store.stream(PAT).get(lsn), 'ERASED');
  await refusal(store.stream('debug/web').get(1), 'START_OF_LOG');
  await refusal(store.stream('shop/closed').info(), 'DELETED');
  await refusal(store.feed('removed').info(), 'DELETED');
  expect(await copies(store.feed('shop'), { to: 13 })).toEqual([
    [2, PAT, 1, 'ann'],
    [3, 'shop/order-1', 1, 'placed'],
    [12, LANE, 1, 'in a lane'],
  ]);
}

async function expectRepeats(store) {
  // A condition that fails leads to the key without a DynamoDB transaction, which dynalite lacks.
  const key = (idempotencyKey, options) => ({ idempotencyKey, expectedLast: 99, ...options });
  const repeat = (lsn, lastLsn = lsn) => ({ lsn, lastLsn, duplicate: true });
  const timed = [
    { data: 'first', time: JUNE_1 - 9000 },
    { data: '"é"\n\\', time: JUNE_1 - 8000, previous: { index: 0 }, headers: { type: 'é' } },
    { data: Buffer.of(255, 0), time: JUNE_1 - 7000 },
  ];
  expect(await store.stream(LONG).append(timed, key('timed', { causes }))).toEqual(repeat(1, 3));
  expect(await store.stream(LONG).writeRestartArea('restart', key('unending', { lifetime: null }))).toEqual(repeat(5));
  expect(await store.stream('shop/order-1').append('placed', key('caused', { causes }))).toEqual(repeat(1));
  const lifetime = { idleMs: DAY, whileHeader: 'owner' };
  const held = { data: 'held', headers: { owner: 'kim' } };
  expect(await store.stream('lease').append(held, key('lifetime', { lifetime }))).toEqual(repeat(1));
  const traced = { data: 'traced', headers: { traceparent: 'another' } };
  expect(await store.stream('calls').append(traced, key('traced', { [IGNORE_TRACEPARENT]: true }))).toEqual(repeat(2));
  await store.stream(PAT).erase([2, 4], key('erase', { reason: 'request 1' }));
  await refusal(store.stream(PAT).erase([1], key('erase')), 'KEY_REUSED');
  await store.stream('cart').reset(key('reset'));
  expect(await texts(store.stream('cart').read())).toEqual(['anew']);

  const keyless = (callId, expectedLast) =>
    store.engine.commit('calls', { command: { type: 'append', records: toDrafts('keyless') }, expectedLast, callId });
  expect(await keyless('call-1', 0)).toMatchObject({ lsn: 1, lastLsn: 1 });
  expect((await refusal(keyless('call-2', 1), 'UNAVAILABLE')).message).toContain('abandoned');
}

test.each(FORMS)('in %s everything reads as it was written, repeats are known, and a purge goes on', async (form) => {
  const { store } = await fixture.open(form, now);
  const { context } = store.engine;
  expect(await collect(store.streams())).toEqual([
    ...['account-1', 'brief', 'calls', 'cart', 'chat', 'copied é', 'debug/web', 'ended', 'fork', 'gone', 'halfway'],
    ...['heir', 'jobs', 'lease', 'shop/draft-1', LANE, 'shop/order-1', PAT, 'wal', LONG],
  ]);
  await expectRecords(store);
  expect(await store.stream('debug/web').info()).toEqual({ baseLsn: 2, lastLsn: 2, sealedLsn: 3, fenced: false });
  expect(await store.stream(PAT).erasureStatus()).toEqual({
    finished: false,
    pending: { stream: true, feeds: ['shop'] },
    lockedUntil: JUNE_3 + 30 * DAY,
  });
  expect((await readProgress(context, 'halfway')).purging).toEqual({ through: 4, below: 3, copies: [] });

  expect(await collect(store.feeds())).toEqual(['débogage', 'shop', 'unfilled']);
  expect(await store.feed('shop').info()).toMatchObject({ lastPosition: 13, sealedPosition: 11 });
  expect(await copies(store.feed('débogage'))).toEqual([[2, 'debug/web', 2, 'recent']]);
  // The first mark is saved, and a later copy overrides the second.
  expect(await store.engine.markOf('shop', 'shop/order-1')).toMatchObject({ lsn: 3, position: 8 });
  expect(await store.engine.markOf('shop', PAT)).toMatchObject({ lsn: 6, position: 13 });
  expect(await readRules(context)).toEqual({
    retentionItem: expect.objectContaining({ tag: '15a91ac1f0c1525d612408b6ae159d0e' }),
    feeds: [
      { name: 'débogage', prefix: 'debug/', except: ['debug/kept/'], archive: false, keepMs: DAY },
      { name: 'shop', prefix: 'shop/', except: ['shop/draft-'], archive: true, lockMs: 30 * DAY },
      { name: 'unfilled', prefix: 'jobs', except: [], archive: false, fillAfter: '' },
    ],
    removedFeeds: [{ name: 'removed', prefix: 'shop/order-', except: [], archive: false, removed: true }],
    retention: [{ prefix: 'debug/', keepMs: DAY }, { prefix: 'debug/kept/' }, { prefix: 'shop/', lockMs: 30 * DAY }],
    passedAt: JUNE_3,
  });

  expect(await store.stream('lease').lifetimeEnd()).toBe(JUNE_3 + MINUTE + DAY);
  expect(await store.stream('ended').lifetimeEnd()).toBe(JUNE_3 + DAY);
  expect(await store.stream(LONG).lifetimeEnd()).toBeUndefined();
  // These are only advice, so a reader that could not make sense of them would say nothing.
  expect(await collect(dueReminders(context, JUNE_3 + 2 * DAY))).toEqual([
    { stream: 'lease', key: { pk: 'notes#later', sk: '0001780531201000#lease' } },
  ]);
  expect(await readAppointment(context, LONG)).toMatchObject({ dueAt: JUNE_3 + HOUR - 5000, sealedBytes: 535 });
  expect(await newestFullPass(context)).toBe(JUNE_3);

  expect(await collect(check(context, { stream: LONG }))).toEqual([]);

  await expectRepeats(store);
  expect((await store.stream('halfway').append('new', { expectedLast: 5 })).lsn).toBe(6);
  await maintainStream(context, 'halfway');
  expect((await store.stream('halfway').erasureStatus()).finished).toBe(true);
});

// Both forms hold the same bytes, so the rest makes do with the quicker one.

test('check finds no fault, and its archive verifies', async () => {
  const { store, verify } = await fixture.open('LMDB', now);
  // Only the erasures that wait for maintenance.
  expect(await findings(store)).toEqual(
    ['basket', 'copied é', 'halfway', PAT, 'shop'].map((name) => ['unpurged', false, name]),
  );
  const report = await verify();
  expect(report).toMatchObject({ ok: true, faults: [], unvouched: [] });
  expect(report.feeds.map(({ feed, signedLsn, tombstones }) => [feed, signedLsn, tombstones])).toEqual([
    ['débogage', 6, 1],
    ['removed', 2, 0],
    ['shop', 11, 2],
  ]);
  expect(report.streams.find(({ stream }) => stream === LONG).signedLsn).toBe(5);
  expect(report.streams.find(({ stream }) => stream === PAT)).toMatchObject({
    tombstones: 2,
    erasures: [2, 4].map((lsn) => ({ type: 'erase', from: lsn, to: lsn, allowedBy: 5, reason: 'request 1' })),
  });
});

test('its consumers go on where they were', async () => {
  const { store } = await fixture.open('LMDB', now);
  expect(await collect(store.consumers())).toEqual([
    { name: 'late', prefix: 'jobs' },
    { name: 'mailer', prefix: '', feed: 'shop' },
    { name: 'parker', prefix: 'jobs' },
    { name: 'settled', prefix: 'wal' },
    { name: 'stuck', prefix: 'jobs' },
  ]);
  const failure = { stream: 'jobs', error: 'RangeError', attempts: 1, since: JUNE_3 };
  expect(await store.skipFailure('stuck', { stream: 'jobs' })).toEqual({ ...failure, lsn: 2, records: 1 });
  expect(await consumed(store, { prefix: 'jobs' }, 'stuck')).toEqual({ jobs: ['worse'] });
  expect(await collect(store.parkedRecords('parker'))).toEqual([{ ...failure, lsn: 3, parkedAt: JUNE_3 }]);
  expect(await consumed(store, { prefix: 'jobs' }, 'parker')).toEqual({ jobs: ['bad'] });
  expect(await consumed(store, { prefix: 'jobs' }, 'late')).toEqual({});
  expect(await firstRunOf(store.engine.context, 'late')).toBe(JUNE_3);
  expect(await consumed(store, { prefix: 'wal', committed: true }, 'settled')).toEqual({ wal: ['done 2'] });

  expect(await collect(store.consumerLag('mailer'))).toMatchObject([
    { feed: 'shop', cursor: 2, failure: { stream: 'shop/order-1', lsn: 1, position: 3, since: JUNE_3 + MINUTE } },
  ]);
  const mailed = [];
  await store.feed('shop').consume('mailer', (records) => mailed.push(...records.map((record) => record.text())));
  expect(mailed).toEqual(['placed', 'in a lane']);
});

test('its web streams keep their offsets, producers, forks and ends', async () => {
  const { store } = await fixture.open('LMDB', now);
  const handler = webHandler(store, { authorize: () => true });
  const send = (method, path, headers, body) =>
    handler(
      new Request(`http://localhost/v1/stream/${path}`, {
        method,
        headers: { 'content-type': 'application/json', ...headers },
        body,
      }),
    );
  const read = async (name, offset = '-1') => (await send('GET', `${name}?offset=${offset}`)).json();
  const status = async (...request) => (await send(...request)).status;
  const kim = (seq, epoch = 1) => ({ 'producer-id': 'kim', 'producer-epoch': `${epoch}`, 'producer-seq': `${seq}` });

  const saved = '1780444800000558_0000000000000003';
  expect(await read('chat')).toEqual([1, 2, 3, 4, 5]);
  expect(await read('chat', saved)).toEqual([3, 4, 5]);
  expect(await read('fork')).toEqual([1, 2, 'forked']);
  expect(await read('fork', saved)).toEqual(['forked']);
  expect(await status('PUT', 'fork', { 'stream-forked-from': '/v1/stream/chat', 'stream-fork-offset': saved })).toBe(
    200,
  );

  // The newest record has only a change to the ledger, and these numbers are in the whole one before it.
  expect(await status('POST', 'chat', kim(1), '3')).toBe(204);
  expect(await status('POST', 'chat', kim(0, 0), '0')).toBe(403);
  expect(await status('POST', 'chat', { 'stream-seq': 'a' }, '0')).toBe(409);
  expect(await status('POST', 'chat', kim(2), '6')).toBe(200);
  expect(await read('chat', '1780444800000558_0000000000000007')).toEqual([6]);

  expect((await send('HEAD', 'brief')).headers.get('stream-ttl')).toBe('3600');
  expect(await read('brief')).toEqual(['brief']);
  const { headers } = await send('HEAD', 'ended');
  expect([headers.get('stream-closed'), Date.parse(headers.get('stream-expires-at'))]).toEqual(['true', JUNE_3 + DAY]);
  expect(await status('POST', 'ended', { ...kim(0), 'stream-closed': 'true' }, '"last"')).toBe(204);
  expect(await status('POST', 'ended', {}, '"more"')).toBe(409);
  expect(await status('GET', 'gone')).toBe(410);
  expect(await read('heir')).toEqual(['inherited']);
});

test('it takes new records, and maintenance finishes what was pending', async () => {
  let time = now();
  const { store, verify } = await fixture.open('LMDB', () => time);
  expect((await store.stream(LONG).writeRestartArea('new', { expectedLast: 11 })).lsn).toBe(12);
  expect((await store.stream(LANE).append('new', { expectedLast: 1 })).lsn).toBe(2);
  expect(await store.feed('shop').catchUp()).toBe(15);

  time += 2 * DAY;
  await sweep(store.engine.context, { budgetMs: 1e9, onFailure: (_stream, error) => expect.fail(error.message) });
  await store.maintain();
  await expectRecords(store);
  expect(await copies(store.feed('shop'), { after: 13 })).toEqual([
    [14, 'shop/order-1', 4, 'paid'],
    [15, LANE, 2, 'new'],
  ]);
  expect((await copies(store.feed('unfilled'))).map((copy) => copy.at(-1))).toEqual(['good', 'bad', 'worse']);
  for (const name of ['lease', 'brief', 'ended', 'debug/web']) {
    expect(await texts(store.stream(name).read()), name).toEqual([]);
  }
  expect((await store.stream(LONG).info()).sealedLsn).toBe(12);
  expect((await store.stream(PAT).erasureStatus()).finished).toBe(true);
  expect(await findings(store)).toEqual([]);
  const report = await verify();
  expect(report).toMatchObject({ ok: true, faults: [], unvouched: [] });
  const tombstones = (name) => report.streams.find(({ stream }) => stream === name).tombstones;
  expect([tombstones(PAT), tombstones('halfway'), report.feeds[2].tombstones]).toEqual([3, 2, 3]);
});

test('its entity starts from the snapshot and knows a repeat, and its open transaction can commit', async () => {
  const { store } = await fixture.open('LMDB', now);
  const evolved = [];
  const accounts = entity(store, {
    prefix: 'account-',
    initialState: () => ({ total: 0 }),
    evolve(state, event) {
      evolved.push(event);
      return { total: state.total + event.data.amount };
    },
    decide: (amount) => ({ type: 'paid', data: { amount } }),
    snapshots: { every: 2, version: 'a' },
  });
  expect(await accounts.load('1')).toEqual({ state: { total: 321 }, lastLsn: 4 });
  expect(evolved).toEqual([{ type: 'paid', data: { amount: 300 } }]);
  expect(await accounts.handle('1', 20, { idempotencyKey: 'payment' })).toEqual({
    state: { total: 21 },
    events: [{ type: 'paid', data: { amount: 20 } }],
    lastLsn: 3,
    duplicate: true,
  });
  expect((await accounts.handle('1', 4000)).state).toEqual({ total: 4321 });

  await (await store.stream('wal').transaction('open')).commit();
  expect(await consumed(store, { prefix: 'wal', committed: true }, 'settled')).toEqual({ wal: ['done 2', 'open 1'] });
});

test('its list of changes reads, and goes on', async () => {
  const { store } = await fixture.open('LMDB', now);
  const { changes } = store.engine.context.ports;
  const { keys, ...page } = await changes.changesAfter(0);
  expect([keys.length, page]).toEqual([163, { position: 163, missedSome: false }]);
  expect([keys[0], keys[160]]).toEqual([
    { pk: 'rules', sk: 'retention' },
    { pk: 'e#copied~20~C3~A9', sk: '0000000000000007' },
  ]);
  await store.stream('basket').append('new', { expectedLast: 0 });
  expect((await changes.changesAfter(163)).keys).toEqual([{ pk: 'e#basket', sk: '0000000000000003' }]);
});

test('its export can be imported', async () => {
  const store = await openMemory({ now });
  const reader = new ExportReader();
  for (const line of fixture.lines('export.jsonl')) {
    const part = reader.read(Buffer.from(line));
    if (part) await store.engine.load(part.stream, part);
  }
  expect(reader.isCutShort).toBe(false);
  const records = await collect(store.stream('copied é').read({ includeErased: true }));
  expect(records.map((record) => [record.lsn, record.erased, record.text()])).toEqual([
    [3, false, 'after the gap'],
    [4, true, ''],
    [7, false, 'unsealed'],
  ]);
  await store.close();
});

test('its proofs hold', () => {
  const options = { keys: [fixture.text('verifier-key.txt')] };
  const [record, copy, stream, feed] = fixture.lines('proofs.jsonl');
  expect(verifyProof(record, options)).toMatchObject({ stream: LONG, lsn: 2, record: { headers: { type: 'é' } } });
  expect(verifyProof(copy, options)).toMatchObject({
    stream: 'shop/order-1',
    lsn: 1,
    feed: 'shop',
    position: 3,
    line: '{"lsn":1,"kind":"data","time":"2026-06-01T00:00:00.000Z","previous":null,"undoNext":null,"headers":{},"causes":[{"stream":"shop/pat@example.com","lsn":1}],"text":"placed"}',
  });
  expect(verifyConsistency(stream, options)).toMatchObject({ stream: LONG, older: { size: 3 }, newer: { size: 5 } });
  expect(verifyConsistency(feed, options)).toMatchObject({ feed: 'shop', older: { size: 5 }, newer: { size: 11 } });
});

test("its lines and manifests are still written byte for byte, as a sealer that finishes an older one's block needs", () => {
  const objects = (suffix) => fixture.packedArchive().filter(([key]) => key.endsWith(suffix));
  const blocks = objects('.jsonl.gz').map(([, object]) => gunzipSync(object).toString());
  const lines = blocks.join('').trim().split('\n');
  expect(lines).toHaveLength(49);
  const rows = lines.map((line) => decodeLine(line, 'line'));
  expect(rows.map((row) => encodeLine(row))).toEqual(lines);
  expect(encodeLines(rows).toString()).toBe(blocks.join(''));

  const manifests = objects('.json');
  expect(manifests).toHaveLength(25);
  for (const [key, object] of manifests) expect(`${encodeManifest(decodeManifest(object, key))}`).toBe(`${object}`);
});
