// What keeps a stream's records from expiring, or its blocks from being reclaimed.

import { releasedBy } from '../../format/cursor.js';
import type { Hold } from '../../log/api.js';
import { forEachLimited } from '../../log/concurrency.js';
import { hasCode } from '../../model/errors.js';
import type { Mark } from '../../model/feed.js';
import { LSN_NULL } from '../../model/lsn.js';
import { compareNames } from '../../model/names.js';
import type { State } from '../../model/state.js';
import { isUnder } from '../../model/stream-id.js';
import type { Context } from '../context.js';
import { builderOf } from '../feed/catch-up.js';
import { getCursor, listConsumers } from '../stored/cursors.js';
import { feedsOf, readRules } from '../stored/rules.js';
import { readOpenTransactions } from '../stored/transactions.js';

const AT_ONCE = 8;

/** One for each consumer of the stream and each of its feeds, caught up or not. One that has not begun holds all of it. */
export async function readerHolds(
  context: Context,
  stream: string,
  markOf: (feed: string) => Promise<Mark>,
): Promise<Hold[]> {
  const holds: Hold[] = [];
  const consumers = (await listConsumers(context.table)).filter(({ prefix }) => isUnder(stream, prefix));
  await forEachLimited(new Set(consumers.map(({ name }) => name)), AT_ONCE, async (name) => {
    const cursor = await getCursor(context.table, stream, name);
    holds.push({ by: 'consumer', name, lsn: (cursor ? releasedBy(cursor) : LSN_NULL) + 1 });
  });
  await forEachLimited(feedsOf(await readRules(context), stream), AT_ONCE, async ({ name }) => {
    try {
      holds.push({ by: 'feed', name, lsn: (await markOf(name)).lsn + 1 });
    } catch (error) {
      // A feed that was removed meanwhile holds nothing.
      if (!hasCode(error, 'DELETED')) throw error;
    }
  });
  return holds;
}

/** All that holds a record back from expiring, the lowest first. Of the open transactions, only the oldest is named. */
export async function holdsOf(context: Context, stream: string, state: State): Promise<Hold[]> {
  const holds = await readerHolds(context, stream, (feed) => builderOf(context, feed).markOf(stream));
  let oldest: Hold | undefined;
  for await (const { id, firstLsn } of state.openTransactions > 0 ? readOpenTransactions(context.table, stream) : []) {
    if (!oldest || firstLsn < oldest.lsn) oldest = { by: 'transaction', name: id, lsn: firstLsn };
  }
  if (oldest) holds.push(oldest);
  if (state.archiveTail !== LSN_NULL) holds.push({ by: 'archiveTail', lsn: state.archiveTail });
  // Expiry is an append, so a writer's fence keeps all of it out.
  if (state.epoch !== LSN_NULL) holds.push({ by: 'writer', lsn: 1 });
  return holds
    .map((hold) => ({ ...hold, lsn: Math.max(hold.lsn, state.gone + 1) }))
    .filter(({ lsn }) => lsn <= Math.max(state.last, state.cut - 1))
    .sort((a, b) => a.lsn - b.lsn || compareNames(a.by + a.name, b.by + b.name));
}
