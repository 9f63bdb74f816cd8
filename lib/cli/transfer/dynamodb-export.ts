// The folder of a DynamoDB export to S3, once it is downloaded. Its manifests say which files belong to it, and how many
// items each has, so a file that is missing or cut short is noticed.

import { readdir, stat } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { isCount, type JsonObject, parseObject } from '../../format/json.js';
import { messageOf } from '../../model/errors.js';
import { MIB } from '../../model/limits.js';
import { badInput } from '../failure.js';
import { readWhole } from '../input/source.js';
import type { Io } from '../io.js';
import type { Input } from './inputs.js';

const SUMMARY = 'manifest-summary.json';
const FILES = 'manifest-files.json';
const MAX_MANIFEST_BYTES = 64 * MIB;

function namesIn(folder: string): Promise<string[]> {
  return readdir(folder).catch(() => []);
}

/** An export lies in PREFIX/AWSDynamoDB/ID, and the user may name any of those three folders. */
async function findExport(given: string): Promise<string> {
  const found: string[] = [];
  if ((await namesIn(given)).includes(SUMMARY)) return given;
  for (const parent of [given, join(given, 'AWSDynamoDB')]) {
    for (const name of await namesIn(parent)) {
      if ((await namesIn(join(parent, name))).includes(SUMMARY)) found.push(join(parent, name));
    }
  }
  if (found.length > 1) throw badInput(`${given} holds ${found.length} exports; name one, such as ${found[0]}`);
  if (!found[0]) throw badInput(`${given} has no ${SUMMARY}; download the whole export, or name its data files`);
  return found[0];
}

function objectOf(text: string, what: string): JsonObject {
  try {
    return parseObject(text, what);
  } catch (error) {
    throw badInput(messageOf(error));
  }
}

async function filesOf(io: Io, folder: string): Promise<Input[]> {
  const read = async (name: string): Promise<string> =>
    (await readWhole(io, join(folder, name), MAX_MANIFEST_BYTES, 'a manifest')).toString();
  const { outputFormat, exportType = 'FULL_EXPORT', itemCount } = objectOf(await read(SUMMARY), join(folder, SUMMARY));
  if (outputFormat !== 'DYNAMODB_JSON' || exportType !== 'FULL_EXPORT') {
    throw badInput(`${folder} is no full export in the format DYNAMODB_JSON; export the table again as that`);
  }
  if (!isCount(itemCount)) throw badInput(`${join(folder, SUMMARY)} has no whole number as its itemCount`);
  const lines = (await read(FILES)).split('\n').filter((line) => line.trim() !== '');
  const inputs = lines.map((line) => {
    const what = `a line of ${join(folder, FILES)}`;
    const { dataFileS3Key: key, itemCount: count } = objectOf(line, what);
    if (typeof key !== 'string' || !isCount(count)) throw badInput(`${what} lacks dataFileS3Key or itemCount`);
    return { file: join(folder, 'data', basename(key)), lines: count };
  });
  const listed = inputs.reduce((sum, input) => sum + input.lines, 0);
  if (listed !== itemCount)
    throw badInput(`${join(folder, FILES)} lists ${listed} items; ${SUMMARY} says ${itemCount}`);
  return inputs;
}

/** A folder stands for the data files of the export in it. */
export async function withExportFolders(io: Io, names: readonly string[]): Promise<Input[]> {
  const inputs: Input[][] = [];
  for (const file of names) {
    const isFolder = (await stat(file).catch(() => undefined))?.isDirectory();
    inputs.push(isFolder ? await filesOf(io, await findExport(file)) : [{ file }]);
  }
  return inputs.flat();
}
