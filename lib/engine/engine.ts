import type { CursorPosition } from '../format/cursor.js';
import type { Extract, ExtractPage } from '../format/extract.js';
import type { Appended, Consumer, ErasureStatus, Hold, StoreOptions } from '../log/api.js';
import type {
  Backend,
  CallOptions,
  CommitRequest,
  Cursor,
  Loaded,
  Part,
  Receipt,
  StreamDescription,
  Tree,
  WhichStreams,
} from '../log/backend.js';
import { inStream } from '../model/errors.js';
import type { FeedDefinition, Mark } from '../model/feed.js';
import { LSN_NULL, type Lsn } from '../model/lsn.js';
import { periodsOf } from '../model/periods.js';
import type { Scan, ScanPage } from '../model/scan.js';
import { activeStart, checkNotDeleted, type State } from '../model/state.js';
import { feedId, feedOf, isUnder } from '../model/stream-id.js';
import type { TransactionHead } from '../model/transaction.js';
import { Committer } from './commit/committer.js';
import { type Context, createContext, type Ports } from './context.js';
import {
  builderOf,
  type CatchUpOptions,
  type CaughtUp,
  catchUpAll,
  catchUpWith,
  throwFailures,
} from './feed/catch-up.js';
import { createFeed, liveFeed, removeFeed } from './feed/lifecycle.js';
import { holdsOf } from './maintain/holds.js';
import { sealStream } from './maintain/stream.js';
import { TableNews } from './news.js';
import { scanStream } from './read/scan.js';
import { lsnAt } from './read/time.js';
import { erasureStatus } from './status.js';
import { newestBlock } from './stored/blocks.js';
import { listCatalogue } from './stored/catalogue.js';
import * as cursors from './stored/cursors.js';
import { readHead } from './stored/entries.js';
import { abandonCall, readKey } from './stored/idempotency.js';
import { lifetimeEnd } from './stored/renewals.js';
import { readRules } from './stored/rules.js';
import { readOpenTransactions, readTransaction } from './stored/transactions.js';
import { extract, treeOf } from './transfer/extract.js';
import { load } from './transfer/load.js';

/** Puts the stream's name on whatever LogError the work fails with. */
function named<T>(stream: string, work: Promise<T>): Promise<T> {
  return work.catch((error: unknown) => {
    throw inStream(error, stream);
  });
}

async function* eachNamed<T>(stream: string, values: AsyncIterable<T>): AsyncGenerator<T> {
  try {
    yield* values;
  } catch (error) {
    throw inStream(error, stream);
  }
}

function toDefinitionOnly(feed: FeedDefinition): FeedDefinition {
  const { name, prefix, except, archive } = feed;
  return { name, prefix, except, archive, ...periodsOf(feed) };
}

/** The back end that works on a table and a bucket directly. */
export class Engine implements Backend {
  readonly context: Context;
  readonly #committer: Committer;
  readonly #news: TableNews;

  constructor(ports: Ports, options: StoreOptions = {}) {
    this.context = createContext(ports, options, (stream, request) => this.commit(stream, request));
    this.#committer = new Committer(this.context);
    this.#news = new TableNews(this.context);
  }

  get deadlineMs(): number {
    return this.context.deadlineMs;
  }

  /** The state of a stream that is not deleted, and something else read at the same time. */
  async #whileLive<T>(stream: string, read: Promise<T>): Promise<[State, T]> {
    const [{ state }, value] = await Promise.all([readHead(this.context, stream), read]);
    checkNotDeleted(state);
    return [state, value];
  }

  async commit(stream: string, request: CommitRequest, turn?: Promise<void>): Promise<Receipt> {
    const receipt = await named(stream, this.#committer.commit(stream, request, turn));
    this.#news.announce(stream);
    return receipt;
  }

  async commitAll(parts: readonly Part[], options: CallOptions): Promise<Receipt[]> {
    const receipts = await this.#committer.commitAll(parts, options);
    for (const { stream } of parts) this.#news.announce(stream);
    return receipts;
  }

  watch(listener: (stream: string) => void): () => void {
    return this.#news.listen(listener);
  }

  /** True if no copy of the keyed call will ever be written; false if its key already holds a result. */
  abandon(stream: string, key: string, callId: string): Promise<boolean> {
    return named(stream, abandonCall(this.context, stream, key, callId));
  }

  async lookupKey(stream: string, key: string): Promise<Appended | undefined> {
    const [, found] = await named(stream, this.#whileLive(stream, readKey(this.context, stream, key)));
    return found?.written && { lsn: found.written.lsn, lastLsn: found.written.lastLsn, duplicate: true };
  }

  scan(stream: string, scan: Scan): AsyncIterable<ScanPage> {
    return eachNamed(stream, scanStream(this.context, stream, scan));
  }

  lsnAt(stream: string, time: number): Promise<Lsn | undefined> {
    return named(stream, lsnAt(this.context, stream, time));
  }

  async describe(stream: string): Promise<StreamDescription> {
    const [state, newest] = await named(stream, this.#whileLive(stream, newestBlock(this.context.table, stream)));
    const fenced = state.epoch !== LSN_NULL;
    return {
      baseLsn: state.base,
      lastLsn: state.last,
      // The index may have been read a moment after the head.
      sealedLsn: Math.min(newest?.lastLsn ?? LSN_NULL, state.next - 1),
      ...(state.restart !== LSN_NULL && state.restart >= activeStart(state) && { restartLsn: state.restart }),
      ...(state.archiveTail !== LSN_NULL && { archiveTail: state.archiveTail }),
      fenced,
      ...(fenced && { fenceLsn: state.epoch }),
      openTransactions: state.openTransactions,
    };
  }

  async holds(stream: string): Promise<Hold[]> {
    const [state] = await named(stream, this.#whileLive(stream, Promise.resolve()));
    return named(stream, holdsOf(this.context, stream, state));
  }

  async lifetimeEnd(stream: string, renews: boolean): Promise<number | undefined> {
    const [state] = await named(stream, this.#whileLive(stream, Promise.resolve()));
    return named(stream, lifetimeEnd(this.context, stream, state, renews));
  }

  erasureStatus(stream: string): Promise<ErasureStatus> {
    return named(stream, erasureStatus(this.context, stream));
  }

  async transactionHead(stream: string, id: string): Promise<TransactionHead> {
    return (await named(stream, this.#whileLive(stream, readTransaction(this.context.table, stream, id))))[1];
  }

  async *openTransactions(stream: string, after?: string): AsyncIterable<TransactionHead> {
    const [state] = await named(stream, this.#whileLive(stream, Promise.resolve()));
    if (state.openTransactions > 0) yield* eachNamed(stream, readOpenTransactions(this.context.table, stream, after));
  }

  async seal(stream: string): Promise<void> {
    await named(stream, sealStream(this.context, stream));
  }

  async *streams(prefix: string, after?: string, which: WhichStreams = 'live'): AsyncIterable<string> {
    for await (const { stream, stage } of listCatalogue(this.context.table, prefix, after)) {
      const isWanted = which === 'all' || which === (stage === 'written' ? 'live' : 'gone');
      if (isWanted && isUnder(stream, prefix)) yield stream;
    }
  }

  extract(stream: string, from: Lsn, to?: Lsn): Promise<ExtractPage> {
    return named(stream, extract(this.context, stream, from, to));
  }

  async load(stream: string, given: Extract, outOfTime?: () => boolean): Promise<Loaded> {
    const loaded = await named(stream, load(this.context, stream, given, outOfTime));
    this.#news.announce(stream);
    return loaded;
  }

  tree(stream: string, size?: Lsn): Promise<Tree> {
    return named(stream, treeOf(this.context, stream, size));
  }

  createFeed(definition: FeedDefinition): Promise<void> {
    return createFeed(this.context, definition);
  }

  async feedDefinition(name: string): Promise<FeedDefinition> {
    return toDefinitionOnly(await liveFeed(this.context, name));
  }

  async feeds(): Promise<FeedDefinition[]> {
    return (await readRules(this.context)).feeds.map(toDefinitionOnly);
  }

  removeFeed(name: string): Promise<void> {
    return removeFeed(this.context, name);
  }

  /** As much of `catchUp` as fits the time. Sources that failed are reported, not thrown. */
  async catchUpPart(name: string, streams: readonly string[] | undefined, options: CatchUpOptions): Promise<CaughtUp> {
    const feed = await liveFeed(this.context, name);
    if (!streams) return named(feedId(name), catchUpAll(this.context, feed, options));
    const outOfTime = (): boolean => (options.spent?.() ?? 0) >= 1;
    const built = await named(feedId(name), catchUpWith(this.context, feed, { streams }, { outOfTime }));
    return { ...built, resumeAfter: built.finished ? undefined : '' };
  }

  async catchUp(
    name: string,
    { streams, signal }: { streams?: readonly string[]; signal?: AbortSignal },
  ): Promise<Lsn> {
    const failures = new Map<string, unknown>();
    for (let after = ''; ; ) {
      const part = await this.catchUpPart(name, streams, { after, spent: () => (signal?.aborted ? 1 : 0) });
      signal?.throwIfAborted();
      for (const [stream, error] of part.failures) failures.set(stream, error);
      if (part.resumeAfter === undefined) {
        throwFailures(failures);
        return part.position;
      }
      after = part.resumeAfter;
    }
  }

  markOf(name: string, source: string): Promise<Mark> {
    return named(feedId(name), builderOf(this.context, name).markOf(source));
  }

  async consumers(prefix: string): Promise<Consumer[]> {
    const consumers = await cursors.listConsumers(this.context.table);
    return consumers.filter((consumer) => prefix === '' || isUnder(consumer.prefix, prefix));
  }

  registerConsumer(consumer: Consumer): Promise<void> {
    const feed = feedOf(consumer.prefix);
    return cursors.registerConsumer(this.context.table, consumer, async () => feed && liveFeed(this.context, feed));
  }

  unregisterConsumer(consumer: Consumer): Promise<void> {
    return cursors.unregisterConsumer(this.context.table, consumer);
  }

  getCursor(stream: string, consumer: string): Promise<Cursor | undefined> {
    return named(stream, cursors.getCursor(this.context.table, stream, consumer));
  }

  openCursor(stream: string, consumer: string, start?: Lsn): Promise<Cursor> {
    return named(stream, cursors.openCursor(this.context, stream, consumer, start));
  }

  async saveCursor(
    stream: string,
    consumer: string,
    version: string,
    to: CursorPosition,
    remind = false,
  ): Promise<Cursor> {
    const cursor = await named(stream, cursors.saveCursor(this.context, stream, consumer, version, to));
    if (remind) await named(stream, cursors.remind(this.context, stream, consumer));
    return cursor;
  }

  deleteCursor(stream: string, consumer: string): Promise<void> {
    return named(stream, cursors.deleteCursor(this.context.table, stream, consumer));
  }

  async close(): Promise<void> {
    await this.#committer.close();
    this.context.tableRequests.close();
    this.context.bucketRequests.close();
    await Promise.all([this.context.table.close(), this.context.bucket.close()]);
  }
}
