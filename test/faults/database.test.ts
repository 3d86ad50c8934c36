import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { sql } from 'kysely';
import pg from 'pg';
import { pino } from 'pino';
import { describe, expect, onTestFinished, test } from 'vitest';
import { loadConfig } from '../../src/core/config/load.js';
import { openDatabase } from '../../src/core/db/database.js';
import { groups } from '../../src/core/db/entity-tables.js';
import { examine } from '../../src/server/doctor.js';
import { withAdvisoryLock } from '../../src/server/jobs.js';
import { openNode, startNode } from '../../src/server/node.js';
import { openCore } from '../../src/server/open-core.js';
import { scratchDir } from '../support/command.js';
import { freePorts } from '../support/ports.js';
import { createDatabase, queryOnce } from '../support/postgres.js';
import { newKey, outcome, startServer } from '../support/server.js';
import { sharedServer } from '../support/shared-server.js';
import { anIdentity } from '../support/things.js';
import { PATIENTLY, relayedTo, startForTest, warningCodes } from './support.js';

async function aDatabase() {
  const { url, drop } = await createDatabase();
  onTestFinished(drop);
  return url;
}

test('no default of the database matters', async () => {
  const url = await aDatabase();
  const defaults = [
    "DateStyle = 'SQL, DMY'",
    "TimeZone = 'Asia/Kathmandu'",
    "IntervalStyle = 'sql_standard'",
    "bytea_output = 'escape'",
    "client_encoding = 'LATIN1'",
    'standard_conforming_strings = off',
    'array_nulls = off',
    "default_transaction_isolation = 'serializable'",
    "synchronous_commit = 'local'",
    'idle_in_transaction_session_timeout = 0',
    "lock_timeout = '1ms'",
  ];
  const name = new URL(url).pathname.slice(1);
  await queryOnce(url, defaults.map((setting) => `alter database ${name} set ${setting}`).join(';'));
  const server = await startForTest({ databaseUrl: url });
  const other = await startForTest({}, { beside: server });

  const { token } = await server.admin.ok.post('/v1/enrollment-tokens', {});
  const enrollment = await other.anonymous.ok.post('/v1/enrollments', { csr: (await newKey('web-1')).csr, token });
  expect(enrollment.state).toBe('ACTIVE');
  const attributes = { site: '東京 \\n' };
  const racing = [server, other, server, other].map((node) => anIdentity(node, 'SUSPENDED', { attributes }));
  const [identity] = await Promise.all(racing);
  expect((await other.admin.ok.get(`/v1/identities/${identity}`)).attributes).toEqual(attributes);
  expect(await server.admin.ok.post('/v1/audit/verify')).toMatchObject({ ok: true });
  expect(await warningCodes(server)).toEqual([]);
  const { rows } = await sql`select current_setting('synchronous_commit') as mode`.execute(server.core.db);
  expect(rows).toEqual([{ mode: 'on' }]);
});

test('two installations live in two schemas of one database, and share no lock', async () => {
  const url = await aDatabase();
  const inSchema = (name) => ({ databaseUrl: `${url}?options=-c%20search_path%3D${name}` });
  await expect(startServer(inSchema('second'))).rejects.toThrow('No schema in the search_path exists');
  await queryOnce(url, 'create schema second');
  const first = await startForTest({ databaseUrl: url });
  const second = await startForTest(inSchema('second'));
  const name = await anIdentity(second);
  expect(await outcome(first.admin.get(`/v1/identities/${name}`))).toBe('404 IDENTITY_NOT_FOUND');
  const taken = {};
  await withAdvisoryLock(first.core.db, 'a job', async () => {
    taken.bySame = await withAdvisoryLock(first.core.db, 'a job', () => {});
    taken.byOther = await withAdvisoryLock(second.core.db, 'a job', () => {});
  });
  expect(taken).toEqual({ bySame: false, byOther: true });
});

test('a data directory that cannot be made is refused in words', async () => {
  const scratch = scratchDir();
  onTestFinished(() => rmSync(scratch, { recursive: true }));
  writeFileSync(join(scratch, 'file'), '');
  const dataDir = join(scratch, 'file', 'data');
  const words = /certgate cannot use .*file.*: not a directory\. --data-dir must name a folder/;
  await expect(openNode(loadConfig({ dataDir }, {}), 'serve')).rejects.toThrow(words);
  await expect(openNode(loadConfig({ dataDir, databaseUrl: await aDatabase() }, {}), 'init')).rejects.toThrow(words);
});

describe('one installation', () => {
  const server = sharedServer();
  const query = (statement) => queryOnce(server.config.databaseUrl, statement);
  const sleepers = () =>
    query("select from pg_stat_activity where datname = current_database() and wait_event = 'PgSleep'");

  test('a query that misses its deadline ends at the server', async () => {
    const db = openDatabase(server.core.connection, { size: 1, deadlineMs: 1000 });
    onTestFinished(() => db.destroy());
    await expect(sql`select pg_sleep(600)`.execute(db)).rejects.toMatchObject({ code: 'DATABASE_UNAVAILABLE' });
    await expect.poll(sleepers, PATIENTLY).toEqual([]);
  });

  test('so does one that no timeout of the server would end', async () => {
    const db = openDatabase(server.core.connection, { size: 1, deadlineMs: 1000 });
    onTestFinished(() => db.destroy());
    const unbounded = db.connection().execute(async (session) => {
      await sql`select set_config('statement_timeout', '0', false), set_config('client_connection_check_interval', '0', false)`.execute(
        session,
      );
      await sql`select pg_sleep(600)`.execute(session);
    });
    await expect(unbounded).rejects.toMatchObject({ code: 'DATABASE_UNAVAILABLE' });
    await expect.poll(sleepers, PATIENTLY).toEqual([]);
  });

  test('a very large statement gets more time', async () => {
    const db = openDatabase(server.core.connection, { size: 1, deadlineMs: 1000 });
    onTestFinished(() => db.destroy());
    const large = sql`select length(${'x'.repeat(40_000_000)}), pg_sleep(1.5)`;
    const { rows } = await db.transaction().execute((tx) => large.execute(tx));
    expect(rows[0].length).toBe(40_000_000);
  });

  test('a large write may hold the lock for longer than a small one', async () => {
    const allowances = [];
    const rule = async ({ tx }) => {
      const { rows } = await sql`select current_setting('idle_in_transaction_session_timeout') as ms`.execute(tx);
      allowances.push(rows[0].ms);
    };
    const capability = { open: () => ({ rules: [rule] }) };
    const { core, close } = await openCore({ ...server.core, capabilities: [capability] });
    onTestFinished(close);
    for (const count of [10, 10_000]) {
      const stage = (unit) => {
        for (let at = 0; at < count; at++) {
          unit.put(groups, { id: `g${at}`, name: `g${at}`, policyIds: [], builtIn: false, createdAt: unit.now });
        }
      };
      await core.write({ type: 'system', name: 'test' }, stage, { dryRun: true });
    }
    expect(allowances).toEqual(['10s', '15s']);
  });

  test("status and doctor name another program's session that holds the lock", async () => {
    const holder = new pg.Client({ connectionString: server.config.databaseUrl, application_name: 'psql' });
    await holder.connect();
    onTestFinished(() => holder.end());
    await holder.query('begin; select from revision for update');
    const detail = expect.stringContaining(`process ${holder.processID} (psql)`);
    const warnings = async () => (await server.admin.ok.get('/v1/status')).warnings;
    await expect.poll(warnings, PATIENTLY).toContainEqual({ code: 'LOCK_HELD', detail });
    expect(await examine(server.core)).toContainEqual({ check: 'status', level: 'fault', detail });
  });

  test('a node that starts before its database waits for it, or until it is told to stop', async () => {
    const { relay, databaseUrl } = await relayedTo(server.config.databaseUrl);
    relay.down();
    const dataDir = scratchDir();
    onTestFinished(() => rmSync(dataDir, { recursive: true }));
    const masterKeyFile = join(server.dataDir, 'master.key');
    const config = loadConfig({ dataDir, databaseUrl, masterKeyFile, drainDelayMs: 0, ...(await freePorts()) }, {});
    const lines = [];
    const log = pino({}, { write: (line) => lines.push(JSON.parse(line).msg) });

    const stopping = new AbortController();
    const stopped = startNode(config, { log, signal: stopping.signal }).catch((error) => error.message);
    await expect
      .poll(() => lines, PATIENTLY)
      .toContainEqual(expect.stringMatching(/cannot be reached.*Waiting for it/));
    stopping.abort();
    expect(await stopped).toContain('cannot be reached');

    const tries = relay.connections;
    const starting = startNode(config, { log });
    await expect.poll(() => relay.connections, PATIENTLY).toBeGreaterThan(tries);
    relay.open();
    const node = await starting;
    onTestFinished(node.stop);
    expect(node.core.replica.entities.identityNamed('admin')).toBeDefined();
  });

  test('it does not wait for a wrong password to come right', async () => {
    const databaseUrl = Object.assign(new URL(server.config.databaseUrl), { password: 'wrong' }).href;
    await expect(startNode({ ...server.config, databaseUrl })).rejects.toThrow('password authentication failed');
  });

  test('without its database a node serves the trust bundle and its metrics, and nothing else', async () => {
    const member = await server.identity('a-member');
    const { relay, databaseUrl } = await relayedTo(server.config.databaseUrl);
    const node = await startForTest({ databaseUrl }, { beside: server });
    expect(await node.admin.ok.get('/metrics')).toContain('\ncertgate_database_up 1');
    relay.down();
    onTestFinished(relay.open);
    expect(await node.http.ok.get('/pki/ca.pem')).toBe(server.ca);
    expect(await node.admin.ok.get('/metrics')).toContain('\ncertgate_database_up 0');
    expect(await outcome(node.withCertificate(member).get('/metrics'))).toBe('403 NOT_ALLOWED');
    expect(await outcome(node.anonymous.get('/metrics'))).toBe('401 UNAUTHENTICATED');
    for (const path of ['/readyz', '/pki/crls.pem', '/v1/whoami']) {
      expect(await outcome(node.admin.get(path)), path).toBe('503 DATABASE_UNAVAILABLE');
    }
  });
});
