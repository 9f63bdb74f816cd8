// Every call of the library under every grant's synthesized policy. It needs no server, but it is slow.
import { describe, expect, test } from 'vitest';
import { openAws } from '../../lib/aws/index.js';
import { check } from '../../lib/engine/check/index.js';
import { OPERATIONS } from '../../lib/http/operations.js';
import { CALLS, FEED_CALLS, prepare, prepareFeed } from '../cdk/calls.js';
import {
  API,
  account,
  api,
  attempt,
  bucket,
  coldApi,
  emptyStore,
  FEED,
  FEED_GRANTS,
  front,
  GRANTS,
  gateway,
  ODD,
  owner,
  routesUsed,
  storeRules,
  table,
  unusedStatements,
  world,
} from '../cdk/enforced.js';
import { routeRequest } from '../cdk/iam.js';
import { clientOf, send } from '../http/support.js';
import { collect } from '../support/helpers.js';
import { remainsOf } from '../support/remains.js';

let streams = 0;

async function outcomeOf(grant, call, lead) {
  const name = `${lead}${++streams}x`;
  emptyStore();
  await storeRules();
  if (lead !== 'not.own.') await prepare(owner, name);
  return attempt(grant, (store) => call.run(store.stream(name), store, name));
}

const preparedFeeds = new Map();

/** Each call meets the same feed, so the API's process must not remember what the one before did to it. */
async function feedOutcomeOf(grant, call, name) {
  emptyStore();
  if (!preparedFeeds.has(name)) {
    await prepareFeed(world.open({ sealAfterMs: 0, keepHotBytes: 0 }), name, 'own.');
    preparedFeeds.set(name, { items: world.table.items(), objects: [...world.bucket.objects] });
  }
  const { items, objects } = preparedFeeds.get(name);
  await world.table.overwrite(items);
  for (const [key, object] of objects) world.bucket.objects.set(key, object);
  front.handler = await coldApi();
  return attempt(grant, (store) => call.run(store.feed(name), store, 'own.'));
}

function isGrantedOnFeed({ access, direct, prefix, feed }, call) {
  const has = (needed) => needed !== false && (access === 'admin' || needed === 'read' || needed === access);
  // A lane needs the definitions, and a direct holder can then list them too.
  if (prefix) return has('append') && (call.lane === true || (direct && call.name === 'feeds'));
  if (!feed) return has((direct ? call.direct : undefined) ?? call.access);
  return has((direct ? call.directFeed : undefined) ?? (!call.wholeStore && call.access));
}

function isGranted({ access, direct, prefix }, call) {
  if (direct && prefix && call.shared) return false;
  const needed = direct && call.entryOnly ? 'append' : (direct && call.direct) || call.access;
  return access === 'admin' || needed === 'read' || needed === access;
}

describe('a grantee', () => {
  test.for(GRANTS)('$role can make its calls, and no others', async (grant) => {
    for (const call of CALLS) {
      expect(await outcomeOf(grant, call, 'own.'), call.name).toBe(isGranted(grant, call) ? 'done' : 'denied');
      if (grant.prefix) expect(await outcomeOf(grant, call, 'not.own.'), call.name).toBe('denied');
    }
    expect(account.denied.filter(({ role }) => role === API)).toEqual([]);
  });

  test.for([...GRANTS, ...FEED_GRANTS])('$role can make its calls on a feed, and no others', async (grant) => {
    for (const call of FEED_CALLS) {
      expect(await feedOutcomeOf(grant, call, FEED), call.name).toBe(isGrantedOnFeed(grant, call) ? 'done' : 'denied');
    }
    expect(account.denied.filter(({ role }) => role === API)).toEqual([]);
  });

  test.for(FEED_GRANTS.filter(({ access }) => access === 'admin'))(
    '$role reaches no stream or other feed',
    async (grant) => {
      for (const call of FEED_CALLS.filter(({ name }) => name !== 'feeds')) {
        expect(await feedOutcomeOf(grant, call, `${FEED}2`), call.name).toBe('denied');
      }
      // A direct consumer has to register, in a list that all share.
      for (const call of CALLS.filter(({ name }) => !(grant.direct && name === 'consumers'))) {
        expect(await outcomeOf(grant, call, FEED), call.name).toBe('denied');
      }
    },
  );

  test.for([true, false])('any prefix serves all calls; direct: %s', async (direct) => {
    for (const call of CALLS.filter(({ shared }) => !(direct && shared))) {
      expect(await outcomeOf({ role: `odd-${direct}`, direct }, call, ODD.prefix), call.name).toBe('done');
    }
  });

  test.for([...GRANTS, ...FEED_GRANTS].filter(({ access }) => access === 'consume'))(
    '$role can park a record, skip one and seek, but not discard what it parked',
    async (grant) => {
      const scope = grant.feed ? { feed: FEED } : { stream: 'own.a' };
      const poisoned = (store, park) =>
        grant.feed
          ? store.feed(FEED).consume('mine', () => JSON.parse(''), { park })
          : store.consume('mine', () => JSON.parse(''), { park, prefix: grant.prefix });
      const parked = [];
      async function run(_, store) {
        for (const _ of ['fails', 'finds the record'])
          await expect(poisoned(store, false)).rejects.toThrow(SyntaxError);
        await store.skipFailure('mine', scope);
        await store.seekConsumer('mine', 1, scope);
        await poisoned(store, { attempts: 1, afterMs: 0 });
        parked.push(...(await collect(world.open().parkedRecords('mine', { stream: 'own.a' }))));
      }
      expect(await feedOutcomeOf(grant, { run }, FEED)).toBe('done');
      expect(parked.map(({ lsn }) => lsn)).toEqual([1, 2]);
      if (!grant.direct) expect(await attempt(grant, (store) => store.discardParked('mine'))).toBe('denied');
    },
  );

  test('the calls above use every route', async () => {
    // The client gets a record through `read`, and abandons a call only after losing its reply.
    front.caller = 'append-api-own.';
    await prepare(owner, 'own.1');
    expect(await send(gateway.url, 'GET', '/v1/record/own.1?lsn=2')).toMatchObject({ status: 200 });
    const body = { key: 'lost', callId: 'a'.repeat(32) };
    expect(await send(gateway.url, 'POST', '/v1/abandon/own.1', { body })).toMatchObject({ status: 200 });
    expect([...routesUsed].sort()).toEqual(Object.keys(OPERATIONS).sort());
  });

  test.for(GRANTS.filter(({ direct }) => !direct))(
    '$role reaches the routes of its access',
    ({ role, access, prefix }) => {
      const has = (needed) => access === 'admin' || needed === 'read' || needed === access;
      for (const [name, { method, access: needed, target, ofConsumer }] of Object.entries(OPERATIONS)) {
        const path = `/v1/${name}${ofConsumer ? '/mine' : ''}${target === 'none' ? '' : '/own.1'}`;
        const isBeyond = prefix !== '' && (target === 'feed' || target === 'none');
        const expected = isBeyond ? name === 'feed' && has('append') : has(needed);
        expect(account.permits(role, routeRequest(api, method, path)), name).toBe(expected);
      }
    },
  );

  test('a prefix holds for lists and for appendAll', async () => {
    front.caller = 'append-api-own.';
    const store = clientOf(gateway.url);
    const parts = ['own.1', 'other'].map((stream) => ({ stream, records: 'x' }));
    await expect(store.appendAll(parts)).rejects.toMatchObject({ code: 'ACCESS_DENIED' });
    for (const path of ['/v1/streams', '/v1/streams/', '/v1/streams/own', '/v1/consumers']) {
      expect((await send(gateway.url, 'GET', path)).status, path).toBe(403);
    }
    // IAM's wildcard lets this through, so the handler has to refuse it.
    expect((await send(gateway.url, 'GET', '/v1/cursor/mine/other/own.')).status).toBe(404);
    expect(world.table.items()).toEqual([]);
  });

  test('without a prefix, a list needs no target', () => {
    expect(account.permits('read-api-all', routeRequest(api, 'GET', '/v1/streams'))).toBe(true);
    expect(account.permits('append-api-all', routeRequest(api, 'POST', '/v1/append-all'))).toBe(true);
    expect(account.permits('append-api-all', routeRequest(api, 'POST', '/v1/restart-and-trim/a'))).toBe(false);
    expect(account.permits('consume-api-all', routeRequest(api, 'POST', '/v1/register-consumer/mine2'))).toBe(false);
  });

  test('a direct admin can maintain', async () => {
    await prepare(owner, 'gone');
    await owner.stream('gone').delete();
    account.role = 'admin-direct-all';
    await (await openAws({ table, bucket })).maintain();
    expect([...world.bucket.objects.keys()].filter((key) => key.startsWith('bodies/'))).toEqual([]);
  });

  test('a direct admin can store rules, expire and purge', async () => {
    await prepare(owner, 'debug.1');
    await (await owner.stream('debug.1').transaction('open')).commit();
    await owner.consume('mine', () => {}, { prefix: 'debug.1' });
    await owner.stream('other').append(['kept', 'a secret']);
    await owner.stream('other').seal();
    await owner.stream('other').erase([2]);
    account.role = 'admin-direct-all';
    const retention = [{ prefix: 'debug.', keepMs: 1000 }];
    const store = await openAws({ table, bucket, retention, now: () => Date.now() + 60_000 });
    for (const _ of [1, 2, 3]) await store.maintain();
    expect(['unread', 'a secret'].flatMap((text) => remainsOf(world, text))).toEqual([]);
    expect(account.denied).toEqual([]);
  });

  test('a direct admin can check, and rebuild a lost table from the archive', async () => {
    await prepare(owner, 'lost');
    await owner.maintain();
    for (const item of world.table.items()) world.table.remove(item);
    account.role = 'admin-direct-all';
    const store = await openAws({ table, bucket });
    await collect(check(store.engine.context, { repair: true }));
    expect(await store.stream('lost').info()).toMatchObject({ baseLsn: 2, lastLsn: 10 });
    expect(account.denied).toEqual([]);
  });

  test('a direct admin can repair a backup whose open transaction ended in an emptied block', async () => {
    const reclaiming = await openAws({ table, bucket, reclaim: ['old'], keepHotBytes: 0 });
    const log = reclaiming.stream('old');
    const transaction = await log.transaction('t');
    await transaction.append('a');
    const backup = world.table.items();
    await transaction.commit();
    await log.seal();
    await log.advanceBase((await log.append('b')).lsn);
    await log.seal();
    for (const _ of [1, 2]) await reclaiming.maintain();
    for (const item of world.table.items()) world.table.remove(item);
    for (const item of backup) world.table.set(item);

    account.role = 'admin-direct-all';
    const store = await openAws({ table, bucket });
    await collect(check(store.engine.context, { repair: true }));
    expect(await collect(check(store.engine.context, {}))).toEqual([]);
    const again = await store.stream('old').transaction('t');
    await again.append('c');
    await again.commit();
    expect(account.denied).toEqual([]);
  });
});

test('the API has used each of its statements', () => expect(unusedStatements(API)).toEqual([]));
