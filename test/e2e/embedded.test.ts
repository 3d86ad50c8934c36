import { existsSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it, vi } from 'vitest';
import { clusterIn } from '../../src/core/db/embedded/cluster.js';
import { findPostmaster } from '../../src/core/db/embedded/postmaster.js';
import { failing, modeOf } from '../cli/harness.js';
import { adminEnv, certgate, scratchDir, spawnServer, startCommand, toFlags } from '../support/command.js';
import { freePorts } from '../support/ports.js';

// One data directory goes through its life, so these tests run in order.

const folder = scratchDir();
const dataDir = join(folder, 'data');
const read = (name) => readFileSync(join(dataDir, name), 'utf8');
let settings;
let server;

beforeAll(async () => {
  settings = { dataDir, ...(await freePorts()) };
});

afterAll(async () => {
  await server?.stop();
  rmSync(folder, { recursive: true });
});

it('sets itself up, though its first start was killed', async () => {
  const first = startCommand(['serve', ...toFlags(settings)]);
  await vi.waitUntil(() => existsSync(join(dataDir, 'master.key')), { timeout: 50_000, interval: 1 });
  first.child.kill('SIGKILL');
  await first.ended;
  server = await spawnServer(settings);
  expect(await server.admin.ok.get('/v1/whoami')).toMatchObject({ name: 'admin', role: 'super_admin' });
  const modes = ['.', 'master.key', 'admin-key.pem', 'admin.pem', 'ca.pem'].map((name) => modeOf(join(dataDir, name)));
  expect([modes[0] & 0o066, ...modes.slice(1)]).toEqual([0, 0o600, 0o600, 0o644, 0o644]);
}, 120_000);

it('prints next commands that work as they stand', async () => {
  const [, line] = await server.printed(/ (profile set .*\\\n.*)\n/);
  const env = { CERTGATE_HOME: join(folder, 'profiles') };
  expect(await certgate(line.split(/[\s\\]+/), { env })).toMatchObject({ code: 0 });
  expect((await certgate(['whoami'], { env })).stdout).toMatch(/^name +admin\n/);
});

it('has everything that it acknowledged after kill -9', async () => {
  const [kept, dropped] = [await server.identity('kept'), await server.identity('dropped')];
  await server.admin.ok.post('/v1/identities/dropped/revoke');
  const { checkpoint } = await server.admin.ok.post('/v1/audit/verify');
  const acknowledged = [];
  const write = async (writer) => {
    for (let turn = 0; ; turn++) {
      acknowledged.push((await server.admin.ok.post('/v1/groups', { name: `g-${writer}-${turn}` })).name);
      if (acknowledged.length === 40) server.child.kill('SIGKILL');
    }
  };
  await Promise.allSettled([0, 1, 2, 3].map(write));
  expect(await server.stop('SIGKILL')).toMatchObject({ signal: 'SIGKILL' });
  expect(acknowledged.length).toBeGreaterThanOrEqual(40);

  const { ca } = server;
  server = await spawnServer(settings);
  expect(server.ca).toBe(ca);
  const { items } = await server.admin.ok.get('/v1/groups?limit=1000');
  expect(items.map(({ name }) => name)).toEqual(expect.arrayContaining(acknowledged));
  expect((await server.withCertificate(kept).get('/v1/whoami')).status).toBe(200);
  expect((await server.withCertificate(dropped).get('/v1/whoami')).status).toBe(401);
  expect(await server.admin.ok.post('/v1/audit/verify', { checkpoint })).toMatchObject({ ok: true });
});

it('recovers a locked-out admin beside the running server, and records that', async () => {
  const { credential } = await server.admin.ok.get('/v1/whoami');
  await server.admin.ok.post(`/v1/certificates/${credential.id}/revoke`);
  expect(await certgate(['whoami'], { env: adminEnv(server) })).toMatchObject(failing(4, /CERTIFICATE_REVOKED/));
  expect(await certgate(['admin', 'recover', '--data-dir', dataDir])).toMatchObject({ code: 0 });
  const admin = server.withCertificate({ cert: read('admin.pem'), key: read('admin-key.pem') });
  expect((await admin.ok.get('/v1/audit?action=system:RecoverAdmin')).items).toMatchObject([
    { target: 'identity:admin' },
  ]);
  expect((await server.admin.get('/v1/whoami')).status).toBe(401);
  expect(modeOf(join(dataDir, 'admin-key.pem'))).toBe(0o600);
});

it('stops its PostgreSQL with it, and recovers an admin while it is stopped', async () => {
  expect(await server.stop()).toMatchObject({ code: 0 });
  expect(findPostmaster(clusterIn(dataDir))).toBeUndefined();
  rmSync(join(dataDir, 'admin-key.pem'));
  expect(await certgate(['admin', 'recover', '--data-dir', dataDir, '--name', 'second'])).toMatchObject({ code: 0 });
  expect(findPostmaster(clusterIn(dataDir))).toBeUndefined();
  server = await spawnServer(settings);
  expect(await server.admin.ok.get('/v1/whoami')).toMatchObject({ name: 'second', role: 'super_admin' });
  await server.stop();
});

it('refuses to start once the database is wiped, and makes no new CA', async () => {
  const files = () => ['ca.pem', 'admin.pem', 'master.key'].map(read);
  const before = files();
  renameSync(clusterIn(dataDir).dir, join(folder, 'lost'));
  expect(await certgate(['serve', ...toFlags(settings)])).toMatchObject(failing(1, /restore a backup/i));
  expect(files()).toEqual(before);
  expect(existsSync(clusterIn(dataDir).dir)).toBe(false);
});
