// What an hour of one open reader costs when deployed. Requests are counted, on a clock that only timers move.
import assert from 'node:assert/strict';
import { setImmediate } from 'node:timers/promises';
import { Engine } from '../lib/engine/engine.js';
import { DirectStore } from '../lib/engine/store.js';
import { type Runtime, systemRuntime } from '../lib/storage/runtime.js';
import { whenAborted } from '../lib/storage/signals.js';
import { webHandler } from '../lib/web/index.js';
import { MemoryMeter } from './memory-meter.js';
import { dollars, table } from './report.js';

const HOUR_MS = 3_600_000;
/** The function's 512 MB on arm64; an invocation; a read unit; and an hour's two reads a minute of the secret. */
const PRICES = { hour: 3600 * 0.5 * 0.0000133334, invocation: 0.2e-6, readUnit: 0.125e-6, secret: 120 * 5e-6 };
const STREAM = 'http://bench.test/v1/stream/answer';

function newClock(): { runtime: Runtime; runFor(ms: number): Promise<void> } {
  const timers = new Set<{ atMs: number; run: () => void }>();
  let nowMs = 0;
  const after: Runtime['after'] = (ms, run) => {
    const timer = { atMs: nowMs + ms, run };
    timers.add(timer);
    return () => void timers.delete(timer);
  };
  const sleep: Runtime['sleep'] = (ms, signal) =>
    new Promise((resolve) => {
      const stopListening = whenAborted(signal, resolve);
      after(ms, () => resolve(void stopListening()));
    });
  async function runFor(ms: number): Promise<void> {
    for (;;) {
      // Work in memory needs only a few turns of the event loop to reach its next timer.
      for (let turn = 0; turn < 4; turn++) await setImmediate();
      const [next] = [...timers].sort((a, b) => a.atMs - b.atMs);
      if (!next || next.atMs > ms) return;
      timers.delete(next);
      nowMs = next.atMs;
      next.run();
    }
  }
  return { runtime: { ...systemRuntime, elapsedMs: () => nowMs, after, sleep }, runFor };
}

async function hourOf(live: string, everyMs: number): Promise<{ invocations: number; readUnits: number }> {
  const meter = new MemoryMeter();
  const { runtime, runFor } = newClock();
  const open = (): ReturnType<typeof webHandler> =>
    webHandler(new DirectStore(new Engine({ ...meter.ports, runtime }, {})), { authorize: () => true });
  const [reader, writer] = [open(), open()];
  const write = (method: string, body?: string): Promise<Response> =>
    writer(new Request(STREAM, { method, body, headers: { 'content-type': 'text/plain' } }));
  let offset = (await write('PUT')).headers.get('stream-next-offset');
  const counts = { invocations: 0, sent: 0, received: 0 };
  let hangUp = new AbortController();

  async function keepWriting(): Promise<void> {
    for (; runtime.elapsedMs() + everyMs < HOUR_MS; counts.sent++) {
      await runtime.sleep(everyMs);
      await write('POST', '*'.padEnd(20, '.'));
    }
  }
  async function keepReading(): Promise<void> {
    for (; !hangUp.signal.aborted; counts.invocations++) {
      hangUp = new AbortController();
      const reply = await reader(new Request(`${STREAM}?offset=${offset}&live=${live}`, { signal: hangUp.signal }));
      offset = reply.headers.get('stream-next-offset') ?? offset;
      for await (const bytes of reply.body ?? []) {
        const text = Buffer.from(bytes).toString();
        counts.received += text.split('*').length - 1;
        offset = /^id: (.*)/m.exec(text)?.[1] ?? offset;
      }
    }
  }
  const { usage } = await meter.measure(() =>
    Promise.race([keepReading(), Promise.all([keepWriting(), runFor(HOUR_MS)])]),
  );
  const { invocations, received, sent } = counts;
  // An open reply has a heartbeat on the real clock, which would keep the process alive.
  hangUp.abort();
  assert.equal(received, sent);
  return { invocations, readUnits: usage.readUnits };
}

export async function webReader(): Promise<void> {
  const row = table('An hour of one open reader', ['Stream', 'Read by', 'Invocations', 'Read units', 'Price']);
  const paces = { Idle: Number.POSITIVE_INFINITY, 'A message a second': 1000, 'Ten a second': 100 };
  for (const [pace, everyMs] of Object.entries(paces)) {
    for (const live of ['sse', 'long-poll']) {
      const { invocations, readUnits } = await hourOf(live, everyMs);
      const price = PRICES.hour + PRICES.secret + invocations * PRICES.invocation + readUnits * PRICES.readUnit;
      row(pace, live === 'sse' ? 'SSE' : 'Long poll', invocations, readUnits, dollars(price));
    }
  }
}
