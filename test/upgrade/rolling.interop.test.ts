import { once } from 'node:events';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { connect, createServer } from 'node:tls';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { createGuard } from '../../src/sdk/guard/index.js';
import { PATIENTLY } from '../faults/support.js';
import { createVolume, seeded, startTraffic, until } from '../faults/traffic.js';
import { adminEnv, certgate, scratchDir, spawnServer } from '../support/command.js';
import { createDatabase, queryOnce } from '../support/postgres.js';
import { newKey, outcome } from '../support/server.js';
import { aGrant, anIdentity } from '../support/things.js';
import { buildRelease, lacksRelease } from './released.js';

const LONG = 180_000;

/** The server's end of a connection that this machine has opened with its certificate. */
async function connectionFrom({ ca, cert, key }) {
  const server = createServer({ ca, cert, key, requestCert: true }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const client = connect({ host: '127.0.0.1', port: server.address().port, cert, key, rejectUnauthorized: false });
  const [socket] = await once(server, 'secureConnection');
  onTestFinished(() => {
    for (const end of [client, socket]) end.on('error', () => {}).destroy();
    server.close();
  });
  return socket;
}

describe.skipIf(lacksRelease())('a rolling upgrade from version 0.1.0', () => {
  let release;
  let database;
  const dirs = [];
  const nodes = [];
  let common;
  let traffic;
  const query = (statement) => queryOnce(database.url, statement);
  const start = (settings, main = undefined) => spawnServer({ ...common, ...settings }, { adminDir: dirs[0], main });
  const question = (identity) => ({ identity, volume: 'data', permission: 'read' });
  const file = (name) => join(dirs[0], name);
  const adminFiles = () => ({ caFile: file('ca.pem'), certFile: file('admin.pem'), keyFile: file('admin-key.pem') });
  async function changes(count) {
    const goal = traffic.seen.changes + count;
    await until('changes', () => traffic.seen.changes >= goal);
  }

  beforeAll(async () => {
    release = buildRelease();
    database = await createDatabase();
    dirs.push(scratchDir(), scratchDir());
    await certgate(['init', '--data-dir', dirs[0], '--database-url', database.url], { main: release.main });
    common = { databaseUrl: database.url, masterKeyFile: join(dirs[0], 'master.key'), drainDelayMs: 0 };
    for (const dataDir of dirs) nodes.push(await start({ dataDir }, release.main));
    await createVolume(nodes[0]);
  }, LONG);
  afterAll(async () => {
    await traffic?.stop();
    await Promise.all(nodes.map((node) => node.stop('SIGKILL')));
    await database?.drop();
    for (const dir of dirs) rmSync(dir, { recursive: true });
  });

  test(
    "lets today's strict guard decide through an old node",
    async () => {
      const [node] = nodes;
      const machine = await node.identity('guarded-early');
      await aGrant(node, { identity: machine.name });
      const errors = [];
      const onError = (error) => errors.push(error);
      const guard = await createGuard({ url: node.urls.mtls, ...adminFiles(), timeoutMs: 20_000, onError });
      onTestFinished(() => guard.close());
      const socket = await connectionFrom(machine);
      const reasonOn = async (volume) => (await guard.authorize(socket, volume, 'read')).reason;
      expect(await Promise.all(['data', 'other'].map(reasonOn))).toEqual(['GRANTED', 'VOLUME_UNKNOWN']);
      await node.admin.ok.post(`/v1/certificates/${machine.serial}/revoke`);
      expect(await reasonOn('data')).toMatch(/CERTIFICATE_REVOKED|CONNECTION_CLOSED/);
      expect(errors).toEqual([]);
    },
    LONG,
  );

  test(
    'gives no wrong allow, and the old node neither answers nor writes from the migration on',
    async () => {
      const old = nodes[1];
      const reader = await anIdentity(old);
      await aGrant(old, { identity: reader });
      traffic = startTraffic(nodes, seeded(5));
      await changes(30);

      await nodes[0].stop();
      Object.assign(nodes[0], await start(nodes[0].settings));
      const [{ migratedAt }] = await query('select now()::text as "migratedAt"');
      const { csr } = await newKey();
      async function expectRefusals() {
        const replies = [
          old.admin.post('/v1/access/check', question(reader)),
          old.admin.post(`/v1/identities/${reader}/certificates`, { csr }),
          old.admin.post('/admin/api/iam/access-keys', { username: reader }),
          old.http.get('/readyz'),
          old.http.get('/pki/crls.pem'),
        ];
        for (const reply of replies) expect(await outcome(reply)).toBe('503 DATABASE_UNAVAILABLE');
      }
      await expectRefusals();
      await changes(30);
      await query('delete from change_log where revision < (select revision from revision)');
      await expectRefusals();
      // Not even its heartbeat gets through.
      await old.printed(/"job":"report this node".*upgrade this node/);
      expect(await query(`select from nodes where pid = ${old.child.pid} and seen_at > '${migratedAt}'`)).toEqual([]);

      await old.stop();
      await expect(start(old.settings, release.main)).rejects.toThrow('The database is newer than this certgate');
      Object.assign(old, await start(old.settings));
      expect(await old.admin.ok.post('/v1/access/check', question(reader))).toMatchObject({ allowed: true });
      await changes(30);
      await traffic.stop();
      expect(traffic.seen.wrongAllows).toBe(0);
      expect(Math.min(traffic.seen.allows, traffic.seen.denials)).toBeGreaterThan(10);
      expect(await query('select id from certificates except select id from lineage')).toEqual([]);
      expect(await old.admin.ok.post('/v1/audit/verify')).toMatchObject({ ok: true });
    },
    LONG,
  );

  test(
    'leaves the released command, client and guards working',
    async () => {
      const [node] = nodes;
      const status = await certgate(['status'], { main: release.main, env: adminEnv(node) });
      expect(status).toMatchObject({ code: 0, stderr: expect.not.stringContaining('rror') });

      const [{ createClient }, guards] = await Promise.all([release.load('client'), release.load('guard')]);
      const [ca, cert, key] = ['ca.pem', 'admin.pem', 'admin-key.pem'].map((name) => readFileSync(file(name)));
      const client = createClient({ url: node.urls.mtls, ca, cert, key });
      onTestFinished(client.close);
      for (const mode of ['strict', 'local']) {
        const machine = await node.identity(`guarded-${mode}`);
        await aGrant(node, { identity: machine.name });
        const guard = await guards.createGuard({ url: node.urls.mtls, mode, ...adminFiles() });
        onTestFinished(() => guard.close());
        const socket = await connectionFrom(machine);
        const reason = async () => (await guard.authorize(socket, 'data', 'read')).reason;
        await expect.poll(reason, PATIENTLY).toBe('GRANTED');
        await client.suspendIdentity({ name: machine.name });
        await expect.poll(reason, PATIENTLY).toBe('IDENTITY_SUSPENDED');
      }
    },
    LONG,
  );
});
