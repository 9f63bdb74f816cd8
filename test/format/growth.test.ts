// What a later release may have written: it is carried along if it may be ignored, and otherwise refused as
// newer, never as damage.

import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { BlockLines } from '../../lib/format/block.js';
import { bodyVersion, decodeBody, encodeBody } from '../../lib/format/body.js';
import { ByteWriter } from '../../lib/format/bytes.js';
import { cursorCodec } from '../../lib/format/cursor.js';
import {
  commitIdOf,
  decodeBodyObject,
  decodeEntry,
  encodeBodyObject,
  encodeEntry,
  encodeStub,
  entryVersion,
} from '../../lib/format/entry.js';
import { blockRefCodec, keyMemoCodec, markerCodec, progressCodec, transactionCodec } from '../../lib/format/items.js';
import { decodeLine, encodeLine } from '../../lib/format/line.js';
import { decodeManifest, describeBlock, encodeManifest, isAsSealed } from '../../lib/format/manifest.js';
import { MerkleRange } from '../../lib/format/merkle.js';
import { LSN_INVALID } from '../../lib/index.js';
import { toParked } from '../../lib/log/consumer/parked.js';
import { EMPTY_STATE } from '../../lib/model/state.js';
import { ExportReader } from '../../lib/transfer/export-format.js';
import { checkLedger } from '../../lib/web/ledger.js';
import { STAMP_HEADER, stampOf } from '../../lib/web/stamp.js';
import { refusal } from '../support/helpers.js';
import { entryOf, linesOf, placeOf } from './samples.js';

const row = {
  lsn: 1,
  kind: 'data',
  time: 5,
  previous: LSN_INVALID,
  undoNext: LSN_INVALID,
  headers: {},
  data: new Uint8Array(),
};
const controlRow = (control) => ({ ...row, kind: 'control', control });
const json = (value) => Buffer.from(JSON.stringify(value));
const throughBody = (given) => decodeBody(encodeBody([given]), placeOf([given]))[0];
const throughLine = (given) => decodeLine(encodeLine(given), 'line');
const manifest = JSON.parse(
  encodeManifest(describeBlock(Buffer.of(), new BlockLines(linesOf([row]), 1, 'block'), new MerkleRange())),
);
const withByte = (bytes, at, value) => Buffer.from(bytes).fill(value, at, at + 1);
const refused = (parse, code) => refusal(Promise.resolve().then(parse), code);

const ITEMS = [
  ['a block index item', blockRefCodec, { firstLsn: 1, lastLsn: 2, sha256: 'a'.repeat(64), bytes: 3, activeStart: 1 }],
  ['a key item', keyMemoCodec, { abandoned: ['call'] }],
  ['a transaction head', transactionCodec, { state: 'committed', firstLsn: 1, lastLsn: 2, version: 3 }],
  ['a progress item', progressCodec, { signed: 4, shrunk: 3, released: 2, emptied: 1 }],
  ['a cursor', cursorCodec, { position: 2, given: 1 }],
  ['a marker', markerCodec, {}],
];

/** Each stores these fields in one place, and returns them as they are read from there. */
const PLACES = [
  ['an entry', (own) => decodeEntry(1, encodeEntry(entryOf([row], { own }))).extensions],
  ['a stub', (own) => decodeEntry(1, encodeStub(entryOf([row], { own }))).extensions],
  ['a state', (ofState) => decodeEntry(1, encodeEntry(entryOf([row], { ofState }))).state.extensions],
  ['a row of a body', (extensions) => throughBody({ ...row, extensions }).extensions],
  ['a line', (extensions) => throughLine({ ...row, extensions }).extensions],
  ...[
    ['a body', throughBody],
    ['a line', throughLine],
  ].map(([where, through]) => [
    `a control record in ${where}`,
    (fields) => {
      const { type: _, ...others } = through(controlRow({ type: 'fence', ...fields })).control;
      return others;
    },
  ]),
  ['a manifest', (fields) => decodeManifest(json({ ...manifest, ...fields }), 'manifest').extensions],
  ...ITEMS.map(([what, codec, value]) => [
    what,
    (fields) => codec.decode(json({ v: 2, ...value, ...fields })).extensions,
  ]),
];

describe('extensions', () => {
  test.each(PLACES)('in %s, one is kept unless its name starts with "!"', async (_where, readBack) => {
    const fields = { later: { list: [1, null] }, 'not!first': false };
    expect(readBack(fields)).toEqual(fields);
    const error = await refused(() => readBack({ ...fields, '!erased': 7 }), 'UNSUPPORTED_VERSION');
    expect(error.message).toMatch(/"!erased".*upgrade/);
  });

  test.each(ITEMS)('%s is written again with them', (_what, codec, value) => {
    const stored = { v: 1, ...value, later: [1] };
    expect(JSON.parse(codec.encode(codec.decode(json(stored))))).toEqual(stored);
  });

  test("a row's cannot pass for a field of its line", () => {
    const read = throughBody({ ...row, extensions: { lsn: 9, text: 'other', later: 1 } });
    expect(JSON.parse(encodeLine(read))).toEqual({ ...JSON.parse(encodeLine(row)), later: 1 });
  });

  test('a manifest with one is as a sealer wrote it, unless it repeats a name', () => {
    const sealed = `${JSON.stringify({ ...manifest, later: 1 })}\n`;
    const judge = (text) => isAsSealed(Buffer.from(text), decodeManifest(Buffer.from(text), 'manifest'));
    expect([sealed, sealed.replace('{', '{"lastLsn":9,')].map(judge)).toEqual([true, false]);
  });
});

const entry = entryOf([row]);
const line = (fields) => decodeLine(JSON.stringify({ ...JSON.parse(encodeLine(row)), ...fields }), 'line');
const transaction = (state) => transactionCodec.decode(json({ v: 1, state, firstLsn: 1, lastLsn: 1, version: 1 }));

test.each([
  ["an entry's form", 'UNSUPPORTED_VERSION', () => decodeEntry(1, withByte(encodeEntry(entry), 1, 4))],
  ["a large body's form", 'UNSUPPORTED_VERSION', () => decodeBodyObject(Buffer.of(2, 4), 'body')],
  ["a row's flag", 'UNSUPPORTED_VERSION', () => decodeBody(new ByteWriter().number(1024).number(0).finish(), entry)],
  ["a line's kind", 'UNSUPPORTED_VERSION', () => line({ kind: 'copy' })],
  ['a control type in a body', 'UNSUPPORTED_VERSION', () => throughBody(controlRow({ type: 'later' }))],
  ['a control type in a line', 'UNSUPPORTED_VERSION', () => throughLine(controlRow({ type: 'later' }))],
  ['a control type that every object has', 'UNSUPPORTED_VERSION', () => throughLine(controlRow({ type: 'toString' }))],
  ["a transaction's state", 'UNSUPPORTED_VERSION', () => transaction('prepared')],
  ['a kind that is no text', 'CORRUPT', () => line({ kind: 4 })],
  ['a control type that is no text', 'CORRUPT', () => throughBody(controlRow({ type: 4 }))],
  ['a known control record without its fields', 'CORRUPT', () => throughLine(controlRow({ type: 'cut' }))],
  ["a transaction's state that is no text", 'CORRUPT', () => transaction(4)],
  ['a large body in the form of a stub', 'CORRUPT', () => decodeBodyObject(Buffer.of(2, 0), 'body')],
  ['extensions that are no object', 'CORRUPT', () => decodeEntry(1, encodeEntry(entryOf([row], { own: [1] })))],
])('%s, if not known, is %s', (_what, code, parse) => refused(parse, code));

test.each([{ v: 2 }, { '!later': 1 }])('JSON within a record that has %o is refused as newer', async (later) => {
  await refused(() => toParked({ ...row, data: json(later) }, 's'), 'UNSUPPORTED_VERSION');
  await refused(() => checkLedger(later), 'UNSUPPORTED_VERSION');
  const headers = { [STAMP_HEADER]: JSON.stringify({ of: 'it', ...later }) };
  await refused(() => stampOf({ headers, lsn: 1 }, 'it'), 'UNSUPPORTED_VERSION');
});

test("an export's header may have a field that must be understood", () =>
  refused(
    () => new ExportReader().read(json({ sealstream: 'export', version: 1, '!later': 1 })),
    'UNSUPPORTED_VERSION',
  ));

test('the commit id is found in an entry of any version and form, and not in one that ends before it', () => {
  const start = encodeEntry(entry).subarray(2, 18);
  const later = (version, form) => new ByteWriter().number(version).number(form).raw(start).text('later').finish();
  expect([later(3, 1), later(2, 9), later(300, 300)].map(commitIdOf)).toEqual([entry.id, entry.id, entry.id]);
  for (let length = 0; length < 18; length++)
    expect(commitIdOf(encodeEntry(entry).subarray(0, length))).toBeUndefined();
});

test('version 2 is written only where version 1 cannot say it', () => {
  const second = { ...row, lsn: 2 };
  expect(bodyVersion([row, second])).toBe(1);
  expect(bodyVersion([row, { ...second, time: 6 }])).toBe(2);
  expect(bodyVersion([{ ...row, extensions: { later: 1 } }, second])).toBe(2);
  expect(entryVersion('order-17', 1, EMPTY_STATE)).toBe(1);
  expect(entryVersion('order-17', 2, EMPTY_STATE)).toBe(2);
  expect(entryVersion('order:17', 1, EMPTY_STATE)).toBe(2);
  expect(entryVersion('order-17', 1, { ...EMPTY_STATE, extensions: { later: 1 } })).toBe(2);
});

describe('version 1 is still written byte for byte', () => {
  const fixture = (name) => readFileSync(new URL(`../fixtures/version-1/${name}`, import.meta.url));
  const items = fixture('table.jsonl')
    .toString()
    .trim()
    .split('\n')
    .map((text) => JSON.parse(text));
  const itemsIn = (lead) => {
    const found = items.filter(({ pk }) => pk.S.startsWith(lead));
    expect(found.length).toBeGreaterThan(0);
    return found.map(({ sk, d }) => [Number(sk.S), Buffer.from(d.B, 'base64')]);
  };

  test('entries, stubs and bodies', () => {
    const forms = new Set();
    for (const [slot, bytes] of itemsIn('e#')) {
      const stored = decodeEntry(slot, bytes);
      const form = stored.body?.form ?? 'stub';
      forms.add(form);
      expect(form === 'stub' ? encodeStub(stored) : encodeEntry(stored)).toEqual(bytes);
      if (form === 'plain') expect(encodeBody(decodeBody(stored.body.bytes, stored))).toEqual(stored.body.bytes);
    }
    expect(forms).toEqual(new Set(['stub', 'plain', 'large']));
  });

  test.each([
    ['b#', blockRefCodec],
    ['k#', keyMemoCodec],
    ['t#', transactionCodec],
    ['o#', markerCodec],
    ['p#', progressCodec],
    ['c#', cursorCodec],
  ])('the items under %s', (lead, codec) => {
    for (const [, bytes] of itemsIn(lead)) expect(codec.encode(codec.decode(bytes)).toString()).toBe(bytes.toString());
  });

  test('a large body and a manifest', () => {
    const body = fixture('archive/bodies/stream=log/0000000000000017-17-0-275285ee7c8ee728943a68836ac9c20f');
    expect(encodeBodyObject(decodeBodyObject(body, 'body'), 1)).toEqual(body);
    const sealed = fixture('archive/manifests/stream=log/0000000000000006.json');
    expect(encodeManifest(decodeManifest(sealed, 'manifest'))).toEqual(sealed);
  });
});
