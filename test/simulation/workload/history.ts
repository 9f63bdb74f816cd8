// What the processes asked and were told, in the model's terms.
import { LogError, LSN_INVALID } from '../../../lib/index.js';
import { demand, show } from '../checker/violation.js';

export const ABORTED = new Error('aborted by the caller');

/** Errors that no sound store gives, whatever the faults. */
const NEVER_RIGHT = ['CORRUPT', 'UNSUPPORTED_VERSION', 'ACCESS_DENIED', 'TOO_LARGE', 'BUFFER_FULL'];

export const linkOf = (lsn) => (lsn === LSN_INVALID ? null : lsn);
export const textOf = (bytes) => Buffer.from(bytes).toString('latin1');
export const bytesOf = (text) => Buffer.from(text, 'latin1');

export function plainRecord({ lsn, kind, time, previous, undoNext, headers, transaction, data, erased }) {
  return {
    lsn,
    kind,
    time,
    previous: linkOf(previous),
    undoNext: linkOf(undoNext),
    headers,
    transaction,
    data: textOf(data),
    ...(erased && { erased }),
  };
}

export class History {
  /** Each has a `command` or a `query`, `start`, and if it returned, `end` and a `value` or an `error`. */
  calls = [];
  /** What consumers' handlers were given. */
  handed = [];
  /** The ends of idle lifetimes that `renew` gave, and when. */
  renewals = [];
  #world;

  constructor(world) {
    this.#world = world;
  }

  begin(process, stream, what) {
    const call = {
      by: process.name,
      remote: process.remote || undefined,
      stream,
      sinceMs: this.#world.scheduler.nowMs,
      ...what,
      start: this.#world.scheduler.tick(),
    };
    this.calls.push(call);
    this.#world.trace(() => `${process.name} CALL ${show(call)}`);
    return call;
  }

  /** The code of an error, which has to be one that may happen now to work that began at `sinceMs`. */
  codeOf(process, error, sinceMs) {
    if (error === ABORTED) return 'ABORTED';
    if (!(error instanceof LogError)) throw error;
    const { code, message } = error;
    demand(!NEVER_RIGHT.includes(code), () => `a call failed with ${code}: ${message}`);
    if (code !== 'UNAVAILABLE' && (code !== 'OUTCOME_UNKNOWN' || error.cause === ABORTED)) return code;
    demand(this.#world.faulty, () => `with no faults, a call failed with ${code}: ${message}`);
    // Calls share the request for a feed's definition, so one can fail by a request that an earlier call began.
    const mayBeShared = message.startsWith('a request');
    const excused = [process.hindrances, process.clientHindrances].some((own) =>
      own?.excuse(sinceMs - (mayBeShared && own.hasShortDeadline ? own.deadlineMs : 0)),
    );
    demand(excused, () => `nothing stood in the way of a call of ${process.name} that failed with ${code}: ${message}`);
    if (message.startsWith('the write did not end')) {
      this.#world.count(`deadline gave ${code}${process.remote ? ' over HTTP' : ''}`);
    }
    return code;
  }

  /** For work that begins now. Gives the judge of its errors: these codes are allowed, and those for want of storage. */
  tolerance(process) {
    const sinceMs = this.#world.scheduler.nowMs;
    return (error, ...codes) => {
      if (!process.alive) return;
      const code = this.codeOf(process, error, sinceMs);
      const allowed = ['UNAVAILABLE', 'OUTCOME_UNKNOWN', 'ABORTED', ...codes].includes(code);
      demand(allowed, () => `a call failed with ${code}: ${error.message}`);
    };
  }

  end(process, call, outcome) {
    // What a process does after its crash, nobody sees.
    if (!process.alive) return call;
    const world = this.#world;
    call.end = world.scheduler.tick();
    if ('error' in outcome) {
      call.error = this.codeOf(process, outcome.error, call.sinceMs);
      call.lastLsn = outcome.error.lastLsn;
      call.excused = outcome.excused || call.error === 'UNAVAILABLE' || call.error === 'ABORTED';
      world.count(`answer ${call.error}`);
    } else {
      call.value = outcome.value;
      if (call.value?.duplicate) world.count('answer from a key');
      if (call.value?.alreadySo) world.count('answer without a write');
    }
    const { command: _command, query: _query, records, ...answer } = call;
    world.trace(() => `${process.name} DONE ${show({ ...answer, records: records?.map(({ lsn }) => lsn) })}`);
    return call;
  }

  /** Resolves to the call, whatever its outcome. */
  record(process, stream, what, work) {
    const call = this.begin(process, stream, what);
    return work(call).then(
      (value) => this.end(process, call, { value }),
      (error) => this.end(process, call, { error }),
    );
  }

  /** Holds every write of the process to its deadline. A Writer's entry has its time from when its turn comes. */
  timeWrites(process) {
    const world = this.#world;
    const { backend } = process.store.connection;
    const hindrances = process.clientHindrances ?? process.hindrances;
    const time = async (write, isWriters, turn) => {
      if (turn) await turn.catch(() => {});
      const ended = hindrances.timeWrite(isWriters);
      await write.catch(() => {});
      if (process.alive && ended()) world.count('writer outlasted throttling');
    };
    for (const method of ['commit', 'commitAll']) {
      const send = backend[method].bind(backend);
      backend[method] = (target, request, turn) => {
        const write = send(target, request, turn);
        write.catch(() => {});
        time(write, request.writer !== undefined, turn).catch((error) => world.scheduler.fail(error));
        return write;
      };
    }
  }

  /** Maintenance expires and resets by what it has read at some time since `passStart`. */
  recordMaintenance(process) {
    const { context } = process.engine;
    const { commit } = context;
    context.commit = (stream, request) => {
      if (!['expire', 'reset'].includes(request.command.type)) return commit(stream, request);
      const what = {
        command: { ...request.command, expectedLast: request.expectedLast },
        passStart: Math.min(...process.passStarts),
      };
      const receipt = commit(stream, request);
      const answer = () => receipt.then(({ lsn }) => (lsn ? { lsn } : { alreadySo: true }));
      this.record(process, stream, what, answer).catch((error) => this.#world.scheduler.fail(error));
      return receipt;
    };
  }

  /** One `rollback` is many steps, so those of transactions are recorded where they reach the back end. */
  recordSteps(process) {
    const { backend } = process.store.connection;
    const commit = backend.commit.bind(backend);
    backend.commit = (stream, request, turn) => {
      if (request.command.type !== 'transaction') return commit(stream, request, turn);
      const { id, lastLsn, step } = request.command;
      const data = step.data && textOf(step.data);
      const command = { type: 'step', id, step: step.type, last: linkOf(lastLsn), to: step.to, data };
      const receipt = commit(stream, request, turn);
      const answer = () => receipt.then(({ lsn }) => (lsn ? { lsn } : { alreadySo: true }));
      // A rollback's first step has its time from when the rollback was called.
      const what = { command, sinceMs: request.madeAtMs ?? this.#world.scheduler.nowMs };
      this.record(process, stream, what, answer).catch((error) => this.#world.scheduler.fail(error));
      return receipt;
    };
  }
}
