// The console in Chromium, started as the command, on a folder and on aws:// (the table on moto, the bucket on MinIO).
import { generateKeyPairSync, randomUUID, sign } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { verifierKey, verifyProof } from '../../lib/audit/index.js';
import { createResources, openAws } from '../../lib/aws/index.js';
import { localVerifierKeys, openLocal } from '../../lib/local/index.js';
import { fillShop } from '../console/shop.js';
import { consoleOn, runConsole } from '../console/support.js';
import { startApi } from '../http/support.js';
import { gate, noise, range, texts as textsOf } from '../support/helpers.js';
import { startMinio, startMoto } from '../support/servers.js';
import { World } from '../support/world.js';
import { launchChromium } from '../viewer/browser.js';
import { soon } from '../viewer/soon.js';
import { MARKUP } from '../viewer/streams.js';

const [moto, minio, browser] = await Promise.all([startMoto(), startMinio(), launchChromium()]);
const folder = mkdtempSync(join(tmpdir(), 'sealstream-console-'));
afterAll(async () => {
  await Promise.all([moto.stop(), minio.stop(), browser.close()]);
  rmSync(folder, { recursive: true, force: true });
});
Object.assign(process.env, { AWS_ENDPOINT_URL: moto.endpoint, AWS_ENDPOINT_URL_S3: minio.endpoint });
const context = await browser.newContext({ viewport: { width: 1280, height: 780 } });

/** An error in the page, a refusal by its policy, or a request to anywhere but its server fails the test. */
async function visit({ url, origin }, address = '') {
  const page = await context.newPage();
  const problems = [];
  page.on('pageerror', (error) => problems.push(error.message));
  page.on('console', (message) => /^Failed to load resource/.test(message.text()) || problems.push(message.text()));
  page.on('request', (request) => request.url().startsWith(origin) || problems.push(request.url()));
  onTestFinished(async () => {
    await page.close();
    expect(problems).toEqual([]);
  });
  await page.goto(url);
  const go = (to) => page.evaluate((hash) => Object.assign(location, { hash }), to);
  if (address) await go(address);
  const texts = (selector) => soon(() => page.locator(selector).allTextContents());
  return {
    page,
    go,
    texts,
    cells: (id) =>
      soon(() =>
        page.$$eval(`#${id} tbody tr`, (rows) => rows.map((row) => [...row.cells].map((cell) => cell.textContent))),
      ),
    selected: (lsn) => texts('[aria-selected=true] .lsn').toEqual([String(lsn)]),
    wholePage: () => soon(() => page.textContent('#app')),
    async downloaded(button) {
      const [file] = await Promise.all([page.waitForEvent('download'), page.click(`button:text-is("${button}")`)]);
      return { name: file.suggestedFilename(), bytes: readFileSync(await file.path()) };
    },
  };
}

async function onFolder() {
  return { store: await openLocal(folder), flags: ['--store', folder], keys: await localVerifierKeys(folder) };
}

async function onAws() {
  const [table, bucket] = [randomUUID(), randomUUID()];
  await createResources({ table, bucket });
  // moto has no Ed25519 keys.
  const { publicKey, privateKey } = generateKeyPairSync('ed25519');
  const signer = {
    name: 'shop',
    publicKey: async () => Buffer.from(publicKey.export({ format: 'jwk' }).x, 'base64url'),
    sign: async (message) => sign(null, message, privateKey),
  };
  const keys = [await verifierKey(signer)];
  return {
    store: await openAws({ table, bucket, signer }),
    flags: ['--store', `aws://${table}/${bucket}`, '--key', ...keys],
    keys,
  };
}

describe.each([
  ['a folder', onFolder],
  ['aws://', onAws],
])('on %s', (_where, open) => {
  let [store, keys, server] = [];
  beforeAll(async () => {
    const opened = await open();
    ({ store, keys } = opened);
    await fillShop(store);
    server = await runConsole(...opened.flags, '--write');
  });
  afterAll(async () => {
    expect(await server.stop()).toMatchObject({ status: 0 });
    await store.close();
  });

  test('the store leads to what needs attention, and on to the record, its feed and its proof', async () => {
    const { page, texts, cells, selected, downloaded } = await visit(server);
    await texts('#attention li').toEqual([
      expect.stringMatching(/^stuckbilling in order-2 at LSN 2: PaymentDeclined 1 attempt since/),
      'openbookings has 1 open transaction',
    ]);
    await texts('#attention .foot').toEqual(['Looked at 4 streams, 1 feed and 4 cursors. Not looked at: the archive.']);
    await page.keyboard.type('/order-1');
    await cells('streams').toEqual([['order-1', '2', 'all']]);
    await texts('#attention .foot').toEqual([
      expect.stringContaining('Not looked at: the streams that are not on this page'),
    ]);

    await page.click('#streams td a');
    await selected(2);
    await page.keyboard.press('ArrowUp');
    await selected(1);
    await page.keyboard.press('Enter');
    await texts('.alone pre').toEqual([JSON.stringify({ type: 'placed', order: 1, total: 12.5 }, null, 2)]);
    await texts('.headers > *').toEqual(['customer', 'c1']);
    await texts('#proof .tag').toEqual(['holds']);
    const proof = await downloaded('Download the proof');
    expect(verifyProof(proof.bytes, { keys })).toMatchObject({ stream: 'order-1', lsn: 1 });

    const position = await store.feed('orders').positionOf({ stream: 'order-1', lsn: 1 });
    await page.click(`a:has-text("orders, position ${position}")`);
    await selected(position);
    await texts('.record dd a').toEqual(['order-1, LSN 1']);
    await page.reload();
    await selected(position);
    await page.goBack();
    await texts('.alone .record h2').toEqual(['LSN 1data']);
    expect(page.url()).toBe(`${server.origin}/#/streams/order-1/records/1`);
  });

  test('a stream names its parts, is searched, and shows its transactions', async () => {
    const { page, texts, cells, selected } = await visit(server, '/streams/bookings');
    await texts('.key').toEqual([
      ...['trimmed 1–3', 'active 4–21', 'restart area 4', 'sealed 1–19', 'not yet sealed 20–21'],
      ...['cut 7', 'erased 5', 'this page 1–21'],
    ]);
    await page.keyboard.type('/HOTEL\n');
    await texts('#matches').toEqual(['3 matches in all 21.']);
    await page.keyboard.press('End');
    await selected(14);
    await page.click('text=Whole chain');
    await texts('.story .tally').toEqual(['6 records written, 2 undone']);
    await texts('.row .lsn').toEqual([10, 11, 12, 14, 15, 17, 18, 20, 21].map(String));
    const arrows = await page.$$eval('.undoNext.on-path[data-to]', (all) =>
      all.map(({ dataset }) => `${dataset.from}>${dataset.to}`),
    );
    expect(arrows).toEqual(['11>10', '12>11', '18>12', '20>18']);
    await page.click('.tabs >> text=Transactions');
    await cells('transactions').toEqual([['trip-103', 'open', '13', '13']]);
  });

  test('the archive is verified', async () => {
    const { page, texts, cells } = await visit(server, '/audit');
    await page.click('button:text-is("Verify")');
    await texts('#verdict').toEqual(['No faults, and all is signed.']);
    await cells('verified').toEqual([
      ['bookings', '1', '19', '19', '1', '1'],
      ['order-1', '1', '2', '2', '0', '0'],
    ]);
  });

  test('a stuck consumer is moved on, and a record is appended, sealed and erased, each once confirmed', async () => {
    const { page, go, texts, cells, selected, wholePage } = await visit(server, '/consumers');
    await cells('consumers').toEqual([
      ['billing', 'order-…', 'stuck'],
      ['search-index', 'feed orders', 'caught up'],
    ]);
    await page.click('text=billing');
    await texts('#cursors .tag').toEqual(['stuck', 'caught up', 'caught up']);
    await page.click('text=Seek…');
    await page.keyboard.type('99\n');
    await texts('dialog .notice').toEqual([expect.stringContaining('LSN 99 is beyond the next LSN, 3')]);
    await page.fill('dialog input', '3');
    await page.keyboard.press('Enter');
    await texts('#cursors .tag').toEqual(Array(3).fill('caught up'));

    await go('/streams/notes');
    await texts('.empty h2').toEqual(['Nothing has been written to this stream']);
    await page.click('text=Append…');
    await page.keyboard.type('SECRET');
    await page.fill('[name=headers]', 'who=me');
    await page.click('dialog [type=submit]');
    await selected(1);
    expect(await store.stream('notes').get(1)).toMatchObject({ headers: { who: 'me' } });
    await page.click('text=Seal…');
    await page.click('dialog [type=submit]');
    await texts('#archive-lane .key').toEqual(['sealed 1']);
    await page.click('.row');
    await page.click('text=Erase…');
    await page.keyboard.type('asked');
    await page.keyboard.press('Tab');
    await page.keyboard.type('2\n');
    expect(await textsOf(store.stream('notes').read())).toEqual(['SECRET']);
    await page.fill('[name=confirmation]', '1');
    await page.keyboard.press('Enter');
    await wholePage().not.toContain('SECRET');
    await texts('.notice').toEqual([expect.stringMatching(/^Erased LSN 1\. .*(compact|Maintenance)/)]);
    expect(await textsOf(store.stream('notes').read())).toEqual([]);
  });

  test('a live tail goes on through a cut, a reset and a delete, and a paused one loses what is erased', async () => {
    const log = store.stream('tail');
    await log.append(['one', 'SECRET']);
    const { page, texts, selected, wholePage } = await visit(server, '/streams/tail');
    await selected(2);
    await page.keyboard.press('l');
    await texts('#live').toEqual(['Go live']);
    await log.append('three');
    await log.erase([2]);
    await wholePage().not.toContain('SECRET');
    await texts('#whereabouts').toEqual(['LSN 1–2, 2 newer']);

    await page.keyboard.press('l');
    await selected(4);
    await log.setEndOfLog(1);
    await log.append('six');
    await selected(6);
    await texts('#lsn-3 .tag').toEqual(['cut']);
    await log.reset();
    await log.append('afresh');
    await texts('.row .gist').toEqual(['Stream reset', 'afresh']);
    await log.delete();
    await texts('[role=alert] strong').toEqual(['The stream was deleted.']);
    await wholePage().not.toContain('afresh');
  });
});

test('a long stream is paged, and jumped through by LSN and by time', async () => {
  let now = Date.UTC(2026, 0, 1);
  const store = new World().open({ now: () => now });
  for (const _ of range(1, 3)) {
    await store.stream('s').append(Array(1000).fill('line'));
    now += 3_600_000;
  }
  const { page, texts, selected } = await visit(await consoleOn(store), '/streams/s');
  const pageIs = (words) => texts('#whereabouts').toEqual([`LSN ${words}`]);
  await pageIs('2901–3000, live');
  expect(await page.locator('text=/Append|Seal…/').count()).toBe(0);
  await page.click('a:text-is("Older")');
  await pageIs('2801–2900, 100 newer');
  await page.click('a:text-is("Oldest")');
  await pageIs('1–100, 2,900 newer');
  await page.goBack();
  await pageIs('2801–2900, 100 newer');
  const jump = async (where) => {
    await page.fill('#jump', where);
    await page.keyboard.press('Enter');
  };
  await jump('2026-01-01T00:30Z');
  await selected(1001);
  await page.keyboard.press('Home');
  await page.keyboard.press('ArrowUp');
  await selected(970);
  await jump('9999');
  await texts('.notice').toEqual(['LSN 9999 has not been written. There are 1–3000.']);
  await texts('[aria-selected=true]').toEqual([]);
});

test('a search shows its progress, stops and goes on, and its results lose what is erased', async () => {
  const store = new World().open();
  const log = store.stream('s');
  await log.append({ data: 'needle, old', headers: { who: 'pat' } });
  for (const _ of [1, 2]) await log.append(Array(10_000).fill(''));
  await log.append('needle SECRET');
  const { page, go, texts, wholePage } = await visit(await consoleOn(store));
  const second = gate();
  await page.route('**/api/search', async (route) => {
    if (route.request().postDataJSON().next) await second.opened;
    await route.continue();
  });
  await go('/streams/s?text=needle');
  await texts('#matches').toEqual(['1 match in the newest 20,000 of 20,002…']);
  await page.click('button:text-is("Stop")');
  await texts('#matches').toEqual(['1 match in the newest 20,000 of 20,002. The other 2 were not searched.']);
  await log.erase([20_002]);
  await wholePage().not.toContain('SECRET');
  second.open();
  await page.click('text=Go on');
  await texts('.row .gist').toEqual(['needle, old']);
  await page.selectOption('[name=in]', 'header');
  await page.fill('#search', 'who=pat');
  await page.keyboard.press('Enter');
  await texts('#matches').toEqual(['1 match in all 20,003.']);
});

test('a consumer that is stuck beyond the first page of streams is found', async () => {
  const store = new World().open();
  for (const number of range(100, 220)) await store.stream(`s${number}`).append('r');
  await store.consume('c', (name) => name === 's210' && Promise.reject(new RangeError())).catch(() => {});
  const { page, texts } = await visit(await consoleOn(store), '/consumers');
  await texts('#consumers .tag').toEqual(['no lag seen']);
  await page.click('#consumers td a');
  await page.click('text=Look through all streams');
  await texts('#cursors .foot').toEqual(['Looked at all 121 cursors: 1 stuck or behind.']);
  await texts('#cursors td:first-child, #cursors code').toEqual(['s210', 'RangeError']);
});

test('a parked record needs attention, and leads to the event, whose type is listed and found', async () => {
  const store = new World().open();
  await store.stream('order-1').append({ data: '{}', headers: { type: 'paid' } });
  await store.createFeed('orders', { archive: true });
  const park = { attempts: 1, afterMs: 0 };
  await store.consume('mailer', () => Promise.reject(new RangeError()), { park });
  const { page, texts, cells, selected } = await visit(await consoleOn(store));
  await texts('#attention li').toEqual(['parkedmailer has 1 parked record']);
  await cells('streams').toEqual([['order-1', '1', 'left to its feed']]);
  await page.click('#attention a');
  await cells('parked').toEqual([['order-1, LSN 1', 'RangeError', '1', expect.any(String)]]);
  await page.click('#parked td a');
  await texts('.row .event-type').toEqual(['paid']);
  await page.keyboard.press('Enter');
  await texts('.alone .record h2').toEqual(['LSN 1data']);
  await page.keyboard.press('Escape');
  await selected(1);
  await page.keyboard.type('/type=paid\n');
  await texts('#matches').toEqual(['1 match in all 1.']);
  await page.keyboard.type('/1\n');
  await texts('.empty h2').toEqual(['Nothing matches']);
  await page.click('text=Go to LSN 1 instead');
  await selected(1);
  await page.keyboard.type('g#0\n');
  await texts('.notice').toEqual(['LSN 0 has not been written. There are 1.']);
});

test('a payload of 4 MiB is drawn in parts, searched as a whole, and downloaded exactly', async () => {
  const store = new World().open();
  const size = 4 * 2 ** 20;
  await store.stream('s').append(`${'word '.repeat(size / 5 - 2)}the-end`);
  await store.stream('s').append(noise(size));
  const { page, go, texts, downloaded } = await visit(await consoleOn(store), '/streams/s/records/1');
  await page.fill('.parts input', 'THE-END');
  await texts('pre mark').toEqual(['the-end']);
  await go('/streams/s/records/2');
  await texts('.parts output').toEqual(['1–4,096 of 4,194,304']);
  await page.click('[aria-label="Last part"]');
  await texts('.hex div:last-child > :first-child').toEqual(['3ffff0']);
  const { name, bytes } = await downloaded('Download');
  expect([name, bytes.equals(noise(size))]).toEqual(['s-2.bin', true]);
});

test("users' text stays text on every screen, and each fits 390 px in the dark", async () => {
  const store = new World().open();
  const name = `${MARKUP[3]}/../?#%${'w'.repeat(100)}`;
  await (await store.stream(name).transaction(name)).append(MARKUP[0], { headers: { [name]: name } });
  await (await store.createFeed(name)).catchUp();
  await store.consume(name, () => Promise.reject(new Error())).catch(() => {});
  const { page, go, texts } = await visit(await consoleOn(store, { canWrite: true }));
  await page.setViewportSize({ width: 390, height: 780 });
  await page.emulateMedia({ colorScheme: 'dark' });
  const own = encodeURIComponent(name);
  const screens = {
    '/': ['#streams td a', name],
    [`/streams/${own}`]: ['.row .gist', MARKUP[0]],
    [`/streams/${own}/records/1`]: ['.headers dd', name],
    [`/streams/${own}/transactions`]: ['td bdi', name],
    [`/streams/${own}/transactions/${own}`]: ['.story h2 bdi', name],
    [`/streams/${own}/consumers`]: ['td:first-child a', name],
    [`/feeds/${own}`]: ['.row .owner', name],
    [`/consumers/${own}`]: ['td:first-child a', name],
  };
  for (const [address, [selector, text]] of Object.entries(screens)) {
    await go(address);
    await texts(selector).toEqual([text]);
    const facts = await page.$eval('main', (main) => [main.scrollWidth, main.querySelectorAll('img, script').length]);
    expect(facts, address).toEqual([390, 0]);
  }
  expect(await page.evaluate(() => getComputedStyle(document.body).backgroundColor)).toBe('rgb(17, 21, 28)');
});

test('it says what to do without a token, a bucket or a server', async () => {
  const { url, direct } = await startApi();
  await direct.stream('s').append('r');
  const server = await runConsole('--store', url);
  const { page, go, texts } = await visit({ ...server, url: server.origin });
  await texts('[role=alert] span').toEqual([
    expect.stringContaining('Open the whole URL that "sealstream console" printed'),
  ]);
  await Promise.all([page.waitForEvent('load'), go(new URL(server.url).hash)]);
  await texts('#top .tag').toEqual(['read-only']);
  await go('/audit');
  await texts('.empty code').toContain('--archive s3://BUCKET --key KEY');
  await go('/streams/s/records/1');
  await texts('.record dd code').toContain('--archive s3://BUCKET --key KEY');
  const { status, out, err } = await server.stop();
  expect([status, out, err.includes(new URL(server.url).hash)]).toEqual([0, `${server.url}\n`, false]);
  await texts('[role=alert] span').toEqual([expect.stringContaining('run "sealstream console" again')]);
});
