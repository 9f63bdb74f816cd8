// What `sealstream/aws` adds to a cold start, beside a bundle that has only the two SDK clients.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';
import { installed } from '../../test/support/servers.js';
import { median, table } from '../report.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const ROUNDS = 41;
const OURS = `import { openAwsSync } from './dist/lib/aws/index.js';
  export const store = openAwsSync({ table: 'unused', bucket: 'unused' });`;
const CLIENTS = `import { DynamoDBClient } from '@aws-sdk/client-dynamodb';
  import { S3Client } from '@aws-sdk/client-s3';
  export const clients = [new DynamoDBClient(), new S3Client()];`;

function bundle(contents: string, outfile: string, minify: boolean): string {
  const stdin = { contents, resolveDir: ROOT };
  buildSync({ stdin, outfile, minify, bundle: true, platform: 'node', target: 'node24', logLevel: 'error' });
  return outfile;
}

/** Timed within a new process, so that the start of Node itself adds no noise. */
function loadMs(path: string): number {
  const script = 'const at = performance.now(); require(process.argv[1]); console.log(performance.now() - at)';
  const { status, stdout, stderr } = spawnSync(installed('node'), ['--eval', script, path], { encoding: 'utf8' });
  assert.equal(status, 0, stderr);
  return Number(stdout);
}

export function importBesideClients(folder: string): void {
  const columns = ['Bundle', 'KB', 'ms', 'The clients alone, KB', 'ms', 'Added, ms'];
  const row = table('Loading sealstream/aws and opening a store, on Node 24', columns);
  for (const minify of [false, true]) {
    const ours = bundle(OURS, join(folder, 'ours.cjs'), minify);
    const clients = bundle(CLIENTS, join(folder, 'clients.cjs'), minify);
    const rounds = Array.from({ length: ROUNDS }, (_, round) =>
      // They take turns at going first.
      round % 2 === 0 ? { own: loadMs(ours), bare: loadMs(clients) } : { bare: loadMs(clients), own: loadMs(ours) },
    );
    const [ms, bareMs] = [median(rounds.map(({ own }) => own)), median(rounds.map(({ bare }) => bare))];
    const kb = (path: string): number => statSync(path).size / 1000;
    row(minify ? 'Minified' : 'Plain', kb(ours), ms, kb(clients), bareMs, ms - bareMs);
  }
}
