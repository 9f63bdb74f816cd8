// Holds a call up before each of its requests in turn, while another process changes what it is working on.
import { storeRetention } from '../../lib/engine/stored/rules.js';
import { gate } from '../support/helpers.js';
import { hurried, World } from '../support/world.js';

/** Yields the value or the error's code of each run. `setUp` gives the call's process, the call, and the overtaking. */
async function* outcomesOf(setUp) {
  for (let at = 0; ; at++) {
    const { caller, call, overtake } = await setUp();
    let count = 0;
    caller.intercept = async (_name, send) => {
      if (count++ === at) await overtake();
      return send();
    };
    const outcome = await call().catch((error) => error.code ?? Promise.reject(error));
    if (count <= at) return;
    yield outcome;
  }
}

export async function distinctOutcomes(setUp) {
  const seen = new Map();
  for await (const outcome of outcomesOf(setUp)) seen.set(JSON.stringify(outcome), outcome);
  return [...seen.values()];
}

/** Starts the call and holds it up before its request number `at`, from 0. What it returns lets the call finish. */
export async function heldAt(caller, at, call) {
  const [reached, released] = [gate(), gate()];
  let count = 0;
  caller.intercept = async (_name, send) => {
    if (count++ !== at) return send();
    reached.open();
    await released.opened;
    return send();
  };
  const result = call();
  await Promise.race([reached.opened, result]);
  return () => {
    count = Number.POSITIVE_INFINITY;
    released.open();
    return result;
  };
}

/** Its processes share a clock that the test moves, and keep no sealed record in the table. */
export function shrinkingWorld() {
  const clock = { ms: Date.now() };
  const world = new World();
  return { clock, world, open: () => world.open({ keepHotBytes: 0, runtime: { ...hurried, now: () => clock.ms } }) };
}

export async function expireAfterOneSecond(store) {
  await storeRetention(store.engine.context, [{ prefix: '', keepMs: 1000 }]);
  await store.maintain();
  await store.maintain();
}

/** An entity whose state is the list of its events. */
export const LIST = {
  prefix: '',
  initialState: () => [],
  evolve: (all, { data }) => [...all, data],
  decide: (data) => ({ type: 'added', data }),
};

export const event = (n) => ({ data: `${n}`, headers: { type: 'added' } });
