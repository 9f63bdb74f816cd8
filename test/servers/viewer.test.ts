import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { readView, renderView } from '../../lib/viewer/index.js';
import { noise, range, scratchFolder } from '../support/helpers.js';
import { World } from '../support/world.js';
import { holdTimers, launchChromium } from '../viewer/browser.js';
import { soon } from '../viewer/soon.js';
import { linkStoryByHand, MARKUP, writeStory } from '../viewer/streams.js';

let browser = null;
beforeAll(async () => {
  browser = await launchChromium();
});
afterAll(() => browser?.close());

/** Opens the page from a file, as users do. Any error or refusal by the policy fails the test. */
async function show(write, { hash = '', width = 1200, ...options } = {}) {
  const store = new World().open();
  await write(store.stream('s'));
  const file = join(scratchFolder(), 'view.html');
  writeFileSync(file, await renderView(await readView(store, 's', options)));
  const page = await browser.newPage({ viewport: { width, height: 760 } });
  const problems = [];
  page.on('pageerror', (error) => problems.push(error.message));
  page.on('console', (message) => problems.push(message.text()));
  onTestFinished(async () => {
    await page.close();
    expect(problems).toEqual([]);
  });
  await page.goto(pathToFileURL(file) + hash);
  const texts = (selector) => page.locator(selector).allTextContents();
  return {
    page,
    problems,
    texts,
    selected: async () => Number(await page.locator('[aria-selected=true] .lsn').textContent()),
    listed: async () => (await texts('.row .lsn')).map(Number),
    arrows: (selector) =>
      page.$$eval(`#arrows ${selector}[data-to]`, (all) => all.map(({ dataset }) => `${dataset.from}>${dataset.to}`)),
  };
}

test('tells what a transaction did and what was undone', async () => {
  const { page, texts, selected, arrows } = await show(writeStory);
  expect(await selected()).toBe(10);
  expect(await texts('.story h2 > *')).toEqual(['Transaction story', 'open']);
  expect(await texts('.tally')).toEqual(['6 records written, 2 undone']);
  expect(await texts('.story .undone')).toEqual(['step 4', 'step 5']);
  expect(await arrows('.previous.on-path')).toEqual(['2>1', '3>2', '4>3', '5>4', '7>5', '8>7', '10>8']);
  expect(await arrows('.undoNext.on-path')).toEqual(['2>1', '3>2', '8>3', '10>8']);

  const dot = await page.locator('#arrows .undoNext[data-from="8"] circle').boundingBox();
  const row = await page.locator('#lsn-8').boundingBox();
  expect(dot.y + dot.height / 2).toBeCloseTo(row.y + row.height / 2, 0);
});

test('does the same for a chain that was linked by hand', async () => {
  const { texts, arrows } = await show(linkStoryByHand);
  expect(await texts('.story .tag')).toEqual(['undone by 7', 'undone by 6', 'undoes 5', 'undoes 4']);
  expect(await arrows('.undoNext.on-path')).toEqual(['2>1', '3>2', '7>3', '8>7']);
});

test('works by keyboard', async () => {
  const { page, selected, listed } = await show(async (stream) => {
    await writeStory(stream);
    await stream.append({ data: 'other', headers: { colour: 'Green' } });
  });
  const visits = { u: 8, p: 7, ArrowUp: 6, n: 7, Home: 1, ArrowDown: 2, End: 11 };
  for (const [key, lsn] of Object.entries(visits)) {
    await page.keyboard.press(key);
    expect(await selected(), key).toBe(lsn);
  }
  await page.keyboard.type('/undo step');
  expect(await listed()).toEqual([7, 8]);
  await page.keyboard.press('Enter');
  expect(await selected()).toBe(7);
  // A link to a record that the search hides ends the search.
  await page.keyboard.type('uc');
  expect([await selected(), await listed()]).toEqual([4, range(1, 10)]);
  await page.keyboard.type('c/green');
  expect(await listed()).toEqual([11]);
});

test('follows clicks, the list of chains and the address', async () => {
  const write = async (stream) => {
    await writeStory(stream);
    await (await stream.transaction('second')).append('x');
  };
  const { page, selected } = await show(write, { hash: '#5' });
  expect(await selected()).toBe(5);
  await page.click('.record dt:text("Undone by") + dd a');
  await soon(selected).toBe(7);
  await page.click('#lsn-2');
  await page.waitForURL(/#2$/);
  await page.selectOption('#chains', { label: 'second · open' });
  expect(await selected()).toBe(11);
});

test('a link is followed even if the address, which lags behind the keys, is still that of the link', async () => {
  const { page, selected } = await show(writeStory, { hash: '#5' });
  await holdTimers(page);
  await page.keyboard.type('nn');
  expect(await selected()).toBe(7);
  await page.click('.record a[href="#5"]');
  await soon(selected).toBe(5);
});

test('the address of a key press does not overwrite a later one', async () => {
  const { page, selected } = await show(writeStory, { hash: '#5' });
  const goAndRunTimers = await holdTimers(page);
  await page.keyboard.press('n');
  await goAndRunTimers('#2');
  await soon(selected).toBe(2);
  expect(await page.evaluate(() => location.hash)).toBe('#2');
});

test('marks links that lead outside the range', async () => {
  const write = async (stream) => (await writeStory(stream)).commit();
  const { texts, arrows } = await show(write, { from: 5, to: 8, hash: '#8' });
  expect(await arrows('.undoNext.outside')).toEqual(['5>4', '7>4', '8>3']);
  expect(await texts('.record .outside')).toEqual([4, 4, 3].map((lsn) => `${lsn} (outside this page)`));
  expect(await texts('.story .outside')).toEqual(['It begins before this page.', 'It goes on after this page.']);
});

test('opens at the end of the range that was asked for', async () => {
  const write = (stream) => stream.append(range(1, 100).map(String));
  expect(await (await show(write)).selected()).toBe(100);
  expect(await (await show(write, { from: 7 })).selected()).toBe(7);
  expect(await (await show(writeStory, { from: 2 })).selected()).toBe(2);
});

test('payloads, headers and ids stay text', async () => {
  const { page, texts } = await show(async (stream) => {
    for (const text of MARKUP) await (await stream.transaction(text)).append(text, { headers: { [text]: text } });
  });
  for (const [position, text] of MARKUP.entries()) {
    await page.click(`#lsn-${position + 1}`);
    expect(await texts('pre, .headers dt, .headers dd, .story h2 bdi')).toEqual(
      Array(4).fill(text.replace(/[\u2028\u2029]/g, (odd) => `U+${odd.charCodeAt(0).toString(16)}`)),
    );
  }
  expect(await page.title()).toBe('s · sealstream');
  expect(await page.locator('script, img').count()).toBe(2);
});

test('shows a long payload whole and finds a word at its end, and shows a binary one as hex', async () => {
  const long = `${'x'.repeat(2625)} needle`;
  const { page, texts, listed } = await show((stream) => stream.append([long, noise(300)]));
  expect(await texts('.hex .bytes')).toHaveLength(19);
  await page.keyboard.type('/NEEDLE\n');
  expect([await listed(), await texts('pre'), await texts('mark')]).toEqual([[1], [long], ['needle', 'needle']]);
});

test('marks odd bytes and hidden characters in text, and finds the words around them', async () => {
  const lines = ['\x1b[31mERROR\x1b[0m disk', Buffer.from('caf\xe9 open', 'latin1'), 'pay\u202egnp.exe', 'שלום עולם!'];
  const { page, texts, listed } = await show((stream) => stream.append(lines));
  expect(await texts('.gist')).toEqual(['ESC[31mERRORESC[0m disk', 'caf\\xE9 open', 'payU+202Egnp.exe', lines[3]]);
  expect(await texts('.odd')).toEqual(['ESC[31m', 'ESC[0m', '\\xE9', 'U+202E']);
  const directions = await page.$$eval('.gist', (all) => all.map((gist) => getComputedStyle(gist).direction));
  expect(directions).toEqual(['ltr', 'ltr', 'ltr', 'rtl']);
  for (const [words, found] of Object.entries({ 'error disk': [1], open: [2], data: [] })) {
    await page.fill('#search', words);
    expect(await listed(), words).toEqual(found);
  }
});

test('says that an LSN is off the page, and what a search did not look at', async () => {
  const write = async (stream) => {
    await stream.append(range(1, 5000).map((lsn) => (lsn === 4000 ? 'mentions 2500' : 'line')));
  };
  const { page, texts } = await show(write, { hash: '#2500', location: '/my logs' });
  const missing = [
    "LSN 2500 is not on this page. To see it: sealstream view s --from 2500 --out next.html --store '/my logs'",
  ];
  expect([await texts('.notice'), await texts('[aria-selected=true]')]).toEqual([missing, []]);
  await page.keyboard.press('End');
  expect(await texts('.notice')).toEqual([]);
  await page.keyboard.type('/2500\n');
  expect([await texts('.notice'), await texts('[aria-selected=true]')]).toEqual([missing, []]);
  await page.fill('#search', 'absent');
  expect(await page.textContent('#matches')).toMatch(
    /^0 of 2,000 on this page. The stream's other 3,000 were not searched/,
  );
});

test('at 390 px the title, the search and the payloads are on screen, and a tap opens a record', async () => {
  const write = async (stream) => {
    await stream.append(range(1, 200).map(String));
    await writeStory(stream, 200);
  };
  const { page } = await show(write, { width: 390 });
  for (const selector of ['h1', '#search', '[aria-selected=true] .gist']) {
    const { x, y, width, height } = await page.locator(selector).boundingBox();
    expect(
      [x >= 0, y >= 0, x + width <= 390, y + height <= 760, width > 100 || selector === 'h1'],
      selector,
    ).not.toContain(false);
  }
  expect(await page.evaluate(() => [scrollY, document.documentElement.scrollWidth])).toEqual([0, 390]);
  await page.click('#lsn-209');
  expect(await page.isVisible('.record')).toBe(true);
  await page.click('text=Close');
  expect(await page.isVisible('.record')).toBe(false);
});

test('shows a step that is undone after the page, and a chain that breaks', async () => {
  const committed = await show(async (stream) => (await writeStory(stream)).commit(), { to: 5 });
  expect(await committed.texts('.story .tag')).toEqual(['committed', 'undone by 8', 'undone by 7']);
  const { texts, arrows } = await show(
    async (stream) => {
      await stream.append(['1', { data: '2', previous: { index: 0 } }, { data: '3', previous: { index: 1 } }]);
      await stream.advanceBase(2);
    },
    { from: 1, hash: '#3' },
  );
  expect(await texts('.story .broken')).toEqual(['It is broken: LSN 2 leads to 1, which is below the base.']);
  expect(await texts('.record dd')).toContain('2 → 1 (below the base)');
  expect(await arrows('.previous.broken')).toEqual(['2>1']);
});

test('the strip names every part', async () => {
  const { texts } = await show(async (stream) => {
    await stream.append(range(1, 9).map(String));
    await stream.seal();
    await stream.advanceBase(3);
    await stream.setEndOfLog(7);
    await stream.erase([5]);
  });
  expect(await texts('.key')).toEqual([
    ...['trimmed 1–2', 'active 3–12', 'sealed 1–9, in 1 block', 'not yet sealed 10–12'],
    ...['cut 8–10', 'erased 5', 'this page 1–12'],
  ]);
});

test('the page of a stream that was never written says so', async () => {
  expect(await (await show(() => {})).texts('.empty h2')).toEqual(['Nothing has been written to this stream']);
});

test('its policy allows no request', async () => {
  let requests = 0;
  const server = createServer((_request, response) => response.end(String(++requests)));
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => server.close());
  const { page, problems } = await show(writeStory);
  const refused = await page.evaluate(async (url) => {
    const violation = new Promise((resolve) => document.addEventListener('securitypolicyviolation', resolve));
    await fetch(url, { mode: 'no-cors' }).catch(() => {});
    return (await violation).effectiveDirective;
  }, `http://127.0.0.1:${server.address().port}/`);
  expect([refused, requests]).toEqual(['connect-src', 0]);
  page.removeAllListeners('console');
  problems.length = 0;
});

test('has a light and a dark look', async () => {
  const { page } = await show(writeStory);
  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  expect(await background()).toBe('rgb(245, 246, 248)');
  await page.emulateMedia({ colorScheme: 'dark' });
  expect(await background()).toBe('rgb(17, 21, 28)');
});

test('marks an erased record, finds it, and leads to the reason', async () => {
  const write = async (stream) => {
    await stream.append(['kept', { data: 'SECRET', headers: { who: 'SECRET' } }]);
    await stream.erase([2], { reason: '<b>asked</b>' });
  };
  const { page, texts, listed } = await show(write, { hash: '#2' });
  expect(await texts('#lsn-2 .content > *')).toEqual(['no payload or headers', 'erased']);
  expect(await page.content()).not.toContain('SECRET');
  await page.click('.record a[href="#3"]');
  await soon(() => texts('.record dd')).toContain('Erased 2: <b>asked</b>');
  await page.fill('#search', 'erased');
  expect(await listed()).toEqual([2, 3]);
});
