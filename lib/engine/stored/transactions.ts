import { markerCodec, transactionCodec } from '../../format/items.js';
import { partitionOf } from '../../format/keys.js';
import { prefetch } from '../../log/concurrency.js';
import { LSN_NULL } from '../../model/lsn.js';
import { isFinished, isOpen, newTransaction, type TransactionHead } from '../../model/transaction.js';
import { allItems } from '../../storage/paging.js';
import type { Condition, Item, Table, Write } from '../../storage/table.js';
import { expiryFrom } from './idempotency.js';

const HEADS_AT_ONCE = 8;
/** No role may delete a head. So a copy or a repair forgets one by writing an empty one, with this expiry. */
const FORGOTTEN_AT = 1;
const NOT_BEGUN: Condition = { is: 'absent', orExpiredAt: FORGOTTEN_AT };

/** A step writes the head, and at most one marker. */
export const WRITES_PER_STEP = 2;

export async function readTransaction(table: Table, stream: string, id: string): Promise<TransactionHead> {
  const item = await table.get({ pk: partitionOf('transactions', stream), sk: id });
  return item ? { id, ...transactionCodec.decode(item.data) } : newTransaction(id);
}

/**
 * A step's entry can show before the transaction head that was written with it, so a head that was read may be one
 * step behind. This reads it again, waiting for a commit that is still landing.
 */
export async function isCurrent(table: Table, stream: string, head: TransactionHead): Promise<boolean> {
  const item = await table.getSettled({ pk: partitionOf('transactions', stream), sk: head.id });
  return (item ? transactionCodec.decode(item.data).version : LSN_NULL) === head.version;
}

async function* openMarkers(table: Table, stream: string, from: string | undefined): AsyncGenerator<Item> {
  for await (const marker of allItems(table, { pk: partitionOf('open', stream), from, limit: 64 })) {
    if (marker.expiresAt === undefined) yield marker;
  }
}

export async function* readOpenTransactions(
  table: Table,
  stream: string,
  after?: string,
): AsyncGenerator<TransactionHead> {
  const markers = openMarkers(table, stream, after);
  for await (const head of prefetch(markers, HEADS_AT_ONCE, (marker) => readTransaction(table, stream, marker.sk))) {
    if (head.id !== after && isOpen(head)) yield head;
  }
}

export function headItem(stream: string, head: TransactionHead, now: number): Item {
  return {
    pk: partitionOf('transactions', stream),
    sk: head.id,
    data: transactionCodec.encode(head),
    tag: String(head.version),
    expiresAt: isFinished(head) ? expiryFrom(now) : head.version === LSN_NULL ? FORGOTTEN_AT : undefined,
  };
}

/**
 * What a step writes beside its entry, and what it may remove afterwards. The entry's slot orders the steps; the
 * head's own condition covers the moment in which a reader sees the entry of an earlier step, but not yet its head.
 *
 * The last step does not delete the marker with its commit, as IAM may judge a whole DynamoDB transaction by all of
 * its keys, and no role may delete an entry. It lets the marker expire, in case the removal never comes.
 */
export function transactionWrites(
  stream: string,
  before: TransactionHead,
  after: TransactionHead,
  now: number,
): { writes: Write[]; removal?: Write } {
  const condition: Condition = before.version === LSN_NULL ? NOT_BEGUN : { is: 'tagged', tag: String(before.version) };
  const head = { put: headItem(stream, after, now), condition };
  if (isOpen(before) === isOpen(after)) return { writes: [head] };
  const key = { pk: partitionOf('open', stream), sk: after.id };
  const marker = { ...key, data: markerCodec.encode({}) };
  if (isOpen(after)) return { writes: [head, { put: marker }] };
  const tag = String(after.version);
  const expired = { ...marker, tag, expiresAt: Math.floor(now / 1000) };
  return { writes: [head, { put: expired }], removal: { delete: key, condition: { is: 'tagged', tag } } };
}
