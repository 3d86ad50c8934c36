import { afterAll, beforeAll, expect, test } from 'vitest';
import { adminEnv, certgate } from '../../../support/command.js';
import { startServer } from '../../../support/server.js';

let server;
let admin;
let service;
const check = (identity, more = {}) => ({ identity, volume: 'logs', permission: 'read', ...more });
const logged = async (query = '') => (await admin.get(`/v1/decisions?limit=1000&${query}`)).items;
const total = async (key) =>
  (await admin.get('/v1/decisions/counts?hours=2')).hours.reduce((sum, hour) => sum + hour[key], 0);

beforeAll(async () => {
  server = await startServer({ decisionBufferSize: 100, decisionRetentionDays: 2, maxDecisions: 50 });
  admin = server.admin.ok;
  await admin.post('/v1/volume-groups', { name: 'ops' });
  await admin.post('/v1/volumes', { name: 'logs', volumeGroup: 'ops' });
  service = await server.identity('store', { role: 'storage_service' });
});
afterAll(() => server.stop());

test('denials are logged always, and allows on request', async () => {
  const checks = [check('admin'), check('STORE'), check('admin', { permission: 'write', log: true })];
  await service.ok.post('/v1/access/check-batch', { checks });
  expect(await logged()).toMatchObject([
    {
      askedBy: 'store',
      subject: 'admin',
      action: 'volume:write',
      resource: 'logs',
      allowed: true,
      policy: { id: 'AdministratorAccess' },
    },
    { subject: 'store', allowed: false, reason: 'NO_GRANT', policy: null },
  ]);
  expect([await total('allowed'), await total('denied'), await total('dropped')]).toEqual([2, 1, 0]);
  expect(await logged('subject=Store')).toHaveLength(1);
  expect(await logged('outcome=allowed&resource=logs')).toHaveLength(1);
  expect(await logged('resource=other')).toEqual([]);
  expect((await service.get('/v1/decisions')).status).toBe(403);
});

test('a name that a caller made up stays text on a terminal', async () => {
  await service.ok.post('/v1/access/check', check('\u001b[2Jgone'));
  const { stdout } = await certgate(['access', 'log', '--outcome', 'denied'], { env: adminEnv(server) });
  expect(stdout).toContain('\\u001b[2Jgone');
});

test('what does not fit is counted, and shows in status and metrics', async () => {
  await logged();
  await service.ok.post('/v1/access/check-batch', { checks: Array(200).fill(check('flood')) });
  expect(await logged('subject=flood')).toHaveLength(75);
  expect(await total('dropped')).toBe(125);
  expect((await admin.get('/v1/status')).warnings).toContainEqual(
    expect.objectContaining({ code: 'DECISIONS_DROPPED' }),
  );
  expect(await admin.get('/metrics')).toContain('certgate_decision_log_dropped_total 125');
});

test('the log keeps no more than its limit, and nothing past its retention', async () => {
  await server.runJob('trim the decision log');
  const first = await admin.get('/v1/decisions?limit=30');
  expect([first.items.length, (await logged(`cursor=${first.nextCursor}`)).length]).toEqual([30, 20]);
  server.advance(3 * 86_400_000);
  await service.ok.post('/v1/access/check', check('recent'));
  await server.runJob('trim the decision log');
  expect(await logged()).toMatchObject([{ subject: 'recent' }]);
});
