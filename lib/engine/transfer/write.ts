// Commits rows that another store wrote, as ordinary entries. So readers, feeds and maintenance need know nothing of it.

import type { Entry } from '../../format/entry.js';
import { MAX_EXTRACT_WEIGHT, weightOf } from '../../format/extract.js';
import { ignore } from '../../log/concurrency.js';
import { Shipment } from '../../log/writes/shipment.js';
import { type Admitted, admit, forgottenBy, needsOfRow, standsAlone } from '../../model/admit.js';
import { type Cuts, withoutEmptied } from '../../model/cuts.js';
import { hasCode, LogError } from '../../model/errors.js';
import type { Extensions } from '../../model/extensions.js';
import type { Facts } from '../../model/facts.js';
import { LSN_NULL } from '../../model/lsn.js';
import type { Row } from '../../model/record.js';
import type { State } from '../../model/state.js';
import { newTransaction, type TransactionHead } from '../../model/transaction.js';
import { MAX_TRANSACTION_WRITES } from '../../storage/table.js';
import { readFacts } from '../commit/facts.js';
import { putCommit } from '../commit/put.js';
import type { Context } from '../context.js';
import { type Head, headAt } from '../heads.js';
import { type OutOfTime, sealStream } from '../maintain/stream.js';
import { forgottenExtension, loadCuts } from '../read/cuts.js';
import { entryOf, stageBody } from '../stored/bodies.js';
import { getEntry } from '../stored/entries.js';
import { readProgress } from '../stored/progress.js';
import { noteCopy } from '../stored/renewals.js';
import { guardRestored } from '../stored/restored.js';
import { isCurrent, readTransaction, transactionWrites, WRITES_PER_STEP } from '../stored/transactions.js';

/** A commit id that starts with this shows that a copy wrote the entry, and no writer of this store's own. */
const COPIED_LEAD = 'c091edc091ed';
const MAX_TRANSACTIONS_PER_ENTRY = Math.floor((MAX_TRANSACTION_WRITES - 1) / WRITES_PER_STEP);
/** They have to fit an entry. */
const MAX_FORGOTTEN_RANGES = 2000;

/** The rows of one entry, and the stream's state after them. */
export interface Run {
  readonly rows: readonly Row[];
  readonly state: State;
  /** Of the entry itself. */
  readonly extensions?: Extensions;
}

export type StepWrites = ReturnType<typeof transactionWrites>;

/** No call waits for it, so none can call it off. */
class Unattended extends Shipment {
  override get isCalledOff(): boolean {
    return false;
  }
}

export async function isCopiedHead(context: Context, stream: string, { slot }: Head): Promise<boolean> {
  return slot !== undefined && (await getEntry(context.table, stream, slot))?.id.startsWith(COPIED_LEAD) === true;
}

/** False if time ran out. Another attempt may have come as far as a delete record, and maintenance then seals the rest. */
export async function sealCopied(context: Context, stream: string, outOfTime?: OutOfTime): Promise<boolean> {
  try {
    return await sealStream(context, stream, outOfTime);
  } catch (error) {
    if (!hasCode(error, 'DELETED')) throw error;
    return true;
  }
}

export async function removeMarkers({ bareTable }: Context, steps: readonly StepWrites[]): Promise<void> {
  for (const { removal } of steps) if (removal) await bareTable.write([removal]).catch(ignore);
}

/** All or nothing. Gives the new head; undefined if someone else has written. */
export async function commitRuns(
  context: Context,
  stream: string,
  runs: readonly Run[],
  steps: readonly StepWrites[],
): Promise<Head | undefined> {
  const { runtime, settings, tableMark, heads } = context;
  const id = COPIED_LEAD + runtime.newId().slice(COPIED_LEAD.length);
  const entries: { stream: string; entry: Entry }[] = [];
  for (const { rows, state, extensions } of runs) {
    const inlineBytes = Math.max(0, settings.inlineBytes - (extensions ? JSON.stringify(extensions).length : 0));
    const staged = await stageBody(context, stream, rows, { id, epoch: LSN_NULL, inlineBytes });
    const entry = entryOf(stream, state.next - rows.length, state, staged, tableMark);
    entries.push({ stream, entry: extensions ? { ...entry, version: 2, extensions } : entry });
  }
  const besides = steps.flatMap(({ writes }) => writes);
  await noteCopy(context, stream, (runs.at(-1) as Run).state);
  const asOf = heads.tick();
  if ((await putCommit(context, { entries, besides }, new Unattended([]))).is !== 'won') return undefined;
  const head = headAt(entries.at(-1)?.entry, asOf);
  heads.learn(stream, head);
  await removeMarkers(context, steps);
  return head;
}

/** Undefined if the head is out of date. */
async function factsOf(context: Context, stream: string, head: Head, row: Row): Promise<Facts | undefined> {
  const facts = await readFacts(context, stream, head, needsOfRow(head.state, row));
  if (!facts || row.control?.type !== 'cut') return facts;
  const cuts = await loadCuts(context, stream, { head, tail: [] });
  return cuts && { ...facts, cuts };
}

/** Of the ranges that the source has forgotten, those whose records could come back for a reader of what is trimmed. */
async function stillHeld(context: Context, stream: string, forgotten: Cuts): Promise<Cuts> {
  if (forgotten.length === 0) return forgotten;
  const held = withoutEmptied(forgotten, (await readProgress(context, stream)).emptied);
  if (held.length <= MAX_FORGOTTEN_RANGES) return held;
  const message = `the target holds over ${MAX_FORGOTTEN_RANGES} cut ranges that the source has reclaimed`;
  throw new LogError('TOO_LARGE', `${message}; let it reclaim them too, and copy again`);
}

async function writeAlone(context: Context, stream: string, head: Head, row: Row): Promise<Head | undefined> {
  const facts = await factsOf(context, stream, head, row);
  if (!facts) return undefined;
  const { state } = admit(head.state, facts, row);
  const { cuts = [] } = facts;
  const through = row.control?.type === 'cut' ? forgottenBy(head.state, cuts, row.control) : LSN_NULL;
  const extensions = forgottenExtension(
    await stillHeld(
      context,
      stream,
      cuts.filter(({ to }) => to <= through),
    ),
  );
  return commitRuns(context, stream, [{ rows: [row], state, extensions }], []);
}

async function writeTogether(
  context: Context,
  stream: string,
  head: Head,
  given: readonly Row[],
): Promise<Head | undefined> {
  const steps = new Map<string, { before: TransactionHead; after: TransactionHead }>();
  const rows: Row[] = [];
  let { state } = head;
  let weight = 0;
  for (const row of given) {
    const id = row.transaction;
    const isFull = id !== undefined && !steps.has(id) && steps.size === MAX_TRANSACTIONS_PER_ENTRY;
    weight += weightOf(row);
    if (rows.length > 0 && (standsAlone(row) || isFull || weight > MAX_EXTRACT_WEIGHT)) break;
    if (id !== undefined && !steps.has(id)) {
      const before = head.slot === undefined ? newTransaction(id) : await readTransaction(context.table, stream, id);
      if (before.version >= head.state.next) return undefined;
      steps.set(id, { before, after: before });
    }
    const step = id === undefined ? undefined : steps.get(id);
    // A head that was read may be a step behind. Its condition shows that, but only if the step is then written with it.
    const isBehind = async (): Promise<boolean> => !!step && !(await isCurrent(context.table, stream, step.before));
    let admitted: Admitted;
    try {
      admitted = admit(state, { transaction: step?.after }, row);
    } catch (error) {
      if (await isBehind()) return undefined;
      throw error;
    }
    if (step && !admitted.transaction && (await isBehind())) return undefined;
    if (step && admitted.transaction) step.after = admitted.transaction;
    state = admitted.state;
    rows.push(row);
  }
  const changes = [...steps.values()]
    .filter(({ before, after }) => after !== before)
    .map(({ before, after }) => transactionWrites(stream, before, after, context.runtime.now()));
  return commitRuns(context, stream, [{ rows, state }], changes);
}

/** Writes as many of the first rows as make one entry. Gives the new head; undefined if someone else has written. */
export async function writeRows(
  context: Context,
  stream: string,
  head: Head,
  rows: readonly Row[],
): Promise<Head | undefined> {
  const first = rows[0] as Row;
  await guardRestored(context, stream, head);
  return standsAlone(first) ? writeAlone(context, stream, head, first) : writeTogether(context, stream, head, rows);
}
