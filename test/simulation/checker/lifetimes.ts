// Maintenance resets a stream only when its lifetime is over, and does so in the end.
import { isOpen } from './model.js';
import { demand } from './violation.js';

function endOf({ lifetime, time }, renewals) {
  return lifetime.until ?? Math.max(time + lifetime.idleMs, ...renewals.map(({ end }) => end));
}

/** It may miss only the renewals that were answered after it began to look. */
function checkReset({ stream, timeline }, position, { world, history }) {
  const { entry, makers } = timeline.steps[position];
  const before = timeline.steps[position - 1].state;
  const start = Math.min(...makers.map(({ passStart }) => passStart));
  const renewals = history.renewals.filter((each) => each.stream === stream && each.answeredAt < start);
  const isOver = before.lifetime && endOf(before, renewals) <= entry.commit.wallClock + world.skewMs;
  demand(isOver, () => `maintenance reset ${stream} at LSN ${before.next}, before its lifetime was over`);
  world.count('lifetime ended');
}

export function checkLifetimes(replay, run) {
  const { stream, timeline } = replay;
  for (const [position, { makers }] of timeline.steps.entries()) {
    const isMaintenance = ({ command, passStart }) => command.type === 'reset' && passStart !== undefined;
    if (makers.length > 0 && makers.every(isMaintenance)) checkReset(replay, position, run);
  }
  const state = timeline.during({ start: run.lifetimesEnd, end: run.lifetimesEnd }).at(-1);
  const isHeld = state.deleted || state.holder !== null || Object.values(state.transactions).some(isOpen);
  demand(!state.lifetime || isHeld, () => `${stream} outlived its lifetime`);
}
