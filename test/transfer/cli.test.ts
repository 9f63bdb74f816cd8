import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { entity } from '../../lib/events/index.js';
import { eventually, workspace } from '../cli/harness.js';
import { scratchFolder } from '../support/helpers.js';
import { at, castoreItem, dynamodbExport, FIELDS, line } from './samples.js';

const shown = (records) => records.map(({ time, headers, text }) => [time, headers, text]);

describe('import of JSON lines', () => {
  test('takes files, gzip and standard input, keeps times and bytes, and writes nothing twice', async () => {
    const { ok, json, file } = workspace();
    const exact = '{ "n": 12345678901234567890123, "f": 1.10, "s": "\\u00e9é" }';
    const first = file(
      'a.jsonl.gz',
      gzipSync(line('a', 1, exact, ',"uuid":9007199254740993,"m":{"by":1}') + line(7, 2, '"x"', ',"uuid":"v"')),
    );
    const argv = [
      'import',
      first,
      '-',
      ...FIELDS,
      '--id-field',
      'uuid',
      '--metadata-field',
      'm',
      '--stream-prefix',
      'o-',
    ];
    const stdin = `\ufeff${line('a', 3, 'null', ',"uuid":"w","m":null')}  \n`.replaceAll('\n', '\r\n');
    expect(await ok(argv, { stdin })).toBe('Imported 2 streams: 3 records written.\n');
    expect(await ok(argv, { stdin })).toBe('Imported 2 streams: 0 records written, 3 already there.\n');
    expect(shown(await json(['read', 'o-a']))).toEqual([
      [at(1), { type: 'Noted', id: '9007199254740993', metadata: '{"by":1}' }, exact],
      [at(3), { type: 'Noted', id: 'w' }, 'null'],
    ]);
    expect(await ok(['streams', '--long'])).toBe(
      'BASE LSN  LAST LSN  SEALED LSN  OPEN  FENCED  STREAM\n' +
        '1         1         none        0     no      o-7\n' +
        '1         2         none        0     no      o-a\n',
    );
  });

  test('suggests --payload-format text if all payloads are strings, and hold JSON', async () => {
    const { cli } = workspace();
    const quoted = line('a', 1, JSON.stringify('{"a":1}'));
    const noteOn = async (stdin, ...more) => (await cli(['import', ...FIELDS, ...more], { stdin })).err;
    for (const more of [['--dry-run'], []]) expect(await noteOn(quoted, ...more)).toContain('--payload-format text');
    for (const stdin of [quoted + line('a', 2), line('a', 1, '"[info] up"')]) {
      expect(await noteOn(stdin, '--dry-run')).toBe('');
    }
    expect(await noteOn(quoted, '--dry-run', '--payload-format', 'json')).toBe('');
  });

  test.for([
    ['{"id":"SECRET', 'the line is not JSON'],
    [line('a', 2, '{"x": NaN}'), 'JSON has no NaN or Infinity'],
    [line('a', 2).trim() + line('a', 3), 'use jq -c .'],
    ['{\n  "id": "a"\n}', 'use jq -c .'],
    ['[{"id":"a"}]', 'starts an array'],
    [line('a', 2).replace('"data"', '"body"'), 'the field "data" is missing'],
    [line(null, 2), 'the field "id" must be a string, not null'],
    [line('a\tb', 2), 'control character'],
    [line('a', 2).replace('.000Z', ''), 'has no zone'],
    [line('a', 2).replace('Noted', 'x'.repeat(9000)), 'the limit is 8192'],
    [Buffer.from(line('é', 2), 'latin1'), 'not UTF-8'],
    [line('a', 0), `before that of the event before it in a (${at(1)}, standard input, line 1)`],
  ])('names a bad line, and writes nothing: %#', async ([bad, reason]) => {
    const { cli, file, storeExists } = workspace();
    const name = file('bad.jsonl', Buffer.concat([Buffer.from(`${line('b', 1)}\n`), Buffer.from(bad)]));
    const { status, err } = await cli(['import', '-', name, ...FIELDS], { stdin: line('a', 1) });
    expect(err).toContain(reason);
    expect(err).toContain(`sealstream: ${name}, line 3: `);
    expect([status, err.split('\n')[1], err.includes('SECRET'), storeExists()]).toEqual([
      1,
      'Nothing was written.',
      false,
      false,
    ]);
  });

  test('raises or sorts times that go back, if it is told to', async () => {
    const { ok, json } = workspace();
    const stdin = line('s', 2, '"late"') + line('s', 1, '"early"');
    const run = (rule) => ok(['import', ...FIELDS, '--backward-times', rule, '--stream-prefix', rule], { stdin });
    expect(await run('raise')).toContain('Raised the time of 1 event');
    expect(shown(await json(['read', 'raises']))[1]).toEqual([
      at(2),
      { type: 'Noted', originalTime: at(1) },
      '"early"',
    ]);
    await run('sort');
    expect(await ok(['read', 'sorts'])).toBe('"early"\n"late"\n');
  });

  test('takes a payload from a string, a name with a dot, a version from 0, and lines that end in CR', async () => {
    const { ok } = workspace();
    const stdin = line('s', 1, '"Yg=="', ',"a.v":1') + line('s', 1, '"YQ=="', ',"a.v":0');
    const argv = ['import', ...FIELDS, '--payload-format', 'base64', '--version-field', 'a\\.v'];
    await ok(argv, { stdin: stdin.replaceAll('\n', '\r') });
    expect(await ok(['read', 's'])).toBe('a\nb\n');
  });

  test('takes base64 and versions as databases write them, and gzip members with no line end', async () => {
    const { ok } = workspace();
    const payloads = ['"Pz8/\\nPj4+\\r\\nYQ=="', '"Pz8_Pj4-YQ"'];
    const members = payloads.map((data, v) => gzipSync(line('s', 1, data, `,"v":${v}.0`).trim()));
    await ok(['import', ...FIELDS, '--payload-format', 'base64', '--version-field', 'v'], {
      stdin: Buffer.concat(members),
    });
    expect(await ok(['read', 's'])).toBe('???>>>a\n???>>>a\n');
  });

  test('tells of a field of metadata that no line has, and of input with no line', async () => {
    const { cli } = workspace();
    const notes = async (field, stdin) =>
      (await cli(['import', ...FIELDS, '--dry-run', '--metadata-field', field], { stdin })).err;
    expect(await notes('mtea', line('a', 1))).toMatch(/^No line has the field "mtea"/);
    expect(await notes('meta', line('a', 1))).toBe('');
    expect(await notes('meta', '')).toBe('The input has no records.\n');
  });

  test('says what to give for input that is no export', async () => {
    const { refused } = workspace();
    expect((await refused(['import'], 2, { stdin: line('a', 1) })).message).toContain('--stream-field');
    expect((await refused(['import', ...FIELDS.slice(0, 6)], 2)).message).toContain('give --payload-field too');
    expect((await refused(['import'], 1)).message).toBe('standard input: it is empty');
  });

  test('can be interrupted while its pipe is silent, and leaves no temporary file', async () => {
    const { begin, storeExists } = workspace();
    const TMPDIR = scratchFolder();
    const running = begin(['import'], { stdin: new PassThrough(), env: { TMPDIR } });
    await eventually(() => expect(readdirSync(TMPDIR)).toHaveLength(1));
    running.interrupt();
    expect(await running.ended).toMatchObject({ status: 1, err: 'sealstream: interrupted\nNothing was written.\n' });
    expect([readdirSync(TMPDIR), storeExists()]).toEqual([[], false]);
  });
});

describe('import of a Castore table', () => {
  const payload = {
    M: {
      n: { N: '12345678901234567890123' },
      all: { L: [{ S: 'é"' }, { BOOL: true }, { NULL: true }, { B: 'AQ==' }, { NS: ['2', '1.5'] }, { M: {} }] },
    },
  };

  test('orders the items of all files by version', async () => {
    const { ok, json, folder } = workspace();
    const first = castoreItem('ORDERS#1', 1, {
      payload,
      metadata: { M: { by: { S: 'pat' } } },
      eventStoreId: { S: 'ORDERS' },
    });
    dynamodbExport(folder, [
      [castoreItem('ORDERS#1', 2), castoreItem('2', 1, { isInitialEvent: { N: '1' } })],
      [],
      [first],
    ]);
    expect(await ok(['import', folder, '--castore'])).toBe('Imported 2 streams: 3 records written.\n');
    expect(shown(await json(['read', 'ORDERS#1']))).toEqual([
      [
        at(1),
        { type: 'Noted', metadata: '{"by":"pat"}' },
        '{"all":["é\\"",true,null,"AQ==",[1.5,2],{}],"n":12345678901234567890123}',
      ],
      [at(2), { type: 'Noted' }, 'null'],
    ]);
  });

  test('gives events that a typed entity loads, and goes on from', async () => {
    const { ok, folder, library } = workspace();
    dynamodbExport(folder, [
      [2, 1].map((version) => castoreItem('SUMS#1', version, { payload: { N: `${version}0` } })),
    ]);
    await ok(['import', folder, '--castore']);
    const sums = entity(await library(), {
      prefix: 'SUMS#',
      initialState: () => 0,
      evolve: (sum, { data }) => sum + data,
      decide: (data) => ({ type: 'Noted', data }),
    });
    expect(await sums.handle('1', 4)).toMatchObject({ state: 34, lastLsn: 3 });
  });

  test('names gaps, and goes on over them only if it is told to', async () => {
    const { ok, refused, folder } = workspace();
    dynamodbExport(folder, [[castoreItem('a', 5), castoreItem('a', 1), castoreItem('b', 2)]]);
    const gaps = 'a lacks versions 2 to 4; b lacks version 1.';
    expect(await refused(['import', folder, '--castore'], 1)).toMatchObject({
      line: 1,
      message: expect.stringContaining(gaps),
    });
    expect(await ok(['import', folder, '--castore', '--allow-gaps', '--dry-run'])).toBe(
      `The input is sound: 2 streams with 3 records. Nothing was written.\nGaps: ${gaps}\n`,
    );
  });

  const data = (folder) => join(folder, 'data/part0.json.gz');
  test.for([
    ['no such file', (folder) => rmSync(data(folder))],
    ['it has 0 items; its manifest says 1', (folder) => writeFileSync(data(folder), gzipSync(''))],
    ['cut short', (folder) => writeFileSync(data(folder), readFileSync(data(folder)).subarray(0, 40))],
    ['lists 0 items', (folder) => writeFileSync(join(folder, 'manifest-files.json'), '')],
    ['has no manifest-summary.json', (folder) => rmSync(join(folder, 'manifest-summary.json'))],
    ['no full export', (_, root) => dynamodbExport(root, [], { exportType: 'INCREMENTAL_EXPORT' })],
    ['no full export', (_, root) => dynamodbExport(root, [], { outputFormat: 'ION' })],
    ['no whole number as its itemCount', (_, root) => dynamodbExport(root, [], { itemCount: { toString: 0 } })],
    ['a has version 1 twice', (_, root) => dynamodbExport(root, [[castoreItem('a', 1)], [castoreItem('a', 1)]])],
    ['is no Castore event', (_, root) => dynamodbExport(root, [[{ pk: { S: 'a' } }]])],
    ['not DynamoDB JSON', (_, root) => dynamodbExport(root, [[castoreItem('a', 1, { payload: { N: '1,2' } })]])],
  ])('refuses an export with the words "%s"', async ([reason, damage]) => {
    const { refused, folder, storeExists } = workspace();
    damage(dynamodbExport(folder, [[castoreItem('a', 1)]]), folder);
    expect((await refused(['import', folder, '--castore'], 1)).message).toContain(reason);
    expect(storeExists()).toBe(false);
  });
});

async function threeStreams() {
  const source = workspace();
  const store = await source.library();
  for (const name of ['a', 'b', 'c']) await store.stream(name).append([`${name} one`, Buffer.of(255)]);
  return { ...source, opened: store };
}

describe('export', () => {
  test('is imported as it was, and refused if it is cut short or newer', async () => {
    const [source, target] = [await threeStreams(), workspace()];
    const text = await source.ok(['export']);
    const cut = await target.refused(['import'], 1, { stdin: text.slice(0, text.lastIndexOf('{')) });
    expect(cut.message).toBe('standard input, line 7: the export is cut short after this line');
    const newer = await target.refused(['import'], 1, { stdin: text.replace('"version":1', '"version":2') });
    expect(newer).toMatchObject({
      code: 'UNSUPPORTED_VERSION',
      message: expect.stringContaining('upgrade sealstream'),
    });
    expect(target.storeExists()).toBe(false);

    await target.ok(['import', '--prefix', 'b'], { stdin: text.replaceAll('\n', '\r\n') });
    expect(await target.json(['import'], { stdin: gzipSync(text) })).toMatchObject([{ written: 4, present: 2 }]);
    expect(await target.ok(['export'])).toBe(text);
  });

  test('is not resumed under another prefix, which would leave streams out', async () => {
    const { ok, refused, folder } = await threeStreams();
    const [text, name] = [await ok(['export', '--prefix', 'b']), join(folder, 'b.jsonl')];
    writeFileSync(`${name}.partial`, text.slice(0, -10));
    expect((await refused(['export', name, '--resume'], 2)).message).toContain('another --prefix');
    await ok(['export', name, '--resume', '--prefix', 'b']);
    expect(readFileSync(name, 'utf8')).toBe(text);
  });

  test('is not resumed if its line ends were converted', async () => {
    const { ok, refused, folder } = await threeStreams();
    const name = join(folder, 'all.jsonl');
    writeFileSync(`${name}.partial`, (await ok(['export'])).slice(0, -10).replaceAll('\n', '\r\n'));
    expect((await refused(['export', name, '--resume'], 1)).message).toContain('has a CR');
    expect(existsSync(name)).toBe(false);
  });

  test('goes on from any point at which its file was cut off, and replaces no file', async () => {
    const { ok, refused, folder } = await threeStreams();
    const [text, name] = [await ok(['export']), join(folder, 'all.jsonl')];
    for (const length of [0, 9, text.indexOf('"b"') + 20, text.indexOf('"c"') + 300, text.length]) {
      writeFileSync(`${name}.partial`, text.slice(0, length));
      if (length === 0) expect((await refused(['export', name], 2)).message).toContain('give --resume');
      await ok(['export', name, '--resume']);
      expect([readFileSync(name, 'utf8'), existsSync(`${name}.partial`)]).toEqual([text, false]);
      if (length < text.length) rmSync(name);
    }
    expect((await refused(['export', name], 2)).message).toContain('exists already');
  });
});

test('copy says what it left behind, and which stream it refused', async () => {
  const [source, target] = [await threeStreams(), workspace()];
  await source.opened.createFeed('all');
  await source.opened.consume('mailer', () => {});
  await source.opened.stream('c').openWriter();
  await target.ok(['append', 'a'], { stdin: 'own' });
  expect(await source.cli(['copy', '--from', source.store, '--to', target.store])).toMatchObject({
    status: 1,
    err: 'sealstream: a: the target has diverged: it holds something else than the source at LSN 1\n',
    out:
      'Copied 2 streams: 5 records written. Refused: 1 other stream.\n' +
      'Fenced, as a writer held them: c. After the last copy, free each: sealstream fence c --break\n' +
      "Left behind: feeds (all), consumers' cursors (mailer), idempotency keys, retention rules and checkpoints.\n",
  });
  await source.refused(['copy', '--from', source.store, '--to', `${source.store}/`], 2);
});

describe('append of several files', () => {
  test('writes them in order, once for a key, as lines or whole', async () => {
    const { ok, json, file } = workspace();
    const files = [file('one', 'a\nb'), file('empty', ''), file('two.gz', gzipSync('d\n'))];
    const argv = ['append', 's', files[0], files[1], '-', files[2], '--key', 'k', '--expected-last', 0];
    expect(await json(argv, { stdin: 'c' })).toMatchObject([{ records: 4, duplicates: 0 }]);
    expect(await json(argv, { stdin: 'c' })).toMatchObject([{ records: 4, duplicates: 4 }]);
    expect(await ok(['read', 's'])).toBe('a\nb\nc\nd\n');
    for (const _ of [1, 2]) await ok(['append', 'whole', files[0], files[1], '--whole', '--key', 'k']);
    expect((await json(['read', 'whole'])).map(({ text }) => text)).toEqual(['a\nb', '']);
  });

  test('checks every file before it writes any, and says how far it came with a pipe', async () => {
    const { cli, refused, file, storeExists } = workspace();
    const [good, bad] = [file('good', 'a\n'), file('bad', 'a\rb\r')];
    expect((await refused(['append', 's', good, bad], 1)).message).toContain(`${bad}: the input has CRs`);
    expect(storeExists()).toBe(false);
    await refused(['append', 's', '-', '-'], 2);
    expect((await cli(['append', 's', good, '-', good], { stdin: 'a\rb\r' })).err.split('\n').slice(2, 4)).toEqual([
      'Written: the first file (1 record, LSN 1).',
      'Not written: any input from line 1 of standard input on.',
    ]);
  });
});
