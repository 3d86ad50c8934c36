// The PostgreSQL that certgate runs for itself in a data directory. One owner and any number of borrowers share one
// server: the first to come starts it, and the last to leave stops it.
import { mkdirSync } from 'node:fs';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { claim, holders, withControl } from './claims.js';
import {
  type Cluster,
  checkVersion,
  clusterIn,
  clusterVersion,
  createCluster,
  DATABASE,
  SUPERUSER,
} from './cluster.js';
import { DataDirInUseError, explainIn, messageOf, NoClusterError } from './errors.js';
import { findPostmaster, isServing, PORT, startPostmaster, stopPostmaster } from './postmaster.js';
import { openSocketFolder } from './sockets.js';

export { DataDirInUseError, EmbeddedPostgresError, NoClusterError } from './errors.js';

export interface EmbeddedPostgres {
  /** Stays the same when the server is restarted. It is valid in this process only, until `stop`. */
  connection: pg.ClientConfig;
  /** Close every connection first. Calling it again does no harm. */
  stop(): Promise<void>;
}

export interface EmbeddedOptions {
  dataDir: string;
  create: boolean;
  /** Told when the server has died and how its restart went. The default writes to standard error. */
  warn?: (message: string) => void;
}

const WATCH_MS = 250;
const LONGEST_RETRY_MS = 10_000;

export function hasEmbeddedCluster(dataDir: string): boolean {
  return clusterVersion(clusterIn(dataDir)) !== undefined;
}

/** Runs the data directory's PostgreSQL until `stop`, and restarts it if it dies. A second owner is refused. */
export async function startEmbeddedPostgres(options: EmbeddedOptions): Promise<EmbeddedPostgres> {
  const { create, warn = (message) => process.stderr.write(`${message}\n`) } = options;
  const dataDir = resolve(options.dataDir);
  const postgres = await use(dataDir, 'owner', create).catch(explainIn(dataDir));
  const stopping = new AbortController();
  const watching = keepRunning(clusterIn(dataDir), stopping.signal, warn);
  return {
    connection: postgres.connection,
    async stop() {
      stopping.abort();
      await watching;
      await postgres.stop();
    },
  };
}

/** For a command beside `serve`: uses the running server and leaves it running, or else runs one until `stop`. */
export function borrowEmbeddedPostgres(dataDir: string): Promise<EmbeddedPostgres> {
  return use(resolve(dataDir), 'borrower', false).catch(explainIn(dataDir));
}

async function use(dataDir: string, role: 'owner' | 'borrower', create: boolean): Promise<EmbeddedPostgres> {
  const cluster = clusterIn(dataDir);
  const { runDir } = cluster;
  if (!hasEmbeddedCluster(dataDir) && !create) throw new NoClusterError(cluster.dir);
  mkdirSync(dataDir, { recursive: true, mode: 0o700 });
  const inUse = async () => (await holders(runDir, 'owner', 'borrower')).length > 0;

  const mine = await withControl(runDir, async () => {
    const [owner] = await holders(runDir, 'owner');
    if (owner && role === 'owner') throw new DataDirInUseError(dataDir, owner.pid);
    if (create && !hasEmbeddedCluster(dataDir)) await createCluster(cluster);
    checkVersion(cluster);
    // A server that nobody uses was left by a killed certgate. It is replaced, since its binaries may be older.
    if (!(await inUse()) || !(await isRunning(cluster))) await startPostmaster(cluster);
    return claim(runDir, role);
  });

  const socketFolder = openSocketFolder(cluster.dir);
  let stopped: Promise<void> | undefined;
  const leave = async () => {
    mine.release();
    socketFolder.close();
    if (!hasEmbeddedCluster(dataDir)) return;
    await withControl(runDir, async () => {
      if (!(await inUse())) await stopPostmaster(cluster);
    });
  };
  return {
    connection: { host: socketFolder.path, port: PORT, user: SUPERUSER, database: DATABASE, ssl: false },
    stop: () => (stopped ??= leave()),
  };
}

async function isRunning(cluster: Cluster): Promise<boolean> {
  return findPostmaster(cluster) !== undefined || (await isServing(cluster));
}

async function keepRunning(cluster: Cluster, signal: AbortSignal, warn: (message: string) => void): Promise<void> {
  let pause = WATCH_MS;
  for (;;) {
    await sleep(pause, undefined, { signal, ref: false }).catch(() => {});
    if (signal.aborted) return;
    try {
      if (!(await isRunning(cluster))) {
        await withControl(cluster.runDir, async () => {
          if (!(await isRunning(cluster))) await startPostmaster(cluster);
        });
        warn('The embedded PostgreSQL had stopped, and was started again.');
      }
      pause = WATCH_MS;
    } catch (error) {
      warn(`The embedded PostgreSQL has stopped, and could not be started again: ${messageOf(error)}`);
      pause = Math.min(pause * 2, LONGEST_RETRY_MS);
    }
  }
}
