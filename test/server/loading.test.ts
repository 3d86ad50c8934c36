import { rmSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { expect, onTestFinished, test, vi } from 'vitest';
import { scratchDir, startCommand, toFlags } from '../support/command.js';
import { freePorts } from '../support/ports.js';
import { queryOnce } from '../support/postgres.js';
import { caller, outcome } from '../support/server.js';
import { sharedServer } from '../support/shared-server.js';
import { anIdentity, aVolume, reasonFor } from '../support/things.js';

const PATIENTLY = { timeout: 45_000, interval: 50 };
const NEVER_GIVING_UP = { queryTimeoutMs: 60_000 };
const server = sharedServer(NEVER_GIVING_UP);
const query = (statement) => queryOnce(server.config.databaseUrl, statement);

/** No node can finish loading until the returned function is called. */
async function holdUpLoading() {
  const client = new pg.Client(server.config.databaseUrl);
  await client.connect();
  await client.query('begin; lock table roles');
  const release = () => client.end();
  onTestFinished(release);
  return release;
}

async function startFurtherNode(flags = {}) {
  const [ports, dataDir] = [await freePorts(), scratchDir()];
  const shared = { databaseUrl: server.config.databaseUrl, masterKeyFile: join(server.dataDir, 'master.key') };
  const command = startCommand(['serve', ...toFlags({ ...ports, ...shared, ...NEVER_GIVING_UP, dataDir, ...flags })]);
  const http = caller(`http://localhost:${ports.httpPort}`);
  onTestFinished(async () => {
    http.close();
    command.child.kill();
    await command.ended;
    rmSync(dataDir, { recursive: true });
  });
  await vi.waitFor(() => http.ok.get('/healthz'), PATIENTLY);
  return { ...command, http, anonymous: caller(`https://localhost:${ports.publicPort}`, { ca: server.ca }) };
}

test.each([1, 2])(
  'a starting node with %i workers is alive and not ready, and other requests wait',
  async (workers) => {
    const release = await holdUpLoading();
    const node = await startFurtherNode({ workers });
    let answered = false;
    const waiting = node.http.get('/pki/ca.pem').finally(() => (answered = true));

    expect(await outcome(node.http.get('/readyz'))).toBe('503 LOADING');
    expect((await node.http.get('/healthz?from=probe')).body).toEqual({ status: 'ok' });
    // A refused connection sends a client or a TCP balancer to another node at once.
    await expect(node.anonymous.get('/healthz')).rejects.toMatchObject({ code: 'ECONNREFUSED' });
    expect(node.output.stdout + node.output.stderr).not.toContain('certgate is ready');
    expect(answered).toBe(false);

    await release();
    expect((await waiting).body).toBe((await server.http.get('/pki/ca.pem')).body);
    await node.printed(/certgate is ready/);
    expect(await outcome(node.http.get('/readyz'))).toBe('200');
    expect(await outcome(node.anonymous.get('/readyz'))).toBe('200');
    node.anonymous.close();
  },
);

test('a node whose loading fails ends, although its port is open and a request waits there', async () => {
  await holdUpLoading();
  const node = await startFurtherNode();
  const waiting = node.http.get('/pki/ca.pem').catch(({ code }) => code);
  const blocked = "select pg_terminate_backend(pid) from pg_locks where not granted and relation = 'roles'::regclass";
  await vi.waitUntil(async () => (await query(blocked)).length > 0, PATIENTLY);
  expect((await node.ended).code).not.toBe(0);
  expect(await waiting).toMatch(/^ECONN/);
});

test('a node that loads again is alive and not ready, and a check waits for what it loads', async () => {
  const [identity, volume] = [await anIdentity(server), await aVolume(server)];
  const release = await holdUpLoading();
  // As after a restore, the log does not lead to this revision.
  await query(`
    update identities set state = 'SUSPENDED', holds = '{manager}' where name = '${identity}';
    update revision set revision = revision + 5, head_commit_id = gen_random_uuid();
    insert into change_log (revision, commit_id, changes) select revision, head_commit_id, '[]' from revision`);

  // The first of these may itself be what finds the gap.
  for (let probes = 0; probes < 2; probes++) expect(await outcome(server.http.get('/readyz'))).toBe('503 LOADING');
  expect(await outcome(server.http.get('/healthz'))).toBe('200');
  const reason = reasonFor(server, { identity }, volume);
  await release();
  expect(await reason).toBe('IDENTITY_SUSPENDED');
  expect(await outcome(server.http.get('/readyz'))).toBe('200');
});
