// How stored formats grow.
//
// Each kind of stored thing carries its own version, and a reader takes every version up to its own. Version 2
// is version 1 with extensions: named JSON fields. A reader that does not know an extension may ignore it, unless
// its name starts with "!". So a new feature adds an extension, and needs no new version.
//
// A thing is written as version 1 wherever a reader of that version would still get it right.

import { corrupt, LogError } from '../model/errors.js';
import type { Extensions } from '../model/extensions.js';
import { checkDepth, type JsonObject } from './json.js';

/** Items, manifests and folders are only written as 1, but read up to 2. So their next version has to be 3. */
const NEWEST_VERSIONS = { entry: 2, body: 2, item: 2, manifest: 2, proof: 2, folder: 2, embedded: 1 } as const;
const MUST_UNDERSTAND = '!';

export type StoredKind = keyof typeof NEWEST_VERSIONS;
export type Version = 1 | 2;

/** For what a later release wrote and this one cannot interpret. That is no damage. */
export function unsupported(what: string, has: string): LogError {
  return new LogError(
    'UNSUPPORTED_VERSION',
    `${what} has ${has}, which this release does not know; upgrade sealstream`,
  );
}

/** For a message: a name or a type that was read from storage, where anyone may have put it. */
export function quoted(name: string): string {
  return JSON.stringify(name.slice(0, 60));
}

export function checkVersion(kind: StoredKind, version: unknown, what: string): Version {
  if (!Number.isInteger(version) || (version as number) < 1) throw corrupt(`${what} has no valid version`);
  if ((version as number) > NEWEST_VERSIONS[kind]) throw unsupported(what, `format version ${version}`);
  return version as Version;
}

/** The fields besides the known ones, if there are any. One that must be understood is `UNSUPPORTED_VERSION`. */
export function extensionsOf(fields: JsonObject, known: readonly string[], what: string): Extensions | undefined {
  let found: [string, unknown][] | undefined;
  for (const name in fields) {
    if (known.includes(name)) continue;
    if (name.startsWith(MUST_UNDERSTAND)) throw unsupported(what, `the extension ${quoted(name)}`);
    checkDepth(fields[name], what);
    found ??= [];
    found.push([name, fields[name]]);
  }
  return found && Object.fromEntries(found);
}

/** For JSON within a record, which leaves its version out for as long as that is 1. */
export function checkUnderstood(fields: JsonObject, what: string): void {
  checkVersion('embedded', fields.v ?? 1, what);
  extensionsOf(fields, [], what);
}
