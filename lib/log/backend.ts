// The few primitives that differ between direct access and HTTP. Iteration, following, the writer,
// transactions and consumers are written once, above them. Their arguments are already checked. Where a
// method reads, seals or consumes a stream, that may be a feed's id.

import type { CursorPosition } from '../format/cursor.js';
import type { Extract, ExtractPage } from '../format/extract.js';
import type { Change } from '../model/command.js';
import type { Draft } from '../model/draft.js';
import type { LogErrorCode } from '../model/errors.js';
import type { FeedDefinition, Mark } from '../model/feed.js';
import type { Lsn } from '../model/lsn.js';
import type { Scan, ScanPage } from '../model/scan.js';
import type { TransactionHead } from '../model/transaction.js';
import type { Appended, Consumer, ErasureStatus, Hold, StreamInfo } from './api.js';

/** A Writer goes on after these. Each depends only on the stream's state, which no one else can change. */
export const STATE_REFUSALS: readonly LogErrorCode[] = [
  'INVALID_ARGUMENT',
  'TOO_LARGE',
  'KEY_REUSED',
  'CONFLICT',
  'PINNED',
  'START_OF_LOG',
  'END_OF_LOG',
  'NO_SUCH_RECORD',
];

export interface CallOptions {
  idempotencyKey?: string;
  /** Shared by all copies of one call, so that none is told that it is a duplicate. With no key, the call is keyless. */
  callId?: string;
  /** Tracing added the records' `traceparent` headers, so a repeat with the key may have others, or none. */
  ignoreTraceparent?: boolean;
  signal?: AbortSignal;
  /** Counts if it is shorter than the store's. */
  deadlineMs?: number;
  /** The runtime's `elapsedMs` when the call was made, if it has already waited elsewhere. */
  madeAtMs?: number;
}

export interface CommitRequest extends Change, CallOptions {}

/** `lsn` and `lastLsn` are LSN_NULL if the change was already so, and nothing was written. */
export interface Receipt extends Appended {
  /** The stream's last LSN just after the change. */
  streamLast: Lsn;
}

export interface Part {
  stream: string;
  records: readonly Draft[];
  expectedLast?: Lsn;
}

export interface StreamDescription extends StreamInfo {
  /** The LSN of the fence record, while a writer holds the stream. */
  fenceLsn?: Lsn;
  openTransactions: number;
}

export interface Cursor extends CursorPosition {
  /** Changes with every save, unless that only notes a failure. */
  readonly version: string;
  /** In the answer to a save: the cursor had another version by then. */
  readonly lost?: true;
}

/** The Merkle tree of a stream's first `size` LSNs. */
export interface Tree {
  readonly size: Lsn;
  /** In hex. Undefined if the last of them lies within an emptied block. */
  readonly root?: string;
}

/** What became of an extract, and the stream after it. */
export interface Loaded {
  /** The last of its LSNs that was dealt with. */
  readonly through: Lsn;
  /** How many of its rows were new. */
  readonly written: number;
  /** The stream ended within one of the emptied blocks, so its tree is no longer the source's. */
  readonly bridged: boolean;
  /** Control records included. */
  readonly newest: Lsn;
  readonly fenced: boolean;
}

/**
 * A stream is gone if it is deleted, or reset and not written since. A listing of the live ones and another of the gone
 * ones do not make `all`, as a stream that changes between the two can be in neither.
 */
export type WhichStreams = 'live' | 'gone' | 'all';

export interface Backend {
  readonly deadlineMs: number;
  /** With `turn`, nothing is committed before that resolves, nor if it rejects. Uploads may start earlier. */
  commit(stream: string, request: CommitRequest, turn?: Promise<void>): Promise<Receipt>;
  commitAll(parts: readonly Part[], options: CallOptions): Promise<Receipt[]>;
  lookupKey(stream: string, key: string): Promise<Appended | undefined>;
  scan(stream: string, scan: Scan): AsyncIterable<ScanPage>;
  lsnAt(stream: string, time: number): Promise<Lsn | undefined>;
  describe(stream: string): Promise<StreamDescription>;
  transactionHead(stream: string, id: string): Promise<TransactionHead>;
  /** In order of id, above `after`. */
  openTransactions(stream: string, after?: string): AsyncIterable<TransactionHead>;
  seal(stream: string): Promise<void>;
  holds(stream: string): Promise<Hold[]>;
  /** With `renews`, the stream first counts as used now. */
  lifetimeEnd(stream: string, renews: boolean): Promise<number | undefined>;
  erasureStatus(stream: string): Promise<ErasureStatus>;
  /** In order of name, above `after`. By default the live ones. */
  streams(prefix: string, after?: string, which?: WhichStreams): AsyncIterable<string>;

  /**
   * Tells the listener of streams that may have news, until the function that is returned is called. It hears
   * of this back end's own writes, and of others' as far as the back end can tell cheaply. So followers still poll.
   */
  watch(listener: (stream: string) => void): () => void;

  /** One page of the stream, for another store. `from` and `to` are the `next` and `end` of the page before. */
  extract(stream: string, from: Lsn, to?: Lsn): Promise<ExtractPage>;
  /** Writes what the stream lacks of the extract. `CONFLICT`, before any write, if it holds something else. */
  load(stream: string, extract: Extract): Promise<Loaded>;
  /** Of all LSNs, sealed or not, or of no more than `size`. */
  tree(stream: string, size?: Lsn): Promise<Tree>;

  createFeed(definition: FeedDefinition): Promise<void>;
  /** `INVALID_ARGUMENT` if there is no such feed, and `DELETED` if it was removed. */
  feedDefinition(name: string): Promise<FeedDefinition>;
  /** In order of name. */
  feeds(): Promise<FeedDefinition[]>;
  removeFeed(name: string): Promise<void>;
  /** Gives the position of the feed's newest copy. The signal keeps it from starting more work. */
  catchUp(name: string, options: { streams?: readonly string[]; signal?: AbortSignal }): Promise<Lsn>;
  /** How far the feed has copied the source. */
  markOf(name: string, source: string): Promise<Mark>;

  /** Those whose own prefix starts with `prefix`. The prefix of a feed's consumer is the feed's id. */
  consumers(prefix: string): Promise<Consumer[]>;
  registerConsumer(consumer: Consumer): Promise<void>;
  unregisterConsumer(consumer: Consumer): Promise<void>;
  getCursor(stream: string, consumer: string): Promise<Cursor | undefined>;
  /** Like `getCursor`, but creates a missing cursor before the first retained record, or at `start` if that is later. */
  openCursor(stream: string, consumer: string, start?: Lsn): Promise<Cursor>;
  /**
   * Saves if the cursor still has this version. Returns the cursor as it then is, whoever wrote it. A save with a
   * failure must change nothing else. `remind` then has a deployed consumer run.
   */
  saveCursor(stream: string, consumer: string, version: string, to: CursorPosition, remind?: boolean): Promise<Cursor>;
  deleteCursor(stream: string, consumer: string): Promise<void>;

  close(): Promise<void>;
}
