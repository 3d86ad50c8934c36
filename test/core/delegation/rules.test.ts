import { beforeAll, describe, expect, test } from 'vitest';
import { actingAs } from '../../../src/core/callers/authorize.js';
import { obtainCredential } from '../../../src/core/delegation/credentials.js';
import { attachStatements } from '../../support/documents.js';
import { newKey, outcome, unique } from '../../support/server.js';
import { sharedServer } from '../../support/shared-server.js';
import { aGroup, anIdentity, aRole, certifiedBy } from '../../support/things.js';

const server = sharedServer();
const at = (name) => `/v1/identities/${name}`;
const inAdminGroup = (name) => `/v1/groups/admin-group/members/${name}`;
const withRole = (role) => server.identity(unique(role), { role });
const whoami = (caller) => outcome(caller.get('/v1/whoami'));
const issue = async (caller, name) => outcome(caller.post(`${at(name)}/certificates`, { csr: (await newKey()).csr }));

/** Holds every action, through AdministratorAccess, and is no super_admin. */
async function allPowerful() {
  const caller = await withRole('member');
  await server.admin.ok.put(inAdminGroup(caller.name));
  return caller;
}

let manager;
let deputy;

beforeAll(async () => {
  manager = await withRole('identity_manager');
  deputy = await allPowerful();
});

describe.each([
  ['member', true],
  ['storage_service', true],
  ['usergroup_admin', true],
  ['identity_manager', true],
  ['viewer', false],
  ['auditor', false],
  ['operator', false],
  ['volume_manager', false],
  ['storage_admin', false],
])('an identity_manager, and the role %s', (role, may) => {
  const expected = (status) => (may ? status : '403 ESCALATION');

  test(may ? 'assigns it' : 'does not assign it', async () => {
    expect(await outcome(manager.post('/v1/identities', { name: unique(), role }))).toBe(expected('201'));
    for (const state of ['PENDING_APPROVAL', 'ACTIVE', 'SUSPENDED']) {
      expect(await outcome(manager.patch(at(await anIdentity(server, state)), { role }))).toBe(expected('200'));
    }
  });

  test(may ? 'obtains a certificate for it' : 'obtains no certificate for it', async () => {
    expect(await issue(manager, await anIdentity(server, 'ACTIVE', { role }))).toBe(expected('201'));
  });

  test('approves, suspends, resumes and revokes it', async () => {
    const name = await anIdentity(server, 'PENDING_APPROVAL', { role });
    for (const step of ['approve', 'suspend', 'resume', 'revoke']) {
      expect(await outcome(manager.post(`${at(name)}/${step}`)), step).toBe('200');
    }
  });
});

describe('nobody gives an action that they lack', () => {
  test('by the role super_admin', async () => {
    const reply = manager.post('/v1/identities', { name: unique(), role: 'super_admin' });
    expect(await outcome(reply)).toBe('403 ESCALATION');
  });

  test('by a membership', async () => {
    const name = await anIdentity(server);
    for (const caller of [manager, await withRole('usergroup_admin')]) {
      expect(await outcome(caller.put(inAdminGroup(name)))).toBe('403 ESCALATION');
    }
    expect(await outcome(deputy.put(inAdminGroup(name)))).toBe('200');
  });

  test('by an enrolment token', async () => {
    const token = (caller) => outcome(caller.post('/v1/enrollment-tokens', { groups: ['admin-group'] }));
    expect([await token(manager), await token(server.admin)]).toEqual(['403 ESCALATION', '201']);
  });

  test('by making or editing a custom role, even one that nobody has', async () => {
    const own = await aRole(server, ['iam:CreateRole', 'iam:UpdateRole']);
    const maker = await withRole(own);
    const make = (actions) => outcome(maker.post('/v1/roles', { name: unique(), actions }));
    expect([await make(['iam:CreateRole']), await make(['audit:Verify'])]).toEqual(['201', '403 ESCALATION']);
    for (const role of [own, await aRole(server)]) {
      const reply = maker.patch(`/v1/roles/${role}`, { actions: ['iam:UpdateRole', 'audit:Verify'] });
      expect(await outcome(reply)).toBe('403 ESCALATION');
    }
  });

  test('while taking a role away is not giving', async () => {
    const name = await anIdentity(server, 'ACTIVE', { role: 'storage_admin' });
    expect(await outcome(manager.patch(at(name), { role: 'member' }))).toBe('200');
  });
});

describe('only a super_admin', () => {
  const ONLY = '403 SUPER_ADMIN_ONLY';

  test('changes their own role, memberships, attributes or DNS names', async () => {
    const [joined, other] = [await aGroup(server), await aGroup(server)];
    const attempts = async (caller) => {
      await server.admin.ok.put(`/v1/groups/${joined}/members/${caller.name}`);
      return [
        await outcome(caller.put(`/v1/groups/${other}/members/${caller.name}`)),
        await outcome(caller.delete(`/v1/groups/${joined}/members/${caller.name}`)),
        await outcome(caller.patch(at(caller.name), { attributes: { team: 'a' } })),
        await outcome(caller.patch(at(caller.name), { dnsNames: ['a.example'] })),
        await outcome(caller.patch(at(caller.name.toUpperCase()), { role: 'member' })),
      ];
    };
    expect(await attempts(manager)).toEqual(Array(5).fill(ONLY));
    expect(await attempts(deputy)).toEqual(Array(5).fill(ONLY));
    expect(await outcome(manager.delete(`/v1/groups/${joined}`))).toBe(ONLY);
    expect(await attempts(await withRole('super_admin'))).toEqual(['200', '204', '200', '200', '200']);
  });

  test.each([
    ['a super_admin', () => withRole('super_admin')],
    ['a member of admin-group', allPowerful],
  ])('changes anything about %s', async (_, make) => {
    const { name, serial } = await make();
    const [joined, other] = [await aGroup(server), await aGroup(server)];
    await server.admin.ok.put(`/v1/groups/${joined}/members/${name}`);
    for (const caller of [manager, deputy]) {
      const replies = [
        caller.post(`${at(name)}/suspend`),
        caller.post(`${at(name)}/revoke`),
        caller.patch(at(name), { role: 'storage_service' }),
        caller.patch(at(name), { attributes: { team: 'a' } }),
        caller.put(`/v1/groups/${other}/members/${name}`),
        caller.delete(`/v1/groups/${joined}/members/${name}`),
        caller.delete(`/v1/groups/${joined}`),
        caller.post(`/v1/certificates/${serial}/revoke`),
      ];
      expect(await Promise.all(replies.map(outcome))).toEqual(Array(8).fill(ONLY));
    }
    expect([await issue(manager, name), await issue(deputy, name)]).toEqual(['403 ESCALATION', ONLY]);
    expect(await outcome(server.admin.post(`${at(name)}/suspend`))).toBe('200');
    expect(await outcome(manager.post(`${at(name)}/resume`))).toBe(ONLY);
  });

  test('approves or rejects a super_admin', async () => {
    const name = await anIdentity(server, 'PENDING_APPROVAL', { role: 'super_admin' });
    for (const step of ['approve', 'reject']) expect(await outcome(manager.post(`${at(name)}/${step}`))).toBe(ONLY);
  });

  test('makes another', async () => {
    expect(await outcome(deputy.post('/v1/identities', { name: unique(), role: 'super_admin' }))).toBe(ONLY);
    expect(await outcome(deputy.patch(at(await anIdentity(server)), { role: 'super_admin' }))).toBe(ONLY);
  });

  test('makes another of someone whose custom role has every action, less a Deny', async () => {
    const role = await aRole(server, (await server.admin.ok.get('/v1/roles/super_admin')).actions);
    const name = await anIdentity(server, 'ACTIVE', { role });
    await attachStatements(server.admin, { username: name }, [
      { Effect: 'Deny', Action: 'system:Backup', Resource: '*' },
    ]);
    expect(await outcome(deputy.patch(at(name), { role: 'super_admin' }))).toBe(ONLY);
  });

  test('narrows a custom role through which someone holds every action', async () => {
    const role = await aRole(server, (await server.admin.ok.get('/v1/roles/super_admin')).actions);
    await anIdentity(server, 'ACTIVE', { role });
    expect(await outcome(deputy.patch(`/v1/roles/${role}`, { actions: [] }))).toBe(ONLY);
  });
});

describe('a certificate that someone else obtained', () => {
  const obtained = async (issuer = manager, fields = {}) =>
    certifiedBy(server, issuer, await anIdentity(server, 'ACTIVE', fields));
  const setRole = (name, role) => server.admin.ok.patch(at(name), { role });
  const REVOKED = '401 CERTIFICATE_REVOKED';

  test('records who did, and who obtained theirs', async () => {
    const { serial } = await obtained();
    expect((await server.admin.ok.get(`/v1/certificates/${serial}`)).obtainedBy).toEqual(['admin', manager.name]);
  });

  test('lasts through a change of role that they could have made, and no other', async () => {
    const managers = await obtained();
    const admins = await certifiedBy(server, server.admin, managers.name);
    await setRole(managers.name, 'usergroup_admin');
    expect(await whoami(managers)).toBe('200');
    await setRole(managers.name, 'auditor');
    expect([await whoami(managers), await whoami(admins)]).toEqual([REVOKED, '200']);
  });

  test('ends when a membership or an edit of the role raises its identity', async () => {
    const role = await aRole(server);
    const [joining, edited] = [await obtained(), await obtained(manager, { role })];
    await server.admin.ok.put(inAdminGroup(joining.name));
    await server.admin.ok.patch(`/v1/roles/${role}`, { actions: ['audit:Verify'] });
    expect([await whoami(joining), await whoami(edited)]).toEqual([REVOKED, REVOKED]);
  });

  test('is not washed clean by renewal, or by way of a second manager', async () => {
    const first = await obtained(manager, { role: 'identity_manager' });
    const { key, csr } = await newKey();
    const { certificate } = await first.ok.post('/v1/certificates/renew', { csr });
    const renewed = server.withCertificate({ cert: certificate, key });
    const second = await obtained(first);
    await setRole(first.name, 'super_admin');
    await setRole(second.name, 'auditor');
    expect([await whoami(renewed), await whoami(second)]).toEqual([REVOKED, REVOKED]);
  });

  test('does not make a super_admin of one who holds every action', async () => {
    const [promoted, joining] = [await obtained(deputy), await obtained(deputy)];
    await setRole(promoted.name, 'storage_admin');
    expect(await whoami(promoted)).toBe('200');
    await setRole(promoted.name, 'super_admin');
    await deputy.ok.put(inAdminGroup(joining.name));
    expect([await whoami(promoted), await whoami(joining)]).toEqual([REVOKED, REVOKED]);
  });

  test('ends at a change of role once they are revoked', async () => {
    const former = await withRole('identity_manager');
    const machine = await obtained(former);
    await server.admin.ok.post(`${at(former.name)}/revoke`);
    expect(await whoami(machine)).toBe('200');
    await setRole(machine.name, 'storage_service');
    expect(await whoami(machine)).toBe(REVOKED);
  });
});

test('temporary credentials obtain no lasting one, even for their own identity', async () => {
  const admin = server.core.replica.entities.identityNamed('admin');
  const obtain = (temporary) => {
    const credential = { type: 'test', id: '1', obtainedBy: [], renewable: true, temporary, verify() {} };
    const actor = actingAs({ identityId: admin.id, credential, address: null }, () => ({ action: 'self:Read' }));
    return server.core.write(actor, (unit) => obtainCredential(unit, admin));
  };
  await expect(obtain(false)).resolves.toEqual({ obtainedBy: [], renewable: true });
  await expect(obtain(true)).rejects.toMatchObject({ code: 'TEMPORARY_CREDENTIALS' });
});

describe('the last ACTIVE super_admin', () => {
  const alone = sharedServer();

  test('stays, whatever others are waiting or suspended', async () => {
    const { admin } = alone;
    for (const state of ['PENDING_APPROVAL', 'SUSPENDED']) await anIdentity(alone, state, { role: 'super_admin' });
    const replies = [
      admin.post(`${at('admin')}/suspend`),
      admin.post(`${at('admin')}/revoke`),
      admin.patch(at('admin'), { role: 'viewer' }),
    ];
    expect(await Promise.all(replies.map(outcome))).toEqual(Array(3).fill('409 LAST_SUPER_ADMIN'));
  });

  test('stays when two step down at once', async () => {
    const second = await alone.identity('second', { role: 'super_admin' });
    const replies = [alone.admin.post(`${at('admin')}/suspend`), second.post(`${at('second')}/suspend`)];
    expect((await Promise.all(replies.map(outcome))).sort()).toEqual(['200', '409 LAST_SUPER_ADMIN']);
  });
});
