import { expect, it } from 'vitest';
import { failing, useServer } from '../../cli/harness.js';

const world = useServer();

function recover(...flags) {
  const { dataDir, databaseUrl } = world.server.config;
  return world.admin(['admin', 'recover', '--data-dir', dataDir, '--database-url', databaseUrl, ...flags]);
}

it('needs the master key', async () => {
  const other = world.file('master.key', 'ab'.repeat(32));
  expect(await recover('--master-key-file', other)).toMatchObject(failing(1, /does not open the database/));
});

it('raises a suspended identity without bringing its old certificate back', async () => {
  const before = await world.server.identity('ops');
  await world.server.admin.ok.post('/v1/identities/ops/suspend');
  expect(await recover('--name', 'ops')).toMatchObject({ code: 0 });
  expect(await world.admin.json('whoami')).toMatchObject({ name: 'ops', role: 'super_admin', groups: ['admin-group'] });
  expect((await before.get('/v1/whoami')).status).toBe(401);
});

it('makes a new identity in the place of a revoked one', async () => {
  const { id } = await world.admin.json('identity revoke admin');
  expect(await recover()).toMatchObject({ code: 0, stdout: expect.stringContaining('admin-password.txt') });
  expect(await world.admin.json('whoami')).toMatchObject({ name: 'admin', id: expect.not.stringContaining(id) });
  expect((await world.server.admin.get('/v1/whoami')).status).toBe(401);
});

it('names the sources, which no remedy ends', async () => {
  const base = 'dc=example,dc=org';
  const source = {
    type: 'ldap',
    url: 'ldap://127.0.0.1:1',
    userBaseDn: base,
    groupBaseDn: base,
    syncIntervalSeconds: 0,
  };
  await world.admin.ok(['source', 'put', 'planted', world.file('source.json', JSON.stringify(source))]);
  expect((await recover('--dry-run')).stdout).toContain('Check: planted.');
});
