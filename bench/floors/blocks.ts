// Replaying and sealing, beside the least that any program has to do with the same blocks.
import assert from 'node:assert/strict';
import { createHash, randomUUID } from 'node:crypto';
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { maintainStream } from '../../lib/engine/maintain/stream.js';
import { MAX_BLOCK_BYTES } from '../../lib/format/block.js';
import type { Stream } from '../../lib/index.js';
import { openLocal } from '../../lib/local/index.js';
import { CONTENDERS, openStore } from '../contenders.js';
import { chunks, samples } from '../data.js';
import type { Meter } from '../meter.js';
import { table } from '../report.js';
import { inTurns } from './turns.js';

const REPLAYED_LINES = 100_000;
const SEALED_LINES = 1_000_000;

async function fill(stream: Stream, lines: number): Promise<void> {
  for (const chunk of chunks(samples('lines', lines), 1000)) await stream.append(chunk);
}

function gunzipAndParse(blocks: readonly Buffer[]): string[] {
  const texts: string[] = [];
  for (const block of blocks) {
    for (const line of gunzipSync(block).toString().split('\n')) if (line) texts.push(JSON.parse(line).text);
  }
  return texts;
}

export async function replayBesideParsing(meter: Meter): Promise<void> {
  const row = table('Replaying, beside gunzip and JSON.parse', ['Lines', 'ms', 'Floor, ms', 'Ratio']);
  await meter.withoutDelays(async () => {
    const name = randomUUID();
    const store = openStore(meter, { sealAfterMs: 0 });
    const { context } = store.engine;
    await fill(store.stream(name), REPLAYED_LINES);
    await maintainStream(context, name);
    const { keys } = await context.bucket.list(`blocks/stream=${name}/`);
    const blocks = (await Promise.all(keys.map((key) => context.bucket.get(key, MAX_BLOCK_BYTES)))) as Buffer[];
    const replay = (): Promise<unknown> => CONTENDERS.sealstream(meter).load(name, true);
    assert.deepEqual(await replay(), gunzipAndParse(blocks));
    const [ms, floorMs] = await inTurns(
      { rounds: 15 },
      () => replay,
      () => () => gunzipAndParse(blocks),
    );
    row(REPLAYED_LINES, ms, floorMs, ms / floorMs);
  });
}

export async function sealBesideGzip(folder: string): Promise<void> {
  const row = table('Sealing locally, beside gzip and SHA-256', [
    'Lines',
    'Seconds',
    'CPU seconds',
    'Floor, seconds',
    'Ratio',
  ]);
  const dir = join(folder, 'sealed');
  const blocksDir = join(dir, 'archive/blocks/stream=log');
  let cpuSeconds = 0;
  const [ms, floorMs] = await inTurns(
    { rounds: 3, warmUps: 0 },
    async () => {
      rmSync(dir, { recursive: true, force: true });
      const store = await openLocal(dir);
      await fill(store.stream('log'), SEALED_LINES);
      return async () => {
        const before = process.cpuUsage();
        await store.stream('log').seal();
        const { user, system } = process.cpuUsage(before);
        cpuSeconds = (user + system) / 1e6;
        assert.equal((await store.stream('log').info()).sealedLsn, SEALED_LINES);
        await store.close();
      };
    },
    () => {
      const texts = readdirSync(blocksDir).map((name) => gunzipSync(readFileSync(join(blocksDir, name))));
      return () => texts.map((lines) => [gzipSync(lines), createHash('sha256').update(lines).digest()]);
    },
  );
  row(SEALED_LINES, ms / 1000, cpuSeconds, floorMs / 1000, ms / floorMs);
}
