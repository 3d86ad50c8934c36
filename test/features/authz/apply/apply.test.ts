import { describe, expect, test } from 'vitest';
import { stateOf } from '../../../routes/rows.js';
import { outcome, startServer, unique } from '../../../support/server.js';
import { sharedServer } from '../../../support/shared-server.js';
import { aGrant, aGroup, anIdentity, aVolume, aVolumeGroup, reasonFor } from '../../../support/things.js';

const server = sharedServer();

const apply = (config, more = {}, caller = server.admin) => caller.ok.post('/v1/apply', { config, ...more });
const attempt = (config, more = {}, caller = server.admin) => caller.post('/v1/apply', { config, ...more });
const brief = ({ changes }) => changes.map(({ op, type, name }) => `${op} ${type} ${name}`);
const exists = async (path) => (await server.admin.get(path)).status === 200;
const membersOf = async (group) => (await server.admin.ok.get(`/v1/groups/${group}`)).members;
const statement = (Effect, Action, Resource = '*') => ({ Effect, Action, Resource });

async function callerWith(...Statement) {
  const caller = await server.identity(unique('lead'));
  const name = unique('powers');
  await apply({ policies: [{ name, document: { Statement } }], identities: [{ name: caller.name, policies: [name] }] });
  return caller;
}

const TEAM = {
  name: 'storage-team',
  volumeGroups: [{ name: 'lab', requiredApprovals: 2 }],
  volumes: [{ name: 'results', volumeGroup: 'lab', labels: { site: 'fra1' } }],
  identities: [
    {
      name: 'node-a',
      kind: 'machine',
      description: 'In the cellar',
      attributes: { rack: '4' },
      ipAddresses: ['192.0.2.4'],
    },
  ],
  groups: [{ name: 'compute', description: 'All nodes', members: ['node-a'], policies: ['no-deleting'] }],
  policies: [{ name: 'no-deleting', document: { Statement: [statement('Deny', 'volume:Delete', 'volume:*')] } }],
  roles: [{ name: 'lead', actions: ['iam:ListGroups'] }],
  accessPolicies: [
    { subject: { group: 'compute' }, scope: 'volumegroup', target: 'lab', permissions: ['read', 'write'] },
  ],
};

describe('a whole configuration', () => {
  test('is planned without a trace, with who gains access', async () => {
    const before = await stateOf(server);
    const plan = await apply(TEAM, { dryRun: true });
    expect(brief(plan)).toEqual([
      'create role lead',
      'create policy no-deleting',
      'create volumeGroup lab',
      'create volume results',
      'create identity node-a',
      'create group compute',
      'create accessPolicy group compute on volumegroup lab: read, write',
    ]);
    const gain = { change: 'gain', permissions: ['read', 'write'], conditional: false, pending: true };
    const adminsGain = { ...gain, permissions: ['read', 'write', 'delete'], pending: false };
    expect(plan.access.changes).toEqual([
      { identity: 'admin', volume: 'results', ...adminsGain },
      { identity: 'node-a', volume: 'results', ...gain },
    ]);
    expect(plan.access.complete).toBe(true);
    expect(await stateOf(server)).toEqual(before);
  });

  test('is one commit, with the audit record of each call', async () => {
    const { revision } = server.core.replica.position;
    await apply(TEAM);
    expect(server.core.replica.position.revision).toBe(revision + 1);
    expect(await reasonFor(server, { identity: 'node-a' }, 'results')).toBe('IDENTITY_PENDING');
    await server.admin.ok.post('/v1/identities/node-a/approve');
    expect(await reasonFor(server, { identity: 'node-a' }, 'results')).toBe('GRANTED');
    const records = await server.core.db
      .selectFrom('auditRecords')
      .select('action')
      .where('target', 'in', ['group:compute', 'config:storage-team'])
      .orderBy('seq')
      .execute();
    expect(records.map(({ action }) => action)).toEqual([
      'iam:CreateGroup',
      'iam:AttachPolicy',
      'iam:AddGroupMember',
      'config:Apply',
    ]);
  });

  test('changes nothing the second time, and adds no policy version', async () => {
    const before = await stateOf(server);
    expect(await apply(TEAM, { prune: true })).toEqual({ changes: [], adopted: [], warnings: [] });
    expect(await stateOf(server)).toEqual(before);
    expect((await server.admin.ok.get('/admin/api/iam/policies/no-deleting')).version).toBe(1);
  });

  test.each([
    ['a member leaves', { groups: [{ name: 'compute', members: [] }] }, ['read', 'write']],
    ['a grant narrows', { accessPolicies: [{ ...TEAM.accessPolicies[0], permissions: ['read'] }] }, ['write']],
    [
      'a Deny widens',
      { policies: [{ name: 'no-deleting', document: { Statement: [statement('Deny', 'volume:Read', 'volume:*')] } }] },
      ['read'],
    ],
    [
      'a volume moves',
      { volumeGroups: [{ name: 'attic' }], volumes: [{ name: 'results', volumeGroup: 'attic' }] },
      ['read', 'write'],
    ],
  ])('shows who loses access when %s', async (_, change, permissions) => {
    const { access } = await apply({ name: TEAM.name, ...change }, { dryRun: true });
    expect(access.changes).toMatchObject([{ identity: 'node-a', volume: 'results', change: 'loss', permissions }]);
  });

  test('is exported so that it applies to an empty installation, and exports the same there', async () => {
    await aGrant(server, { identity: 'node-a' }, { name: 'for a while', expiresAt: '2999-01-01T00:00:00Z' });
    await aGrant(server, { identity: 'node-a' });
    await aGrant(server, { identity: 'node-a' });
    const gone = await anIdentity(server);
    await aGrant(server, { identity: gone });
    await server.admin.ok.post(`/v1/identities/${gone}/revoke`);
    const exported = await server.admin.ok.get('/v1/export');
    expect(exported).toMatchObject({
      complete: true,
      config: { volumeGroups: TEAM.volumeGroups, volumes: TEAM.volumes, policies: TEAM.policies },
    });
    expect(exported.config.identities).toContainEqual(TEAM.identities[0]);
    expect((await apply(exported.config)).changes).toEqual([]);
    const empty = await startServer();
    try {
      await apply(exported.config, {}, empty.admin);
      expect(await empty.admin.ok.get('/v1/export')).toEqual(exported);
    } finally {
      await empty.stop();
    }
  });
});

describe('a refusal', () => {
  test.each([
    [{ volumes: [{ name: 'a', volumeGroup: 'none' }] }, '404 VOLUME_GROUP_NOT_FOUND', /^config\.volumes\[0\]: /],
    [
      { groups: [{ name: 'a', members: ['admin', 'none'] }] },
      '404 IDENTITY_NOT_FOUND',
      /^config\.groups\[0\]\.members\[1\]: /,
    ],
    [{ groups: [{ name: 'a' }, { name: 'A' }] }, '400 INVALID_REQUEST', /^config\.groups\[1\]: "A" is given twice/],
    [
      { identities: [{ name: 'a', state: 'ACTIVE' }] },
      '400 INVALID_REQUEST',
      /^config\.identities\[0\]: unknown field "state"/,
    ],
    [{ identities: [{ name: 'admin', kind: 'service' }] }, '409 NAME_TAKEN', /cannot change its kind/],
    [{ identities: [{ name: 'admin', role: 'member' }] }, '409 LAST_SUPER_ADMIN', /^config\.identities\[0\]: /],
    [{ identities: [{ name: 'ana', source: 'corp' }] }, '404 IDENTITY_NOT_FOUND', /sync the source first/],
    [
      { policies: [{ name: 'a', document: { Statement: [statement('Maybe', '*')] } }] },
      '400 INVALID_DOCUMENT',
      /^config\.policies\[0\]\.document\.Statement\[0\]\.Effect: /,
    ],
    [{ groups: [{ name: 'a', members: Array(200_000).fill('a') }] }, '413 CONFIG_TOO_LARGE', /200000 are allowed/],
    [{ identities: [{ name: 'a', policies: Array(200_000).fill('a') }] }, '413 CONFIG_TOO_LARGE', /200000 are allowed/],
  ])('names its place, and leaves nothing (%#)', async (config, expected, detail) => {
    const before = await stateOf(server);
    const reply = await attempt({ roles: [{ name: 'first', actions: [] }], ...config });
    expect(await outcome(reply)).toBe(expected);
    expect(reply.body.detail).toMatch(detail);
    expect(await stateOf(server)).toEqual(before);
  });

  test("comes when a lead's dry run would hold up other changes for minutes", async () => {
    const [lead, target] = [await callerWith(statement('Allow', 'iam:*AccessPolicy')), await aVolume(server)];
    // Each copy is sorted in among all the others.
    const grant = { subject: { identity: lead.name }, scope: 'volume', target, permissions: ['read'] };
    const reply = await attempt({ accessPolicies: Array(100_000).fill(grant) }, { dryRun: true }, lead);
    expect(await outcome(reply)).toBe('413 CONFIG_TOO_LARGE');
    expect(reply.body.detail).toMatch(/held up other changes/);
    expect((await apply({ accessPolicies: [grant] }, {}, lead)).changes).toHaveLength(1);
  });

  test('comes if the changes are no longer those of the plan', async () => {
    const config = { groups: [{ name: unique() }, { name: unique() }] };
    const { plan } = await apply(config, { dryRun: true });
    await server.admin.ok.post('/v1/groups', config.groups[0]);
    expect(await outcome(attempt(config, { ifPlan: plan }))).toBe('409 PLAN_CHANGED');
    const again = await apply(config, { dryRun: true });
    expect((await apply(config, { ifPlan: again.plan })).changes).toHaveLength(1);
  });
});

test.each(['SUSPENDED', 'REVOKED'])('an identity that is %s stays so', async (state) => {
  const name = await anIdentity(server, state);
  expect((await apply({ identities: [{ name, kind: 'machine' }] })).changes).toEqual([]);
  expect((await server.admin.ok.get(`/v1/identities/${name}`)).state).toBe(state);
});

test('a field that is left out stays, and one that is given is replaced whole', async () => {
  const name = await anIdentity(server, 'ACTIVE', { role: 'viewer', attributes: { a: '1', b: '2' } });
  await apply({ identities: [{ name, attributes: { b: '3' } }] });
  const { role, attributes } = await server.admin.ok.get(`/v1/identities/${name}`);
  expect({ role, attributes }).toEqual({ role: 'viewer', attributes: { b: '3' } });
});

test('a demand for two approvers is lowered only by a super_admin', async () => {
  const name = await aVolumeGroup(server);
  const demand = (requiredApprovals) => ({ volumeGroups: [{ name, requiredApprovals }] });
  const manager = await server.identity(unique(), { role: 'storage_admin' });
  await apply(demand(2), {}, manager);
  expect(await outcome(attempt(demand(1), {}, manager))).toBe('403 SUPER_ADMIN_ONLY');
  expect((await apply(demand(1))).changes[0].details).toEqual(['requiredApprovals: 2 -> 1']);
});

test('what an access request gave is not exported', async () => {
  const [member, target] = [await server.identity(unique()), await aVolume(server)];
  const request = { scope: 'volume', target, permissions: ['read'], ttlSeconds: 3600, reason: 'a restore' };
  const { id } = await member.ok.post('/v1/access-requests', request);
  await server.admin.ok.post(`/v1/access-requests/${id}/approve`);
  expect(await reasonFor(server, { identity: member.name }, target)).toBe('GRANTED');
  const { accessPolicies = [] } = (await server.admin.ok.get('/v1/export')).config;
  expect(accessPolicies.filter((grant) => grant.target === target)).toEqual([]);
});

describe('pruning', () => {
  test('deletes what the name made or adopted, and nothing else', async () => {
    const [name, made, node] = [unique(), unique(), unique()];
    const [adopted, byHand] = [await aGroup(server), await aGroup(server)];
    const first = await apply({ name, groups: [{ name: made }, { name: adopted }], identities: [{ name: node }] });
    expect(first.adopted).toEqual([{ type: 'group', name: adopted }]);
    await aGrant(server, { group: made });
    expect((await apply({ name })).changes).toEqual([]);
    expect((await apply({ name: unique() }, { prune: true })).changes).toEqual([]);
    expect(brief(await apply({ name }, { prune: true }))).toEqual([
      `delete group ${adopted}`,
      `delete group ${made}`,
      `delete accessPolicy group ${made} on system: read`,
    ]);
    expect(await exists(`/v1/groups/${byHand}`)).toBe(true);
    expect(await exists(`/v1/identities/${node}`)).toBe(true);
  });

  test('needs a name', async () => expect(await outcome(attempt({}, { prune: true }))).toBe('400 INVALID_REQUEST'));

  test('leaves what someone deleted and made again by hand', async () => {
    const [name, role] = [unique(), { name: unique(), actions: [] }];
    await apply({ name, roles: [role] });
    await server.admin.ok.delete(`/v1/roles/${role.name}`);
    await server.admin.ok.post('/v1/roles', role);
    expect((await apply({ name }, { prune: true })).changes).toEqual([]);
  });

  test('deletes what two configurations own when the last lets go', async () => {
    const [first, second, groups] = [unique(), unique(), [{ name: unique() }]];
    for (const name of [first, second]) await apply({ name, groups });
    expect(await apply({ name: first }, { prune: true })).toMatchObject({
      changes: [],
      warnings: [expect.stringContaining(second)],
    });
    expect(brief(await apply({ name: second }, { prune: true }))).toEqual([`delete group ${groups[0].name}`]);
  });

  test('is refused if a listed grant would go with its subject', async () => {
    const [name, group] = [unique(), unique()];
    const accessPolicies = [{ subject: { group }, scope: 'system', permissions: ['read'] }];
    await apply({ name, groups: [{ name: group }], accessPolicies });
    expect(await outcome(attempt({ name, accessPolicies }, { prune: true }))).toBe('409 PRUNED_IN_USE');
  });

  test('takes out only the memberships that the name owns', async () => {
    const [name, group] = [unique(), await aGroup(server)];
    const [identity, byHand] = [await anIdentity(server), await anIdentity(server)];
    await server.admin.ok.put(`/v1/groups/${group}/members/${byHand}`);
    await apply({
      name,
      memberships: [
        { group, identity },
        { group, identity },
      ],
    });
    expect(await membersOf(group)).toEqual([identity, byHand].sort());
    await apply({ name }, { prune: true });
    expect(await membersOf(group)).toEqual([byHand]);
  });

  test("leaves a temporary grant and another configuration's beside its own", async () => {
    const subject = { group: await aGroup(server) };
    const grant = (permissions) => ({ accessPolicies: [{ subject, scope: 'system', permissions }] });
    await aGrant(server, subject, { expiresAt: '2999-01-01T00:00:00Z' });
    await apply({ name: unique(), ...grant(['delete']) });
    const name = unique();
    expect((await apply({ name, ...grant(['read']) })).changes).toMatchObject([{ op: 'create' }]);
    expect((await apply({ name, ...grant(['write']) })).changes).toMatchObject([{ op: 'update' }]);
    await apply({ name }, { prune: true });
    const { items } = await server.admin.ok.get(`/v1/access-policies?group=${subject.group}`);
    expect(items.flatMap(({ permissions }) => permissions).sort()).toEqual(['delete', 'read']);
  });

  test("cannot be kept from another name's group, membership or grant by someone who lists it too", async () => {
    const [name, group, identity] = [unique(), await aGroup(server), await anIdentity(server)];
    const access = {
      groups: [{ name: unique(), members: [identity] }],
      memberships: [{ group, identity }],
      accessPolicies: [
        { subject: { identity }, scope: 'volume', target: await aVolume(server), permissions: ['read'] },
      ],
    };
    await apply({ name, ...access });
    const manager = await server.identity(unique(), { role: 'identity_manager' });
    expect((await apply({ name: unique(), ...access }, {}, manager)).adopted).toEqual([]);
    expect((await apply({ name }, { prune: true })).changes).toHaveLength(3);
    expect(await membersOf(group)).toEqual([]);
  });

  test('lets an ordinary owner give up a shared volume group that is in use', async () => {
    const [first, second, volumeGroups] = [unique(), unique(), [{ name: unique() }]];
    const manager = await server.identity(unique(), { role: 'storage_admin' });
    for (const name of [first, second]) await apply({ name, volumeGroups }, {}, manager);
    await aVolume(server, volumeGroups[0].name);
    expect((await apply({ name: first }, { prune: true }, manager)).warnings).toHaveLength(1);
    expect((await apply({ name: first }, { prune: true }, manager)).warnings).toEqual([]);
  });

  test('cannot be set up for a volume group whose deletion is refused for being in use', async () => {
    const vault = { name: unique(), requiredApprovals: 2 };
    await apply({ volumeGroups: [vault], volumes: [{ name: unique(), volumeGroup: vault.name }] });
    const manager = await server.identity(unique(), { role: 'storage_admin' });
    expect((await apply({ name: unique(), volumeGroups: [vault] }, {}, manager)).adopted).toEqual([]);
  });

  test('cannot be set up by someone who could not delete the object', async () => {
    const [name, free, holding, deny] = [unique(), await aGroup(server), unique(), unique()];
    const member = await anIdentity(server, 'ACTIVE', { role: 'auditor' });
    await apply({
      policies: [{ name: deny, document: { Statement: [statement('Deny', 'audit:Verify')] } }],
      groups: [{ name: holding, members: [member], policies: [deny] }],
    });
    const config = { name, groups: [{ name: free }, { name: holding }] };
    expect((await apply(config, {}, await server.identity(unique(), { role: 'viewer' }))).adopted).toEqual([]);
    // Deleting the second group would lift a Deny of an action that a manager cannot give.
    const manager = await server.identity(unique(), { role: 'identity_manager' });
    expect((await apply(config, {}, manager)).adopted).toEqual([{ type: 'group', name: free }]);
    expect(brief(await apply({ name }, { prune: true }))).toEqual([`delete group ${free}`]);
  });
});

describe('what a caller may not see', () => {
  test('is refused alike, whether it exists, matches or differs', async () => {
    const [own, other] = [await aVolumeGroup(server), await aVolumeGroup(server)];
    const name = await aVolume(server, other);
    const lead = await callerWith(statement('Allow', 'storage:*', `volume:${own}/*`));
    const probes = [{ name }, { name, labels: { a: 'b' } }, { name: unique() }];
    const replies = await Promise.all(
      probes.map((probe) => attempt({ volumes: [{ ...probe, volumeGroup: other }] }, { dryRun: true }, lead)),
    );
    expect(await outcome(replies[0])).toBe('403 NOT_ALLOWED');
    for (const { body } of replies) expect(body).toEqual(replies[0].body);

    const mine = { name: unique(), volumeGroup: own };
    await apply({ volumes: [mine] }, {}, lead);
    expect(await lead.ok.get('/v1/export')).toEqual({ config: { volumes: [mine] }, complete: false });
  });

  test('is neither named by a plan or an export, nor removed', async () => {
    const [hidden, shown, group, volume] = [
      await anIdentity(server),
      await anIdentity(server),
      unique(),
      await aVolume(server),
    ];
    await apply({ groups: [{ name: group, members: [hidden, shown] }] });
    await aGrant(server, { identity: hidden });
    const lead = await callerWith(
      statement('Allow', ['iam:*', 'storage:*', 'authz:ReviewAccess']),
      statement('Deny', ['iam:Get*', 'iam:List*', 'authz:ReviewAccess'], `identity:${hidden}`),
    );
    const grant = { subject: { group }, scope: 'volume', target: volume, permissions: ['write'] };
    const plan = await apply({ accessPolicies: [grant] }, { dryRun: true }, lead);
    expect(plan.access.changes.map(({ identity }) => identity)).toEqual([shown]);
    expect(
      JSON.stringify((await lead.ok.get('/v1/export')).config, (key, value) =>
        key === 'document' ? undefined : value,
      ),
    ).not.toContain(`"${hidden}"`);
    const { changes } = await apply({ groups: [{ name: group, members: [] }] }, {}, lead);
    expect(changes[0].details).toEqual([`remove ${shown}`]);
    expect(await membersOf(group)).toEqual([hidden]);
  });
});

test('a commit of many slices is stored whole, and another node follows it', async () => {
  const other = await startServer({}, { beside: server });
  try {
    const names = Array.from({ length: 2500 }, (_, index) => `many-${index}`);
    const volumes = (labels) => names.map((name) => ({ name, volumeGroup: 'many', labels }));
    const config = { name: 'many', volumeGroups: [{ name: 'many' }] };
    const stored = () =>
      server.core.db.selectFrom('volumes').select('labels').where('name', 'like', 'many-%').execute();
    await apply({ ...config, volumes: volumes({}) });
    await apply({ ...config, volumes: volumes({ a: 'b' }) });
    expect(await stored()).toEqual(names.map(() => ({ labels: { a: 'b' } })));
    expect((await other.admin.ok.get('/v1/volume-groups/many')).volumeCount).toBe(2500);
    await apply(config, { prune: true });
    expect(await stored()).toEqual([]);
    expect(await server.admin.ok.post('/v1/audit/verify')).toMatchObject({ ok: true });
  } finally {
    await other.stop();
  }
});
