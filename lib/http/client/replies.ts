// Replies, checked by hand: a schema library would be most of the client's bundle. Fields that a later
// release adds are ignored.

import { type CursorPosition, isCursorPosition, toCursorPosition } from '../../format/cursor.js';
import { isCount, isObject, type JsonObject } from '../../format/json.js';
import { toRow } from '../../format/line.js';
import type { Appended, Consumer, ErasureStatus, Hold } from '../../log/api.js';
import type { Cursor, Receipt, StreamDescription } from '../../log/backend.js';
import type { LogError } from '../../model/errors.js';
import type { FeedDefinition, Mark } from '../../model/feed.js';
import type { Lsn } from '../../model/lsn.js';
import type { ScanPage } from '../../model/scan.js';
import { feedId } from '../../model/stream-id.js';
import { TRANSACTION_STATES, type TransactionHead, type TransactionState } from '../../model/transaction.js';
import { fromNullable } from '../body.js';
import { fromProblem } from '../problem.js';

type Check<T> = (value: unknown) => T;

function expecting<T>(what: string, is: (value: unknown) => boolean): Check<T> {
  return (value) => {
    if (!is(value)) throw new Error(`it lacks ${what}`);
    return value as T;
  };
}

export const count = expecting<number>('a number', isCount);
export const flag = expecting<boolean>('a flag', (value) => typeof value === 'boolean');
export const text = expecting<string>('a string', (value) => typeof value === 'string');
const object = expecting<JsonObject>('an object', isObject);
const array = expecting<unknown[]>('a list', Array.isArray);
const state = expecting<TransactionState>('a known state', (value) => TRANSACTION_STATES.some((own) => own === value));

export function listOf<T>(value: unknown, check: Check<T>): T[] {
  return array(value).map((element) => check(element));
}

export function unlessNull<T>(value: unknown, check: Check<T>): T | undefined {
  return value === null ? undefined : check(value);
}

/** Those of the fields that are there. */
function optionalCounts<Name extends string>(reply: JsonObject, ...names: Name[]): Partial<Record<Name, number>> {
  const present = names.filter((name) => reply[name] !== undefined);
  return Object.fromEntries(present.map((name) => [name, count(reply[name])])) as Partial<Record<Name, number>>;
}

export function appended(value: unknown): Appended {
  const { lsn, lastLsn, duplicate } = object(value);
  return { lsn: count(lsn), lastLsn: count(lastLsn), duplicate: flag(duplicate) };
}

export function receipt(value: unknown): Receipt {
  return { ...appended(value), streamLast: count(object(value).streamLast) };
}

export function scanPage(reply: JsonObject): ScanPage {
  const rows = listOf(reply.records, (line) => toRow(object(line), 'a record'));
  return { rows, next: count(reply.next), done: flag(reply.done), ...optionalCounts(reply, 'bound', 'reset') };
}

export function description(reply: JsonObject): StreamDescription {
  return {
    baseLsn: count(reply.baseLsn),
    lastLsn: count(reply.lastLsn),
    sealedLsn: count(reply.sealedLsn),
    ...optionalCounts(reply, 'restartLsn', 'archiveTail'),
    fenced: flag(reply.fenced),
    ...optionalCounts(reply, 'fenceLsn'),
    openTransactions: count(reply.openTransactions),
  };
}

export function hold(value: unknown): Hold {
  const { by, name, lsn } = object(value);
  return { by: text(by) as Hold['by'], ...(name !== undefined && { name: text(name) }), lsn: count(lsn) };
}

export function erasureStatus(reply: JsonObject): ErasureStatus {
  const { stream, feeds } = object(reply.pending);
  const pending = { stream: flag(stream), feeds: listOf(feeds, text) };
  return { finished: flag(reply.finished), pending, ...optionalCounts(reply, 'lockedUntil') };
}

export function transactionHead(value: unknown): TransactionHead {
  const head = object(value);
  return {
    id: text(head.id),
    state: state(head.state),
    firstLsn: count(fromNullable(head.firstLsn)),
    lastLsn: count(fromNullable(head.lastLsn)),
    ...optionalCounts(head, 'savepoint'),
    version: count(head.version),
  };
}

export function consumer(value: unknown): Consumer {
  const { name, prefix, feed } = object(value);
  return { name: text(name), prefix: feed === undefined ? text(prefix) : feedId(text(feed)) };
}

export function feedDefinition(value: unknown): FeedDefinition {
  const { name, prefix, except, archive } = object(value);
  return {
    name: text(name),
    prefix: text(prefix),
    except: listOf(except, text),
    archive: flag(archive),
    ...optionalCounts(object(value), 'keepMs', 'lockMs'),
  };
}

export function mark({ lsn, position }: JsonObject): Mark {
  return { lsn: count(lsn), position: count(fromNullable(position)) };
}

export function caughtUp(reply: JsonObject): { position: Lsn; resumeAfter?: string; failure?: LogError } {
  const { position, resumeAfter, failure } = reply;
  return {
    position: count(position),
    resumeAfter: resumeAfter === undefined ? undefined : text(resumeAfter),
    failure: failure === undefined ? undefined : fromProblem(object(failure)),
  };
}

const cursorPosition = expecting<CursorPosition>('a cursor', isCursorPosition);

export function cursor(value: unknown): Cursor {
  const { version, lost } = object(value);
  return { ...toCursorPosition(cursorPosition(value)), version: text(version), ...(lost === true && { lost }) };
}
