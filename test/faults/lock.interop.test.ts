import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { examine } from '../../src/server/doctor.js';
import { scratchDir } from '../support/command.js';
import { freePort } from '../support/ports.js';
import { createDatabase, queryOnce, startPostgres } from '../support/postgres.js';
import { findProgram, lacks } from '../support/programs.js';
import { outcome, startServer } from '../support/server.js';
import { sharedServer } from '../support/shared-server.js';
import { anIdentity } from '../support/things.js';
import { atPort, LAST_STATEMENT_OF_A_WRITE, replicate } from './databases.js';
import { PATIENTLY, relayedTo, startForTest, warningCodes } from './support.js';

const suspend = (node, name) => outcome(node.admin.post(`/v1/identities/${name}/suspend`));

/** Long enough for a slow machine. Without the protection, the lock is held for hours. */
const WILLING_TO_WAIT = { queryTimeoutMs: 40_000 };

describe('a node whose link is cut in the middle of a statement', () => {
  const server = sharedServer(WILLING_TO_WAIT);

  test('loses the revision lock to a suspension on another node, and its change with it', async () => {
    const name = await anIdentity(server);
    const { relay, databaseUrl } = await relayedTo(server.config.databaseUrl);
    const cutOff = await startForTest({ databaseUrl }, { beside: server });
    onTestFinished(relay.open);
    const cut = relay.cutDuring(LAST_STATEMENT_OF_A_WRITE);
    const lost = outcome(cutOff.admin.post('/v1/groups', { name: 'never' }));
    await cut;
    const stuck =
      "select from pg_stat_activity where state = 'active' and wait_event = 'ClientRead' and backend_xid is not null and datname = current_database()";
    await expect.poll(() => queryOnce(server.config.databaseUrl, stuck), PATIENTLY).not.toEqual([]);

    expect(await suspend(server, name)).toBe('200');
    relay.open();
    expect(await lost).toBe('503 DATABASE_UNAVAILABLE');
    await expect.poll(() => outcome(cutOff.admin.get('/v1/groups/never')), PATIENTLY).toBe('404 GROUP_NOT_FOUND');
  });
});

async function startPgBouncer(url) {
  const { hostname, port, username, password } = new URL(url);
  const [folder, listenPort] = [scratchDir(), await freePort()];
  chmodSync(folder, 0o755);
  writeFileSync(join(folder, 'users'), `"${username}" "${password}"\n`);
  const settings = `[databases]
* = host=${hostname} port=${port}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${listenPort}
unix_socket_dir =
pool_mode = session
default_pool_size = 40
auth_type = scram-sha-256
auth_file = ${join(folder, 'users')}
`;
  writeFileSync(join(folder, 'pgbouncer.ini'), settings);
  const asUser = process.getuid() === 0 ? ['-u', 'nobody'] : [];
  const child = spawn(findProgram('pgbouncer'), [...asUser, join(folder, 'pgbouncer.ini')], { stdio: 'ignore' });
  const ended = once(child, 'close');
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await ended;
    rmSync(folder, { recursive: true });
  });
  const pooled = atPort(url, listenPort);
  await expect.poll(() => queryOnce(pooled, 'select'), PATIENTLY).toEqual([{}]);
  return pooled;
}

test.skipIf(lacks('pgbouncer'))('behind PgBouncer in session mode, a node that pauses loses the lock', async () => {
  const database = await createDatabase();
  onTestFinished(database.drop);
  const server = await startForTest({ databaseUrl: await startPgBouncer(database.url), ...WILLING_TO_WAIT });
  const pausing = await startForTest({}, { beside: server });
  const name = await anIdentity(server);

  let resume;
  const paused = pausing.core.write({ type: 'system', name: 'test' }, () => new Promise((end) => (resume = end)));
  await expect.poll(() => resume, PATIENTLY).toBeDefined();
  onTestFinished(resume);
  expect(await suspend(server, name)).toBe('200');
  resume();
  await expect(paused).rejects.toMatchObject({ code: 'DATABASE_UNAVAILABLE' });
  expect(await outcome(pausing.admin.post(`/v1/identities/${name}/resume`))).toBe('200');
});

describe('with the synchronous standby down', () => {
  let primary;
  let standby;
  let server;
  beforeAll(async () => {
    [primary, standby] = await Promise.all([startPostgres({ fsync: 'off' }), startPostgres({ fsync: 'off' })]);
    await replicate(primary, standby);
    server = await startServer({ databaseUrl: primary.url, queryTimeoutMs: 3000 });
  });
  afterAll(async () => {
    await server?.stop();
    await Promise.all([primary.destroy(), standby.destroy()]);
  });
  const waiters = () =>
    queryOnce(primary.url, "select pid from pg_stat_activity where wait_event = 'SyncRep' and query = 'commit'");

  test('no change is acknowledged, no backend is left behind, and status and doctor name the standby', async () => {
    const names = [await anIdentity(server), await anIdentity(server), await anIdentity(server)];
    expect(await warningCodes(server)).toEqual([]);
    await standby.stop('immediate');
    onTestFinished(standby.restart);

    for (const name of names) {
      const { status, body } = await server.admin.post(`/v1/identities/${name}/suspend`);
      expect({ status, detail: body.detail }).toEqual({
        status: 503,
        detail: expect.stringContaining('did not confirm'),
      });
    }
    await expect.poll(waiters, PATIENTLY).toEqual([]);
    expect(await outcome(server.http.get('/readyz'))).toBe('200');
    expect(await warningCodes(server)).toEqual(['STANDBY_MISSING']);
    const detail = expect.stringContaining('synchronous standby');
    expect(await examine(server.core)).toContainEqual({ check: 'status', level: 'fault', detail });
  });

  test('a commit whose wait is cancelled is not acknowledged, though PostgreSQL calls it done', async () => {
    await expect.poll(() => warningCodes(server), PATIENTLY).toEqual([]);
    const patient = await startForTest(WILLING_TO_WAIT, { beside: server });
    const name = await anIdentity(patient);
    await standby.stop('immediate');
    onTestFinished(standby.restart);
    const suspension = suspend(patient, name);
    await expect.poll(waiters, PATIENTLY).not.toEqual([]);
    for (const { pid } of await waiters()) await queryOnce(primary.url, `select pg_cancel_backend(${pid})`);
    expect(await suspension).toBe('503 DATABASE_UNAVAILABLE');
  });
});
