import { checkCount, checkFields, checkFlag, checkFunction, checkSignal } from '../model/arguments.js';
import { hasCode, invalid } from '../model/errors.js';
import { checkName, checkPrefix } from '../model/names.js';
import type { FeedRecord } from '../model/record.js';
import { feedOf, isUnder } from '../model/stream-id.js';
import { abortable, untilAborted } from './abort.js';
import type { ConsumeHandler, ConsumeOptions, FeedHandler } from './api.js';
import type { Backend } from './backend.js';
import { forEachLimited, prefetch } from './concurrency.js';
import type { Connection } from './connection.js';
import { unwrap } from './consumer/failure.js';
import { TOLD_OF_DELETE } from './consumer/overtaken.js';
import { checkCanPark } from './consumer/parked.js';
import { streamsIn } from './consumer/scope.js';
import { placeAtEnds } from './consumer/start.js';
import { DELIVERY_FIELDS, type Delivery, deliver, toDelivery } from './delivery.js';
import { mayPass } from './read.js';
import { Watch } from './watch.js';

const CONSUME_FIELDS = [...DELIVERY_FIELDS, 'prefix', 'follow', 'concurrency', 'onError', 'signal'] as const;
const CURSORS_AT_ONCE = 8;
const MAX_REMEMBERED_FAILURES = 10_000;
/** A pass over many streams costs requests for each, so the more there are, the longer a follower leaves between passes. */
const PASS_EVERY_MS = 1000;
const IDLE_MS_PER_STREAM = 30;
const MAX_IDLE_MS = 5 * 60 * 1000;

/** A stream that is deleted or reset is no longer listed, but a consumer that has read from it has to be told. */
async function* streamsToServe(
  backend: Backend,
  scope: string,
  { consumer, onErase }: Delivery,
): AsyncGenerator<string> {
  yield* streamsIn(backend, scope);
  if (!onErase || feedOf(scope) !== undefined) return;
  const untold = prefetch(backend.streams(scope, undefined, 'gone'), CURSORS_AT_ONCE, async (stream) => {
    const cursor = await backend.getCursor(stream, consumer);
    return cursor && cursor.position !== TOLD_OF_DELETE ? [stream] : [];
  });
  for await (const streams of untold) yield* streams;
}

export async function consume(
  connection: Connection,
  name: string,
  handler: ConsumeHandler,
  options: ConsumeOptions,
): Promise<void> {
  checkFields(options, CONSUME_FIELDS, 'the options');
  const delivery = toDelivery(checkName(name, 'consumer name'), handler, options);
  await run(connection, delivery, checkPrefix(options.prefix ?? ''), options);
}

export async function consumeFeed(
  connection: Connection,
  feed: string,
  name: string,
  handler: FeedHandler,
  options: ConsumeOptions,
): Promise<void> {
  checkFields(options, CONSUME_FIELDS, 'the options');
  checkFunction(handler, 'the handler');
  const handle: ConsumeHandler = (_feed, records) => handler(records as FeedRecord[]);
  const delivery = toDelivery(checkName(name, 'consumer name'), handle, options, checkPrefix(options.prefix ?? ''));
  await run(connection, delivery, feed, options);
}

/** `scope` is a prefix of names, or a feed's id. */
async function run(connection: Connection, delivery: Delivery, scope: string, options: ConsumeOptions): Promise<void> {
  const follow = checkFlag(options.follow, 'follow');
  const concurrency = checkCount(options.concurrency ?? 8, 'concurrency', 1);
  const signal = checkSignal(options.signal);
  if (options.onError !== undefined) checkFunction(options.onError, 'onError');
  if (delivery.park && isUnder(checkCanPark(delivery.consumer), scope)) {
    throw invalid('a consumer that parks records cannot read the stream in which it parks them');
  }

  const { backend, runtime } = connection;
  const watch = new Watch(connection, (stream) => isUnder(stream, scope), signal);
  const stopped = (): boolean => watch.stopped.aborted;
  const failures = new Map<string, unknown>();

  /** Once the consumer is stopped, its requests are not waited for. A handler that is running is. */
  const unlessStopped = (error: unknown): void => {
    if (error !== watch.stopped.reason) throw error;
  };

  function tell(thrown: unknown, stream: string): void {
    const { error, failure } = unwrap(thrown);
    options.onError?.(error, feedOf(stream) ?? stream, failure);
  }

  /** Whether any cursor moved. */
  async function deliverEach(streams: AsyncIterable<string> | Iterable<string>): Promise<boolean> {
    let moved = false;
    await forEachLimited(streams, concurrency, async (stream) => {
      if (stopped()) return;
      try {
        const onParked = (failure: unknown): void => tell(failure, stream);
        const one = { runtime, shouldStop: stopped, signal: watch.stopped, onParked };
        if ((await deliver(backend, stream, delivery, one)).moved) moved = true;
        failures.delete(stream);
      } catch (error) {
        if (connection.closing.aborted || (stopped() && error === watch.stopped.reason)) return;
        if (failures.size < MAX_REMEMBERED_FAILURES) failures.set(stream, error);
        tell(error, stream);
        if (stream === scope && hasCode(error, 'DELETED') && feedOf(stream) !== undefined) throw error;
      }
    });
    return moved;
  }

  let streamsInPass = 0;

  async function* counted(streams: AsyncIterable<string>): AsyncGenerator<string> {
    streamsInPass = 0;
    for await (const stream of streams) {
      streamsInPass++;
      yield stream;
    }
  }

  let hasBegun = delivery.startAt === 'start';

  async function deliverAll(): Promise<boolean> {
    if (!hasBegun) await untilAborted(placeAtEnds(backend, delivery.consumer, scope, watch.stopped), watch.stopped);
    // First, so that reclaim keeps what is about to be read.
    await untilAborted(backend.registerConsumer({ name: delivery.consumer, prefix: scope }), watch.stopped);
    hasBegun = true;
    return deliverEach(counted(abortable(streamsToServe(backend, scope, delivery), watch.stopped)));
  }

  async function keepDelivering(): Promise<void> {
    let written: ReadonlySet<string> = new Set();
    let passedAtMs = Number.NEGATIVE_INFINITY;
    let idleMs = 0;
    for (let failedRounds = 0; !stopped(); ) {
      let moved = false;
      try {
        // A stream that failed waits for a pass: its handler's own write would otherwise repeat it with no pause.
        moved = await deliverEach([...written].filter((stream) => hasBegun && !failures.has(stream)));
        const sinceMs = runtime.elapsedMs() - passedAtMs;
        if (sinceMs >= (written.size === 0 ? idleMs : Math.max(idleMs, PASS_EVERY_MS))) {
          const found = await deliverAll();
          // Each pass that finds nothing doubles the time until the next. Up to a second, the watch sees to that.
          const longestMs = Math.min(MAX_IDLE_MS, streamsInPass * IDLE_MS_PER_STREAM);
          idleMs = found || longestMs <= PASS_EVERY_MS ? 0 : Math.min(longestMs, Math.max(PASS_EVERY_MS, idleMs * 2));
          passedAtMs = runtime.elapsedMs();
          moved ||= found;
        }
        failedRounds = 0;
      } catch (error) {
        if (stopped()) return;
        if (!mayPass(error, ++failedRounds)) throw error;
      }
      written = await watch.wait(!moved);
    }
  }

  try {
    if (follow) await keepDelivering();
    else if (!stopped()) await deliverAll().catch(unlessStopped);
  } finally {
    watch.close();
  }
  if (failures.size > 0) throw unwrap(failures.values().next().value).error;
  if (follow) return;
  signal?.throwIfAborted();
  connection.checkOpen();
}
