import { spawn } from 'node:child_process';
import { lchownSync, lstatSync, readdirSync, statSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { EmbeddedPostgresError } from './errors.js';

/** Whom PostgreSQL runs as when certgate is root, which PostgreSQL refuses to be. */
export interface Account {
  uid: number;
  gid: number;
}

/** An id that neither Debian nor systemd hands out, so no other daemon can read the cluster or signal its server. */
export const SERVER_ACCOUNT: Account = { uid: 65530, gid: 65530 };

export const isRoot = (): boolean => process.geteuid?.() === 0;

/** PostgreSQL gets none of our environment, which may hold the master key. */
export const POSTGRES_ENV = { PATH: '/usr/bin:/bin', LC_ALL: 'C', TZ: 'UTC' };

/** initdb insists on an account that has a name. */
export async function initdbAccount(): Promise<Account | undefined> {
  if (!isRoot()) {
    requireUserName();
    return undefined;
  }
  const uid = Number(await run('id', ['-u', 'nobody'], {}).catch(() => Number.NaN));
  if (!(uid > 0)) {
    throw new EmbeddedPostgresError(
      'PostgreSQL does not run as root, and this system has no user "nobody". Run certgate as an ordinary user.',
    );
  }
  return { uid, gid: SERVER_ACCOUNT.gid };
}

function requireUserName(): void {
  try {
    userInfo();
  } catch (cause) {
    throw new EmbeddedPostgresError(
      `PostgreSQL cannot create a database as user ${process.geteuid?.()}, who has no name on this system. ` +
        'Add that user to /etc/passwd, or use --database-url.',
      { cause },
    );
  }
}

/** Whom to run an existing cluster as: its owner. One that root owns, as after a plain `cp`, is handed over first. */
export function clusterAccount(clusterDir: string): Account | undefined {
  if (!isRoot()) return undefined;
  const { uid, gid } = statSync(clusterDir);
  if (uid !== 0) return { uid, gid: gid || SERVER_ACCOUNT.gid };
  handOver(clusterDir, SERVER_ACCOUNT);
  return SERVER_ACCOUNT;
}

/** The folder itself changes hands last, so an interrupted run is repeated. */
export function handOver(path: string, account: Account): void {
  if (lstatSync(path).isDirectory()) for (const name of readdirSync(path)) handOver(join(path, name), account);
  lchownSync(path, account.uid, account.gid);
}

/** What root makes in someone's data directory must stay usable by that someone. */
export function matchOwner(path: string, folder: string): void {
  if (!isRoot()) return;
  const { uid, gid } = statSync(folder);
  lchownSync(path, uid, gid);
}

/**
 * The name by which PostgreSQL knows the cluster that it is started in. A child enters its working directory before it
 * gives up root, and Linux follows /proc/self/cwd without checking the folders above, so those can stay closed.
 */
export function pathForChild(clusterDir: string, account: Account | undefined): string {
  return account && process.platform === 'linux' ? '/proc/self/cwd' : clusterDir;
}

/** Runs a program to its end and gives its output. */
export function run(
  program: string,
  args: string[],
  { account, cwd = '/', input }: { account?: Account; cwd?: string; input?: string },
): Promise<string> {
  return new Promise((resolve, reject) => {
    const child = spawn(program, args, { ...account, cwd, env: POSTGRES_ENV });
    let output = '';
    for (const stream of [child.stdout, child.stderr]) stream?.on('data', (chunk) => (output += chunk));
    // A program that dies early closes its input; the exit status reports that.
    child.stdin?.on('error', () => {}).end(input);
    child.on('error', reject).on('close', (code, signal) => {
      if (code === 0) resolve(output);
      else reject(new EmbeddedPostgresError(`${program} failed (${signal ?? `exit ${code}`}): ${output.trim()}`));
    });
  });
}
