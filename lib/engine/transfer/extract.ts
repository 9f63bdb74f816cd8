// Reads all that another store needs to become a copy of a stream: every LSN, be it cut, trimmed, erased or deleted.

import { type ExtractPage, leafOf, MAX_EXTRACT_BLOCKS, MAX_EXTRACT_WEIGHT, weightOf } from '../../format/extract.js';
import type { BlockRef } from '../../format/items.js';
import type { Manifest } from '../../format/manifest.js';
import type { Tree } from '../../log/backend.js';
import { Masks, tombstoneOf } from '../../model/erasure.js';
import { hasCode, LogError } from '../../model/errors.js';
import { LSN_NULL, type Lsn, type LsnRange } from '../../model/lsn.js';
import type { Row } from '../../model/record.js';
import { activeStart, type State } from '../../model/state.js';
import type { Context } from '../context.js';
import { loadErasures, withoutPurged } from '../read/erasures.js';
import { loadReclaimed } from '../read/reclaimed.js';
import { RowSource } from '../read/source.js';
import { blocksUp, frontierAfter, manifestOf, newestBlock } from '../stored/blocks.js';
import { readHead, type Snapshot, takeSnapshot } from '../stored/entries.js';

/** With these, a small stream comes in the request that reads its head. */
const SNAPSHOT_ENTRIES = 256;
const MAX_SNAPSHOTS = 8;

/** The blocks through this LSN are emptied, or are about to be. Undefined if the state is out of date. */
async function emptiedThrough(context: Context, stream: string, state: State): Promise<Lsn | undefined> {
  if (state.deleted) return state.next - 2;
  if (activeStart(state) <= state.gone + 1) return state.gone;
  const reclaimed = await loadReclaimed(context, stream, state);
  return reclaimed && Math.max(state.gone, reclaimed.announced);
}

/** As many of the first rows of the range as fit a page. */
async function rowsIn(context: Context, stream: string, snapshot: Snapshot, range: LsnRange): Promise<Row[]> {
  const { state } = snapshot.head;
  const { purged, masks } = state.deleted
    ? { purged: LSN_NULL, masks: new Masks([], state) }
    : await loadErasures(context, stream, snapshot);
  const source = new RowSource(context, stream, withoutPurged(snapshot, purged), purged);
  const rows: Row[] = [];
  let weight = 0;
  for await (const segment of source.segments(range, false, 1)) {
    for (let lsn = segment.from; lsn <= segment.to; lsn++) {
      const stored = segment.row(lsn);
      const by = masks.eraserOf(stored);
      const row = by === undefined ? stored : tombstoneOf(stored, { by, leaf: leafOf(stored) });
      weight += weightOf(row);
      if (weight > MAX_EXTRACT_WEIGHT && rows.length > 0) return rows;
      rows.push(row);
    }
  }
  return rows;
}

async function pageFrom(
  context: Context,
  stream: string,
  from: Lsn,
  to: Lsn | undefined,
): Promise<ExtractPage | undefined> {
  const snapshot = await takeSnapshot(context, stream, from === 1 ? SNAPSHOT_ENTRIES : 1);
  const { state } = snapshot.head;
  const newest = state.next - 1;
  let end = Math.min(to ?? newest, newest);
  let next = from;
  const emptied: Manifest[] = [];
  let block: BlockRef | undefined;
  const lost = await emptiedThrough(context, stream, state);
  if (lost === undefined) return undefined;
  for await (const ref of blocksUp(context.table, stream, from, end)) {
    if (ref.lastLsn > lost) {
      block = ref;
      break;
    }
    emptied.push(await manifestOf(context, stream, ref));
    next = ref.lastLsn + 1;
    // The record that allows it may be any later one.
    end = newest;
    if (emptied.length === MAX_EXTRACT_BLOCKS || next > (to ?? end))
      return { emptied, rows: [], sealed: false, next, end };
  }
  const range = { from: next, to: Math.min(end, block?.lastLsn ?? end) };
  const rows = range.from <= range.to ? await rowsIn(context, stream, snapshot, range) : [];
  next += rows.length;
  for (const { erased } of rows) end = Math.max(end, erased?.by ?? end);
  return { emptied, rows, sealed: next - 1 === block?.lastLsn, next, end };
}

/** One page. It starts at `from`, or with the emptied block that holds it. Without `to`, the end is the newest LSN. */
export async function extract(context: Context, stream: string, from: Lsn, to?: Lsn): Promise<ExtractPage> {
  for (let snapshots = 0; snapshots < MAX_SNAPSHOTS; snapshots++) {
    try {
      const page = await pageFrom(context, stream, from, to);
      if (page) return page;
    } catch (error) {
      // A block was emptied since the head was read.
      if (!hasCode(error, 'START_OF_LOG', 'DELETED')) throw error;
    }
  }
  throw new LogError('UNAVAILABLE', 'the blocks of the stream are emptied faster than they can be read');
}

/** The rows of a range of LSNs that the stream has, but for those in emptied blocks. */
export async function* heldRows(context: Context, stream: string, { from, to }: LsnRange): AsyncGenerator<Row> {
  for (let at = from; at <= to; ) {
    const page = await extract(context, stream, at, to);
    for (const row of page.rows) if (row.lsn <= to) yield row;
    if (page.next === at) return;
    at = page.next;
  }
}

/** Of the first `size` LSNs, sealed or not; by default of all. */
export async function treeOf(context: Context, stream: string, size?: Lsn): Promise<Tree> {
  const newest = (await readHead(context, stream)).state.next - 1;
  const to = Math.min(size ?? newest, newest);
  const tree = await frontierAfter(context, stream, to > 0 ? await newestBlock(context.table, stream, to) : undefined);
  for await (const row of heldRows(context, stream, { from: tree.end + 1, to })) {
    if (row.lsn !== tree.end + 1) break;
    tree.push(leafOf(row));
  }
  return { size: to, root: tree.end === to ? tree.root().toString('hex') : undefined };
}
