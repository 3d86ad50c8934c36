import { expect, test } from 'vitest';
import { outcome } from '../../../support/server.js';
import { sharedServer } from '../../../support/shared-server.js';
import { anIdentity, aRole } from '../../../support/things.js';

const server = sharedServer();

test("an edit of a custom role holds for its holders' next request", async () => {
  const role = await aRole(server, ['SYSTEM:getstatus']);
  const holder = await server.identity('holder', { role });
  expect((await holder.ok.get('/v1/whoami')).actions).toEqual(['system:GetStatus']);
  expect(await outcome(holder.get('/v1/status'))).toBe('200');
  await server.admin.ok.patch(`/v1/roles/${role}`, { actions: [] });
  expect(await outcome(holder.get('/v1/status'))).toBe('403 NOT_ALLOWED');
});

test.each(['*', 'iam:*', 'volume:Read', 'self:Read'])('%s is not an action for a role', async (action) => {
  const { body } = await server.admin.post('/v1/roles', { name: 'wide', actions: [action] });
  expect(body).toMatchObject({ status: 400, detail: expect.stringContaining(action) });
});

test('what is built in is not changed, deleted or shadowed', async () => {
  const { admin } = server;
  const replies = [
    admin.patch('/v1/roles/member', { actions: ['authz:Check'] }),
    admin.delete('/v1/roles/viewer'),
    admin.delete('/v1/groups/admin-group'),
    admin.post('/v1/roles', { name: 'Super_Admin', actions: [] }),
  ];
  expect(await Promise.all(replies.map(outcome))).toEqual([...Array(3).fill('409 BUILT_IN'), '409 NAME_TAKEN']);
});

test('a role is deleted only when all who have it are revoked', async () => {
  const { admin } = server;
  const role = await aRole(server);
  const name = await anIdentity(server, 'SUSPENDED', { role });
  expect(await outcome(admin.delete(`/v1/roles/${role}`))).toBe('409 ROLE_IN_USE');
  await admin.ok.post(`/v1/identities/${name}/revoke`);
  await admin.ok.delete(`/v1/roles/${role}`);
  expect((await admin.ok.get(`/v1/identities/${name}`)).role).toBe('member');
});
