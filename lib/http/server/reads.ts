// The routes that read streams.

import * as z from 'zod';
import { firstOf } from '../../log/read.js';
import { ifGiven, toScan } from '../../log/requests.js';
import { checkKey, checkLsn, checkTime } from '../../model/arguments.js';
import { invalid } from '../../model/errors.js';
import { checkName } from '../../model/names.js';
import type { Row } from '../../model/record.js';
import { recordAt, type Scan } from '../../model/scan.js';
import type { TransactionHead } from '../../model/transaction.js';
import { formatPath, formatQuery, type Query } from '../address.js';
import { toNullable } from '../body.js';
import { asksForOneRecord, restOfScan, scanQuery } from '../paging.js';
import { encodeRow, fillList, fillPage } from './pages.js';
import { type Call, route } from './route.js';
import {
  appended,
  fromQuery,
  lsn,
  lsnOrNone,
  nextPage,
  nothing,
  ROW_KINDS,
  row,
  time,
  timeOf,
  transactionHead,
} from './schemas.js';

const MAX_LISTED = 1000;

const listLimit = fromQuery(z.int().min(1).max(MAX_LISTED)).optional().describe(`The most in this page.`);
const position = (description: string) => fromQuery(lsn).optional().describe(description);
const flag = (description: string) => fromQuery(z.boolean()).optional().describe(description);
const payload = z
  .enum(['auto', 'base64'])
  .optional()
  .describe('`auto` gives UTF-8 as `text`, unless its escapes would outgrow a page.');

const readQuery = z.strictObject({
  mode: z
    .enum(['forward', 'backward', 'previous', 'undoNext', 'restart'])
    .optional()
    .describe('`restart` lists the restart areas, newest first. The default is `forward`.'),
  from: position('Where to start, inclusive.'),
  after: position('Resumes forward after this record, and fails with TRUNCATED if it was cut.'),
  to: position('Where to end, inclusive.'),
  resumeAt: fromQuery(lsn.min(1)).optional().describe('The `next` of an earlier page, in place of `from`.'),
  kinds: z
    .preprocess((text) => String(text).split(',').filter(Boolean), z.array(z.enum(ROW_KINDS)))
    .optional()
    .describe('The default is `data,compensation`.'),
  limit: fromQuery(z.int().min(1)).optional().describe('The most records over all pages.'),
  includeTrimmed: flag('Also below the active portion, as far as the archive still holds it.'),
  includeErased: flag('Also erased records, as tombstones.'),
  includeCut: flag('Also what was cut. Forward and backward only.'),
  payload,
});

function scanOf(query: z.output<typeof readQuery>): Scan {
  const { mode = 'forward', from, after, resumeAt, to, limit, includeTrimmed, includeErased, includeCut } = query;
  if (resumeAt !== undefined && from !== undefined) throw invalid('give either from or resumeAt, not both');
  if (includeCut && mode !== 'forward' && mode !== 'backward') {
    throw invalid('includeCut works only when reading forward or backward');
  }
  const checked = toScan({
    mode: mode === 'restart' ? 'previous' : mode,
    from,
    // In any mode, a resumed scan may name the last record that it gave.
    after: resumeAt === undefined ? after : undefined,
    to,
    limit,
    includeTrimmed,
    includeErased,
  });
  const kinds = query.kinds ?? (mode === 'restart' ? (['restart'] as const) : checked.kinds);
  const scan = { ...checked, kinds, includeCut, ofRestartAreas: mode === 'restart' };
  if (resumeAt === undefined) return { ...scan, exact: asksForOneRecord(scan) };
  return { ...scan, from: resumeAt, resumed: true, lastSeen: ifGiven(after, checkLsn, 'after') };
}

function pageAt(call: Call, query: Query): string {
  return formatPath(call) + formatQuery(query);
}

function headToJson({ extensions: _, ...head }: TransactionHead): z.input<typeof transactionHead> {
  return { ...head, firstLsn: toNullable(head.firstLsn), lastLsn: toNullable(head.lastLsn) };
}

export const READ_ROUTES = {
  streams: route({
    summary: 'List the streams under a prefix, in order of name',
    input: z.strictObject({
      after: z.string().optional().describe('A name.'),
      limit: listLimit,
      which: z
        .enum(['live', 'gone', 'all'])
        .optional()
        .describe('By default `live`. A stream is `gone` if it is deleted, or reset and not written since.'),
    }),
    reply: z.object({ streams: z.array(z.string()), nextPage }),
    watchesDeadline: true,
    async run(call, { after, limit, which }) {
      const names = call.engine.streams(call.target, ifGiven(after, checkName, 'after'), which);
      const { list, more } = await fillList(names, limit ?? MAX_LISTED, call.deadline);
      return { streams: list, nextPage: more ? pageAt(call, { after: list.at(-1), limit, which }) : undefined };
    },
  }),

  info: route({
    summary: "Get a stream's LSNs and state",
    input: nothing,
    reply: z.object({
      baseLsn: lsn,
      lastLsn: lsn,
      sealedLsn: lsn,
      restartLsn: lsn.optional(),
      archiveTail: lsn.optional(),
      fenced: z.boolean(),
      fenceLsn: lsn.optional(),
      openTransactions: z.int(),
    }),
    run: ({ engine, target }) => engine.describe(target),
  }),

  holds: route({
    summary: "Find what keeps a stream's records from expiring",
    input: nothing,
    reply: z.object({
      holds: z.array(
        z.object({
          by: z.enum(['consumer', 'feed', 'transaction', 'archiveTail', 'writer']),
          name: z.string().optional().describe("Of the consumer or the feed, or the transaction's id."),
          lsn: lsn.describe('This LSN and all above it stay.'),
        }),
      ),
    }),
    run: async ({ engine, target }) => ({ holds: await engine.holds(target) }),
  }),

  erasure: route({
    summary: 'Ask whether all that was erased from a stream is gone, there and in its feeds',
    input: nothing,
    reply: z.object({
      finished: z.boolean(),
      pending: z.object({ stream: z.boolean(), feeds: z.array(z.string()) }),
      lockedUntil: z.int().optional().describe('Epoch milliseconds. Until then the bucket may keep a locked version.'),
    }),
    run: ({ engine, target }) => engine.erasureStatus(target),
  }),

  read: route({
    summary: 'Read records, or walk a chain',
    input: readQuery,
    reply: z.object({
      records: z.array(row).describe('May be empty, also before the last page.'),
      done: z.boolean().describe('This is the last page.'),
      next: lsn.describe('The `resumeAt` that goes on after this page. Going forward, it also serves to poll.'),
      bound: lsn.optional().describe('The `to` that makes a resumed read end where this one would.'),
      reset: lsn.optional().describe('The newest reset record. If it changes between pages, records are missing.'),
      nextPage,
    }),
    watchesDeadline: true,
    async run(call, query) {
      const scan = scanOf(query);
      const pages = call.engine.scan(call.target, scan);
      const page = await fillPage(pages, scan.resumed ? scan.from : undefined, query.payload ?? 'auto', call.deadline);
      const { done, next, bound, reset } = page;
      const nextPage = done
        ? undefined
        : pageAt(call, { ...scanQuery(restOfScan(scan, page)), payload: query.payload });
      return `{"records":[${page.lines.join(',')}],${JSON.stringify({ done, next, bound, reset, nextPage }).slice(1)}`;
    },
  }),

  record: route({
    summary: 'Get the record at an LSN',
    input: z.strictObject({ lsn: fromQuery(lsn), payload }),
    reply: row,
    async run({ engine, target }, query) {
      const page = await firstOf(engine.scan(target, recordAt(checkLsn(query.lsn, 'lsn'))));
      return encodeRow(page?.rows[0] as Row, query.payload ?? 'auto').line;
    },
  }),

  'lsn-at': route({
    summary: 'Find the first active record written at or after a time',
    input: z.strictObject({ time: fromQuery(time) }),
    reply: z.object({ lsn: lsnOrNone }),
    run: async ({ engine, target }, query) => ({
      lsn: (await engine.lsnAt(target, checkTime(timeOf(query.time)))) ?? null,
    }),
  }),

  key: route({
    summary: 'Find what a repeat of the call with an idempotency key would return',
    input: z.strictObject({ key: z.string() }),
    reply: z.object({ result: appended.nullable() }),
    run: async ({ engine, target }, { key }) => ({
      result: (await engine.lookupKey(target, checkKey(key, 'key'))) ?? null,
    }),
  }),

  transaction: route({
    summary: 'Get a transaction by its id; one that has not begun is active and has no records',
    input: z.strictObject({ id: z.string() }),
    reply: transactionHead,
    run: async ({ engine, target }, { id }) => headToJson(await engine.transactionHead(target, checkKey(id, 'id'))),
  }),

  'open-transactions': route({
    summary: 'List the open transactions, in order of id',
    input: z.strictObject({ after: z.string().optional().describe('An id.'), limit: listLimit }),
    reply: z.object({ transactions: z.array(transactionHead), nextPage }),
    watchesDeadline: true,
    async run(call, { after, limit }) {
      const heads = call.engine.openTransactions(call.target, ifGiven(after, checkKey, 'after'));
      const { list, more } = await fillList(heads, limit ?? MAX_LISTED, call.deadline);
      return {
        transactions: list.map(headToJson),
        nextPage: more ? pageAt(call, { after: list.at(-1)?.id, limit }) : undefined,
      };
    },
  }),
};
