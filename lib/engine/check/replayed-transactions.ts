// A stream's transactions as a repair's replay finds them, and the writes that bring the table into line with that.

import { markerCodec } from '../../format/items.js';
import { partitionOf } from '../../format/keys.js';
import { forEachLimited } from '../../log/concurrency.js';
import type { Lsn } from '../../model/lsn.js';
import type { Row } from '../../model/record.js';
import { transactionAfter } from '../../model/replay.js';
import type { State } from '../../model/state.js';
import { isOpen, newTransaction, type TransactionHead, toggleInChecksum } from '../../model/transaction.js';
import type { Context } from '../context.js';
import { headItem, readOpenTransactions, readTransaction } from '../stored/transactions.js';

const HEADS_AT_ONCE = 16;

export class ReplayedTransactions {
  readonly #context: Context;
  readonly #stream: string;
  readonly #open = new Map<string, TransactionHead>();
  readonly #ended: TransactionHead[] = [];

  constructor(context: Context, stream: string) {
    this.#context = context;
    this.#stream = stream;
  }

  replay(row: Row): void {
    if (row.transaction === undefined) return;
    const head = transactionAfter(this.#open.get(row.transaction) ?? newTransaction(row.transaction), row);
    if (isOpen(head)) this.#open.set(head.id, head);
    else {
      this.#open.delete(head.id);
      this.#ended.push(head);
    }
  }

  /** No open transaction reaches into what is gone. One that seems to has ended in records that nobody has any more. */
  dropThrough(gone: Lsn): void {
    for (const { id, firstLsn } of this.#open.values()) if (firstLsn <= gone) this.#open.delete(id);
  }

  countedIn(state: State): State {
    const open = [...this.#open.values()];
    return { ...state, openTransactions: open.length, openChecksum: open.reduce(toggleInChecksum, 0) };
  }

  async saveEnded(): Promise<void> {
    const newestOfEach = new Map(this.#ended.splice(0).map((head) => [head.id, head]));
    await forEachLimited(newestOfEach.values(), HEADS_AT_ONCE, (head) => this.#bringUpTo(head));
  }

  async saveOpen(): Promise<void> {
    const { table, runtime } = this.#context;
    await forEachLimited(this.#open.values(), HEADS_AT_ONCE, (head) => this.#bringUpTo(head));
    // A transaction that is open in the table but not in the replay ended in an emptied block. Nothing tells how it
    // ended, so it is forgotten.
    for await (const { id } of readOpenTransactions(table, this.#stream)) {
      if (this.#open.has(id)) continue;
      await table.write([{ put: headItem(this.#stream, newTransaction(id), runtime.now()) }]);
      await this.#mark(id, false);
    }
  }

  /** In single writes, so that a repair needs no DynamoDB transaction. */
  async #bringUpTo(head: TransactionHead): Promise<void> {
    const { table, runtime } = this.#context;
    const stored = await readTransaction(table, this.#stream, head.id);
    if (stored.version > head.version) return;
    if (stored.version < head.version)
      await table.write([{ put: headItem(this.#stream, { ...head, extensions: stored.extensions }, runtime.now()) }]);
    await this.#mark(head.id, isOpen(head));
  }

  async #mark(id: string, asOpen: boolean): Promise<void> {
    const marker = { pk: partitionOf('open', this.#stream), sk: id };
    await this.#context.table.write([
      asOpen ? { put: { ...marker, data: markerCodec.encode({}) } } : { delete: marker },
    ]);
  }
}
