// The console in Chromium, with replies that are held back or lost while the user and the store move on.
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { consoleOn } from '../console/support.js';
import { gate, texts } from '../support/helpers.js';
import { World } from '../support/world.js';
import { holdTimers, launchChromium } from '../viewer/browser.js';
import { soon } from '../viewer/soon.js';

const browser = await launchChromium();
afterAll(() => browser.close());

async function visit(address) {
  const store = new World().open();
  await store.stream('a').append(['one', 'two']);
  const { url } = await consoleOn(store, { canWrite: true });
  const page = await browser.newPage();
  onTestFinished(() => page.close());
  await page.goto(url);
  await page.evaluate((hash) => Object.assign(location, { hash }), address);
  return { store, page };
}

/** The server answers the next call of this name at once, and the page gets that, or nothing, when the test says so. */
async function hold(page, name) {
  const [answered, released] = [gate(), gate()];
  let isLost = false;
  const pattern = `**/api/${name}`;
  const delivered = new Promise((resolve) => {
    const handle = async (route) => {
      const response = await route.fetch();
      answered.open();
      await released.opened;
      resolve(isLost ? route.abort() : route.fulfill({ response }));
    };
    page.route(pattern, handle, { times: 1 });
  });
  const release = async () => {
    released.open();
    await delivered;
    // The page has dealt with the reply once it has got a later one.
    await page.evaluate(() => fetch('/').then((response) => response.text()));
  };
  const lose = () => {
    isLost = true;
    return release();
  };
  return { answered: answered.opened, release, lose };
}

async function append(page, text) {
  await page.click('text=Append…');
  const reply = await hold(page, 'append');
  await page.fill('[name=text]', text);
  await page.click('dialog [type=submit]');
  await reply.answered;
  return reply;
}

test.each([
  ['asked again', (page) => page.fill('#jump', '2').then(() => page.keyboard.press('Enter')), '#/streams/a?lsn=2'],
  ['left', (page) => page.click('#top :text-is("Audit")'), '#/audit'],
])('a late answer to "go to" does not move a user who has %s', async (_what, moveOn, address) => {
  const { page } = await visit('/streams/a');
  const reply = await hold(page, 'locate');
  await page.fill('#jump', '2001-01-01T00:00Z');
  await page.keyboard.press('Enter');
  await reply.answered;
  await moveOn(page);
  await reply.release();
  expect(await page.evaluate(() => location.hash)).toBe(address);
});

test('the address of a key press does not overwrite a later one', async () => {
  const { page } = await visit('/streams/a');
  const selected = () => page.locator('[aria-selected=true] .lsn').allTextContents();
  await soon(selected).toEqual(['2']);
  const goAndRunTimers = await holdTimers(page);
  await page.keyboard.press('ArrowUp');
  await soon(selected).toEqual(['1']);
  await goAndRunTimers('#/audit');
  await soon(selected).toEqual([]);
  expect(await page.evaluate(() => location.hash)).toBe('#/audit');
});

test('an append that ends after the user has left does not bring them back', async () => {
  const { page } = await visit('/streams/a');
  const reply = await append(page, 'three');
  await page.click('dialog :text-is("Close")');
  await page.click('#top :text-is("Audit")');
  await reply.release();
  expect(await page.evaluate(() => location.hash)).toBe('#/audit');
});

test('a change that fails after its dialog was closed comes back, and confirming it again writes nothing twice', async () => {
  const { store, page } = await visit('/streams/a');
  const reply = await append(page, 'three');
  await page.click('dialog :text-is("Close")');
  await page.click('#top :text-is("Audit")');
  await reply.lose();
  await soon(() => page.locator('dialog:modal').allTextContents()).toEqual([
    expect.stringMatching(/^Append a record to a.*It may have been done/),
  ]);
  await page.click('dialog [type=submit]');
  await soon(() => page.locator('dialog').count()).toBe(0);
  expect(await texts(store.stream('a').read())).toEqual(['one', 'two', 'three']);
});

test('keys do not reach the screen behind a dialog that is at work', async () => {
  const { page } = await visit('/streams/a');
  const reply = await append(page, 'three');
  await soon(() => page.evaluate(() => document.activeElement.matches(':disabled'))).toBe(false);
  await page.keyboard.press('l');
  expect(await page.evaluate(() => location.hash)).toBe('#/streams/a');
  await reply.release();
});
