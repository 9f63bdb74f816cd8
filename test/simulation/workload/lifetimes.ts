// Lifetimes that end within the run, while others renew the stream, write to it and maintain it.
import { MAINTENANCE, maintainOne, tolerating } from './maintenance.js';
import { change } from './writing.js';

const GRACE_MS = 1000;
/** All idle lifetimes of a run have one length, so that a renewal's answer means the same under any of them. */
const IDLE_MS = 400;

function giveLifetime(actor, stream) {
  const { random, process, gossip } = actor;
  const until = process.runtime.now() + random.between(-GRACE_MS, IDLE_MS);
  const lifetime = random.pick([{ idleMs: IDLE_MS }, { idleMs: IDLE_MS }, { until }, null]);
  gossip.fixedEnds.add(until);
  const write = random.chance(0.7)
    ? { type: 'append', records: actor.records() }
    : { type: 'restart', data: actor.payload() };
  return change(actor, stream, { ...write, lifetime });
}

function renew(actor, stream) {
  return tolerating(actor, async () => {
    const end = await actor.store
      .stream(stream)
      .renew()
      .catch((error) => (error.code === 'DELETED' ? undefined : Promise.reject(error)));
    if (!actor.process.alive || end === undefined || actor.gossip.fixedEnds.has(end)) return;
    actor.history.renewals.push({ stream, end, answeredAt: actor.world.scheduler.tick() });
  });
}

export const LIFETIMES = {
  giveLifetime,
  renew,
  /** Maintenance comes when the head alone says that the lifetime is over, and the renewals say otherwise. */
  async keepAlive(actor, stream) {
    await giveLifetime(actor, stream);
    for (let turn = 0; turn < 6; turn++) {
      await actor.process.sleep(IDLE_MS * 0.6);
      await renew(actor, stream);
    }
    await maintainOne(actor, stream);
  },
  /** A record, or a control record, comes at about the moment of the reset. */
  async outlive(actor, stream) {
    await giveLifetime(actor, stream);
    await (actor.random.chance(0.5) ? MAINTENANCE.hint(actor) : maintainOne(actor, stream));
    await actor.process.sleep(IDLE_MS + GRACE_MS);
    const write = () =>
      actor.random.chance(0.5)
        ? giveLifetime(actor, stream)
        : change(actor, stream, { type: 'setArchiveTail', lsn: null });
    const late = actor.process.sleep(actor.random.between(0, 40)).then(write);
    await Promise.all([actor.random.chance(0.3) ? MAINTENANCE.sweep(actor) : maintainOne(actor, stream), late]);
  },
};
