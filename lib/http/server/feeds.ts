// The routes that only feeds have. Those that they share with streams are twins of the streams' routes.

import * as z from 'zod';
import { throwFailures } from '../../engine/feed/catch-up.js';
import { ifGiven } from '../../log/requests.js';
import { invalid, LogError } from '../../model/errors.js';
import { type FeedDefinition, toDefinition } from '../../model/feed.js';
import { checkName, checkPrefix } from '../../model/names.js';
import { feedId, feedOf } from '../../model/stream-id.js';
import { toNullable } from '../body.js';
import { MAX_STREAMS_PER_CATCH_UP } from '../operations.js';
import { toProblem } from '../problem.js';
import { type Call, route } from './route.js';
import { boundedList, lsn, lsnOrNone, nothing, problem } from './schemas.js';

const options = {
  prefix: z.string().describe('Its sources are the streams whose names start with this.'),
  except: z.array(z.string()).describe('Prefixes to leave out.'),
  archive: z.boolean().describe('Its sources are no longer sealed by age.'),
  keepMs: z.number().optional().describe('Copies whose records are older than this leave the feed.'),
  lockMs: z
    .number()
    .optional()
    .describe('Each object that the feed seals is under Object Lock for this long. 0 lifts a lock.'),
};
const definition = z.object({ name: z.string(), ...options });

function nameOf(call: Call): string {
  return feedOf(call.target) as string;
}

function toJson(feed: FeedDefinition): z.input<typeof definition> {
  return { ...feed, except: [...feed.except] };
}

function problemOf(failures: ReadonlyMap<string, unknown>): z.input<typeof problem> | undefined {
  try {
    throwFailures(failures);
  } catch (error) {
    if (!(error instanceof LogError)) throw error;
    return toProblem(error);
  }
}

/** A catch-up walks the catalogue, which lists feeds too. So it can stop at a feed's id. */
function checkResumeAfter(value: unknown, what?: string): string {
  const feed = typeof value === 'string' ? feedOf(value) : undefined;
  return feed === undefined ? checkPrefix(value, what) : feedId(checkName(feed, what));
}

export const FEED_ROUTES = {
  feeds: route({
    summary: 'List the feeds, in order of name',
    input: nothing,
    reply: z.object({ feeds: z.array(definition) }),
    run: async ({ engine }) => ({ feeds: (await engine.feeds()).map(toJson) }),
  }),

  feed: route({
    summary: "Get a feed's definition",
    input: nothing,
    reply: definition,
    run: async (call) => toJson(await call.engine.feedDefinition(nameOf(call))),
  }),

  'feed-mark': route({
    summary: 'Get the newest LSN of a source that a feed has copied, and the position of that copy',
    input: z.strictObject({ stream: z.string() }),
    reply: z.object({ lsn, position: lsnOrNone }),
    async run(call, { stream }) {
      const mark = await call.engine.markOf(nameOf(call), checkName(stream));
      return { lsn: mark.lsn, position: toNullable(mark.position) };
    },
  }),

  'feed-catch-up': route({
    summary: 'Copy into a feed what its sources hold',
    input: z.strictObject({
      streams: boundedList(z.string(), MAX_STREAMS_PER_CATCH_UP, () => {
        throw invalid(`one request takes at most ${MAX_STREAMS_PER_CATCH_UP} streams`);
      })
        .optional()
        .describe('Only these sources.'),
      after: z.string().optional().describe('The `resumeAfter` of the reply before.'),
    }),
    reply: z.object({
      position: lsn.describe("Of the feed's newest copy."),
      resumeAfter: z.string().optional().describe('Set if time ran out. Ask again with it as `after`.'),
      failure: problem.optional().describe('The first source that could not be copied. It held up no other.'),
    }),
    async run(call, body) {
      const streams = body.streams?.map((stream) => checkName(stream));
      const part = await call.engine.catchUpPart(nameOf(call), streams, {
        after: ifGiven(body.after, checkResumeAfter, 'after'),
        spent: () => call.deadline.spent,
      });
      return { position: part.position, resumeAfter: part.resumeAfter, failure: problemOf(part.failures) };
    },
  }),

  'feed-create': route({
    summary: 'Make a feed; repeating it is harmless',
    input: z.strictObject(options).partial(),
    reply: z.object({}),
    run: (call, body) => call.engine.createFeed(toDefinition(nameOf(call), body)).then(() => ({})),
  }),

  'feed-remove': route({
    summary: 'Remove a feed for good',
    input: nothing,
    reply: z.object({}),
    run: (call) => call.engine.removeFeed(nameOf(call)).then(() => ({})),
  }),
};
