// The records of an entity's stream, which any other writer may have put there.

import fc from 'fast-check';
import { z } from 'zod';
import { decode } from '../../../lib/events/codec.js';
import { toDefinition } from '../../../lib/events/definition.js';
import { toSnapshot } from '../../../lib/events/snapshots.js';
import { toRecord } from '../../../lib/model/record.js';
import { cases, inField, ofJson, ofText, pick, spacedJson, texts, upTo } from '../mutations.js';
import { ensure, unlessThrown } from '../probe.js';

const SECRET = 'hunter2';
const definition = toDefinition({
  prefix: 'account-',
  initialState: () => 0,
  evolve: (state) => state,
  decide: () => [],
  schemas: { Paid: z.object({ amount: z.literal(5), note: z.string() }) },
});

const recordOf = (kind, { lsn, data, ...headers }) => toRecord({ lsn, kind, time: 0, headers, data });
const jsonOf = (data) => unlessThrown(() => JSON.parse(new TextDecoder().decode(data)));

const paid = texts.map((note) => ['Paid', JSON.stringify({ amount: 5, note: SECRET + note })]);
const withoutSchema = fc.tuple(pick(['Other', 'constructor', '__proto__']), spacedJson);
const events = fc
  .oneof(paid, withoutSchema)
  .map(([type, json]) => ({ input: { lsn: 1, type, data: Buffer.from(json) } }));

function eventModel({ type, data: bytes }) {
  const data = jsonOf(bytes);
  if (!type || data === undefined) return undefined;
  if (type !== 'Paid') return { type, data };
  const fits = data?.amount === 5 && typeof data.note === 'string';
  return fits ? { type, data: { amount: 5, note: data.note } } : undefined;
}

const snapshots = fc.tuple(upTo(1000), spacedJson).map(([through, json]) => ({
  input: { lsn: through + 1, snapshot: 'v1', through: String(through), data: Buffer.from(json) },
}));

export const probes = [
  {
    name: 'decode',
    cases: cases(events, inField('data', ofJson(['amount', 'note'])), inField('type', ofText(['Paid']))),
    parse: (fields) => decode(definition, recordOf('data', fields), 'account-1'),
    refusals(error) {
      ensure(!error.message.includes(SECRET) && !error.cause, 'an error quotes the payload');
      return error.code === 'CORRUPT';
    },
    model: eventModel,
  },
  {
    name: 'toSnapshot',
    cases: cases(snapshots, inField('data', ofJson()), inField('snapshot', ofText()), inField('through', ofText())),
    parse: (fields) => toSnapshot(recordOf('restart', fields), 'v1'),
    model({ lsn, snapshot, through, data }) {
      const state = jsonOf(data);
      if (snapshot !== 'v1' || state === undefined) return undefined;
      return { state, lastLsn: lsn, followsGap: !/^(0|[1-9]\d*)$/.test(through) || Number(through) + 1 !== lsn };
    },
  },
];
