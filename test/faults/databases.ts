import { execFileSync } from 'node:child_process';
import { appendFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** Part of the statement that stores a change, by which time its node holds the revision lock. */
export const LAST_STATEMENT_OF_A_WRITE = 'update revision set';

export const atPort = (url, port) => Object.assign(new URL(url), { port }).href;

/** Makes `standby` a synchronous copy of `primary`. */
export async function replicate(primary, standby) {
  await Promise.all([primary.stop(), standby.stop()]);
  appendFileSync(join(primary.clusterDir, 'pg_hba.conf'), '\nhost replication all 127.0.0.1/32 scram-sha-256\n');
  rmSync(standby.clusterDir, { recursive: true });
  execFileSync('cp', ['-a', primary.clusterDir, standby.clusterDir]);
  writeFileSync(join(standby.clusterDir, 'standby.signal'), '');
  appendFileSync(
    join(standby.clusterDir, 'postgresql.auto.conf'),
    `primary_conninfo = '${primary.url}'\nwal_retrieve_retry_interval = 200\n`,
  );
  appendFileSync(join(primary.clusterDir, 'postgresql.auto.conf'), "synchronous_standby_names = '*'\n");
  await primary.restart();
  await standby.restart();
}
