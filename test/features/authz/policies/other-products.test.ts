import { describe, expect, it } from 'vitest';
import { DAY_MS } from '../../../../src/api/time.js';
import { allow } from '../../../policy/documents/decide.js';
import { outcome } from '../../../support/server.js';
import { sharedServer } from '../../../support/shared-server.js';

// Requests as the scripts of other products with AWS-style IAM send them.

const server = sharedServer();

it('a group keeps its description, which can be changed', async () => {
  const { ok } = server.admin;
  await ok.post('/admin/iam/groups', { groupName: 'nights', description: 'The night shift' });
  expect((await ok.get('/v1/groups?search=nights')).items).toMatchObject([{ description: 'The night shift' }]);
  await ok.patch('/v1/groups/nights', { description: 'Late' });
  expect(await ok.get('/admin/iam/groups/nights')).toMatchObject({ description: 'Late' });
});

it('groups and policies are given under the path of whoever gets them, by the same rules', async () => {
  const { ok } = server.admin;
  await server.identity('ana');
  await ok.post('/admin/iam/groups', { groupName: 'ops' });
  await ok.post('/admin/iam/policies', { name: 'read', document: allow({ Action: 'volume:Read' }) });
  await ok.post('/admin/iam/users/ana/groups', { groupName: 'ops' });
  await ok.post('/admin/iam/groups/ops/policies', { policyName: 'read' });
  await ok.post('/admin/iam/users/ana/policies', { policyName: 'read' });
  expect(await ok.get('/v1/groups/ops')).toMatchObject({ members: ['ana'], policies: ['read'] });
  expect(await ok.get('/v1/identities/ana')).toMatchObject({ policies: ['read'] });

  const manager = await server.identity('manager', { role: 'identity_manager' });
  const everything = { policyName: 'AdministratorAccess' };
  expect(await outcome(manager.post('/admin/iam/groups/ops/policies', everything))).toBe('403 ESCALATION');
  expect(await outcome(manager.post('/admin/iam/users/ana/groups', { groupName: 'admin-group' }))).toBe(
    '403 ESCALATION',
  );
});

describe('an access key', () => {
  it('takes a comment and a lifetime', async () => {
    const key = await server.admin.ok.post('/admin/iam/keys', { userId: 'admin', comment: 'CI', lifetime: '30d' });
    expect(key).toMatchObject({ description: 'CI', comment: 'CI' });
    expect(Date.parse(key.expiresAt) - Date.parse(key.createdAt)).toBe(30 * DAY_MS);
  });

  it.each([{ lifetime: '30' }, { lifetime: '0d' }, { lifetime: '1d', expiresAt: '2999-01-01T00:00:00Z' }])(
    'is refused with %j',
    async (fields) => {
      expect(await outcome(server.admin.post('/admin/iam/keys', { userId: 'admin', ...fields }))).toBe(
        '400 INVALID_REQUEST',
      );
    },
  );

  it("is deleted under its owner's path, and under no other", async () => {
    const [bo, eve] = [await server.identity('bo'), await server.identity('eve')];
    const { accessKeyId } = await bo.ok.post('/admin/iam/keys', { username: 'bo' });
    expect(await outcome(eve.delete(`/admin/iam/users/eve/keys/${accessKeyId}`))).toBe('404 ACCESS_KEY_NOT_FOUND');
    expect(await outcome(eve.delete(`/admin/iam/users/bo/keys/${accessKeyId}`))).toBe('403 NOT_ALLOWED');
    expect(await outcome(bo.delete(`/admin/iam/users/bo/keys/${accessKeyId}`))).toBe('204');
  });
});

describe('a new user', () => {
  const password = 'correct horse battery staple';

  it('keeps its email, attributes and description, under the name that userId gives', async () => {
    const given = { userId: 'cy', email: 'cy@example.test', description: 'Works nights' };
    await server.admin.ok.post('/admin/iam/users', { ...given, password, attributes: { team: 'red' } });
    const { items } = await server.admin.ok.get('/admin/iam/users');
    const attributes = { team: 'red', email: given.email };
    expect(items).toContainEqual(expect.objectContaining({ ...given, username: 'cy', attributes }));
  });

  it('keeps a userId that is not its name, and needs one of the two', async () => {
    const names = { username: 'di', userId: 'u-17' };
    expect(await server.admin.ok.post('/admin/iam/users', { ...names, password })).toMatchObject(names);
    expect((await server.admin.post('/admin/iam/users', { password })).body.detail).toBe('username: is required');
  });
});

it("an identity's description is kept through other changes, and can be removed", async () => {
  const { ok } = server.admin;
  await ok.post('/v1/identities', { name: 'db-1', description: 'Rack 4' });
  await ok.patch('/v1/identities/db-1', { attributes: { site: 'fra' } });
  expect((await ok.get('/v1/identities?search=db-1')).items).toMatchObject([{ description: 'Rack 4' }]);
  expect(await ok.patch('/v1/identities/db-1', { description: null })).toMatchObject({ description: '' });
});
