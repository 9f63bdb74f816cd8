import type { ErasureStatus } from '../../log/api.js';
import { forEachLimited } from '../../log/concurrency.js';
import { hasCode } from '../../model/errors.js';
import { EXIT, usage } from '../failure.js';
import { storeCommand } from '../options.js';
import { lockNotice } from '../remains.js';
import type { AddCommands, StoreFlags } from '../session.js';
import { noteSlips } from '../slips.js';
import { counted } from '../text.js';
import { namePrefix, streamName } from '../values.js';

const STREAMS_AT_ONCE = 8;

function describe(stream: string, status: ErasureStatus): string[] {
  const { pending } = status;
  const places = [...(pending.stream ? ['the stream'] : []), ...pending.feeds.map((feed) => `the feed ${feed}`)];
  const waits = status.finished ? [] : [`${stream} waits for maintenance of ${places.join(', ')}.`];
  return [...waits, ...lockNotice(stream, status)];
}

export const addErasureStatus: AddCommands = (program, session) => {
  const { output } = session;
  const description =
    'Ask whether all that was erased, reset, expired or deleted is gone, from feeds too. ' +
    `The exit status is 0 if so, and ${EXIT.pending} if maintenance still has some to remove.`;
  storeCommand(program, 'erasure-status', description)
    .argument('[stream]', 'only this stream (default: all, also deleted and reset ones)', streamName)
    .option('--prefix <prefix>', 'only the streams that start with this', namePrefix)
    .action(async (name: string | undefined, flags: StoreFlags & { prefix?: string }) => {
      if (name !== undefined && flags.prefix !== undefined) throw usage('give either a stream or --prefix, not both');
      const store = await session.open(flags);
      const { backend } = store.connection;
      const tally = { streams: 0, pending: 0, unknown: 0 };
      let lockedUntil: number | undefined;
      const names = name === undefined ? backend.streams(flags.prefix ?? '', undefined, 'all') : [name];
      await forEachLimited(names, STREAMS_AT_ONCE, async (stream) => {
        tally.streams++;
        const status = await backend.erasureStatus(stream).catch((error: unknown) => {
          // Every other stream would be refused too.
          if (name !== undefined || hasCode(error, 'ACCESS_DENIED')) throw error;
          tally.unknown++;
          return session.failOn(stream, `cannot tell for ${stream}`, error);
        });
        if (!status || (status.finished && status.lockedUntil === undefined)) return;
        if (!status.finished) tally.pending++;
        if (status.lockedUntil !== undefined) lockedUntil = Math.max(lockedUntil ?? 0, status.lockedUntil);
        await output.result({ stream, ...status }, describe(stream, status));
      });
      const open = tally.pending + tally.unknown;
      if (tally.pending > 0 && tally.unknown === 0) session.status = EXIT.pending;
      const streams = counted(tally.streams, 'stream');
      const but = lockedUntil === undefined ? '' : ', but for the locked versions';
      await output.result(
        { finished: open === 0, ...tally, lockedUntil },
        open === 0 ? `Erasure is finished in ${streams}${but}.` : `Erasure is not finished in ${open} of ${streams}.`,
      );
      // Erasure is also finished in a stream that never was, which must not pass for the one that was meant.
      if (tally.streams === 0) await noteSlips(session, store, { prefix: flags.prefix });
      else if (open === 0 && lockedUntil === undefined) await noteSlips(session, store, { stream: name });
      if (session.locate(flags).kind === 'folder') {
        await output.note('Freed pages of a local table can hold erased records until "sealstream compact" has run.');
      }
    });
};
