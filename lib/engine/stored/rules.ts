// What every process that maintains the store has to know, whatever options it was opened with: the feeds and the
// retention rules. It is one partition, so one query gives it all.

import { decodeAdvice, type ItemCodec, isText, itemCodec, optional } from '../../format/items.js';
import { isCount, isObject } from '../../format/json.js';
import { SHARED_PARTITIONS } from '../../format/keys.js';
import { extensionsOf } from '../../format/version.js';
import { LogError, messageOf } from '../../model/errors.js';
import type { Extensible } from '../../model/extensions.js';
import { covers, type FeedDefinition, haveSameSources } from '../../model/feed.js';
import { PERIOD_FIELDS, type Periods } from '../../model/periods.js';
import { checkAgainstFeed, type RetentionRule, ruleFor } from '../../model/retention.js';
import { feedOf } from '../../model/stream-id.js';
import { allItems } from '../../storage/paging.js';
import { ABSENT, type Condition, type Item, type Key } from '../../storage/table.js';
import type { Context } from '../context.js';

const FEED_LEAD = 'feed#';
const RETENTION_KEY: Key = { pk: SHARED_PARTITIONS.rules, sk: 'retention' };
const PASS_KEY: Key = { pk: SHARED_PARTITIONS.rules, sk: 'pass' };
const RULE_FIELDS = ['prefix', ...PERIOD_FIELDS];
const MAX_RACES = 8;

export interface StoredFeed extends FeedDefinition, Extensible {
  /** While it has yet to take in what its sources held when it was made: the source after which to go on. */
  readonly fillAfter?: string;
  readonly removed?: true;
}

export interface Rules {
  /** Those that are not removed, in order of name. */
  readonly feeds: readonly StoredFeed[];
  readonly removedFeeds: readonly StoredFeed[];
  readonly retention: readonly RetentionRule[];
  /** What `retention` was read from. */
  readonly retentionItem?: Item;
  /** What the clock said at the newest pass of maintenance, if anything expires in this store. */
  readonly passedAt?: number;
}

const retentionCodec: ItemCodec<{ rules: readonly RetentionRule[] }> = itemCodec('the retention rules', {
  rules: (rules, what) =>
    Array.isArray(rules) &&
    rules.every((rule: unknown) => {
      if (!isObject(rule)) return false;
      extensionsOf(rule, [], what);
      return isText(rule.prefix, what) && PERIOD_FIELDS.every((field) => optional(isCount)(rule[field], what));
    }),
});

const passCodec: ItemCodec<{ at: number }> = itemCodec("the time of maintenance's newest pass", { at: isCount });

const feedCodec: ItemCodec<Omit<StoredFeed, 'name'>> = itemCodec("a feed's definition", {
  prefix: isText,
  except: (value, what) => Array.isArray(value) && value.every((prefix) => isText(prefix, what)),
  archive: (value) => typeof value === 'boolean',
  keepMs: optional(isCount),
  lockMs: optional(isCount),
  fillAfter: optional(isText),
  removed: optional((value) => value === true),
});

function keyOf(name: string): Key {
  return { pk: SHARED_PARTITIONS.rules, sk: FEED_LEAD + name };
}

function unchangedSince(tag: string | undefined): Condition {
  return tag === undefined ? ABSENT : { is: 'tagged', tag };
}

function toFeed({ sk, data }: Item): StoredFeed {
  return { name: sk.slice(FEED_LEAD.length), ...feedCodec.decode(data) };
}

function toRules(item: Item | undefined): RetentionRule[] {
  const rules = item ? retentionCodec.decode(item.data).rules : [];
  return rules.map(({ prefix, keepMs, lockMs }) => ({
    prefix,
    ...(keepMs !== undefined && { keepMs }),
    ...(lockMs !== undefined && { lockMs }),
  }));
}

/** Keeps the extensions of the item that it replaces, and of each rule whose prefix stays. */
function encodeRules(rules: readonly RetentionRule[], replaced: Item | undefined): Buffer {
  const old = replaced && retentionCodec.decode(replaced.data);
  const kept = new Map(old?.rules.map((rule) => [rule.prefix, extensionsOf({ ...rule }, RULE_FIELDS, 'a rule')]));
  return retentionCodec.encode({ ...old, rules: rules.map((rule) => ({ ...rule, ...kept.get(rule.prefix) })) });
}

export async function readRules({ table }: Context): Promise<Rules> {
  const all: StoredFeed[] = [];
  let retentionItem: Item | undefined;
  let passedAt: number | undefined;
  for await (const item of allItems(table, { pk: SHARED_PARTITIONS.rules, limit: 1000 })) {
    if (item.sk.startsWith(FEED_LEAD)) all.push(toFeed(item));
    else if (item.sk === RETENTION_KEY.sk) retentionItem = item;
    else if (item.sk === PASS_KEY.sk) passedAt = decodeAdvice(passCodec, item.data)?.at;
  }
  const feeds = all.filter(({ removed }) => !removed);
  const removedFeeds = all.filter(({ removed }) => removed);
  return { feeds, removedFeeds, retention: toRules(retentionItem), retentionItem, passedAt };
}

/**
 * A feed and the retention rules are two items, and each is checked against the other before it is written. If both
 * change at once, both checks can pass. So each writer checks again afterwards, and at least one of them is told.
 */
export async function checkAfterChange(context: Context, check: (stored: Rules) => void): Promise<void> {
  const stored = await readRules(context);
  try {
    check(stored);
  } catch (error) {
    const what = 'a feed and the retention rules were changed at the same moment, and both are stored';
    throw new LogError('CONFLICT', `${what}; change one of them, as ${messageOf(error)}`);
  }
}

/**
 * Changes the store's rules by compare-and-set, unless a feed contradicts the new ones. When a rule and a feed change
 * together, each may contradict the other's old form. So a feed counts as it is in `coming`, the definitions that the
 * caller stores next.
 */
export async function updateRetention(
  context: Context,
  change: (rules: readonly RetentionRule[]) => readonly RetentionRule[],
  coming: readonly FeedDefinition[] = [],
): Promise<void> {
  const check = ({ feeds, retention }: Rules): void => {
    for (const feed of feeds) {
      checkAgainstFeed(retention, coming.find((own) => own.name === feed.name && haveSameSources(own, feed)) ?? feed);
    }
  };
  for (let races = 0; races < MAX_RACES; races++) {
    const stored = await readRules(context);
    const rules = change(stored.retention);
    const isChanged = JSON.stringify(stored.retention) !== JSON.stringify(rules);
    // Rules that stay as they are get checked too, or a repeat would hide the contradiction that a race has left.
    if (!isChanged && races === 0) return check(stored);
    if (isChanged) {
      check({ ...stored, retention: rules });
      const { retentionItem } = stored;
      const put = { ...RETENTION_KEY, data: encodeRules(rules, retentionItem), tag: context.runtime.newId() };
      if (!(await context.table.write([{ put, condition: unchangedSince(retentionItem?.tag) }]))) continue;
    }
    return checkAfterChange(context, check);
  }
  throw new LogError('UNAVAILABLE', 'too many processes are changing the retention rules at once');
}

/** Replaces all of the store's rules. */
export function storeRetention(
  context: Context,
  rules: readonly RetentionRule[],
  coming?: readonly FeedDefinition[],
): Promise<void> {
  return updateRetention(context, () => rules, coming);
}

/** The rules for one pass of maintenance. It leaves its time for the next pass, which has to agree to an expiry. */
export async function beginPass(context: Context): Promise<Rules> {
  const rules = await readRules(context);
  if ([...rules.retention, ...rules.feeds].some(({ keepMs }) => keepMs !== undefined)) {
    await context.table.write([{ put: { ...PASS_KEY, data: passCodec.encode({ at: context.runtime.now() }) } }]);
  }
  return rules;
}

export function periodsFor({ feeds, removedFeeds, retention }: Rules, stream: string): Periods {
  const feed = feedOf(stream);
  if (feed === undefined) return ruleFor(retention, stream) ?? {};
  return [...feeds, ...removedFeeds].find(({ name }) => name === feed) ?? {};
}

/** Also of those that are removed, or whose definition cannot be read. */
export async function listFeedNames({ table }: Context): Promise<string[]> {
  const names: string[] = [];
  for await (const { sk } of allItems(table, { pk: SHARED_PARTITIONS.rules, limit: 1000 })) {
    if (sk.startsWith(FEED_LEAD)) names.push(sk.slice(FEED_LEAD.length));
  }
  return names;
}

export function feedsOf({ feeds }: Rules, stream: string): StoredFeed[] {
  return feeds.filter((feed) => covers(feed, stream));
}

export function isArchivedByFeed(rules: Rules, stream: string): boolean {
  return feedsOf(rules, stream).some(({ archive }) => archive);
}

export async function readFeed({ table }: Context, name: string): Promise<StoredFeed | undefined> {
  const item = await table.get(keyOf(name));
  return item && toFeed(item);
}

/** Changes a feed's item by compare-and-set. `change` gives undefined if there is nothing to change. */
export async function updateFeed(
  { table, runtime }: Context,
  name: string,
  change: (feed: StoredFeed | undefined) => Promise<StoredFeed | undefined> | StoredFeed | undefined,
): Promise<void> {
  for (let races = 0; races < MAX_RACES; races++) {
    const item = await table.get(keyOf(name));
    const changed = await change(item && toFeed(item));
    if (!changed) return;
    const put = { ...keyOf(name), data: feedCodec.encode(changed), tag: runtime.newId() };
    if (await table.write([{ put, condition: unchangedSince(item?.tag) }])) return;
  }
  throw new LogError('UNAVAILABLE', `too many processes are changing the feed ${name} at once`);
}
