import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, chownSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { onTestFinished } from 'vitest';
import { isRoot } from '../../../src/core/db/embedded/account.js';
import { clusterIn } from '../../../src/core/db/embedded/cluster.js';
import { borrowEmbeddedPostgres, startEmbeddedPostgres } from '../../../src/core/db/embedded/postgres.js';
import { findPostmaster } from '../../../src/core/db/embedded/postmaster.js';
import { queryOnce } from '../../support/postgres.js';

export const PATIENTLY = { timeout: 50_000, interval: 10 };

export const serverPid = (dataDir) => findPostmaster(clusterIn(dataDir));

/** A folder that anyone may enter and `uid` owns, until the test ends. */
export function scratch(uid?: number) {
  const folder = mkdtempSync(join(tmpdir(), 'certgate-'));
  chmodSync(folder, 0o755);
  if (uid) chownSync(folder, uid, uid);
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return folder;
}

function forThisTest(postgres) {
  onTestFinished(postgres.stop);
  return { ...postgres, query: (statement) => queryOnce(postgres.connection, statement) };
}

export const own = async (dataDir, options = {}) =>
  forThisTest(await startEmbeddedPostgres({ dataDir, create: false, ...options }));

export const borrow = async (dataDir) => forThisTest(await borrowEmbeddedPostgres(dataDir));

/** Whom `ownElsewhere` must become to be an ordinary user: undefined when we are one. */
export const ORDINARY_UID = isRoot() ? Number(execFileSync('id', ['-u', 'nobody'])) : undefined;

/** An owner in a process of its own, which runs the built code of the package at `installedIn`. */
export function ownElsewhere(dataDir, { installedIn = '.', uid = undefined } = {}) {
  const module = pathToFileURL(join(installedIn, 'dist/src/core/db/embedded/postgres.js')).href;
  const child = spawn(process.execPath, ['test/core/db/embedded-holder.mjs', module, dataDir, String(uid ?? '')]);
  let errors = '';
  child.stderr.on('data', (chunk) => (errors += chunk));
  const ended = once(child, 'close');
  const started = once(child.stdout, 'data');
  const stop = async () => {
    child.stdin.end();
    return (await ended)[0];
  };
  onTestFinished(stop);
  return {
    pid: child.pid,
    ready: () => Promise.race([started, ended.then(() => Promise.reject(new Error(errors)))]),
    /** Gives the exit status. */
    stop,
    async kill() {
      child.kill('SIGKILL');
      await ended;
    },
  };
}
