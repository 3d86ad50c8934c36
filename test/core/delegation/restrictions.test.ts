import { sql } from 'kysely';
import { describe, expect, test } from 'vitest';
import { MIGRATIONS } from '../../../migrations/index.js';
import { attachStatements } from '../../support/documents.js';
import { newKey, outcome, unique } from '../../support/server.js';
import { sharedServer } from '../../support/shared-server.js';
import {
  aGrant,
  aGroup,
  anIdentity,
  aRole,
  aVolume,
  aVolumeGroup,
  certifiedBy,
  reasonFor,
} from '../../support/things.js';

const IAM = '/admin/api/iam';
const DENIED = '403 EXPLICIT_DENY';
const server = sharedServer();

const allow = (Action, Resource, more) => ({ Effect: 'Allow', Action, Resource, ...more });
const deny = (Action, Resource, more) => ({ Effect: 'Deny', Action, Resource, ...more });

/** A caller with a role and one document, whose name it has as `policy`. */
async function someone(role, ...statements) {
  const caller = await server.identity(unique('caller'), { role });
  const policy = statements.length > 0 && (await attachStatements(server.admin, { username: caller.name }, statements));
  return { ...caller, policy };
}

/** Two volume groups, and a volume in the first. */
async function places() {
  const [finance, scratch] = [await aVolumeGroup(server), await aVolumeGroup(server)];
  return { finance, scratch, ledger: await aVolume(server, finance) };
}

const move = (caller, name, volumeGroup) => outcome(caller.patch(`/v1/volumes/${name}`, { volumeGroup }));
const create = (caller, name, volumeGroup) => outcome(caller.post('/v1/volumes', { name, volumeGroup }));
const grant = (caller, subject, scope, target) =>
  outcome(caller.post('/v1/access-policies', { subject, scope, target, permissions: ['read'] }));

describe('a move', () => {
  const elsewhere = { Condition: { NotIpAddress: { 'aws:SourceIp': ['127.0.0.0/8', '::1'] } } };
  test.each([
    ['reading the volume', ({ finance, ledger }) => deny('volume:Read', `volume:${finance}/${ledger}`)],
    ['its group', ({ finance }) => deny('volume:*', `volume:${finance}/*`)],
    ['the group that it would go to', ({ scratch }) => deny('volume:Write', `volume:${scratch}/*`)],
    ['its name in any group', ({ ledger }) => deny('iam:CreateAccessPolicy', `volume:*/${ledger}`)],
    ['deleting it', ({ finance }) => deny('storage:DeleteVolume', `volume:${finance}/*`)],
    ['reading it from another address', ({ finance }) => deny('volume:Read', `volume:${finance}/*`, elsewhere)],
    [
      'all but the other group',
      ({ scratch }) => ({ Effect: 'Deny', Action: 'volume:*', NotResource: `volume:${scratch}/*` }),
    ],
    [
      'it by an Allow of all others',
      ({ finance }) => ({ Effect: 'Allow', Action: 'volume:*', NotResource: `volume:${finance}/*` }),
    ],
  ])('is refused to a storage_admin who is denied %s', async (_, statementFor) => {
    const where = await places();
    const caller = await someone('storage_admin', statementFor(where));
    expect(await move(caller, where.ledger, where.scratch)).toBe(DENIED);
    expect(await move(await someone('storage_admin'), where.ledger, where.scratch)).toBe('200');
  });

  test.each([
    ['every volume alike', () => deny('volume:*', 'volume:*')],
    ['all of IAM', () => deny('iam:*', '*')],
    ['a third group', () => deny('volume:*', 'volume:third/*')],
    [
      'all but these two groups',
      ({ finance, scratch }) => ({
        Effect: 'Deny',
        Action: 'volume:*',
        NotResource: [`volume:${finance}/*`, `volume:${scratch}/*`],
      }),
    ],
    [
      'it only as a kind that the caller is not',
      ({ finance }) =>
        deny('volume:*', `volume:${finance}/*`, { Condition: { StringEquals: { 'user.kind': 'service' } } }),
    ],
  ])('is open to one who is denied %s', async (_, statementFor) => {
    const where = await places();
    expect(await move(await someone('storage_admin', statementFor(where)), where.ledger, where.scratch)).toBe('200');
  });

  test('is refused by a Deny in the session policy', async () => {
    const { finance, scratch, ledger } = await places();
    const policy = { Statement: [allow('*', '*'), deny('volume:Read', `volume:${finance}/*`)] };
    const { sessionToken } = await server.admin.ok.post('/admin/api/sts/assume-role', { policy });
    expect(await move(server.withAuthorization(`Bearer ${sessionToken}`), ledger, scratch)).toBe(DENIED);
  });
});

describe('the name of a deleted volume', () => {
  async function deleted() {
    const where = await places();
    await server.admin.ok.delete(`/v1/volumes/${where.ledger}`);
    return where;
  }
  const grantOn = ({ name }, target) => aGrant(server, { identity: name }, { scope: 'volumegroup', target });

  test('does not return in another group past a Deny, but does in its own', async () => {
    const { finance, scratch, ledger } = await places();
    const caller = await someone('volume_manager', deny('volume:*', `volume:${finance}/*`));
    await grantOn(caller, scratch);
    await caller.ok.delete(`/v1/volumes/${ledger}`);
    expect(await create(caller, ledger, scratch)).toBe(DENIED);
    expect(await create(caller, ledger, finance)).toBe('201');
    expect(await reasonFor(server, { identity: caller.name }, ledger)).toBe('EXPLICIT_DENY');
  });

  test('takes storage:MoveVolume from one who would gain its data', async () => {
    const { scratch, ledger } = await deleted();
    const [manager, admin] = [await someone('volume_manager'), await someone('storage_admin')];
    for (const caller of [manager, admin]) await grantOn(caller, scratch);
    expect(await create(manager, ledger, scratch)).toBe('403 NOT_ALLOWED');
    expect(await create(admin, ledger, scratch)).toBe('201');
  });

  test('does not come into a scope, even when its volume group is gone', async () => {
    const { finance, scratch, ledger } = await deleted();
    await server.admin.ok.delete(`/v1/volume-groups/${finance}`);
    const lead = await someone('member', allow('storage:*', `volume:${scratch}/*`));
    expect(await create(lead, ledger, scratch)).toBe('403 NOT_ALLOWED');
    expect(await create(lead, unique('fresh'), scratch)).toBe('201');
  });

  test('is free anywhere for a volume_manager who gains nothing by it', async () => {
    const { scratch, ledger } = await deleted();
    expect(await create(await someone('volume_manager'), ledger, scratch)).toBe('201');
  });

  test('is known from the audit log after an upgrade', async () => {
    const { finance, ledger } = await deleted();
    const stored = () => server.core.db.selectFrom('deletedVolumes').selectAll().where('name', '=', ledger).execute();
    await sql`drop table deleted_volumes`.execute(server.core.db);
    await Object.entries(MIGRATIONS)
      .find(([name]) => name.endsWith('deleted-volumes'))[1]
      .up(server.core.db);
    expect(await stored()).toEqual([{ name: ledger, volumeGroup: finance }]);
  });
});

describe('a grant', () => {
  const someoneElse = async () => ({ identity: await anIdentity(server) });

  test.each([
    ['a Deny', (secret) => ['identity_manager', deny('iam:CreateAccessPolicy', secret)]],
    ['NotResource', (secret) => ['member', { Effect: 'Allow', Action: 'iam:*AccessPolicy', NotResource: secret }]],
  ])('on a volume group or the system is refused if %s keeps the caller from a volume in it', async (_, given) => {
    const { finance, scratch, ledger } = await places();
    const lead = await someone(...given(`volume:${finance}/${ledger}`));
    const to = await someoneElse();
    expect(await grant(lead, to, 'volumegroup', finance)).toBe(DENIED);
    expect(await grant(lead, to, 'system')).toBe(DENIED);
    expect(await grant(lead, to, 'volumegroup', scratch)).toBe('201');
    expect(await grant(lead, to, 'volume', await aVolume(server, finance))).toBe('201');
  });

  test('on a volume group is refused while the denied volume is deleted, or not yet made', async () => {
    const { finance, scratch, ledger } = await places();
    await server.admin.ok.delete(`/v1/volumes/${ledger}`);
    const lead = await someone(
      'identity_manager',
      deny('iam:CreateAccessPolicy', [`volume:*/${ledger}`, `volume:${scratch}/later-*`]),
    );
    for (const group of [finance, scratch])
      expect(await grant(lead, await someoneElse(), 'volumegroup', group)).toBe(DENIED);
  });

  test('cannot be widened or prolonged by one who could not make it, and can be narrowed', async () => {
    const { finance, ledger } = await places();
    const expiresAt = new Date(Date.now() + 3_600_000).toISOString();
    const id = await aGrant(server, await someoneElse(), {
      scope: 'volumegroup',
      target: finance,
      permissions: ['read', 'write'],
      expiresAt,
    });
    const lead = await someone('identity_manager', deny('iam:CreateAccessPolicy', `volume:${finance}/${ledger}`));
    const patch = (body) => outcome(lead.patch(`/v1/access-policies/${id}`, body));
    expect(await patch({ permissions: ['delete'] })).toBe(DENIED);
    expect(await patch({ expiresAt: null })).toBe(DENIED);
    expect(await patch({ permissions: ['read'] })).toBe('200');
  });

  test('touches its subject, and the members of a group', async () => {
    const { ledger } = await places();
    const [barred, group] = [await anIdentity(server), await aGroup(server)];
    await server.admin.ok.put(`/v1/groups/${group}/members/${barred}`);
    const manager = await someone('identity_manager', deny('iam:*', `identity:${barred}`));
    expect(await grant(manager, { identity: barred }, 'volume', ledger)).toBe(DENIED);
    expect(await grant(manager, { group }, 'volume', ledger)).toBe(DENIED);
    expect(await grant(manager, await someoneElse(), 'volume', ledger)).toBe('201');
  });

  test('goes to anyone from a manager whom a Deny with NotResource confines to one volume group', async () => {
    const { finance, scratch } = await places();
    const NotResource = [`volumegroup:${scratch}`, `volume:${scratch}/*`];
    const lead = await someone('identity_manager', { Effect: 'Deny', Action: 'iam:*AccessPolicy', NotResource });
    expect(await grant(lead, await someoneElse(), 'volumegroup', scratch)).toBe('201');
    expect(await grant(lead, await someoneElse(), 'volumegroup', finance)).toBe(DENIED);
  });

  test('is not deleted by way of its group, and goes with its volume whoever deletes that', async () => {
    const { finance, ledger } = await places();
    const group = await aGroup(server);
    await aGrant(server, { group }, { scope: 'volume', target: ledger });
    await aGrant(server, { identity: 'admin' }, { scope: 'volume', target: ledger });
    const manager = await someone('identity_manager', deny('iam:DeleteAccessPolicy', `volume:${finance}/*`));
    expect(await outcome(manager.delete(`/v1/groups/${group}`))).toBe(DENIED);
    expect(await outcome((await someone('volume_manager', deny('iam:*', '*'))).delete(`/v1/volumes/${ledger}`))).toBe(
      '204',
    );
  });

  test('of a super_admin is made, changed and deleted by a super_admin alone', async () => {
    const manager = await someone('identity_manager');
    const path = `/v1/access-policies/${await aGrant(server, { identity: 'admin' })}`;
    expect(await grant(manager, { identity: 'admin' }, 'system')).toBe('403 SUPER_ADMIN_ONLY');
    expect(await outcome(manager.patch(path, { permissions: ['write'] }))).toBe('403 SUPER_ADMIN_ONLY');
    expect(await outcome(manager.delete(path))).toBe('403 SUPER_ADMIN_ONLY');
    expect(await outcome(server.admin.delete(path))).toBe('204');
  });
});

describe('a Deny on an identity', () => {
  test('holds for what reaches it through a group, a document or a role', async () => {
    const role = await aRole(server);
    const [barred, group, other] = [
      await anIdentity(server, 'ACTIVE', { role }),
      await aGroup(server),
      await aGroup(server),
    ];
    await server.admin.ok.put(`/v1/groups/${group}/members/${barred}`);
    const statements = [deny('volume:Write', '*')];
    const [attached, loose] = [
      await attachStatements(server.admin, { groupName: group }, statements),
      await attachStatements(server.admin, { groupName: other }, statements),
    ];
    const manager = await someone(
      'identity_manager',
      allow('iam:UpdateRole', '*'),
      deny('iam:*', `identity:${barred}`),
    );
    const edit = (name) => manager.post(`${IAM}/policies`, { name, document: deny('volume:*', '*') });
    const attempts = {
      join: manager.put(`/v1/groups/${other}/members/${barred}`),
      leave: manager.delete(`/v1/groups/${group}/members/${barred}`),
      deleteGroup: manager.delete(`/v1/groups/${group}`),
      attach: manager.post(`${IAM}/attach-group-policy`, { groupName: group, policyName: loose }),
      detach: manager.post(`${IAM}/detach-group-policy`, { groupName: group, policyName: attached }),
      edit: edit(attached),
      editRole: manager.patch(`/v1/roles/${role}`, { actions: [] }),
    };
    for (const [name, reply] of Object.entries(attempts)) expect(await outcome(reply), name).toBe(DENIED);
    expect(await outcome(edit(loose))).toBe('201');
  });

  test('of certificates holds for an ACME binding too', async () => {
    const identity = await anIdentity(server);
    const manager = await someone('identity_manager', deny('iam:IssueCertificate', `identity:${identity}`));
    expect(await outcome(manager.post('/v1/acme-bindings', { identity }))).toBe(DENIED);
    expect(await outcome(manager.post('/v1/acme-bindings', { identity: await anIdentity(server) }))).toBe('201');
  });

  test.each([
    ['identity:prod-*', '/v1/identities', 'Prod-db'],
    ['identity:PROD-*', '/v1/identities', 'prod-web'],
    ['identity:straße-*', '/v1/identities', 'STRASSE-1'],
    ['identity:zoe\u0308*', '/v1/identities', 'ZOË'],
    ['identity:οδοσ*', '/v1/identities', 'ΟΔΟΣ'],
    ['*:prod-*', '/v1/identities', 'PROD-x'],
    ['group:prod-*', '/v1/groups', 'Prod-ops'],
  ])('%s covers creating at %s the name %s', async (resource, path, name) => {
    const manager = await someone('identity_manager', deny('iam:*', resource));
    expect(await outcome(manager.post(path, { name }))).toBe(DENIED);
    expect(await outcome(manager.post(path, { name: unique('dev') }))).toBe('201');
  });
});

describe('a DNS name that another identity has', () => {
  async function taken(fields = {}) {
    const dnsNames = [`${unique('db')}.example`];
    return { dnsNames, holder: await anIdentity(server, 'ACTIVE', { dnsNames, ...fields }) };
  }
  const make = (caller, dnsNames) => outcome(caller.post('/v1/identities', { name: unique('team'), dnsNames }));

  test('is refused to a lead who may not manage that identity, until it is revoked', async () => {
    const { dnsNames, holder } = await taken();
    const lead = await someone('member', allow('iam:*', 'identity:team-*'));
    const { name } = await lead.ok.post('/v1/identities', { name: unique('team') });
    expect(await make(lead, dnsNames)).toBe('403 NAME_NOT_ALLOWED');
    expect(await outcome(lead.patch(`/v1/identities/${name}`, { dnsNames: [dnsNames[0].toUpperCase()] }))).toBe(
      '403 NAME_NOT_ALLOWED',
    );
    await server.admin.ok.post(`/v1/identities/${holder}/revoke`);
    expect(await make(lead, dnsNames)).toBe('201');
    expect(await make(lead, dnsNames), 'shared within the scope').toBe('201');
  });

  test('is refused to a manager who is denied its certificates, and open to any other', async () => {
    const { dnsNames, holder } = await taken();
    expect(
      await make(await someone('identity_manager', deny('iam:IssueCertificate', `identity:${holder}`)), dnsNames),
    ).toBe('403 NAME_NOT_ALLOWED');
    expect(await make(await someone('identity_manager'), dnsNames)).toBe('201');
    expect(await make(await someone(await aRole(server, ['iam:CreateIdentity'])), dnsNames)).toBe('201');
  });

  test('takes a super_admin if it is a super_admin who has it', async () => {
    const { dnsNames } = await taken({ role: 'super_admin' });
    expect(await make(await someone('identity_manager'), dnsNames)).toBe('403 SUPER_ADMIN_ONLY');
  });
});

describe('a Deny of what one does for oneself', () => {
  const KEYS = `${IAM}/access-keys`;
  const detach = (caller, { name, policy }) =>
    outcome(caller.post(`${IAM}/detach-user-policy`, { username: name, policyName: policy }));

  test("holds for a manager's own keys and certificates, and not for those of others", async () => {
    const manager = await someone('identity_manager', deny(['self:ManageAccessKeys', 'self:RenewCertificate'], '*'));
    const { csr } = await newKey();
    const attempts = async (name) => ({
      key: await outcome(manager.post(KEYS, { username: name })),
      certificate: await outcome(manager.post(`/v1/identities/${name}/certificates`, { csr })),
    });
    expect(await attempts(manager.name.toUpperCase())).toEqual({ key: DENIED, certificate: DENIED });
    expect(await attempts(await anIdentity(server))).toEqual({ key: '201', certificate: '201' });
  });

  test('is lifted by another manager, but not by its subject or a credential that it obtained', async () => {
    const manager = await someone('identity_manager', deny('self:ManageAccessKeys', '*'));
    const puppet = await certifiedBy(server, manager, await anIdentity(server, 'ACTIVE', { role: 'identity_manager' }));
    const edit = manager.post(`${IAM}/policies`, { name: manager.policy, document: deny('self:Query', '*') });
    expect(await outcome(edit)).toBe('403 ESCALATION');
    expect(await outcome(manager.delete(`${IAM}/policies/${manager.policy}?detach=true`))).toBe('403 ESCALATION');
    expect(await detach(manager, manager)).toBe('403 ESCALATION');
    expect(await detach(puppet, manager)).toBe('403 ESCALATION');
    expect(await detach(await someone('identity_manager'), manager)).toBe('200');
    expect(await outcome(manager.post(KEYS, { username: manager.name }))).toBe('201');
  });
});

describe('an enrolment token', () => {
  const enrol = async ({ token }, name) =>
    outcome(server.anonymous.post('/v1/enrollments', { csr: (await newKey(name)).csr, token }));

  test('stops when one of its groups is deleted, even if another takes the name', async () => {
    const name = await aGroup(server);
    const token = await server.admin.ok.post('/v1/enrollment-tokens', { groups: [name], maxUses: 3 });
    expect(await enrol(token, unique('node'))).toBe('201');
    await server.admin.ok.delete(`/v1/groups/${name}`);
    await server.admin.ok.post('/v1/groups', { name });
    expect(await enrol(token, unique('node'))).toBe('403 TOKEN_WITHOUT_AUTHORITY');
  });

  test('enrols no name for which its maker is denied tokens', async () => {
    const maker = await someone('identity_manager', deny('iam:CreateEnrollmentToken', 'identity:prod-*'));
    const token = await maker.ok.post('/v1/enrollment-tokens', {});
    expect(await enrol(token, unique('PROD'))).toBe('403 TOKEN_WITHOUT_AUTHORITY');
    expect(await enrol(token, unique('dev'))).toBe('201');
  });
});

test('a source, which could make anyone, is not for one who is denied making some', async () => {
  const settings = { type: 'oidc', issuer: 'https://localhost:1', clientId: 'certgate' };
  const put = async (...statements) => {
    const caller = await someone('identity_manager', allow('iam:PutSource', '*'), ...statements);
    return outcome(caller.put(`/v1/sources/${unique('source')}`, settings));
  };
  expect(await put(deny('iam:CreateIdentity', 'identity:prod-*'))).toBe(DENIED);
  expect(await put(deny('iam:*', 'volume:finance/*'))).toBe('200');
});

describe('a Deny of reading', () => {
  test.each(['iam:GetIdentity', 'iam:ListIdentities'])(
    'by %s keeps a bulk step from finding an identity by its group or attributes',
    async (action) => {
      const [group, attributes] = [await aGroup(server), { clearance: unique('top') }];
      const hidden = await anIdentity(server, 'ACTIVE', { attributes });
      const open = await anIdentity(server, 'ACTIVE', { attributes });
      for (const name of [hidden, open]) await server.admin.ok.put(`/v1/groups/${group}/members/${name}`);
      const manager = await someone('identity_manager', deny(action, `identity:${hidden}`));
      const preview = (selection) => manager.ok.post('/v1/bulk/identities/suspend', { ...selection, dryRun: true });
      for (const selection of [{ group }, { attributes }, { attributes, names: [hidden, open] }]) {
        expect(await preview(selection)).toEqual({ changed: [open], skipped: [] });
      }
      expect((await preview({ names: [hidden] })).changed, 'by its name alone').toEqual([hidden]);
    },
  );

  test("an identity's grants holds in the lists of assignments", async () => {
    const [hidden, open] = [await anIdentity(server), await anIdentity(server)];
    const giver = await someone('identity_manager');
    for (const identity of [hidden, open]) expect(await grant(giver, { identity }, 'system')).toBe('201');
    const reader = await someone('identity_manager', deny('iam:*AccessPolic*', `identity:${hidden}`));
    const subjectsIn = async (name, direction) => {
      const { items } = await reader.ok.get(`/v1/identities/${name}/assignments?direction=${direction}`);
      return items.map(({ subject }) => subject.identity);
    };
    expect(await subjectsIn(hidden, 'received')).toEqual([]);
    expect(await subjectsIn(giver.name, 'given')).toEqual([open]);
  });
});
