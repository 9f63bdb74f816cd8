// Every table key. A stream's encoded name always follows a fixed lead, so that IAM can match a kind of item
// and a prefix of the name with one pattern. No encoded name holds "#".

import { corrupt } from '../model/errors.js';
import type { Lsn } from '../model/lsn.js';
import { decodeName, decodeStream, encodeName } from '../model/names.js';
import { sha256 } from './bytes.js';

export interface ItemKey {
  readonly pk: string;
  readonly sk: string;
}

/** The leads of a stream's partition keys. */
export const PARTITION_LEADS = {
  /** Entries and stubs, by first LSN. */
  entries: 'e#',
  /** The block index, by last LSN. */
  blocks: 'b#',
  /** Idempotency keys. */
  keys: 'k#',
  /** Transaction heads, by id. */
  transactions: 't#',
  /** A marker for each open transaction, by id. */
  open: 'o#',
  /** How far maintenance has come: one item. */
  progress: 'p#',
  /** A consumer's cursor: one item, in the partition `c#<stream>#<consumer>`. */
  cursors: 'c#',
  /** A flag that asks busy writers to stand back, and what puts off the end of the stream's lifetime. */
  flags: 'w#',
  /** A feed's marks, by source. */
  marks: 'm#',
} as const;

export type PartitionKind = keyof typeof PARTITION_LEADS;

/** The partitions that belong to no stream. Those that end in "#" have a shard number after that. */
export const SHARED_PARTITIONS = {
  appointments: 'notes#',
  consumers: 'consumers',
  /** What every process that maintains the store has to know: its feeds and its retention. */
  rules: 'rules',
  sweep: 'sweep',
} as const;

/** The sort key in a partition that holds one item. */
export const ONLY_ITEM = '-';

export const SHARDS: readonly number[] = [0, 1, 2, 3, 4, 5, 6, 7];

export function partitionOf(kind: PartitionKind, stream: string): string {
  return PARTITION_LEADS[kind] + encodeName(stream);
}

export function cursorPartition(stream: string, consumer: string): string {
  return `${partitionOf('cursors', stream)}#${encodeName(consumer)}`;
}

/** The sort key, beside a cursor, of the item whose write asks for another hint. */
export const REMINDER_KEY = 'more';

/** For what a consumer keeps once for all streams. It is that of a cursor in a stream without a name. */
export function consumerPartition(consumer: string): string {
  return cursorPartition('', consumer);
}

/** Undefined if it is no stream's partition. */
export function parsePartition(pk: string): { kind: PartitionKind; stream: string; consumer?: string } | undefined {
  const [lead, ...encoded] = pk.split('#');
  const kind = (Object.keys(PARTITION_LEADS) as PartitionKind[]).find((own) => PARTITION_LEADS[own] === `${lead}#`);
  const [stream, consumer] = encoded.map((part, position) => (position === 0 ? decodeStream : decodeName)(part));
  if (!kind || !stream || encoded.length !== (kind === 'cursors' ? 2 : 1)) return undefined;
  return kind !== 'cursors' ? { kind, stream } : consumer ? { kind, stream, consumer } : undefined;
}

export function shardOf(stream: string): number {
  return sha256(Buffer.from(encodeName(stream))).readUInt8(0) % SHARDS.length;
}

/** Sixteen digits, so that text order is LSN order. */
export function padLsn(lsn: Lsn): string {
  return String(lsn).padStart(16, '0');
}

/** Undefined unless the text is what `padLsn` makes of an LSN. `Number` also takes hex, exponents and spaces. */
export function paddedLsnIn(digits: string): Lsn | undefined {
  const lsn = /^\d{16}$/.test(digits) ? Number(digits) : 0;
  return lsn > 0 && Number.isSafeInteger(lsn) ? lsn : undefined;
}

export function unpadLsn(digits: string): Lsn {
  const lsn = paddedLsnIn(digits);
  if (lsn === undefined) throw corrupt('an item has a key that is no LSN');
  return lsn;
}
