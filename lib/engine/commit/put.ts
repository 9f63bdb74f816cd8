// Sends a commit and finds out what became of it. A write can land and lose its reply, and a retry, ours
// or the SDK's, then fails against it. So neither an error nor a failed condition is taken at its word:
// the id in the slot decides.

import { commitIdOf, type Entry, isEntry } from '../../format/entry.js';
import type { Shipment } from '../../log/writes/shipment.js';
import { corrupt, hasCode, LogError, messageOf } from '../../model/errors.js';
import { asBuffer } from '../../model/record.js';
import { mayHaveApplied, StorageError } from '../../storage/errors.js';
import { MAX_PATIENCE_MS, Retries } from '../../storage/retry.js';
import { ABSENT, holds, type Item, type Write } from '../../storage/table.js';
import type { Context } from '../context.js';
import { decodeItem, entryItem, entryKey, learnHead, queryItems } from '../stored/entries.js';

/** One query mostly finds both the slot and the new head. */
const SETTLE_ENTRIES = 4;

export interface Commit {
  /** All with one id. */
  readonly entries: readonly { stream: string; entry: Entry }[];
  /** Idempotency keys and transaction heads. */
  readonly besides: readonly Write[];
}

export type Outcome =
  /** `unseen`: the win was found by looking, and the heads are already up to date. */
  | { is: 'won'; unseen: boolean }
  /** `looked`: the heads have been read again. Otherwise they know at most the entry that won. */
  | { is: 'lost'; looked: boolean }
  /** The slots are free, but the conditions of these writes are false, so no copy of the commit can land. */
  | { is: 'blocked'; blockers: Map<Write, Item | undefined> }
  /** One of its calls ended before anything was sent. */
  | { is: 'calledOff' };

/** If the entry cannot be read, the old head is dropped all the same, and the next read of the head says why. */
function learnFrom(context: Context, stream: string, item: Item, asOf: number): void {
  try {
    const stored = decodeItem(item);
    if (isEntry(stored)) learnHead(context, stream, stored, asOf);
  } catch (error) {
    if (!hasCode(error, 'UNSUPPORTED_VERSION', 'CORRUPT')) throw error;
    context.heads.forget(stream);
  }
}

/** The item in the slot, if there is one. */
async function lookAt(context: Context, stream: string, slot: number): Promise<Item | undefined> {
  const asOf = context.heads.tick();
  const key = entryKey(stream, slot);
  const newest = await queryItems(context.bareTable, stream, { from: slot, descending: true, limit: SETTLE_ENTRIES });
  if (!newest[0]) return undefined;
  learnFrom(context, stream, newest[0], asOf);
  const held = newest.find(({ sk }) => sk === key.sk) ?? (await context.bareTable.get(key));
  if (held) return held;
  throw corrupt(`the table has entries above LSN ${slot}, but none there; run "sealstream check"`, { stream });
}

/** Each write that has a condition, with the item that is in its place now. */
function readConditional(
  context: Context,
  writes: readonly Write[],
): Promise<{ write: Extract<Write, { put: Item }>; item: Item | undefined }[]> {
  const conditional = writes.flatMap((write) => ('put' in write && write.condition ? [write] : []));
  return Promise.all(conditional.map(async (write) => ({ write, item: await context.bareTable.get(write.put) })));
}

async function findBlockers(context: Context, writes: readonly Write[]): Promise<Map<Write, Item | undefined>> {
  const blockers = new Map<Write, Item | undefined>();
  for (const { write, item } of await readConditional(context, writes)) {
    // What this commit would write: a copy has landed, and its slots will show that.
    if (item && asBuffer(item.data).equals(write.put.data)) return new Map();
    if (!holds(write.condition, item)) blockers.set(write, item);
  }
  return blockers;
}

/** Undefined while a slot is empty, which settles nothing: a copy may still be on its way. */
async function settle(context: Context, commit: Commit, wasRefused: boolean): Promise<Outcome | undefined> {
  // Read before the slots. Read after them, a blocker could be the work of a later commit that builds on this one.
  const blockers = wasRefused ? await findBlockers(context, commit.besides) : undefined;
  const held = await Promise.all(commit.entries.map(({ stream, entry }) => lookAt(context, stream, entry.slot)));
  if (held.some((item) => item && commitIdOf(item.data) === commit.entries[0]?.entry.id)) {
    // Its items show one by one, and whoever hears of the win may read any of them next.
    if (held.includes(undefined)) return undefined;
    const besides = await readConditional(context, commit.besides);
    return besides.some(({ write, item }) => holds(write.condition, item)) ? undefined : { is: 'won', unseen: true };
  }
  if (held.some((item) => item !== undefined)) return { is: 'lost', looked: true };
  return blockers?.size ? { is: 'blocked', blockers } : undefined;
}

/** Sends one copy. Undefined if the table refused it and did not say for which entry. */
async function send(
  context: Context,
  commit: Commit,
  writes: readonly Write[],
  shipment: Shipment,
): Promise<Outcome | undefined> {
  let outcome: Outcome | undefined;
  const onRefusedBy = (item: Item): void => {
    const taken = commit.entries.find(({ stream, entry }) => {
      const { pk, sk } = entryKey(stream, entry.slot);
      return pk === item.pk && sk === item.sk;
    });
    if (!taken || commitIdOf(item.data) === taken.entry.id) return;
    // The winner's entry is a good guess at the head, but nothing shows that it is the newest.
    learnFrom(context, taken.stream, item, 0);
    outcome = { is: 'lost', looked: false };
  };
  return context.tableRequests.once(async (signal) => {
    if (shipment.isCalledOff) return { is: 'calledOff' };
    shipment.setInDoubt(true);
    return (await context.ports.table.write(writes, { signal, onRefusedBy })) ? { is: 'won', unseen: false } : outcome;
  });
}

/** Fails with `OUTCOME_UNKNOWN` if the commit may have been written, and otherwise only if it was not. */
export async function putCommit(context: Context, commit: Commit, shipment: Shipment): Promise<Outcome> {
  const puts = commit.entries.map(({ stream, entry }): Write => ({ put: entryItem(stream, entry), condition: ABSENT }));
  const writes = [...puts, ...commit.besides];
  const retries = new Retries(context.runtime, shipment.calls[0]?.isPatient ? MAX_PATIENCE_MS : context.deadlineMs);
  for (let inDoubt = false; ; ) {
    let failure: unknown;
    try {
      const outcome = await send(context, commit, writes, shipment);
      if (outcome) return outcome;
      inDoubt = true;
    } catch (error) {
      failure = error;
      inDoubt ||= shipment.inDoubt && mayHaveApplied(error);
      if (!inDoubt && error instanceof StorageError && error.contended) return { is: 'lost', looked: false };
    }
    shipment.setInDoubt(inDoubt);
    try {
      const outcome = inDoubt ? await settle(context, commit, failure === undefined) : undefined;
      if (outcome) return outcome;
    } catch (error) {
      // A write that can never succeed stays the reason, whatever then happens to the read.
      if (!(failure instanceof StorageError) || failure.retryable) failure = error;
    }
    failure ??= new StorageError('UNAVAILABLE', 'the table does not show what became of it', {
      retryable: true,
      mayHaveApplied: true,
    });
    if (shipment.isCalledOff) return { is: 'calledOff' };
    if (await retries.mayFollow(failure)) continue;
    if (!inDoubt) throw failure;
    throw new LogError('OUTCOME_UNKNOWN', `the write may or may not have landed: ${messageOf(failure)}`, {
      cause: failure,
    });
  }
}
