import * as fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { handOver, initdbAccount, isRoot, pathForChild, run, SERVER_ACCOUNT } from './account.js';
import { findBinaries, majorVersion } from './binaries.js';
import { EmbeddedPostgresError, hasCode, messageOf } from './errors.js';

export const SUPERUSER = 'certgate';
export const DATABASE = 'certgate';

export interface Cluster {
  /** PostgreSQL's data directory, which also holds its socket. */
  dir: string;
  /** Our own folder beside it, for the log and the locks. */
  runDir: string;
}

export function clusterIn(dataDir: string): Cluster {
  return { dir: join(dataDir, 'postgres'), runDir: join(dataDir, 'postgres-run') };
}

/** The cluster's major version, or undefined when there is no cluster. An unreadable one is never taken for none. */
export function clusterVersion({ dir }: Cluster): string | undefined {
  try {
    return fs.readFileSync(join(dir, 'PG_VERSION'), 'utf8').trim();
  } catch (error) {
    if (hasCode(error, 'ENOENT', 'ENOTDIR')) return undefined;
    throw new EmbeddedPostgresError(
      `The database in ${dir} cannot be read (${messageOf(error)}). Run certgate as the user who created it.`,
    );
  }
}

export function checkVersion(cluster: Cluster): void {
  const [found, ours] = [clusterVersion(cluster), majorVersion()];
  if (found === ours) return;
  throw new EmbeddedPostgresError(
    `The database in ${cluster.dir} was made by PostgreSQL ${found}, and this certgate embeds PostgreSQL ${ours}, ` +
      'which cannot open it. Back it up with the certgate that made it and restore it with this one, or use pg_upgrade.',
  );
}

/** Builds the cluster under another name and renames it, so that it exists whole or not at all. */
export async function createCluster(cluster: Cluster, { sync = true } = {}): Promise<void> {
  if (fs.existsSync(cluster.dir) && fs.readdirSync(cluster.dir).length > 0) {
    throw new EmbeddedPostgresError(`${cluster.dir} is not empty, yet holds no PostgreSQL cluster. Move it away.`);
  }
  const account = await initdbAccount();
  const bin = await findBinaries(account, cluster.runDir);
  const draftPrefix = `${cluster.dir}.draft-`;
  await removeDrafts(draftPrefix);
  const draft = fs.mkdtempSync(draftPrefix);
  try {
    if (account) handOver(draft, account);
    const pgdata = ['-D', pathForChild(draft, account)];
    await run(join(bin, 'initdb'), [...pgdata, ...INITDB_OPTIONS, '--no-sync'], { account, cwd: draft });
    const single = ['--single', ...pgdata, '-F', '-c', 'exit_on_error=on', 'postgres'];
    await run(join(bin, 'postgres'), single, { account, cwd: draft, input: `CREATE DATABASE ${DATABASE}\n` });
    if (sync) await run(join(bin, 'initdb'), [...pgdata, '--sync-only'], { account, cwd: draft });
    if (isRoot()) handOver(draft, ownerFor(cluster));
    fs.renameSync(draft, cluster.dir);
    syncFolder(dirname(cluster.dir));
  } finally {
    await removeDrafts(draftPrefix);
  }
}

const INITDB_OPTIONS = [
  `--username=${SUPERUSER}`,
  '--encoding=UTF8',
  // The built-in provider knows Unicode case, and no upgrade of the C library can change its order under an index.
  '--locale=C',
  '--locale-provider=builtin',
  '--builtin-locale=C.UTF-8',
  // The socket lies in the cluster's own 0700 folder: whoever can reach it can read the files anyway.
  '--auth-local=trust',
  '--auth-host=scram-sha-256',
  // These go into postgresql.conf, where an operator may tune them.
  '--set=max_connections=200',
  '--set=shared_buffers=64MB',
  '--set=max_wal_size=256MB',
  '--set=log_checkpoints=off',
];

/** After `sudo certgate init` in a service user's directory, that user must be able to serve from it. */
function ownerFor(cluster: Cluster) {
  const { uid, gid } = fs.statSync(dirname(cluster.dir));
  return uid === 0 ? SERVER_ACCOUNT : { uid, gid };
}

/** The initdb of a killed certgate may still be writing. The retries of `rmSync` would not see its new files. */
async function removeDrafts(prefix: string): Promise<void> {
  for (let triesLeft = 100; ; triesLeft--) {
    try {
      for (const name of fs.readdirSync(dirname(prefix))) {
        if (name.startsWith(basename(prefix))) fs.rmSync(join(dirname(prefix), name), { recursive: true, force: true });
      }
      return;
    } catch (error) {
      if (!hasCode(error, 'ENOTEMPTY') || triesLeft === 0) throw error;
    }
    await sleep(50);
  }
}

function syncFolder(path: string): void {
  const fd = fs.openSync(path, 'r');
  try {
    fs.fsyncSync(fd);
  } finally {
    fs.closeSync(fd);
  }
}
