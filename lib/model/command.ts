import { type Content, contentBytes, type Draft, totalBytes } from './draft.js';
import type { StoredLifetime } from './lifetime.js';
import type { Lsn, LsnRange } from './lsn.js';
import type { RecordAddress } from './record.js';

/** As JSON, at most. */
const RANGE_BYTES = 48;

export type TransactionStep =
  | ({ type: 'append' } & Content)
  | ({ type: 'compensate'; undoNext: Lsn } & Content)
  | { type: 'commit' }
  /** `to` is the savepoint (LSN_NULL: before the first record); without it the transaction ends. */
  | { type: 'beginRollback'; to?: Lsn }
  | { type: 'endRollback'; to?: Lsn };

export interface TransactionCommand {
  type: 'transaction';
  id: string;
  /** The chain's newest record as the caller knows it; LSN_INVALID before the first. */
  lastLsn: Lsn;
  step: TransactionStep;
}

/** One change to a stream, with arguments that are already checked. */
export type Command =
  | { type: 'append'; records: readonly Draft[]; lifetime?: StoredLifetime | null }
  | ({ type: 'restart'; base?: Lsn | 'self'; lifetime?: StoredLifetime | null } & Content)
  | { type: 'advanceBase' | 'setEndOfLog'; lsn: Lsn }
  | { type: 'setArchiveTail'; lsn: Lsn | null }
  /** `release` without a writer's token breaks the fence. `skip` fills an LSN that a writer had promised. */
  | { type: 'fence' | 'release' | 'skip' | 'delete' }
  /** Only maintenance gives `expectedNext`. Unlike `expectedLast`, it notices control records too. */
  | { type: 'reset'; expectedNext?: Lsn }
  | { type: 'erase'; ranges: readonly LsnRange[]; reason?: string }
  /** Only maintenance makes this one. */
  | { type: 'expire'; through: Lsn }
  | TransactionCommand;

/** Makes a call of a Writer valid in one slot only, and recognisable there. */
export interface WriterToken {
  epoch: Lsn;
  lsn: Lsn;
  /** The commit id: 32 hex digits. */
  id: string;
}

export interface Change {
  command: Command;
  expectedLast?: Lsn;
  causes?: readonly RecordAddress[];
  writer?: WriterToken;
}

/** The LSNs that a command takes, if it is accepted. */
export function lsnCount(command: Command): number {
  return command.type === 'append' ? command.records.length : 1;
}

export function commandBytes(command: Command): number {
  if (command.type === 'append') return totalBytes(command.records);
  if (command.type === 'restart') return contentBytes(command);
  if (command.type === 'erase') return command.ranges.length * RANGE_BYTES;
  return command.type === 'transaction' && 'data' in command.step ? contentBytes(command.step) : 0;
}
