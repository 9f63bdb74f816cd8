// Watches storage from outside. It notes when each entry came and what it held, keeps every version of each block,
// and objects to what may never change.
import { gunzipSync } from 'node:zlib';
import { spellLines, unpackBodyObject, unpackEntry } from './entries.js';
import { feedId, isFeed, PARKED, parseObjectKey, parsePartition, SAGAS } from './names.js';
import { demand } from './violation.js';

/** In every version, the second byte of an entry is its form. A stub has only an id, a count and a time besides. */
export const isStub = ({ data }) => data[1] === 0 && data.length < 32;
export const isEmptyGzip = (object) => object.length < 32 && gunzipSync(object).length === 0;

class StreamRecord {
  /** By first LSN: `commit.committedAt`, `visibleAt`, `commit.settledAt` once its side items show too, and `stubAt`. */
  entries = new Map();
  newestSlot = 0;
  indexedThrough = 0;
  /** By first LSN: each version that has lines, when it came, and from whom. */
  blocks = new Map();
  /** Each upload of a large body: its `name`, what it holds, when it came, its `removedAt`, and its `user`, an entry. */
  bodies = [];
  /** When each block was emptied, by first LSN. */
  emptiedAt = new Map();
  /** By consumer: each position that its cursor had, and when. */
  cursors = new Map();
  /** Those of the consumer of committed records, which an operator also moves back. */
  sagaCursors = [];
  /** Each erasure record through which its progress said that it is purged, and since when. */
  purges = [];
  /** Each LSN through which its progress said that reclaim is about to empty it, and since when. */
  announcements = [];
  /** The slots in which a get found a stub. */
  stubsRead = new Set();
  /** Of a feed: when its definition came, and when that first said that it is removed. */
  createdAt;
  removedAt;
  /** Of a feed, by source: each mark that was saved, and when. */
  marks = new Map();
}

export class Witness {
  /** The process whose request storage is carrying out. */
  sender;
  #streams = new Map();
  #clock;
  #count;

  constructor(clock, count) {
    this.#clock = clock;
    this.#count = count;
  }

  /** Those that have an entry, feeds and parked records aside. */
  get streams() {
    return [...this.#streams].flatMap(([stream, { entries }]) =>
      entries.size > 0 && !isFeed(stream) && stream !== PARKED ? stream : [],
    );
  }

  of(stream) {
    if (!this.#streams.has(stream)) this.#streams.set(stream, new StreamRecord());
    return this.#streams.get(stream);
  }

  itemChanged({ pk, sk }, before, after, commit) {
    const { lead, stream, consumer } = parsePartition(pk);
    if (lead === 'w' && after) this.#count(after.tag ? 'flag raised' : 'flag lowered');
    if (lead === 'o' && !after) this.#count('marker removed');
    if (lead === 'p' && sk === '-') this.#progressChanged(stream, JSON.parse(after.data));
    if (lead === 'e') this.#entryChanged(stream, Number(sk), before, after, commit);
    if (lead === 'b') {
      demand(after && !before, () => `the block index item ${pk}/${sk} was written twice, or deleted`);
      this.of(stream).indexedThrough = Math.max(this.of(stream).indexedThrough, Number(sk));
    }
    if (lead === 'rules' && sk.startsWith('feed#')) {
      const record = this.of(feedId(sk.slice('feed#'.length)));
      record.createdAt ??= this.#clock.tick();
      if (JSON.parse(after.data).removed) record.removedAt ??= this.#clock.tick();
    }
    // A consumer's start time, which goes with the consumer, and a reminder, which expires, are no cursors.
    if (lead === 'c' && sk !== '-') return;
    if ((lead === 'm' || lead === 'c') && !after) {
      demand(this.of(stream).removedAt, () => `${pk}/${sk} was deleted, and belongs to no removed feed`);
    } else if (lead === 'm') {
      const { marks } = this.of(stream);
      marks.set(sk, [...(marks.get(sk) ?? []), { ...JSON.parse(after.data), at: this.#clock.tick() }]);
    } else if (lead === 'c' && consumer === SAGAS) {
      this.#sagaCursorChanged(stream, String(after.data));
    } else if (lead === 'c') {
      const { cursors } = this.of(stream);
      const position = JSON.parse(after.data).position;
      cursors.set(consumer, [...(cursors.get(consumer) ?? []), { position, at: this.#clock.tick() }]);
    }
  }

  #sagaCursorChanged(stream, text) {
    const { position: released, ahead, committed, failure, replay = [] } = JSON.parse(text);
    const place = { position: ahead?.position ?? released, step: committed?.step };
    this.of(stream).sagaCursors.push({ ...place, released, failure, replay, text, at: this.#clock.tick() });
  }

  #progressChanged(stream, { purged, purging, released: announced }) {
    if (purging) this.#count('purge ran out of time');
    if (purged) this.of(stream).purges.push({ purged, at: this.#clock.tick() });
    if (announced) this.of(stream).announcements.push({ announced, at: this.#clock.tick() });
  }

  #entryChanged(stream, slot, before, after, commit) {
    const record = this.of(stream);
    demand(after && after.expiresAt === undefined, () => `R2: entry ${slot} of ${stream} was deleted or given a TTL`);
    if (before) {
      demand(isStub(after), () => `R1: entry ${slot} of ${stream} was replaced by another`);
      demand(slot <= record.indexedThrough, () => `R5: entry ${slot} of ${stream} became a stub before it was sealed`);
      record.entries.get(slot).stubAt ??= this.#clock.tick();
      return this.#count('entry shrunk to a stub');
    }
    const unpacked = unpackEntry(after.data);
    const upload = record.bodies.findLast(({ name, removedAt }) => name === unpacked.bodyName && !removedAt);
    const body = unpacked.body ?? upload?.body;
    demand(body, () => `entry ${slot} of ${stream} came without its large body`);
    const entry = { commit, visibleAt: this.#clock.tick(), texts: spellLines(slot, unpacked, body) };
    if (upload) upload.user = entry;
    record.entries.set(slot, entry);
    record.newestSlot = Math.max(record.newestSlot, slot);
  }

  itemRead(item) {
    if (item.pk.startsWith('w#') && item.tag) this.#count('flag seen');
    if (item.pk.startsWith('e#') && isStub(item)) this.of(parsePartition(item.pk).stream).stubsRead.add(+item.sk);
  }

  refused(wanted, found) {
    if (wanted.pk.startsWith('k#')) this.#count('write stopped at a key');
    if (wanted.pk.startsWith('m#') && +found?.tag > +wanted.tag) this.#count('saver met a later mark');
    if (!wanted.pk.startsWith('e#')) return;
    if (wanted.pk.startsWith('e#~01') && !found.data.equals(wanted.data)) this.#count('builder lost a race');
    if (isStub(found)) this.#count('put met a stub');
    else this.#count(found.data.equals(wanted.data) ? 'put met its own copy' : 'put lost a race');
  }

  objectChanged(key, before, after) {
    const { folder, stream, name, number } = parseObjectKey(key);
    const record = this.of(stream);
    const at = this.#clock.tick();
    if (folder === 'bodies') {
      for (const upload of record.bodies) if (upload.name === name) upload.removedAt ??= at;
      if (after) record.bodies.push({ name, body: unpackBodyObject(after), at });
      if (after && Number(name.split('-')[1]) > number) this.#count('body claimed a run of slots');
      if (before && !after) this.#count('body removed');
      return;
    }
    if (key.includes('/escaped/')) this.#count(key.includes('/more=') ? 'name split over folders' : 'name escaped');
    demand(after && (!before || folder === 'blocks'), () => `R7: ${key} was replaced or deleted`);
    if (folder !== 'blocks') return;
    if (before && isEmptyGzip(after)) {
      if (!record.emptiedAt.has(number)) record.emptiedAt.set(number, at);
      return this.#count('block emptied');
    }
    demand(!record.emptiedAt.has(number), () => `the emptied block ${key} was filled again`);
    const texts = gunzipSync(after).toString().slice(0, -1).split('\n');
    const versions = record.blocks.get(number) ?? [];
    const isChanged = texts.some((text, position) => text !== versions.at(-1)?.texts[position]);
    demand(isChanged, () => `R7: ${key} was replaced, with nothing to erase`);
    record.blocks.set(number, [...versions, { object: after, texts, at, by: this.sender }]);
    if (before) this.#count('block rewritten');
    else if (texts.some((text) => text.includes('"leaf":'))) this.#count('tombstone sealed at once');
  }

  objectRefused(key, found, wanted) {
    if (!key.startsWith('blocks/')) return;
    if (isEmptyGzip(found)) this.#count('sealer met an emptied block');
    else this.#count(found.equals(wanted) ? 'sealer met the same block' : 'sealer met a block of another length');
  }

  /** `wasRead` tells the version that the eraser meant to replace. */
  replaceRefused(key, found, wasRead) {
    this.#count(isEmptyGzip(found) ? 'eraser met an emptied block' : 'eraser lost a race');
    const { stream, number } = parseObjectKey(key);
    const versions = this.of(stream).blocks.get(number);
    const since = versions.slice(versions.findIndex(({ object }) => wasRead(object)) + 1);
    const rivals = new Set(since.map(({ by }) => by).filter((by) => by !== this.sender));
    if (rivals.size >= 2) this.#count('eraser stalled while two others rewrote its block');
  }

  objectRead(key, object) {
    if (key.startsWith('bodies/') && !object) this.#count('reader missed a body');
    if (key.startsWith('blocks/') && object && isEmptyGzip(object)) this.#count('reader met an emptied block');
  }
}
