import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { sql } from 'kysely';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { MIGRATIONS } from '../../migrations/index.js';
import { openDatabase, PATIENT } from '../../src/core/db/database.js';
import { initdbAccount } from '../../src/core/db/embedded/account.js';
import { migrate } from '../../src/core/db/migrate.js';
import { PATIENTLY, startForTest } from '../faults/support.js';
import { scratchDir } from '../support/command.js';
import { freePort } from '../support/ports.js';
import { createDatabase, queryOnce } from '../support/postgres.js';
import { skipLoudly } from '../support/programs.js';
import { outcome } from '../support/server.js';
import { anIdentity } from '../support/things.js';

// pg_dump refuses a server that is newer than itself, as the embedded one usually is. So both are the system's here.
const VERSIONS = '/usr/lib/postgresql';
const BIN = (existsSync(VERSIONS) ? readdirSync(VERSIONS) : [])
  .map((version) => join(VERSIONS, version, 'bin'))
  .findLast((folder) => ['initdb', 'pg_dump', 'psql'].every((program) => existsSync(join(folder, program))));
if (!BIN) skipLoudly("the system's PostgreSQL is not installed");

describe.skipIf(!BIN)("on the system's PostgreSQL", () => {
  let folder;
  let postgres;
  let serverUrl;
  beforeAll(async () => {
    folder = scratchDir();
    const account = await initdbAccount();
    if (account) chownSync(folder, account.uid, account.gid);
    const options = { ...account, cwd: folder, stdio: 'ignore' };
    execFileSync(
      join(BIN, 'initdb'),
      ['-D', 'db', '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'],
      options,
    );
    const port = await freePort();
    postgres = spawn(join(BIN, 'postgres'), ['-D', 'db', '-F', '-h', '127.0.0.1', '-p', port, '-k', ''], options);
    serverUrl = `postgres://postgres@127.0.0.1:${port}/postgres`;
  });
  afterAll(async () => {
    postgres.kill('SIGQUIT');
    await once(postgres, 'close');
    rmSync(folder, { recursive: true });
  });

  /** A database that belongs to a role without any special right, as it would in production. */
  async function ownedDatabase() {
    await expect.poll(() => queryOnce(serverUrl, 'select'), PATIENTLY).toEqual([{}]);
    const url = new URL((await createDatabase(serverUrl)).url);
    const name = url.pathname.slice(1);
    await queryOnce(serverUrl, `create role ${name} login; alter database ${name} owner to ${name}`);
    return Object.assign(url, { username: name }).href;
  }

  test('a migration waits for pg_dump, says so, and holds up no suspension; and the dump restores', async () => {
    const url = await ownedDatabase();
    const server = await startForTest({ databaseUrl: url });
    const name = await anIdentity(server);
    // More than a pipe holds, so that pg_dump goes on until its output is read.
    await queryOnce(url, "create table ballast as select repeat('x', 1000) from generate_series(1, 2000)");
    const dump = spawn(join(BIN, 'pg_dump'), ['--no-owner', url], { stdio: ['ignore', 'pipe', 'inherit'] });
    onTestFinished(() => dump.kill());
    await once(dump.stdout, 'readable');

    const db = openDatabase({ connectionString: url }, PATIENT);
    MIGRATIONS['999-next'] = { up: (tx) => sql`alter table identities add column next text`.execute(tx) };
    onTestFinished(() => {
      delete MIGRATIONS['999-next'];
      return db.destroy();
    });
    const said = [];
    const migration = migrate(db, undefined, { report: (message) => said.push(message) });
    await expect.poll(() => said, PATIENTLY).toEqual([expect.stringMatching(/waits for pg_dump \(process \d+\)/)]);
    expect(await queryOnce(url, "select from pg_locks where not granted and locktype = 'relation'")).toEqual([]);
    expect(await outcome(server.admin.post(`/v1/identities/${name}/suspend`))).toBe('200');
    expect(said).toHaveLength(1);

    const script = Buffer.concat(await dump.stdout.toArray());
    await migration;
    expect(await queryOnce(url, 'select from identities where next is not null')).toEqual([]);
    delete MIGRATIONS['999-next'];

    const copy = await ownedDatabase();
    execFileSync(join(BIN, 'psql'), ['-qX', '-v', 'ON_ERROR_STOP=1', copy], { input: script });
    const restored = await startForTest({ databaseUrl: copy }, { beside: server });
    expect(await outcome(restored.admin.post(`/v1/identities/${name}/suspend`))).toBe('200');
    expect((await restored.admin.ok.get('/v1/status')).storage.bytes).toBeGreaterThan(0);
  }, 120_000);
});
