// All the maintenance of one stream, in an order in which each step rests on those before it.

import type { BlockRef } from '../../format/items.js';
import { corrupt, hasCode } from '../../model/errors.js';
import { LSN_NULL, type Lsn } from '../../model/lsn.js';
import { checkNotDeleted } from '../../model/state.js';
import { isUnder } from '../../model/stream-id.js';
import type { Context } from '../context.js';
import type { Head } from '../heads.js';
import { awaitsPurge } from '../read/erasures.js';
import { newestBlock } from '../stored/blocks.js';
import { markStage } from '../stored/catalogue.js';
import { type Snapshot, takeSnapshot } from '../stored/entries.js';
import { readProgress } from '../stored/progress.js';
import { checkNotBehind } from '../stored/restored.js';
import { isArchivedByFeed, periodsFor, type Rules, readRules } from '../stored/rules.js';
import { hotBytes, lineBytes } from '../weights.js';
import { type BlockEnd, dueByAge, hasHeavyCuts, sealedBytesOf } from './due.js';
import { eraseDeleted, reclaim } from './empty.js';
import { EXPIRY_SNAPSHOT_ENTRIES, type Expiry, expire } from './expire.js';
import { finishRemoval, saveMarksIfFeed, settleWithFeeds } from './feeds.js';
import { resetIfOver } from './lifetime.js';
import { purge } from './purge.js';
import { sealBlocks } from './seal.js';
import { shrink } from './shrink.js';
import { signBlocks } from './sign.js';

/** How soon to look again at a stream whose reclaim waits for a consumer. */
const HELD_RECHECK_MS = 60 * 60 * 1000;

/** Asked between two pieces of work. */
export type OutOfTime = () => boolean;

const NEVER: OutOfTime = () => false;

/** What is left after maintaining a stream. */
export interface WorkLeft {
  /** When there will be work again without another write; undefined if never. */
  readonly dueAt: number | undefined;
  /** When its lifetime ends, which may be far ahead. `dueAt` leaves that aside. */
  readonly resetAt: number | undefined;
  /** The `lineBytes` of what is sealed. */
  readonly sealedBytes: number;
  /** The head that was maintained. */
  readonly next: Lsn;
}

interface Survey extends Snapshot {
  readonly newest: BlockRef | undefined;
}

/** The head is read second, so that it cannot be behind the index. */
async function survey(context: Context, stream: string, entries = 1): Promise<Survey> {
  const newest = await newestBlock(context.table, stream);
  const snapshot = await takeSnapshot(context, stream, entries);
  if (newest && newest.lastLsn >= snapshot.head.state.next) {
    throw corrupt(`the block index reaches LSN ${newest.lastLsn}, but the entries end before; run "sealstream check"`);
  }
  return { ...snapshot, newest };
}

/** Seals all that is acknowledged, and signs it if this process has the signer. False if time ran out. */
export async function sealStream(context: Context, stream: string, outOfTime: OutOfTime = NEVER): Promise<boolean> {
  const { head, newest } = await survey(context, stream);
  checkNotDeleted(head.state);
  const last = head.state.next - 1;
  const { lockMs } = (newest?.lastLsn ?? LSN_NULL) < last ? periodsFor(await readRules(context), stream) : {};
  const reached = await sealBlocks(context, stream, { head, newest, lockMs }, (at) => at === newest || !outOfTime());
  const sealed = reached?.lastLsn ?? LSN_NULL;
  if (sealed < last) return false;
  if (!context.signer || sealed === LSN_NULL) return true;
  const { signed } = await readProgress(context, stream);
  return (await signBlocks(context, context.signer, stream, { signed, sealed }, outOfTime)) >= sealed;
}

interface Sealed {
  readonly head: Head;
  readonly newest: BlockRef;
  /** A head whose erasure records are still to be purged. */
  readonly toPurge: Head | undefined;
}

/** Shrinks, erases, signs and reclaims, in that order. So a signer that fails holds up only reclaim. */
async function afterSealing(
  context: Context,
  stream: string,
  { head, newest, toPurge }: Sealed,
  outOfTime: OutOfTime,
): Promise<'done' | 'held' | 'unfinished'> {
  const { signer, settings } = context;
  const { state } = head;
  const erases = state.deleted || toPurge !== undefined;
  const shrinks = erases || state.cut !== LSN_NULL || hotBytes(state) >= settings.keepHotBytes;
  const reclaims = settings.reclaim.some((prefix) => isUnder(stream, prefix));
  if (!signer && !shrinks && !reclaims) return 'done';

  const progress = await readProgress(context, stream);
  const sealed = newest.lastLsn;
  const sign = async (): Promise<boolean> =>
    !signer || (await signBlocks(context, signer, stream, { ...progress, sealed }, outOfTime)) >= sealed;
  const shrunk = async (): Promise<boolean> => !shrinks || shrink(context, stream, head, progress, sealed, outOfTime);

  if (state.deleted) {
    const isErased = (await shrunk()) && (await eraseDeleted(context, stream, state, sealed, progress, outOfTime));
    if (!isErased) return 'unfinished';
    // The stage is what says that the erasure is finished, so a signer's failure is reported only after it.
    const [signing] = await Promise.allSettled([sign()]);
    const isSigned = signing.status === 'fulfilled' && signing.value;
    const isSettled = await settleWithFeeds(context, stream, outOfTime);
    const isClosed = signer ? isSigned : progress.signed >= sealed;
    if (isSettled) await markStage(context.table, stream, isClosed ? 'closed' : 'erased');
    if (signing.status === 'rejected') throw signing.reason;
    return isSigned && isSettled ? 'done' : 'unfinished';
  }
  const purged = async (): Promise<boolean> =>
    !toPurge || (sealed >= toPurge.state.erasure && purge(context, stream, toPurge, outOfTime));
  const isCleared = (await shrunk()) && (await purged());
  if (!(await sign()) || !isCleared) return 'unfinished';
  // Readers find what to mask through the erasure records, so their blocks have to stay until a purge has carried them out.
  const isPurged = state.erasure <= Math.max(progress.purged ?? LSN_NULL, toPurge?.state.erasure ?? LSN_NULL);
  return reclaims && isPurged ? reclaim(context, stream, state, newest, progress, outOfTime) : 'done';
}

/** Resets or expires what is due, and surveys the stream as it then is. A failure to expire must not hold up sealing or a purge. */
async function surveyAfterExpiry(
  context: Context,
  stream: string,
  rules: Rules,
  outOfTime: OutOfTime,
): Promise<Survey & Pick<Expiry, 'dueAt'> & { resetAt?: number; failure?: { error: unknown } }> {
  const expires = periodsFor(rules, stream).keepMs !== undefined;
  const found = await survey(context, stream, expires ? EXPIRY_SNAPSHOT_ENTRIES : 1);
  const resetOrExpire = async (): Promise<Expiry & { resetAt?: number }> => {
    const { wasReset, resetAt } = await resetIfOver(context, stream, found.head.state);
    return wasReset ? { expired: true } : { ...(await expire(context, stream, found, rules, outOfTime)), resetAt };
  };
  const [expiry] = await Promise.allSettled([resetOrExpire()]);
  if (expiry.status === 'rejected') {
    // A stream that was deleted meanwhile has nothing left to expire.
    if (hasCode(expiry.reason, 'DELETED')) return survey(context, stream);
    return { ...found, failure: { error: expiry.reason } };
  }
  const { expired, dueAt, resetAt } = expiry.value;
  return { ...(expired ? await survey(context, stream) : found), dueAt, resetAt };
}

/** `known` spares the request for the store's rules. `purgeAt` puts a purge off until then, unless that time has come. */
export async function maintainStream(
  context: Context,
  stream: string,
  outOfTime: OutOfTime = NEVER,
  known?: Rules,
  purgeAt = Number.NEGATIVE_INFINITY,
): Promise<WorkLeft> {
  const { settings, runtime } = context;
  const rules = known ?? (await readRules(context));
  await finishRemoval(context, stream, rules);
  const first = await surveyAfterExpiry(context, stream, rules, outOfTime);
  let { head, newest: before } = first;
  const now = runtime.now();
  const sealsByAge = !isArchivedByFeed(rules, stream);
  const dueAfter = async (at: BlockRef | undefined): Promise<number | undefined> =>
    sealsByAge ? dueByAge(context, stream, head.state, at) : undefined;
  let dueAt = await dueAfter(before);
  // The head from before a feed saves its marks: the entry that holds its erasure record is then no longer the newest.
  const needsPurge = !head.state.deleted && (await awaitsPurge(context, stream, head.state));
  const toPurge = needsPurge && purgeAt <= now ? head : undefined;
  const sealsAll =
    head.state.deleted ||
    toPurge !== undefined ||
    (dueAt !== undefined && dueAt <= now) ||
    (await hasHeavyCuts(context, stream, head, before?.lastLsn ?? LSN_NULL));
  const isDue = (at: BlockEnd | undefined): boolean =>
    sealsAll || lineBytes(head.state) - sealedBytesOf(at) >= settings.sealBytes;
  // A feed that is all sealed never comes due, so marks that are unsaved by then would hold back reclaim for good.
  // That it ends in a restart area proves nothing: a rival's copy may have come in while the marks were being saved.
  const isAllSealed = dueAt === undefined && head.state.last !== LSN_NULL;
  if ((isDue(before) || isAllSealed) && (await saveMarksIfFeed(context, stream, head.state))) {
    ({ head, newest: before } = await survey(context, stream));
    dueAt ??= await dueAfter(before);
  }
  const { state } = head;

  const goesOn = (at: BlockEnd | undefined): boolean => isDue(at) && (at === before || !outOfTime());
  const { lockMs } = periodsFor(rules, stream);
  const newest = await sealBlocks(context, stream, { head, newest: before, lockMs }, goesOn);
  // Sealing compares table and archive. Where nothing was sealed, a restored table would go unnoticed.
  // For a source that has only its feed's archive, the feed's marks show that.
  if (newest !== before) dueAt = await dueAfter(newest);
  else if (sealsByAge || newest) await checkNotBehind(context, stream, state, newest);
  const isUnsealed = (newest?.lastLsn ?? LSN_NULL) < state.next - 1 && isDue(newest);
  const hasNewErasure = !state.deleted && state.erasure > first.head.state.erasure;

  const left = newest ? await afterSealing(context, stream, { head, newest, toPurge }, outOfTime) : 'done';
  if (first.failure) throw first.failure.error;
  const times = [
    dueAt,
    first.dueAt,
    needsPurge && !toPurge ? purgeAt : undefined,
    isUnsealed || hasNewErasure || left === 'unfinished' ? now : undefined,
    left === 'held' ? now + Math.min(HELD_RECHECK_MS, settings.sealAfterMs) : undefined,
  ].filter((at) => at !== undefined);
  return {
    dueAt: times.length > 0 ? Math.min(...times) : undefined,
    resetAt: first.resetAt,
    sealedBytes: sealedBytesOf(newest),
    next: state.next,
  };
}
