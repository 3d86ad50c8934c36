import { execFileSync, spawn } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { clusterAccount, matchOwner, POSTGRES_ENV, pathForChild } from './account.js';
import { findBinaries } from './binaries.js';
import type { Cluster } from './cluster.js';
import { EmbeddedPostgresError, hasCode } from './errors.js';
import { isListening } from './sockets.js';

export type Settings = Record<string, string | number>;

/** With no TCP listener, the port only names the socket. */
export const PORT = 5432;

/** These go on the command line, so that no edit of postgresql.conf can weaken them. */
const SETTINGS: Settings = {
  listen_addresses: '',
  port: PORT,
  // Relative to the cluster, which keeps the path short wherever that lies.
  unix_socket_directories: '.',
  unix_socket_permissions: '0700',
  fsync: 'on',
  synchronous_commit: 'on',
  full_page_writes: 'on',
  // Statements and error details quote rows, and those stay out of logs.
  log_min_error_statement: 'panic',
  log_error_verbosity: 'terse',
};

/** PostgreSQL's shutdown modes, by their signals. */
const SHUTDOWN = { fast: 'SIGINT', immediate: 'SIGQUIT' } as const;
const SHUTDOWN_WAIT_MS = 30_000;
const OLD_BACKENDS_WAIT_MS = 30_000;
const POLL_MS = 20;
const LARGEST_LOG = 8 * 1024 * 1024;

/** Goes on the postmaster's command line and tells it from any other process, even the server of a copied cluster. */
function markOf({ dir }: Cluster): string {
  const { dev, ino } = fs.statSync(dir, { bigint: true });
  return `cluster_name=certgate-${dev}-${ino}-db`;
}

/** Empty when the process has ended, reaped or not. */
function commandLine(pid: number): string {
  try {
    if (process.platform === 'linux') return fs.readFileSync(`/proc/${pid}/cmdline`, 'utf8');
    return execFileSync('/bin/ps', ['-ww', '-o', 'args=', '-p', String(pid)], { encoding: 'utf8' });
  } catch {
    return '';
  }
}

function readPidFile({ dir }: Cluster): { pid: number; ready: boolean } | undefined {
  try {
    // The lines are listed in PostgreSQL's src/include/utils/pidfile.h.
    const lines = fs.readFileSync(join(dir, 'postmaster.pid'), 'utf8').split('\n');
    return { pid: Number(lines[0]), ready: ['ready', 'standby'].includes(lines[7]?.trim() ?? '') };
  } catch (error) {
    if (hasCode(error, 'ENOENT')) return undefined;
    throw error;
  }
}

/** The process id of the cluster's running postmaster. The pid file alone is not believed. */
export function findPostmaster(cluster: Cluster): number | undefined {
  const pid = readPidFile(cluster)?.pid;
  return pid && pid > 0 && commandLine(pid).includes(markOf(cluster)) ? pid : undefined;
}

/** Unlike `findPostmaster`, this also sees a server in another container that shares the folder. */
export async function isServing(cluster: Cluster): Promise<boolean> {
  return readPidFile(cluster)?.ready === true && (await hasListener(cluster));
}

const socketFiles = ({ dir }: Cluster) => fs.readdirSync(dir).filter((name) => name.startsWith('.s.PGSQL.'));

async function hasListener(cluster: Cluster): Promise<boolean> {
  const sockets = socketFiles(cluster).filter((name) => !name.endsWith('.lock'));
  return (await Promise.all(sockets.map((name) => isListening(cluster.dir, name)))).includes(true);
}

/** Stops the cluster's server, if one runs, and waits for its end. */
export async function stopPostmaster(cluster: Cluster, mode: keyof typeof SHUTDOWN = 'fast'): Promise<void> {
  const pid = findPostmaster(cluster);
  if (!pid) return;
  const mark = markOf(cluster);
  const runs = () => commandLine(pid).includes(mark);
  for (const signal of [SHUTDOWN[mode], SHUTDOWN.immediate, 'SIGKILL']) {
    try {
      process.kill(pid, signal);
      process.kill(pid, 'SIGCONT');
    } catch (error) {
      if (!hasCode(error, 'ESRCH')) throw error;
    }
    const deadline = performance.now() + SHUTDOWN_WAIT_MS;
    while (runs() && performance.now() < deadline) await sleep(POLL_MS);
    if (!runs()) return;
  }
  throw new EmbeddedPostgresError(`PostgreSQL (process ${pid}, in ${cluster.dir}) does not stop.`);
}

/** Starts the cluster's server, in place of any that was left running, and waits until it takes connections. */
export async function startPostmaster(cluster: Cluster, settings: Settings = {}): Promise<void> {
  const deadline = performance.now() + OLD_BACKENDS_WAIT_MS;
  for (;;) {
    await stopPostmaster(cluster);
    await removeStaleFiles(cluster);
    const failure = await launch(cluster, { ...SETTINGS, ...settings });
    if (failure === undefined) return;
    // The backends of a killed postmaster take a moment to notice, and PostgreSQL will not start beside them.
    const passing = /shared memory block .* is still in use|lock file .* already exists/.test(failure);
    if (!passing || performance.now() > deadline) {
      throw new EmbeddedPostgresError(`PostgreSQL did not start in ${cluster.dir}:\n${failure}`);
    }
    await sleep(200);
  }
}

/**
 * PostgreSQL refuses to start when the id in a stale lock file has gone to another process. Removing the files is safe:
 * it also finds the survivors of an earlier server by their shared memory, whose key is the folder's inode.
 */
async function removeStaleFiles(cluster: Cluster): Promise<void> {
  if (await hasListener(cluster)) {
    throw new EmbeddedPostgresError(`A PostgreSQL that certgate cannot control is running in ${cluster.dir}. Stop it.`);
  }
  if (findPostmaster(cluster)) return;
  for (const name of ['postmaster.pid', ...socketFiles(cluster)]) fs.rmSync(join(cluster.dir, name), { force: true });
}

/** Gives what the server said if it ended before it was ready. Recovery after a crash gets all the time it needs. */
async function launch(cluster: Cluster, settings: Settings): Promise<string | undefined> {
  const account = clusterAccount(cluster.dir);
  const bin = await findBinaries(account, cluster.runDir);
  fs.chmodSync(cluster.dir, 0o700);
  const options = [markOf(cluster), ...Object.entries(settings).map(([name, value]) => `${name}=${value}`)];
  const args = ['-D', pathForChild(cluster.dir, account), ...options.flatMap((option) => ['-c', option])];
  const log = openLog(cluster);
  try {
    let ending: string | undefined;
    // Its own session keeps a terminal's Ctrl-C from it, so that certgate can finish its requests first.
    const child = spawn(join(bin, 'postgres'), args, {
      ...account,
      cwd: cluster.dir,
      env: POSTGRES_ENV,
      detached: true,
      stdio: ['ignore', log.fd, log.fd],
    });
    child.on('error', (error) => (ending = error.message));
    child.on('exit', (code, signal) => (ending = `It ended with ${signal ?? `exit status ${code}`}.`));
    child.unref();
    while (ending === undefined) {
      const state = readPidFile(cluster);
      if (state?.ready && state.pid === child.pid) return undefined;
      await sleep(POLL_MS);
    }
    return `${fs.readFileSync(log.path).subarray(log.start).toString().slice(-2000)}${ending}`;
  } finally {
    fs.closeSync(log.fd);
  }
}

function openLog({ runDir }: Cluster): { path: string; fd: number; start: number } {
  const path = join(runDir, 'postgres.log');
  if ((fs.statSync(path, { throwIfNoEntry: false })?.size ?? 0) > LARGEST_LOG) fs.renameSync(path, `${path}.1`);
  const { O_WRONLY, O_CREAT, O_APPEND, O_NOFOLLOW } = fs.constants;
  const fd = fs.openSync(path, O_WRONLY | O_CREAT | O_APPEND | O_NOFOLLOW, 0o600);
  matchOwner(path, runDir);
  return { path, fd, start: fs.fstatSync(fd).size };
}
