// Other systems' events, as `import` reads them.

import assert from 'node:assert/strict';
import fc from 'fast-check';
import { isCount, isObject } from '../../../lib/format/json.js';
import { MAX_TIME_MS } from '../../../lib/model/limits.js';
import { isName } from '../../../lib/model/names.js';
import { castoreParser } from '../../../lib/transfer/events/castore.js';
import { jsonLinesParser, PAYLOAD_FORMATS } from '../../../lib/transfer/events/json-lines.js';
import { rawValueAt } from '../../../lib/transfer/events/raw-json.js';
import { toTime } from '../../../lib/transfer/events/times.js';
import { names } from '../../format/samples.js';
import { cases, ofJson, ofText, pick, places, spacedJson, texts, upTo } from '../mutations.js';
import { ensure, GIVEN, same, unlessThrown } from '../probe.js';

const now = () => MAX_TIME_MS;
const times = upTo(MAX_TIME_MS - 1e8);
const iso = (ms) => new Date(ms).toISOString();
const SHAPE = { streamField: 'to.a\\.b', timeField: 'time', typeField: 'type', payloadField: 'data' };
const MORE = { idField: 'id', metadataField: 'meta', versionField: 'n' };

const lines = fc
  .record({
    stream: names,
    time: times,
    version: fc.nat(),
    json: spacedJson,
    text: texts,
    format: pick(PAYLOAD_FORMATS),
  })
  .map(({ stream, time, version, json, text, format }) => {
    const data = Buffer.from(format === 'json' ? json.trim() : text);
    const payload = format === 'json' ? json : JSON.stringify(format === 'text' ? text : data.toString('base64'));
    const fields = JSON.stringify({ to: { 'a.b': stream }, time: iso(time), type: 'T', id: 7, meta: [1], n: version });
    const value = { stream, time, version, data, headers: { type: 'T', id: '7', metadata: '[1]' } };
    return { input: Buffer.from(`{"data" :${payload},${fields.slice(1)}`), format, value };
  });

/** Either alphabet is taken, with line breaks, and with or without padding. */
const asBase64Url = (text) =>
  text
    .replace(/[\r\n]/g, '')
    .replace(/={1,2}$/, '')
    .replaceAll('+', '-')
    .replaceAll('/', '_');

function toAttribute(value) {
  if (value === null) return { NULL: true };
  if (Array.isArray(value)) return { L: value.map(toAttribute) };
  if (isObject(value))
    return { M: Object.fromEntries(Object.entries(value).map(([name, own]) => [name, toAttribute(own)])) };
  return { string: { S: value }, number: { N: String(value) }, boolean: { BOOL: value } }[typeof value];
}

const items = fc
  .tuple(names, times, fc.nat(), fc.jsonValue({ maxDepth: 2 }))
  .map(([stream, time, version, payload]) => {
    const { M: item } = toAttribute({ aggregateId: stream, version, type: 'T', timestamp: iso(time), payload });
    const metadata = { L: [{ SS: ['b', 'a'] }, { NS: ['1'] }, { BS: ['AA=='] }, { B: 'AA==' }] };
    return { input: Buffer.from(JSON.stringify({ Item: { ...item, metadata } })), payload };
  });

function checkEvent({ stream, time, version, headers, data }) {
  ensure(isName(stream) && isCount(time) && isCount(version) && data instanceof Uint8Array);
  ensure(headers.type && Object.values(headers).every((value) => typeof value === 'string' && value.isWellFormed()));
  if (headers.metadata) JSON.parse(headers.metadata);
}

/** Mostly along names that are there. */
function pathIn(value, turns) {
  if (turns.length === 0) return [];
  const own = isObject(value) ? Object.keys(value) : [];
  const name = own[(turns[0] % (own.length * 4 + 1)) >> 2] ?? 'a';
  return [name, ...pathIn(own.includes(name) ? value[name] : undefined, turns.slice(1))];
}

const ZONES = [
  ['Z', 0],
  [' UTC', 0],
  ['+01', 60],
  ['-0330', -210],
  ['+23:59', 1439],
];
const dates = fc.tuple(times, pick(ZONES), pick(['T', ' '])).map(([value, [zone, minutes], gap]) => ({
  input: iso(value + minutes * 60_000)
    .replace('T', gap)
    .replace('Z', zone),
  value,
}));

/** By arithmetic, where the parser has Date read the text. */
function dateModel(text) {
  const match =
    /^(\d{4})-(\d\d)-(\d\d)[T ](\d\d):(\d\d)(?::(\d\d))?(?:[.,](\d+))? ?(?:Z|UTC|([+-])(\d\d)(?::?(\d\d))?)$/i.exec(
      text,
    );
  if (!match) return undefined;
  const [year, month, day, hour, minute, second, , , hours, minutes] = match.slice(1).map((part = '0') => Number(part));
  const days = new Date(Date.UTC(year, month, 0)).getUTCDate();
  if (year < 1000 || month < 1 || month > 12 || day < 1 || day > days) return undefined;
  if (Math.max(hour, hours) > 23 || Math.max(minute, second, minutes) > 59) return undefined;
  const ahead = (match[8] === '-' ? -1 : 1) * (hours * 60 + minutes);
  const ms = Date.UTC(year, month - 1, day, hour, minute - ahead, second, Number(`${match[7] ?? ''}000`.slice(0, 3)));
  return ms >= 0 && ms <= now() ? ms : undefined;
}

const NANOSECONDS = { s: 10n ** 9n, ms: 10n ** 6n, us: 1000n, ns: 1n };
const RECENT = Date.UTC(2000, 0, 1);
const numbers = fc
  .tuple(fc.integer({ min: RECENT, max: MAX_TIME_MS - 1e8 }), pick(Object.keys(NANOSECONDS)), pick(['', '.5', '.0009']))
  .map(([ms, unit, fraction]) => ({
    input: `${(BigInt(ms) * 10n ** 6n) / NANOSECONDS[unit]}${fraction}`,
    unit,
  }));

/** An early time is refused if a larger unit would make it a recent one. */
function numberModel(text, { unit }) {
  const [, whole, fraction = ''] = /^(\d{1,30})(?:\.(\d+))?$/.exec(text) ?? [];
  if (!whole) return undefined;
  const msAt = (nanoseconds) => (BigInt(whole + fraction) * nanoseconds) / 10n ** BigInt(6 + fraction.length);
  const ms = msAt(NANOSECONDS[unit]);
  const inLargerUnits = Object.values(NANOSECONDS)
    .filter((other) => other > NANOSECONDS[unit])
    .map(msAt);
  const isMistaken = ms < RECENT && inLargerUnits.some((other) => other >= RECENT && other <= now());
  return ms <= now() && !isMistaken ? Number(ms) : undefined;
}

export const probes = [
  {
    name: 'jsonLinesParser',
    cases: cases(lines, ofJson(['data', 'to', 'a.b', 'time', 'meta'])),
    parse: (line, { format }) => jsonLinesParser({ ...SHAPE, ...MORE, payloadFormat: format }, now)(line),
    refusals: GIVEN,
    check(event, line, { format }) {
      checkEvent(event);
      const { to, data, meta } = JSON.parse(line);
      const payload = Buffer.from(event.data);
      if (format === 'base64') same(payload.toString('base64url'), asBase64Url(data));
      else same(format === 'json' ? JSON.parse(payload) : payload.toString(), data);
      same(JSON.parse(event.headers.metadata ?? 'null'), meta ?? null);
      same(typeof to['a.b'] === 'number' ? Number(event.stream) : event.stream, to['a.b']);
    },
  },
  {
    name: 'castoreParser',
    cases: cases(items, ofJson(['S', 'N', 'B', 'L', 'M', 'SS', 'NS', 'BS', 'NULL', 'BOOL', 'payload'])),
    parse: castoreParser('', now),
    refusals: GIVEN,
    check(event, line, { isValid, payload }) {
      checkEvent(event);
      same(event.stream, JSON.parse(line).Item.aggregateId.S);
      const data = JSON.parse(Buffer.from(event.data));
      if (isValid) same(data, payload);
    },
  },
  {
    // It is given only JSON, and a path that leads nowhere counts as refused.
    name: 'rawValueAt',
    cases: cases(
      fc
        .tuple(spacedJson, spacedJson, fc.array(places, { maxLength: 3 }))
        .map(([a, b, turns]) => ({ input: Buffer.from(` {"a":${a},"\\u0062":${b}}`), turns })),
      ofJson(),
    )
      .filter(({ input }) => unlessThrown(() => JSON.parse(input)) !== undefined)
      .map(({ input, turns }) => ({ input, path: pathIn(JSON.parse(input), turns) })),
    parse(json, { path }) {
      const raw = rawValueAt(json, path)?.toString();
      assert.equal(raw, raw?.trim());
      return raw === undefined ? undefined : JSON.parse(raw);
    },
    model: (json, { path }) =>
      path.reduce(
        (value, name) => (isObject(value) && Object.hasOwn(value, name) ? value[name] : undefined),
        JSON.parse(json),
      ),
  },
  {
    name: 'toTime, of a date',
    cases: cases(dates, ofText(['24', '60', '02-29', '02-30', '+24', '-00:60', 'utc', ...'345678'])),
    parse: (text) => toTime(text, 'iso', now()),
    refusals: GIVEN,
    model: dateModel,
  },
  {
    name: 'toTime, of a number',
    cases: cases(numbers, ofText()),
    parse: (text, { unit }) => toTime(text, unit, now()),
    refusals: GIVEN,
    model: numberModel,
  },
];
