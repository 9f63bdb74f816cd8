// Makes an entity's state from its stream.
//
// Every read here takes restart areas and erased records too. So the last record that it gives has the stream's last
// LSN, and a gap between two LSNs means a control record. That may be an erasure of an event that a snapshot took in,
// so a snapshot with a gap after it is in doubt: it is used only if the events before it are gone.

import { abortable } from '../log/abort.js';
import type { Stream } from '../log/api.js';
import { hasCode, LogError } from '../model/errors.js';
import { KIB, MIB } from '../model/limits.js';
import { LSN_INVALID, LSN_NULL, type Lsn } from '../model/lsn.js';
import { type LogRecord, RECORD_KINDS } from '../model/record.js';
import type { Loaded } from './api.js';
import { decode } from './codec.js';
import { type Definition, evolve } from './definition.js';
import { type Snapshot, toSnapshot } from './snapshots.js';

const EVERY_RECORD = { kinds: RECORD_KINDS, includeErased: true } as const;
/** A tail has so many records more than lie between two snapshots, in case one was not written. */
const TAIL_SLACK = 32;
const MAX_TAIL_RECORDS = 1000;
const MAX_TAIL_BYTES = 8 * MIB;
/** A tail goes on below its snapshot only while it is so small that those records came in the same request. */
const SMALL_TAIL_BYTES = 16 * KIB;
const MAX_RESTART_AREAS = 16;

export interface Replayed extends Loaded<unknown> {
  readonly eventsSinceSnapshot: number;
  /** It may not be the newest state. An append on its condition finds out, but no refusal may rest on it. */
  readonly isGuess?: boolean;
}

export interface ReplayOptions {
  signal?: AbortSignal;
  /** The state as it was at this LSN. */
  to?: Lsn;
  /** Treats these records as erased. */
  without?: (record: LogRecord) => boolean;
  /** Saves the request that tells an empty stream from one whose records have all expired. */
  mayGuess?: boolean;
}

interface Folded extends Replayed {
  readonly isInDoubt: boolean;
}

/** Whether an event below the snapshot is erased, with no control record between them that could have done it. */
function wasErasedAfter(below: readonly LogRecord[], snapshot: Lsn): boolean {
  return below.some(
    ({ lsn, erased, kind }, at) => erased && kind !== 'restart' && snapshot - lsn === below.length - at,
  );
}

/** Undefined if it needs records that are gone. */
function unlessGone(replaying: Promise<Replayed>): Promise<Replayed | undefined> {
  return replaying.catch((error: unknown) => (hasCode(error, 'START_OF_LOG') ? undefined : Promise.reject(error)));
}

class Replay {
  readonly #definition: Definition;
  readonly #stream: Stream;
  readonly #options: ReplayOptions;
  readonly #to: Lsn;

  constructor(definition: Definition, stream: Stream, options: ReplayOptions) {
    this.#definition = definition;
    this.#stream = stream;
    this.#options = options;
    this.#to = options.to ?? LSN_INVALID;
  }

  async run(): Promise<Replayed> {
    // A reset may have overtaken the first try, or the only snapshot may lie behind many other restart areas.
    const replayed = await unlessGone(this.#try(MAX_RESTART_AREAS));
    if (replayed) return replayed;
    return this.#try(Number.POSITIVE_INFINITY).catch((cause: unknown) => {
      if (!hasCode(cause, 'START_OF_LOG')) throw cause;
      const stream = this.#stream.name;
      const message = `the first events of ${stream} have expired or were reclaimed, and no snapshot can stand in for them`;
      throw new LogError('START_OF_LOG', `${message}; reset the stream to start it anew`, { stream, cause });
    });
  }

  async #try(restartAreas: number): Promise<Replayed> {
    const { snapshots } = this.#definition;
    if (!snapshots) return this.#fromStart();
    const tail = await this.#readTail(Math.min(MAX_TAIL_RECORDS, snapshots.every + TAIL_SLACK));
    if (tail.length === 0) {
      return this.#options.mayGuess ? { ...(await this.#fold(undefined, [])), isGuess: true } : this.#fromStart();
    }
    const isWhole = tail[0]?.lsn === 1;
    const resumed =
      (await this.#fromSnapshotIn(tail)) ?? (isWhole ? undefined : await this.#fromOlderSnapshot(restartAreas));
    if (resumed && !resumed.isInDoubt) return resumed;
    if (isWhole) return this.#fold(undefined, tail);
    return resumed ? ((await unlessGone(this.#fromStart())) ?? resumed) : this.#fromStart();
  }

  #snapshotOf(record: LogRecord): Snapshot | undefined {
    const version = this.#definition.snapshots?.version as string;
    return record.lsn > this.#to || this.#options.without?.(record) ? undefined : toSnapshot(record, version);
  }

  /** The newest records, oldest first. Mostly they are one request, and hold a snapshot or the whole stream. */
  async #readTail(limit: number): Promise<LogRecord[]> {
    const tail: LogRecord[] = [];
    let bytes = 0;
    let hasSnapshot = false;
    const { signal } = this.#options;
    try {
      for await (const record of this.#stream.read({ ...EVERY_RECORD, mode: 'backward', limit, signal })) {
        tail.push(record);
        bytes += record.data.length;
        hasSnapshot ||= this.#snapshotOf(record) !== undefined;
        if (bytes > (hasSnapshot ? SMALL_TAIL_BYTES : MAX_TAIL_BYTES)) break;
      }
    } catch (error) {
      // Older records have just expired. The tail ends where it would have a moment later.
      if (!hasCode(error, 'START_OF_LOG')) throw error;
    }
    return tail.reverse();
  }

  async #fromSnapshotIn(tail: readonly LogRecord[]): Promise<Folded | undefined> {
    for (const [at, record] of [...tail.entries()].reverse()) {
      const snapshot = this.#snapshotOf(record);
      if (!snapshot) continue;
      const folded = await this.#fold(snapshot, tail.slice(at + 1));
      return { ...folded, isInDoubt: folded.isInDoubt || wasErasedAfter(tail.slice(0, at), record.lsn) };
    }
    return undefined;
  }

  async #fromOlderSnapshot(restartAreas: number): Promise<Folded | undefined> {
    let left = restartAreas;
    for await (const record of abortable(this.#stream.restartAreas(), this.#options.signal)) {
      const snapshot = this.#snapshotOf(record);
      const folded = snapshot && (await this.#foldOnFrom(snapshot));
      if (folded) return folded;
      if (--left === 0) break;
    }
    return undefined;
  }

  /** The read starts at the snapshot's own record, which shows whether a reset, a cut or an erasure has just taken it. */
  async #foldOnFrom(snapshot: Snapshot): Promise<Folded | undefined> {
    const records = this.#readFrom({ from: snapshot.lastLsn });
    let isStillThere = false;
    async function* later(): AsyncGenerator<LogRecord> {
      for await (const record of records) {
        if (record.lsn === snapshot.lastLsn) isStillThere = !record.erased;
        else if (isStillThere) yield record;
        else return;
      }
    }
    const folded = await this.#fold(snapshot, later());
    return isStillThere ? folded : undefined;
  }

  #fromStart(): Promise<Replayed> {
    // Without `after`, a read starts at whatever is left. With it, the read fails if an event is gone.
    return this.#fold(undefined, this.#readFrom({ after: LSN_NULL, to: this.#to }));
  }

  #readFrom(bounds: { from?: Lsn; after?: Lsn; to?: Lsn }): AsyncIterable<LogRecord> {
    return this.#stream.read({ ...EVERY_RECORD, ...bounds, includeTrimmed: true, signal: this.#options.signal });
  }

  async #fold(start: Snapshot | undefined, records: Iterable<LogRecord> | AsyncIterable<LogRecord>): Promise<Folded> {
    const definition = this.#definition;
    let { state, lastLsn } = start ?? { state: definition.initialState(), lastLsn: LSN_NULL };
    let isInDoubt = start?.followsGap ?? false;
    let eventsSinceSnapshot = 0;
    let next = lastLsn + 1;
    for await (const record of records) {
      isInDoubt ||= record.lsn !== next;
      next = record.lsn + 1;
      if (record.lsn > this.#to) continue;
      lastLsn = record.lsn;
      if (record.kind === 'restart' || record.erased || this.#options.without?.(record)) continue;
      state = evolve(definition, state, await decode(definition, record, this.#stream.name));
      eventsSinceSnapshot++;
    }
    return { state, lastLsn, eventsSinceSnapshot, isInDoubt };
  }
}

export function replay(definition: Definition, stream: Stream, options: ReplayOptions): Promise<Replayed> {
  return new Replay(definition, stream, options).run();
}
