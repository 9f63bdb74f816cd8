import { type CursorPosition, toCursorPosition } from '../../format/cursor.js';
import type { Extract, ExtractPage } from '../../format/extract.js';
import type { JsonObject } from '../../format/json.js';
import type { Appended, Consumer, ErasureStatus, Hold } from '../../log/api.js';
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
} from '../../log/backend.js';
import { News } from '../../log/news.js';
import { Call, changesOf } from '../../log/writes/call.js';
import { WriteQueue } from '../../log/writes/queue.js';
import { inStream, LogError } from '../../model/errors.js';
import type { FeedDefinition, Mark } from '../../model/feed.js';
import { LSN_NULL, type Lsn } from '../../model/lsn.js';
import type { Scan, ScanPage } from '../../model/scan.js';
import { feedId } from '../../model/stream-id.js';
import type { TransactionHead } from '../../model/transaction.js';
import type { Address, Query } from '../address.js';
import { MAX_STREAMS_PER_CATCH_UP, type OperationName } from '../operations.js';
import { restOfScan, scanQuery } from '../paging.js';
import type { Decode } from './attempt.js';
import type { Caller } from './caller.js';
import * as replies from './replies.js';
import { extractPage, sendExtract, tree } from './transfer.js';
import { MAX_SOCKETS } from './transport.js';
import { AppendAllCall, sendRound } from './writes.js';

/** Each seals for about a quarter of a minute. */
const MAX_SEAL_REQUESTS = 10_000;

/** The server works at such a request for as long as the gateway lets it, so its deadline starts only after that. */
const LONG_WORK = { graceMs: 30_000 };

function stuck(): LogError {
  return new LogError('UNAVAILABLE', 'the API gave a page that leads no further');
}

/** The back end that works through the HTTP API. */
export class HttpBackend implements Backend {
  readonly #caller: Caller;
  readonly #queue: WriteQueue<Call>;
  readonly #news = new News();

  constructor(caller: Caller) {
    this.#caller = caller;
    this.#queue = new WriteQueue(caller, MAX_SOCKETS, (front) => sendRound(caller, front()));
  }

  get deadlineMs(): number {
    return this.#caller.deadlineMs;
  }

  async #write(call: Call): Promise<Receipt[]> {
    const receipts = await this.#queue.add(call);
    for (const { stream } of call.changes) this.#news.announce(stream);
    return receipts;
  }

  async commit(stream: string, request: CommitRequest, turn?: Promise<void>): Promise<Receipt> {
    const { command, expectedLast, writer, causes, ...options } = request;
    if (turn) await turn;
    try {
      return (await this.#write(new Call([{ stream, command, expectedLast, writer, causes }], options)))[0] as Receipt;
    } catch (error) {
      throw inStream(error, stream);
    }
  }

  commitAll(parts: readonly Part[], options: CallOptions): Promise<Receipt[]> {
    return this.#write(new AppendAllCall(changesOf(parts), options));
  }

  watch(listener: (stream: string) => void): () => void {
    return this.#news.listen(listener);
  }

  #get<T>(operation: OperationName, target: string, query: Query, decode: Decode<T>): Promise<T> {
    return this.#caller.call({ operation, target, query, decode });
  }

  lookupKey(stream: string, key: string): Promise<Appended | undefined> {
    return this.#get('key', stream, { key }, (reply) => replies.unlessNull(reply.result, replies.appended));
  }

  async *scan(stream: string, first: Scan): AsyncIterable<ScanPage> {
    for (let scan = first; ; ) {
      const page = await this.#get('read', stream, scanQuery(scan), replies.scanPage);
      if (page.done) return yield page;
      if (scan.resumed && page.next === scan.from) throw inStream(stuck(), stream);
      scan = restOfScan(scan, page);
      yield page;
    }
  }

  lsnAt(stream: string, time: number): Promise<Lsn | undefined> {
    return this.#get('lsn-at', stream, { time }, (reply) => replies.unlessNull(reply.lsn, replies.count));
  }

  describe(stream: string): Promise<StreamDescription> {
    return this.#get('info', stream, {}, replies.description);
  }

  holds(stream: string): Promise<Hold[]> {
    return this.#get('holds', stream, {}, (reply) => replies.listOf(reply.holds, replies.hold));
  }

  lifetimeEnd(target: string, renew: boolean): Promise<number | undefined> {
    const decode = (reply: JsonObject): number | undefined => replies.unlessNull(reply.end, replies.count);
    return this.#caller.call({ operation: 'lifetime', target, body: { renew }, decode });
  }

  erasureStatus(stream: string): Promise<ErasureStatus> {
    return this.#get('erasure', stream, {}, replies.erasureStatus);
  }

  transactionHead(stream: string, id: string): Promise<TransactionHead> {
    return this.#get('transaction', stream, { id }, replies.transactionHead);
  }

  async *#list<T>(
    { operation, target }: Address,
    start: string | undefined,
    decode: Decode<T[]>,
    keyOf: (value: T) => string,
    query: Query = {},
  ): AsyncGenerator<T> {
    for (let after = start; ; ) {
      const { list, more } = await this.#get(operation, target, { ...query, after }, (reply) => ({
        list: decode(reply),
        more: reply.nextPage !== undefined,
      }));
      yield* list;
      if (!more) return;
      const last = list.at(-1);
      if (last === undefined || keyOf(last) === after) throw stuck();
      after = keyOf(last);
    }
  }

  openTransactions(target: string, after?: string): AsyncIterable<TransactionHead> {
    const decode = (reply: JsonObject): TransactionHead[] =>
      replies.listOf(reply.transactions, replies.transactionHead);
    return this.#list({ operation: 'open-transactions', target }, after, decode, (head) => head.id);
  }

  streams(prefix: string, after?: string, which?: WhichStreams): AsyncIterable<string> {
    const decode = (reply: JsonObject): string[] => replies.listOf(reply.streams, replies.text);
    return this.#list({ operation: 'streams', target: prefix }, after || undefined, decode, (name) => name, {
      which,
    });
  }

  async seal(stream: string): Promise<void> {
    for (let requests = 0; requests < MAX_SEAL_REQUESTS; requests++) {
      if (
        await this.#caller.call(
          { operation: 'seal', target: stream, decode: ({ done }) => replies.flag(done) },
          LONG_WORK,
        )
      )
        return;
    }
    throw new LogError('UNAVAILABLE', 'the stream grows faster than it can be sealed', { stream });
  }

  extract(stream: string, from: Lsn, to?: Lsn): Promise<ExtractPage> {
    return this.#get('extract', stream, { from, to }, extractPage);
  }

  load(stream: string, extract: Extract): Promise<Loaded> {
    return sendExtract(this.#caller, stream, extract, LONG_WORK);
  }

  tree(stream: string, size?: Lsn): Promise<Tree> {
    return this.#get('tree', stream, { size }, tree);
  }

  createFeed({ name, ...body }: FeedDefinition): Promise<void> {
    return this.#caller.call({ operation: 'feed-create', target: feedId(name), body, decode: () => undefined });
  }

  feedDefinition(name: string): Promise<FeedDefinition> {
    return this.#get('feed', feedId(name), {}, replies.feedDefinition);
  }

  feeds(): Promise<FeedDefinition[]> {
    return this.#get('feeds', '', {}, (reply) => replies.listOf(reply.feeds, replies.feedDefinition));
  }

  removeFeed(name: string): Promise<void> {
    return this.#caller.call({ operation: 'feed-remove', target: feedId(name), decode: () => undefined });
  }

  /** Each request works for about a quarter of a minute, and gets further than the one before. */
  async catchUp(
    name: string,
    { streams, signal }: { streams?: readonly string[]; signal?: AbortSignal },
  ): Promise<Lsn> {
    const left = streams && [...streams];
    let position = LSN_NULL;
    let failure: LogError | undefined;
    do {
      const body: { streams?: string[]; after?: string } = { streams: left?.splice(0, MAX_STREAMS_PER_CATCH_UP) };
      do {
        signal?.throwIfAborted();
        const call = { operation: 'feed-catch-up', target: feedId(name), body, decode: replies.caughtUp } as const;
        const part = await this.#caller.call(call, { ...LONG_WORK, signal });
        position = part.position;
        failure ??= part.failure;
        body.after = part.resumeAfter;
      } while (body.after !== undefined);
    } while (left?.length);
    this.#news.announce(feedId(name));
    if (failure) throw failure;
    return position;
  }

  markOf(name: string, stream: string): Promise<Mark> {
    return this.#get('feed-mark', feedId(name), { stream }, replies.mark);
  }

  consumers(prefix: string): Promise<Consumer[]> {
    return this.#get('consumers', prefix, {}, (reply) => replies.listOf(reply.consumers, replies.consumer));
  }

  #act(operation: OperationName, consumer: string, target: string): Promise<void> {
    return this.#caller.call({ operation, consumer, target, decode: () => undefined });
  }

  registerConsumer({ name, prefix }: Consumer): Promise<void> {
    return this.#act('register-consumer', name, prefix);
  }

  unregisterConsumer({ name, prefix }: Consumer): Promise<void> {
    return this.#act('unregister-consumer', name, prefix);
  }

  getCursor(target: string, consumer: string): Promise<Cursor | undefined> {
    const decode = (reply: JsonObject): Cursor | undefined => replies.unlessNull(reply.cursor, replies.cursor);
    return this.#caller.call({ operation: 'cursor', consumer, target, decode });
  }

  openCursor(target: string, consumer: string, start?: Lsn): Promise<Cursor> {
    return this.#caller.call({ operation: 'open-cursor', consumer, target, body: { start }, decode: cursorIn });
  }

  saveCursor(target: string, consumer: string, version: string, to: CursorPosition, remind?: boolean): Promise<Cursor> {
    const body = { version, ...toCursorPosition(to), remind };
    return this.#caller.call({ operation: 'save-cursor', consumer, target, body, decode: cursorIn });
  }

  deleteCursor(stream: string, consumer: string): Promise<void> {
    return this.#act('delete-cursor', consumer, stream);
  }

  async close(): Promise<void> {
    this.#caller.close();
  }
}

function cursorIn(reply: JsonObject): Cursor {
  return replies.cursor(reply.cursor);
}
