// Makes a stream a copy of one in another store, an extract at a time. What the stream has already is compared, and
// only the rest is written. So an extract can be sent any number of times, and a stream that holds anything else is
// refused before it is written to.

import { type Extract, leafOf } from '../../format/extract.js';
import type { Manifest } from '../../format/manifest.js';
import { MerkleRange } from '../../format/merkle.js';
import type { Loaded } from '../../log/backend.js';
import { lacksHistory } from '../../model/admit.js';
import { totalBytes } from '../../model/draft.js';
import { hasCode, invalid, LogError } from '../../model/errors.js';
import { LSN_NULL, type Lsn } from '../../model/lsn.js';
import type { Row } from '../../model/record.js';
import type { Context } from '../context.js';
import { type Head, headAt } from '../heads.js';
import type { OutOfTime } from '../maintain/stream.js';
import { readHead } from '../stored/entries.js';
import { noteCopy } from '../stored/renewals.js';
import { heldRows } from './extract.js';
import { writeGap } from './gap.js';
import { isCopiedHead, sealCopied, writeRows } from './write.js';

const MAX_RACES = 64;
const MAX_SECOND_LOOKS = 5;
const FIRST_WAIT_MS = 20;

function diverged(lsn: Lsn): LogError {
  return new LogError('CONFLICT', `the target has diverged: it holds something else than the source at LSN ${lsn}`);
}

function checkSuccessive({ emptied, rows }: Extract): void {
  const spans = [...emptied, ...rows.map(({ lsn }) => ({ firstLsn: lsn, lastLsn: lsn }))];
  const odd = spans.find(({ firstLsn }, at) => at > 0 && firstLsn - 1 !== spans[at - 1]?.lastLsn);
  if (odd) throw invalid(`LSN ${odd.firstLsn} does not follow the one before it`);
}

class Load {
  readonly #context: Context;
  readonly #stream: string;
  #head: Head;
  #races = 0;
  written = 0;
  bridged = false;

  constructor(context: Context, stream: string, head: Head) {
    this.#context = context;
    this.#stream = stream;
    this.#head = head;
  }

  get state(): Head['state'] {
    return this.#head.state;
  }

  /** The stream's own rows in the range. Where it has a gap, its entries hold only fillers. */
  #held(from: Lsn, to: Lsn): AsyncGenerator<Row> {
    const { state } = this;
    const first = lacksHistory(state) ? Math.max(from, state.gone + 1) : from;
    return heldRows(this.#context, this.#stream, { from: first, to: Math.min(to, state.next - 1) });
  }

  /** Takes the head after a write. Without one, the slot was taken, perhaps by another run of the same copy. */
  async #goOnFrom(head: Head | undefined): Promise<void> {
    if (!head && ++this.#races > MAX_RACES) throw new LogError('UNAVAILABLE', 'others keep writing to the target');
    this.#head = head ?? (await readHead(this.#context, this.#stream));
  }

  #checkReaches(lsn: Lsn): void {
    if (lsn > this.state.next) throw invalid(`the next LSN is ${this.state.next}, not ${lsn}`);
  }

  /** Only a whole block can be compared by its hashes. For a part, the times and who wrote it have to do. */
  async #compareEmptied({ firstLsn, lastLsn, firstTime, lastTime, subtrees }: Manifest): Promise<void> {
    const own = new MerkleRange(firstLsn - 1);
    for await (const row of this.#held(firstLsn, lastLsn)) {
      const isInTime = row.lsn === firstLsn ? row.time === firstTime : row.time >= firstTime && row.time <= lastTime;
      if (!isInTime) throw diverged(row.lsn);
      if (row.lsn === own.end + 1) own.push(leafOf(row));
    }
    if (own.end === lastLsn) {
      if (!own.equals(subtrees)) throw new LogError('CONFLICT', `${diverged(lastLsn).message} or before`);
    } else if (this.state.next - 1 <= lastLsn && !(await isCopiedHead(this.#context, this.#stream, this.#head))) {
      throw diverged(this.state.next - 1);
    }
  }

  async takeEmptied(manifest: Manifest): Promise<void> {
    for (;;) {
      this.#checkReaches(manifest.firstLsn);
      const { next } = this.state;
      if (next > manifest.firstLsn) await this.#compareEmptied(manifest);
      if (next > manifest.lastLsn) return;
      const head = await writeGap(this.#context, this.#stream, this.#head, manifest);
      await this.#goOnFrom(head);
      this.bridged ||= head !== undefined && next > manifest.firstLsn;
      if (head) return;
    }
  }

  /** Compares or writes some of the first rows, and says how many. */
  async takeRows(rows: readonly Row[]): Promise<number> {
    const first = (rows[0] as Row).lsn;
    this.#checkReaches(first);
    const known = Math.min(rows.length, this.state.next - first);
    if (known > 0) {
      for await (const own of this.#held(first, first + known - 1)) {
        if (!leafOf(own).equals(leafOf(rows[own.lsn - first] as Row))) throw diverged(own.lsn);
      }
      return known;
    }
    const head = await writeRows(this.#context, this.#stream, this.#head, rows);
    await this.#goOnFrom(head);
    const count = head ? head.state.next - first : 0;
    this.written += count;
    return count;
  }
}

/** A wrong guess at the head costs a failed put. So only a small stream is taken to be new. */
async function firstHead(context: Context, stream: string, { emptied, rows }: Extract): Promise<Head> {
  const known = context.heads.get(stream);
  const [first] = rows;
  if (!first || emptied.length > 0) return readHead(context, stream);
  if (known?.state.next === first.lsn) return known;
  const isSmall = first.lsn === 1 && totalBytes(rows) <= context.settings.inlineBytes;
  return isSmall && !known ? headAt(undefined, 0) : readHead(context, stream);
}

async function loadOnce(context: Context, stream: string, extract: Extract, outOfTime: OutOfTime): Promise<Loaded> {
  const { emptied, rows, sealed } = extract;
  const loading = new Load(context, stream, await firstHead(context, stream, extract));
  let through = LSN_NULL;
  const mayGoOn = (): boolean => through === LSN_NULL || !outOfTime();
  for (const manifest of emptied) {
    if (!mayGoOn()) break;
    await loading.takeEmptied(manifest);
    through = manifest.lastLsn;
  }
  for (let at = 0; at < rows.length && mayGoOn(); ) {
    at += await loading.takeRows(rows.slice(at));
    through = rows[at - 1]?.lsn ?? through;
  }
  const { state, written, bridged } = loading;
  if (written === 0) await noteCopy(context, stream, state);
  const endsBlock = sealed && through === rows.at(-1)?.lsn && through === state.next - 1;
  if (endsBlock && !(await sealCopied(context, stream, outOfTime))) {
    throw new LogError('UNAVAILABLE', 'the stream is still being sealed');
  }
  return { through, written, bridged, newest: state.next - 1, fenced: state.epoch !== LSN_NULL && !state.deleted };
}

/** If time runs out, `through` says how far it came, which is always some way. */
export async function load(
  context: Context,
  stream: string,
  extract: Extract,
  outOfTime: OutOfTime = () => false,
): Promise<Loaded> {
  checkSuccessive(extract);
  for (let looks = 0; ; looks++) {
    try {
      return await loadOnce(context, stream, extract, outOfTime);
    } catch (error) {
      // The entries for an emptied block show one by one. While another attempt's are landing, the
      // stream looks damaged.
      if (!hasCode(error, 'CORRUPT') || extract.emptied.length === 0 || looks === MAX_SECOND_LOOKS) throw error;
      await context.runtime.sleep(FIRST_WAIT_MS * 2 ** looks);
    }
  }
}
