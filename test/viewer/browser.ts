import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';

const NAMES = ['chromium', 'chromium-browser'];
const QUIET = ['--disable-gpu', '--disable-quic', '--disable-background-networking', '--disable-component-update'];

function findChromium() {
  const { CHROMIUM, PATH = '' } = process.env;
  if (CHROMIUM && !existsSync(CHROMIUM)) throw new Error(`CHROMIUM is ${CHROMIUM}, which does not exist`);
  const onPath = PATH.split(delimiter).flatMap((folder) => NAMES.map((name) => join(folder, name)));
  const found = CHROMIUM || onPath.find((path) => existsSync(path));
  if (!found) throw new Error('This needs Chromium: put chromium on the PATH, or set CHROMIUM to the program.');
  return found;
}

export function launchChromium() {
  return chromium.launch({
    executablePath: findChromium(),
    // Chromium cannot start its sandbox as root.
    chromiumSandbox: process.getuid?.() !== 0,
    args: [...QUIET, '--disable-sync', '--no-first-run'],
  });
}

/** Holds back the page's timers from now on. What it returns goes to an address, and at once runs those still set. */
export async function holdTimers(page) {
  const timers = await page.evaluateHandle(() => {
    const held = new Map();
    let lastId = 0;
    globalThis.setTimeout = (run) => held.set(--lastId, run) && lastId;
    globalThis.clearTimeout = (id) => held.delete(id);
    return held;
  });
  return (hash) =>
    timers.evaluate((held, to) => {
      location.hash = to;
      for (const run of [...held.values()]) run();
    }, hash);
}
