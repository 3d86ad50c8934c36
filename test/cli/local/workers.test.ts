import { rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { certgate, spawnServer, toFlags } from '../../support/command.js';

let server;
const serving = async () =>
  (await server.withCertificate(server.admin).ok.get('/v1/status')).nodes.map(({ pid }) => pid);

beforeAll(async () => {
  server = await spawnServer({ workers: 2, drainDelayMs: 3000 });
});
afterAll(async () => {
  await server.stop();
  rmSync(server.dataDir, { recursive: true, force: true });
});

test('workers share the ports and the embedded database, and a change holds on all of them', async () => {
  expect(await serving()).toHaveLength(2);
  const machine = await server.identity('machine');
  const connections = Array.from({ length: 6 }, () => server.withCertificate(machine));
  const statuses = async () =>
    (await Promise.all(connections.map(({ get }) => get('/v1/whoami')))).map(({ status }) => status);
  expect(await statuses()).toEqual(Array(6).fill(200));
  await server.admin.ok.post('/v1/identities/machine/suspend');
  expect(await statuses()).toEqual(Array(6).fill(403));
  const { dataDir, publicPort } = server.settings;
  expect((await certgate(['doctor', ...toFlags({ dataDir, publicPort })])).code).toBe(0);
});

test('a worker that is killed is replaced', async () => {
  const [victim] = await serving();
  process.kill(victim, 'SIGKILL');
  const others = () =>
    serving().then(
      (pids) => pids.filter((pid) => pid !== victim).length,
      () => 0,
    );
  // A connection that was being handed to the worker as it died is never answered.
  await expect.poll(() => Promise.race([others(), sleep(2000, 0)]), { timeout: 50_000, interval: 250 }).toBe(2);
});

test('SIGTERM turns /readyz false while requests are still answered, and then ends everything', async () => {
  const pids = await serving();
  server.child.kill('SIGTERM');
  await expect.poll(async () => (await server.http.get('/readyz')).body.code, { timeout: 10_000 }).toBe('DRAINING');
  expect((await server.withCertificate(server.admin).get('/v1/whoami')).status).toBe(200);
  expect(await server.ended).toMatchObject({ code: 0 });
  for (const pid of pids) expect(() => process.kill(pid, 0)).toThrow('ESRCH');
});
