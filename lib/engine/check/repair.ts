// Rebuilds what the table lacks of a stream, by replaying its whole archive and then what feeds have copied. It fills
// empty slots, brings transactions up to date and adds to the index. It never changes a block or a manifest, and no
// entry but those of emptied blocks. So it can be run again after a crash. Writers must be stopped meanwhile.

import { type Entry, entryVersion, isEntry } from '../../format/entry.js';
import { cycleListingOf } from '../../format/listing.js';
import { MerkleRange } from '../../format/merkle.js';
import { bodyKey } from '../../format/paths.js';
import { forEachLimited, inBatches } from '../../log/concurrency.js';
import { fitsOneEntry } from '../../log/writes/load.js';
import type { Command } from '../../model/command.js';
import { decide } from '../../model/decide.js';
import { contentBytes } from '../../model/draft.js';
import { corrupt, hasCode, type LogError } from '../../model/errors.js';
import { lifetimeOf, withLifetime } from '../../model/lifetime.js';
import { MAX_APPEND_RECORDS, MAX_ERASE_RANGES, MIB } from '../../model/limits.js';
import { LSN_INVALID, LSN_NULL, type Lsn, type LsnRange } from '../../model/lsn.js';
import type { Row } from '../../model/record.js';
import { stateAfter } from '../../model/replay.js';
import { activeStart, EMPTY_STATE, type State } from '../../model/state.js';
import { feedOf } from '../../model/stream-id.js';
import { ABSENT, type Item, MAX_OVERWRITE_ITEMS } from '../../storage/table.js';
import type { Context } from '../context.js';
import { writeManifest } from '../maintain/seal.js';
import { indexBlock, lockOf } from '../stored/blocks.js';
import { entryOf, loadRows, stageBody } from '../stored/bodies.js';
import { entryItem, storedEntries, stubItem } from '../stored/entries.js';
import { raiseProgress } from '../stored/progress.js';
import { periodsFor, readRules } from '../stored/rules.js';
import { type ArchivedBlock, archivedBlocks, firstDifference, newestWholeEntry } from './archive.js';
import { blankOf } from './erasures.js';
import { type Finding, finding, forbidsRepair, isRepairable } from './findings.js';
import { Inspection } from './inspect.js';
import { extendRanges, withoutRanges } from './ranges.js';
import { ReplayedTransactions } from './replayed-transactions.js';

const WRITES_AT_ONCE = 16;
const MAX_REMEMBERED_RESTARTS = 1_000_000;
const REFILLED_ENTRY_BYTES = MIB;
/** How many lost LSNs are filled with control records, so that an erase record gets the LSN that tombstones name. */
const MAX_SKIPPED_LSNS = 1_000_000;
const ERASED_AGAIN = 'erased again by check --repair, as the record that erased these was lost';

/**
 * The rows from `at` on, below the LSN `end`, that make one entry. They share their time, so that it needs no newer
 * format than they were written in. A control record is alone, as it was.
 */
function runFrom(rows: readonly Row[], at: number, end: Lsn): Row[] {
  const first = rows[at] as Row;
  const run = [first];
  let bytes = contentBytes(first);
  for (let row = rows[at + 1]; row && !first.control; row = rows[at + run.length]) {
    bytes += contentBytes(row);
    const follows = row.lsn === first.lsn + run.length && row.lsn < end && row.time === first.time && !row.control;
    if (!follows || !fitsOneEntry({ bytes, records: run.length + 1 }, REFILLED_ENTRY_BYTES)) break;
    run.push(row);
  }
  return run;
}

/** Its steps fail with `CORRUPT` if the archive itself is damaged, or tells another history than the table. */
export class Repair {
  /** For each erase record that the repair has added, from the first to the last LSN that it names. */
  readonly erasedAgain: LsnRange[] = [];
  /** The records that were refilled without their payloads. */
  readonly blanks: LsnRange[] = [];
  readonly #context: Context;
  readonly #stream: string;
  #state: State = EMPTY_STATE;
  /** The restart areas that a cut could yet go back to, ascending. */
  #restarts: Lsn[] = [];
  readonly #transactions: ReplayedTransactions;
  /** The slot at which the table's entries go on, if the replay stands before a gap. */
  #gapEnd: Lsn = LSN_INVALID;
  #hasRefilled = false;
  #hasFilled = false;
  /** Tombstones, by the LSN of the record that they name, for as long as the replay has not come to it. */
  readonly #awaitedErasures = new Map<Lsn, LsnRange[]>();
  /** What the replayed erase records name. */
  readonly #erased: LsnRange[] = [];

  private constructor(context: Context, stream: string) {
    this.#context = context;
    this.#stream = stream;
    this.#transactions = new ReplayedTransactions(context, stream);
  }

  /** Restores what the stream's own archive has, and replays the entries that follow it. */
  static async begin(context: Context, stream: string): Promise<Repair> {
    const repair = new Repair(context, stream);
    const { lockMs } = periodsFor(await readRules(context), stream);
    for await (const block of archivedBlocks(context, stream, new MerkleRange()))
      await repair.#restoreBlock(block, lockMs);
    await repair.#replayEntries();
    return repair;
  }

  /** As far as the next gap, or the end. */
  async #replayEntries(): Promise<void> {
    const context = this.#context;
    this.#gapEnd = LSN_INVALID;
    for await (const stored of storedEntries(context.table, this.#stream, {
      from: this.#state.next,
      to: LSN_INVALID,
    })) {
      if (stored.slot > this.#state.next) {
        this.#gapEnd = stored.slot;
        return;
      }
      const rows = isEntry(stored) ? await loadRows(context, this.#stream, stored) : undefined;
      if (!rows) throw this.#lost();
      for (const row of rows) this.#replay(row);
      await this.#transactions.saveEnded();
    }
  }

  #lost(): LogError {
    return corrupt(`LSN ${this.#state.next} is in neither the table nor the archive, so it cannot be repaired`);
  }

  /**
   * Writes, as whole entries, those of the rows that the table lacks. They are what a feed has copied, ascending, and
   * later calls bring more. True once the table has all through the LSN `through`. Control records stand in for
   * what the feed lacks, if it may lack it: that is, through the LSN `gone`.
   */
  async refill(rows: readonly Row[], through: Lsn, gone: Lsn): Promise<boolean> {
    for (let at = 0; this.#state.next <= through; ) {
      while ((rows[at]?.lsn ?? LSN_INVALID) < this.#state.next) at++;
      const first = rows[at];
      if (!first) return false;
      const isNext = first.lsn === this.#state.next;
      if (!isNext && Math.min(first.lsn, this.#gapEnd) - 1 > gone) throw this.#lost();
      const run = isNext ? runFrom(rows, at, this.#gapEnd) : this.#skipsBelow(Math.min(first.lsn, this.#gapEnd));
      // A feed keeps no leaf for a source's tombstone. So an erased record comes back blank, and an erase record after it masks it.
      for (const { lsn, erased } of run) if (erased) extendRanges(this.blanks, lsn);
      await this.#refillEntry(
        run.map((row) => (row.erased ? blankOf(row) : row)),
        through,
      );
      if (this.#state.next === this.#gapEnd) await this.#replayEntries();
    }
    this.#context.heads.forget(this.#stream);
    return true;
  }

  #skipsBelow(end: Lsn): Row[] {
    const { next, time } = this.#state;
    const [skip] = decide({ ...EMPTY_STATE, next }, {}, { command: { type: 'skip' } }, time).rows as [Row];
    return Array.from({ length: Math.min(end - next, MAX_APPEND_RECORDS) }, (_, at) => ({ ...skip, lsn: next + at }));
  }

  async #refillEntry(rows: readonly Row[], through: Lsn): Promise<void> {
    if (!this.#hasRefilled) await this.#carryOver();
    this.#hasRefilled = true;
    for (const row of rows) this.#replay(row);
    // Transactions come first: once the last entry is in, nothing shows that the repair was interrupted.
    await this.#transactions.saveEnded();
    if (this.#state.next > through && this.#gapEnd === LSN_INVALID) await this.#transactions.saveOpen();
    // Marked as another table's, so that a writer looks whether a feed is still ahead.
    await this.#fill(await this.#wholeEntry(rows, this.#counted(), 0));
  }

  /**
   * Takes from the table what no replay can know: extensions, and the bytes of emptied blocks. A stream's count of
   * bytes must not go down, so the table's may stand.
   */
  async #carryOver(): Promise<Entry | undefined> {
    const newest = await newestWholeEntry(this.#context, this.#stream, this.#gapEnd - 1);
    const bytes = Math.max(this.#state.bytes, newest?.state.bytes ?? 0);
    const carried = { ...this.#state, bytes, extensions: (newest?.state ?? this.#state).extensions };
    // A table that is behind may know of a lifetime that no longer holds. A blank may have been what took one away.
    const replayed = this.blanks.length === 0 ? lifetimeOf(this.#state) : undefined;
    this.#state = newest?.next === carried.next ? carried : withLifetime(carried, replayed);
    return newest;
  }

  /** Leaves the stream with a head that can be written after. `erased`: what feeds show to have been erased. */
  async finish(erased: readonly LsnRange[]): Promise<void> {
    if (this.#gapEnd !== LSN_INVALID) throw this.#lost();
    await this.#transactions.saveOpen();
    await this.#carryOver();
    if (!this.#state.deleted && feedOf(this.#stream) === undefined) await this.#eraseAgain(erased);
    const newest = await this.#carryOver();
    const counted = this.#counted();
    const isCounted =
      newest?.state.openTransactions === counted.openTransactions && newest.state.openChecksum === counted.openChecksum;
    if (counted.deleted || (newest?.next === counted.next && isCounted)) return;
    // The newest item may now be a stub, or have a wrong state, so a control record is added as the head. It also
    // ends any fence, as a writer from before the damage must not go on.
    await this.#append({ type: counted.epoch === LSN_NULL ? 'skip' : 'release' });
  }

  /** Neither a fence nor a transaction stands in its way. */
  async #append(command: Command): Promise<void> {
    const { runtime, tableMark } = this.#context;
    const state = command.type === 'release' ? this.#counted() : { ...this.#counted(), epoch: LSN_NULL };
    const { rows } = decide(state, {}, { command }, runtime.now());
    await this.#appendRows(rows, tableMark);
  }

  async #appendRows(rows: readonly Row[], tableMark: number): Promise<void> {
    for (const row of rows) this.#replay(row);
    await this.#fill(await this.#wholeEntry(rows, this.#counted(), tableMark));
  }

  /**
   * A tombstone can be sealed before the record that allows it. If that record is then lost, the table may have the
   * payload again, or a blank record that nothing masks. So an erase record takes the lost one's place.
   */
  async #eraseAgain(erasedInFeeds: readonly LsnRange[]): Promise<void> {
    const erase = async (ranges: readonly LsnRange[]): Promise<void> => {
      for (let at = 0; at < ranges.length; at += MAX_ERASE_RANGES)
        await this.#append({ type: 'erase', ranges: ranges.slice(at, at + MAX_ERASE_RANGES), reason: ERASED_AGAIN });
      const [first, last] = [ranges[0], ranges.at(-1)];
      if (first && last) this.erasedAgain.push({ from: first.from, to: last.to });
    };
    const { next } = this.#state;
    for (const [by, ranges] of [...this.#awaitedErasures].filter(([by]) => by >= next).sort(([a], [b]) => a - b)) {
      while (this.#state.next < by && by - next <= MAX_SKIPPED_LSNS) await this.#appendRows(this.#skipsBelow(by), 0);
      await erase(withoutRanges(ranges, this.#erased));
    }
    await erase(withoutRanges(erasedInFeeds, [...this.#erased, { from: 0, to: this.#state.gone }]));
  }

  #counted(): State {
    return this.#transactions.countedIn(this.#state);
  }

  #replay(row: Row): void {
    this.#state = stateAfter(this.#state, row);
    if (row.kind === 'restart' && this.#restarts.push(row.lsn) > MAX_REMEMBERED_RESTARTS) {
      this.#restarts = this.#restarts.slice(MAX_REMEMBERED_RESTARTS / 2);
    }
    if (row.erased)
      this.#awaitedErasures.set(row.erased.by, extendRanges(this.#awaitedErasures.get(row.erased.by), row.lsn));
    this.#awaitedErasures.delete(row.lsn);
    if (row.control?.type === 'erase') for (const range of row.control.ranges) this.#erased.push(range);
    if (row.control?.type === 'reset') this.#restarts = [];
    if (row.lsn === this.#state.goneBy) this.#transactions.dropThrough(this.#state.gone);
    if (row.control?.type === 'cut') {
      while ((this.#restarts.at(-1) ?? LSN_NULL) > row.control.end) this.#restarts.pop();
      this.#state = { ...this.#state, restart: this.#restarts.at(-1) ?? LSN_NULL };
    }
    this.#transactions.replay(row);
  }

  async #missingIn(range: LsnRange): Promise<(lsn: Lsn) => boolean> {
    const present: LsnRange[] = [];
    for await (const { slot, next } of storedEntries(this.#context.table, this.#stream, range))
      present.push({ from: slot, to: next - 1 });
    // The caller asks in ascending order, so the search never has to go back.
    let at = 0;
    return (lsn) => {
      while ((present[at]?.to ?? LSN_INVALID) < lsn) at++;
      return (present[at]?.from ?? LSN_INVALID) > lsn;
    };
  }

  async #restoreBlock(block: ArchivedBlock, lockMs: number | undefined): Promise<void> {
    const context = this.#context;
    const stream = this.#stream;
    const { manifest, lines } = block;
    const { firstLsn, lastLsn, sha256 } = manifest;
    const different = await firstDifference(context, stream, block);
    if (different !== undefined) throw corrupt(`the table and the archive hold different records at LSN ${different}`);

    const isMissing = await this.#missingIn({ from: firstLsn, to: lastLsn });
    const stubs: { slot: Lsn; next: Lsn; id: string; time: number; isListed: boolean }[] = [];
    const whole: Item[] = [];
    for (let lsn = firstLsn; lsn <= lastLsn; lsn++) {
      const row = lines?.row(lsn);
      if (row) this.#replay(row);
      if (!isMissing(lsn)) continue;
      const time = row?.time ?? manifest.lastTime;
      const stub = stubs.at(-1);
      // Cut and delete records are read from their entries, so they are restored whole. So is a reset record, as any
      // entry after it would list the stream again. They are marked as another table's, so that no one writes after
      // them while the archive is still ahead.
      if (row && ['cut', 'delete', 'reset'].includes(row.control?.type ?? ''))
        whole.push(await this.#wholeEntry([row], this.#counted(), 0));
      else if (stub?.next === lsn && stub.time === time && lsn - stub.slot < MAX_APPEND_RECORDS) stub.next++;
      else {
        // The catalogue has to show what follows a reset. The table may end with one that is now in an emptied block.
        const isListed = lsn > 1 && (row ? lsn === this.#state.reset + 1 : !this.#hasFilled);
        stubs.push({ slot: lsn, next: lsn + 1, id: context.runtime.newId(), time, isListed });
      }
      this.#hasFilled = true;
    }
    // An emptied block cannot be replayed. Later records either repeat what it did to the state, or make that moot.
    if (!lines) this.#state = { ...this.#state, next: lastLsn + 1, time: manifest.lastTime };

    // The bucket port cannot tell a lock. The block was sealed after its last record, so it is locked at least this long.
    const lockedUntil = lockMs && manifest.lastTime + lockMs;
    const ref = {
      firstLsn,
      lastLsn,
      sha256,
      bytes: this.#state.bytes,
      activeStart: activeStart(this.#state),
      lockedUntil,
    };
    await writeManifest(context, stream, manifest, lockOf(context, ref));
    await indexBlock(context.table, stream, ref);
    if (!lines) await this.#shrinkEmptied({ from: firstLsn, to: lastLsn });
    const stubItems = stubs.map(({ isListed, ...stub }) => ({
      ...stubItem(stream, { ...stub, version: entryVersion(stream, 1) }),
      ...(isListed && { listing: cycleListingOf(stream, 'written', stub.slot) }),
    }));
    await forEachLimited([...stubItems, ...whole], WRITES_AT_ONCE, (item) => this.#fill(item));
    await this.#transactions.saveEnded();
  }

  /**
   * An emptied block may have held erasure records, which nobody can read any more. So whatever they might name
   * leaves the table now, and the progress tells readers not to look for them.
   */
  async #shrinkEmptied(range: LsnRange): Promise<void> {
    const context = this.#context;
    const stream = this.#stream;
    for await (const batch of inBatches(storedEntries(context.table, stream, range), MAX_OVERWRITE_ITEMS)) {
      // A cut record has no payload, and the head may still point to it.
      const entries = batch.filter(isEntry).filter(({ slot, state }) => slot !== state.cut);
      const state = entries.at(-1)?.state;
      if (!state) continue;
      const { extensions } = withLifetime(state, undefined);
      this.#state = { ...this.#state, bytes: Math.max(this.#state.bytes, state.bytes), extensions };
      for (const { body } of entries)
        if (body.form === 'large') await context.bucket.delete(bodyKey(stream, body.claim));
      await context.table.overwrite(entries.map((entry) => stubItem(stream, entry)));
    }
    await raiseProgress(context, stream, { announced: range.to, purged: range.to });
  }

  async #wholeEntry(rows: readonly Row[], state: State, tableMark: number): Promise<Item> {
    const { runtime, settings } = this.#context;
    const placement = { id: runtime.newId(), epoch: LSN_NULL, inlineBytes: settings.inlineBytes };
    const staged = await stageBody(this.#context, this.#stream, rows, placement);
    return entryItem(this.#stream, entryOf(this.#stream, state.next - rows.length, state, staged, tableMark));
  }

  async #fill(item: Item): Promise<void> {
    await this.#context.table.write([{ put: item, condition: ABSENT }]);
  }
}

/** `erased`: what feeds show to have been erased, though the table may not say so. */
export async function* repairIfNeeded(
  context: Context,
  stream: string,
  erased: readonly LsnRange[] = [],
): AsyncGenerator<Finding> {
  let needed: Finding | undefined;
  for await (const found of new Inspection(context, stream).findings()) {
    if (forbidsRepair(found)) return;
    if (isRepairable(found)) needed ??= found;
  }
  if (!needed && erased.length === 0) return;
  try {
    const repair = await Repair.begin(context, stream);
    await repair.finish(erased);
    context.heads.forget(stream);
    context.erasures.delete(stream);
    if (needed) yield finding(stream, 'repaired', needed.from, needed.to, `repaired: ${needed.message}`);
    for (const { from, to } of repair.erasedAgain)
      yield finding(stream, 'repaired', from, to, 'repaired: erased again, as the record that erased these was lost');
  } catch (error) {
    if (!hasCode(error, 'CORRUPT')) throw error;
    yield finding(stream, 'bad-block', LSN_NULL, LSN_NULL, `the repair stopped: ${error.message}`);
  }
}
