// Making a feed, and removing it.

import { hasCode, LogError } from '../../model/errors.js';
import { type FeedDefinition, haveSameSources } from '../../model/feed.js';
import { MAX_FEEDS } from '../../model/limits.js';
import { toPeriods } from '../../model/periods.js';
import { checkAgainstFeed } from '../../model/retention.js';
import { feedId } from '../../model/stream-id.js';
import type { Context } from '../context.js';
import { deleteCursor, listConsumers, registerConsumer, unregisterConsumer } from '../stored/cursors.js';
import { checkAfterChange, readFeed, readRules, type StoredFeed, updateFeed } from '../stored/rules.js';

function removed(name: string): LogError {
  return new LogError('DELETED', `the feed ${name} was removed`, { stream: feedId(name) });
}

function missing(name: string): LogError {
  return new LogError('INVALID_ARGUMENT', `there is no feed named ${name}`, { stream: feedId(name) });
}

export async function liveFeed(context: Context, name: string): Promise<StoredFeed> {
  const feed = await readFeed(context, name);
  if (!feed) throw missing(name);
  if (feed.removed) throw removed(name);
  return feed;
}

export async function createFeed(context: Context, wanted: FeedDefinition): Promise<void> {
  const { name, prefix, archive, keepMs } = wanted;
  let changed: FeedDefinition | undefined;
  await updateFeed(context, name, async (feed) => {
    if (feed?.removed) throw removed(name);
    if (feed && !haveSameSources(feed, wanted)) {
      const sources = JSON.stringify({ prefix: feed.prefix, except: feed.except });
      throw new LogError('CONFLICT', `the feed ${name} exists with other sources: ${sources}`, {
        stream: feedId(name),
      });
    }
    // A caller who knows nothing of the lock must not lift it.
    const { lockMs } = toPeriods({ keepMs, lockMs: (wanted.lockMs ?? feed?.lockMs) || undefined }, `the feed ${name}`);
    const { feeds, retention } = await readRules(context);
    // Even if nothing changes, or a repeat would hide the contradiction that a race has left.
    checkAgainstFeed(retention, { ...wanted, lockMs });
    if (feed?.archive === archive && feed.keepMs === keepMs && feed.lockMs === lockMs) return undefined;
    changed = { ...wanted, lockMs };
    if (feed) return { ...feed, archive, keepMs, lockMs };
    if (feeds.length >= MAX_FEEDS) {
      throw new LogError('TOO_LARGE', `the store has ${MAX_FEEDS} feeds, which is the limit; remove one`);
    }
    // First, as the reclaim of a release that knows no feeds waits only for consumers.
    await registerConsumer(context.table, { name: feedId(name), prefix });
    return { ...wanted, lockMs, fillAfter: '' };
  });
  if (changed)
    await checkAfterChange(context, ({ retention }) => checkAgainstFeed(retention, changed as FeedDefinition));
}

/** The delete record comes last, so a call that failed halfway can be repeated until it says `DELETED`. */
export async function removeFeed(context: Context, name: string): Promise<void> {
  const { table } = context;
  const id = feedId(name);
  let prefix = '';
  let isRepeat = false;
  await updateFeed(context, name, (feed) => {
    if (!feed) throw missing(name);
    prefix = feed.prefix;
    isRepeat = feed.removed === true;
    return feed.removed ? undefined : { ...feed, removed: true };
  });
  for (const consumer of await listConsumers(table)) {
    if (consumer.prefix !== id) continue;
    await deleteCursor(table, id, consumer.name);
    await unregisterConsumer(table, consumer);
  }
  await unregisterConsumer(table, { name: id, prefix });
  await context.commit(id, { command: { type: 'delete' } }).catch((error: unknown) => {
    // Maintenance deletes a removed feed too, and may have come first.
    if (isRepeat || !hasCode(error, 'DELETED')) throw error;
  });
  context.builders.delete(name);
}
