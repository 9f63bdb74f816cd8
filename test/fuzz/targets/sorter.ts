// An import's temporary files. Only the sorter writes them, so it gets odd events, and the one damage is a lost end.

import { mkdirSync, mkdtempSync, readdirSync, rmSync, statSync, truncateSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { Sorter } from '../../../lib/transfer/events/sorter.js';
import { collect } from '../../support/helpers.js';
import { counts, maybe, pick, places, texts, upTo, weighted } from '../mutations.js';

const root = mkdtempSync(join(tmpdir(), 'sealstream-'));
export const cleanUp = () => rmSync(root, { recursive: true, force: true });

/** The files are read in chunks of this size, so some events end close to the end of one. */
const CHUNK_BYTES = 256 * 1024;
const payloads = weighted(
  [8, fc.uint8Array({ maxLength: 20 })],
  [1, upTo(300).map((less) => Buffer.alloc(CHUNK_BYTES - less, 'payload'))],
);
const event = fc.record({
  stream: texts,
  time: counts,
  version: maybe(counts),
  headers: fc.dictionary(fc.oneof(texts, pick(['\\', '"', '\n', '__proto__'])), texts, { maxKeys: 3 }),
  data: payloads,
  file: upTo(2),
});
const events = fc
  .array(event, { minLength: 1, maxLength: 40, size: 'max' })
  .map((list) => list.map((fields, line) => ({ ...fields, line })));
const byTime = (a, b) => a.time - b.time || a.line - b.line;

/** Fewer bytes are lost than any event has, so the file never ends between two of them. */
const loss = fc.record({ run: places, bytes: fc.integer({ min: 1, max: 60 }) });

export const probes = [
  {
    name: 'Sorter',
    cases: fc
      .record({ events, loss: fc.option(loss, { nil: undefined, freq: 3 }) })
      .map((input) => ({ input, isValid: !input.loss, value: input.loss ? undefined : input.events.toSorted(byTime) })),
    async parse({ events, loss }) {
      const folder = join(root, 'runs');
      rmSync(folder, { recursive: true, force: true });
      mkdirSync(folder);
      // Each event gets a file, and over 16 of those are merged into larger ones.
      const sorter = new Sorter(byTime, async () => folder, 0);
      for (const one of events) await sorter.add(one);
      if (loss) {
        const runs = readdirSync(folder);
        const file = join(folder, runs[loss.run % runs.length]);
        truncateSync(file, statSync(file).size - loss.bytes);
      }
      return collect(sorter.sorted());
    },
    refusals: (error) => error.message.endsWith('is cut short'),
  },
];
