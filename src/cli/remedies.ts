import type { Command } from 'commander';
import type { Credential, RemedyOutcome } from '../api/credentials.js';
import { EXIT } from './exit.js';
import { type Columns, printTable, remark, say } from './output.js';
import { timeAgo } from './values.js';

// What the commands that end credentials along their lineage have in common.

export interface RemedyOptions {
  readonly since?: string;
  readonly dryRun?: boolean;
}

export const DRY_RUN = ['--dry-run', 'show the effect, and change nothing'] as const;

export function withRemedyOptions(command: Command, spared = 'what was obtained for other identities'): Command {
  return command
    .option('--since <WHEN>', `spare ${spared} before a time, a day, or a duration ago such as 3d`, timeAgo)
    .option(...DRY_RUN);
}

export const CREDENTIAL_COLUMNS: Columns<Credential> = {
  KIND: (c) => c.kind,
  ID: (c) => c.id,
  IDENTITY: (c) => c.identity,
  'OBTAINED BY': (c) => c.obtainedBy,
  CREATED: (c) => c.createdAt,
  'LAST USED': (c) => c.lastUsedAt,
};

export const counted = (count: number, one: string, many = `${one}s`) => `${count} ${count === 1 ? one : many}`;

export function printEnded({ ended }: RemedyOutcome, dryRun: boolean | undefined): void {
  say(`${dryRun ? 'Would end' : 'Ended'} ${counted(ended.length, 'credential')}${ended.length > 0 ? ':' : '.'}`);
  if (ended.length > 0) printTable(ended, CREDENTIAL_COLUMNS);
}

/** `what` says why they are listed. */
export function printRemaining({ remaining, remainingCount }: RemedyOutcome, what: string): void {
  if (remainingCount === 0) return;
  const hidden = remainingCount - remaining.length;
  say(`Still working, ${what}: ${remainingCount}${hidden > 0 ? `, of which you may not see ${hidden}` : ''}`);
  if (remaining.length > 0) printTable(remaining, CREDENTIAL_COLUMNS);
}

/** For a remedy that should leave nothing. If the caller may not end it all, the exit code says so. */
export function reportRemedy(outcome: RemedyOutcome, { dryRun }: RemedyOptions, json: boolean): void {
  if (outcome.remainingCount > 0) process.exitCode = EXIT.no;
  if (json) return;
  printEnded(outcome, dryRun);
  printRemaining(outcome, 'since you may not end them');
  if (outcome.remainingCount > 0) remark('Next: ask a super_admin to run the same command.');
}

/** For a reply that has a remedy's outcome only if one was asked for. */
export function outcomeIn(reply: { [K in keyof RemedyOutcome]?: RemedyOutcome[K] | undefined }): RemedyOutcome {
  const { ended = [], remaining = [], remainingCount = 0 } = reply;
  return { ended, remaining, remainingCount };
}
