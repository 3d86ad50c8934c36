import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { clusterAccount } from '../../src/core/db/embedded/account.js';
import { findBinaries } from '../../src/core/db/embedded/binaries.js';
import { clusterIn, createCluster, DATABASE, SUPERUSER } from '../../src/core/db/embedded/cluster.js';
import { findPostmaster, startPostmaster, stopPostmaster } from '../../src/core/db/embedded/postmaster.js';
import { openSocketFolder } from '../../src/core/db/embedded/sockets.js';

/** Runs one statement on a connection of its own, and gives the rows. `target` is a URL or a client configuration. */
export async function queryOnce(target, statement) {
  const client = new pg.Client(target);
  await client.connect();
  try {
    return (await client.query(statement)).rows;
  } finally {
    await client.end();
  }
}

/** A fresh, empty database with a superuser's URL, on the server that all tests share unless another is named. */
export async function createDatabase(serverUrl = process.env.TEST_POSTGRES_URL) {
  if (!serverUrl) throw new Error('The shared PostgreSQL runs only under vitest. Elsewhere, use startPostgres().');
  const name = `test_${randomBytes(8).toString('hex')}`;
  await queryOnce(serverUrl, `CREATE DATABASE ${name}`);
  const url = new URL(serverUrl);
  url.pathname = `/${name}`;
  return {
    url: url.href,
    async drop() {
      await queryOnce(serverUrl, `DROP DATABASE IF EXISTS ${name} WITH (FORCE)`);
    },
  };
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** A private PostgreSQL on loopback, with fsync on unless `settings` says otherwise. End it with `destroy`. */
export async function startPostgres(settings = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'certgate-pg-'));
  const cluster = clusterIn(folder);
  mkdirSync(cluster.runDir);
  await createCluster(cluster, { sync: false });
  const port = await freePort();
  const start = () => startPostmaster(cluster, { listen_addresses: '127.0.0.1', port, ...settings });
  const abandon = () => {
    const pid = findPostmaster(cluster);
    if (pid) process.kill(pid, 'SIGQUIT');
  };
  process.on('exit', abandon);
  await start();

  const password = randomBytes(16).toString('hex');
  const socket = openSocketFolder(cluster.dir);
  const bySocket = { host: socket.path, port, user: SUPERUSER, database: DATABASE };
  await queryOnce(bySocket, `ALTER ROLE ${SUPERUSER} PASSWORD '${password}'`).finally(socket.close);
  const url = `postgres://${SUPERUSER}:${password}@127.0.0.1:${port}/${DATABASE}`;
  const account = clusterAccount(cluster.dir);

  return {
    /** A superuser's URL for an empty database. */
    url,
    port,
    /** PostgreSQL's data directory. */
    clusterDir: cluster.dir,
    /** Holds initdb, pg_ctl and postgres. */
    binDir: await findBinaries(account, cluster.runDir),
    /** The `uid` and `gid` to spawn those with, when the tests run as root. */
    account,
    pid: () => findPostmaster(cluster),
    createDatabase: () => createDatabase(url),
    /** Keeps the data. The mode 'immediate' is a crash: the next start recovers from the write-ahead log. */
    stop: (mode?: 'fast' | 'immediate') => stopPostmaster(cluster, mode),
    /** Starts the server again on the same port, stopping it first if it runs. */
    restart: start,
    async destroy() {
      await stopPostmaster(cluster, 'immediate');
      process.off('exit', abandon);
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
