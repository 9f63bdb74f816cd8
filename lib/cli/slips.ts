// A misspelt name is a valid name of something empty. So a command that comes out empty asks the store whether the
// names that it was given stand for anything, and says so if not. That never changes its output or its exit status.

import { statSync } from 'node:fs';
import type { Backend } from '../log/backend.js';
import type { Store } from '../log/store.js';
import { covers } from '../model/feed.js';
import { LSN_NULL } from '../model/lsn.js';
import { wordFor } from '../viewer/shell.js';
import { localPath } from './location.js';
import type { Session, StoreFlags } from './session.js';
import { sourcesOf } from './text.js';

/** How far a listing is read in search of a similar name. */
const MAX_COMPARED_NAMES = 100;

export interface Names {
  stream?: string;
  feed?: string;
  consumer?: string;
  prefix?: string;
}

/** Whether they differ only in case, or by one character that is wrong, missing or swapped with the next. */
function isNear(given: string, other: string): boolean {
  const [a, b] = [given.trim().toLowerCase(), other.toLowerCase()];
  let at = 0;
  while (at < a.length && a[at] === b[at]) at++;
  const goOnAlike = (inA: number, inB: number): boolean => a.slice(at + inA) === b.slice(at + inB);
  const isSwap = a[at] === b[at + 1] && a[at + 1] === b[at] && goOnAlike(2, 2);
  return isSwap || goOnAlike(1, 1) || goOnAlike(1, 0) || goOnAlike(0, 1);
}

function advice(given: string, names: readonly string[], listing: string): string {
  const similar = names.filter((name) => name !== given && isNear(given, name));
  const near = similar.find((name) => name.toLowerCase() === given.trim().toLowerCase()) ?? similar[0];
  return near === undefined ? `"sealstream ${listing}" lists the names.` : `Did you mean ${near}?`;
}

async function firstOf<T>(values: AsyncIterable<T>, count: number): Promise<T[]> {
  const first: T[] = [];
  for await (const value of values) if (first.push(value) === count) break;
  return first;
}

async function isKnown(backend: Backend, stream: string): Promise<boolean> {
  if ((await backend.describe(stream)).lastLsn !== LSN_NULL) return true;
  // A stream that was reset reads as never written, but its name is no slip.
  return (await firstOf(backend.streams(stream, undefined, 'gone'), 1))[0] === stream;
}

async function aboutStream(backend: Backend, stream: string, isUnwritten?: boolean): Promise<string | undefined> {
  if (!isUnwritten && (await isKnown(backend, stream))) return undefined;
  const nothing = `Nothing has been written to ${stream}.`;
  // Whoever may read one stream may not be allowed to list others.
  const feeds = await backend.feeds().catch(() => []);
  if (feeds.some(({ name }) => name === stream)) return `${nothing} A feed has that name, and is given with --feed.`;
  const half = [...stream].slice(0, stream.length >> 1).join('');
  const starts = [...new Set([half, half.toLowerCase(), ''])];
  const listed = starts.map((start) => firstOf(backend.streams(start), MAX_COMPARED_NAMES).catch(() => []));
  return `${nothing} ${advice(stream, (await Promise.all(listed)).flat(), 'streams')}`;
}

async function aboutPrefix(backend: Backend, prefix: string): Promise<string | undefined> {
  if ((await firstOf(backend.streams(prefix, undefined, 'all'), 1)).length > 0) return undefined;
  const cause = /[*?%]|^\^/.test(prefix) ? 'A prefix is plain text, not a pattern.' : advice(prefix, [], 'streams');
  return `No stream's name starts with ${JSON.stringify(prefix)}. ${cause}`;
}

async function aboutFeed(backend: Backend, feed: string): Promise<string | undefined> {
  const names = (await backend.feeds()).map(({ name }) => name);
  return names.includes(feed) ? undefined : `There is no feed named ${feed}. ${advice(feed, names, 'feeds')}`;
}

/** For a stream or a prefix that is right by itself, but that the feed does not copy. */
async function aboutSources(
  backend: Backend,
  name: string,
  { stream, prefix = '' }: Names,
): Promise<string | undefined> {
  const feed = (await backend.feeds()).find((each) => each.name === name);
  if (!feed || covers(feed, stream ?? prefix) || (stream === undefined && feed.prefix.startsWith(prefix)))
    return undefined;
  return `The feed ${name} does not copy ${stream ?? sourcesOf({ prefix, except: [] })}. It copies ${sourcesOf(feed)}.`;
}

async function aboutCopies(store: Store, feed: string): Promise<string | undefined> {
  if ((await store.feed(feed).info()).lastPosition !== LSN_NULL) return undefined;
  return `The feed ${feed} has no copies yet. "sealstream catch-up" copies in what its sources hold.`;
}

async function aboutConsumer(store: Store, consumer: string): Promise<string | undefined> {
  const names: string[] = [];
  for await (const { name } of store.consumers()) {
    if (name === consumer) return undefined;
    if (names.length < MAX_COMPARED_NAMES) names.push(name);
  }
  return `There is no consumer named ${consumer}. ${advice(consumer, names, 'consumers')}`;
}

/** `isUnwritten` is for a command that knows this of the stream, and may have changed it since. */
export async function noteSlips({ output }: Session, store: Store, names: Names, isUnwritten?: boolean): Promise<void> {
  if (output.json || output.closed) return;
  const { backend } = store.connection;
  const { consumer, feed, stream, prefix } = names;
  const answers = await Promise.allSettled([
    consumer && aboutConsumer(store, consumer),
    feed && aboutFeed(backend, feed),
    feed && (stream || prefix) && aboutSources(backend, feed, names),
    stream && aboutStream(backend, stream, isUnwritten),
    prefix && aboutPrefix(backend, prefix),
  ]);
  for (const answer of answers) if (answer.status === 'fulfilled' && answer.value) await output.note(answer.value);
}

/** For prefixes that only make a setting, so that no result shows whether they match anything. */
export async function notePrefixes(session: Session, store: Store, prefixes: readonly string[] = []): Promise<void> {
  for (const prefix of new Set(prefixes)) await noteSlips(session, store, { prefix });
}

/** A feed that nothing has built reads as empty, whatever its sources hold. */
export async function noteUnbuiltFeed({ output }: Session, store: Store, feed: string): Promise<void> {
  if (output.json || output.closed) return;
  const note = await aboutCopies(store, feed).catch(() => undefined);
  if (note) await output.note(note);
}

function isFile(path: string): boolean {
  try {
    return statSync(localPath(path)).isFile();
  } catch {
    return false;
  }
}

/** `append app.log` takes the file for the stream, and then reads standard input. It makes no store. */
export async function noteForgottenStream(session: Session, flags: StoreFlags, stream: string): Promise<void> {
  if (session.output.json || !isFile(stream)) return;
  const known = session.open(flags).then((store) => isKnown(store.connection.backend, stream));
  if (await known.catch(() => false)) return;
  await session.output.note(
    `${stream} is a file, but was taken as the stream's name. To append its lines, name a stream first: sealstream append STREAM FILE`,
  );
}

/** `export web` takes the stream for the file, and exports all streams. */
export async function noteStreamAsFile({ output }: Session, store: Store, file: string): Promise<void> {
  if (output.json || !(await isKnown(store.connection.backend, file).catch(() => false))) return;
  await output.note(
    `${file} is a stream, but was taken as the file's name, and all streams go into it. To pick streams: sealstream export FILE --prefix=${wordFor(file)}`,
  );
}
