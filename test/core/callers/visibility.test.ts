import { beforeAll, describe, expect, test } from 'vitest';
import { SYSTEM } from '../../../src/core/callers/caller.js';
import { createIdentity } from '../../../src/features/registry/identities/registry.js';
import { attachStatements } from '../../support/documents.js';
import { outcome, unique } from '../../support/server.js';
import { sharedServer } from '../../support/shared-server.js';
import { aGrant, aRole } from '../../support/things.js';

const IAM = '/admin/api/iam';
const server = sharedServer();

const allow = (Action, Resource, more) => ({ Effect: 'Allow', Action, Resource, ...more });
const deny = (Action, Resource, more) => ({ Effect: 'Deny', Action, Resource, ...more });

async function someone(role, ...statements) {
  const caller = await server.identity(unique('caller'), { role });
  await attachStatements(server.admin, { username: caller.name }, statements);
  return caller;
}

const check = (caller, identity, volume) => caller.post('/v1/access/check', { identity, volume, permission: 'delete' });
const namesIn = async (caller, path, field = 'name') => (await caller.ok.get(path)).items.map((item) => item[field]);

let everyAction;

beforeAll(async () => {
  const admin = server.admin.ok;
  everyAction = await aRole(server, (await admin.get('/v1/roles/super_admin')).actions);
  for (const name of ['lab', 'hiddenpool']) await admin.post('/v1/volume-groups', { name });
  for (const [name, volumeGroup] of [
    ['results', 'lab'],
    ['hiddenvolume', 'lab'],
    ['ledger', 'hiddenpool'],
  ])
    await admin.post('/v1/volumes', { name, volumeGroup });
  for (const name of ['crew', 'hiddengroup']) await admin.post('/v1/groups', { name });
  await admin.put('/v1/sources/hiddensource', { type: 'oidc', issuer: 'https://localhost:1', clientId: 'certgate' });
  await admin.post('/v1/roles', { name: 'hiddenrole', actions: [] });
  await attachStatements(server.admin, { groupName: 'hiddengroup' }, [deny('volume:Delete', '*')], 'hiddenpolicy');
  await admin.post(`${IAM}/users`, { username: 'hiddenuser', password: 'a password for the tests' });
  for (const identity of ['ana', 'hiddennode']) {
    const caller = await server.identity(identity);
    await admin.put(`/v1/groups/crew/members/${identity}`);
    await admin.post(`${IAM}/access-keys`, { username: identity });
    await admin.post('/v1/acme-bindings', { identity });
    await admin.post('/v1/enrollment-tokens', { identity });
    await caller.ok.post('/admin/api/sts/assume-role', {});
    await attachStatements(server.admin, { username: identity }, [deny('volume:Delete', '*')], 'shared');
    for (const target of ['results', 'hiddenvolume', 'ledger']) {
      await aGrant(server, { identity }, { scope: 'volume', target });
      await check(server.admin, identity, target);
    }
  }
  await aGrant(server, { group: 'hiddengroup' }, { scope: 'volumegroup', target: 'lab', permissions: ['write'] });
});

describe('a caller who is denied some things', () => {
  const HIDDEN = /hidden(node|user|volume|pool|group|role|policy|source)/;
  let caller;
  beforeAll(async () => {
    caller = await someone(everyAction, deny('*', ['*:hidden*', 'volume:*/hidden*']));
  });

  const get = (path) => [path, (who) => who.ok.get(path)];
  const post = (path, body) => [path, (who) => who.ok.post(path, body)];
  const searched = {
    action: { name: 'read' },
    subject: { type: 'user', id: 'ana' },
    resource: { type: 'volume', id: 'results' },
  };

  test.each([
    ...[
      'identities',
      'groups',
      'groups/crew',
      'roles',
      'volumes',
      'volume-groups',
      'access-policies',
      'certificates',
      'acme-bindings',
      'credentials',
      'enrollment-tokens',
      'sources',
      'decisions',
      'volumes/results/access',
      'identities/ana/access',
      'audit?action=iam:CreateAccessPolicy',
      'audit?action=iam:AddGroupMember',
      'audit?action=storage:CreateVolume',
    ].map((path) => get(`/v1/${path}`)),
    ...['users', 'groups', 'groups/crew', 'policies?search=hidden', 'policies/shared/attachments', 'access-keys'].map(
      (path) => get(`${IAM}/${path}`),
    ),
    get('/admin/api/sts/sessions'),
    post('/v1/access/explain', { identity: 'ana', volume: 'results', permission: 'write' }),
    post(`${IAM}/simulate-policy`, { name: 'shared', document: deny('volume:*', '*') }),
    post('/access/v1/search/subject', { ...searched, subject: { type: 'user' } }),
    post('/access/v1/search/resource', { ...searched, resource: { type: 'volume' } }),
  ])('finds none of them at %s', async (_, read) => {
    expect(JSON.stringify(await read(server.admin))).toMatch(HIDDEN);
    expect(JSON.stringify(await read(caller))).not.toMatch(HIDDEN);
  });

  test('counts none of them', async () => {
    const counts = async ({ ok }) => ({
      members: (await ok.get('/v1/groups/crew')).memberCount,
      volumes: (await ok.get('/v1/volume-groups/lab')).volumeCount,
      attachments: (await ok.get(`${IAM}/policies/shared`)).attachmentCount,
    });
    expect(await counts(server.admin)).toEqual({ members: 2, volumes: 2, attachments: 2 });
    expect(await counts(caller)).toEqual({ members: 1, volumes: 1, attachments: 1 });
    const ending = async ({ ok }) => (await ok.get('/v1/certificate-expiries')).days.reduce((a, b) => a + b);
    expect(await ending(caller)).toBe((await ending(server.admin)) - 1);
  });

  test('finds none of them in the counts of status', async () => {
    await server.admin.ok.post('/v1/identities', { name: 'hiddenwaiting', kind: 'machine' });
    await server.admin.ok.post('/v1/identities', { name: 'hiddenkeyless', kind: 'machine' });
    await server.admin.ok.post('/v1/identities/hiddenkeyless/approve');
    expect(await server.admin.ok.get('/v1/status')).toMatchObject({
      identities: { pending: 1, active: 6 },
      machinesWithoutCertificate: { none: 1 },
      volumes: 3,
      accessPolicies: 7,
    });
    expect(await caller.ok.get('/v1/status')).toMatchObject({
      identities: { pending: 0, active: 3 },
      machinesWithoutCertificate: { none: 0 },
      volumes: 1,
      accessPolicies: 1,
    });
  });

  test('cannot ask about them in any way', async () => {
    const [{ id }] = (await server.admin.ok.get('/v1/access-policies?identity=hiddennode&target=results')).items;
    const attempts = {
      checkOfIdentity: check(caller, 'hiddennode', 'results'),
      checkOfVolume: check(caller, 'ana', 'hiddenvolume'),
      actionCheck: caller.post('/v1/api/authz/check-batch', {
        checks: [{ user: 'ana', action: 'volume:Read', resource: 'volume:lab/hiddenvolume' }],
      }),
      authzen: caller.post('/access/v1/evaluation', { ...searched, subject: { type: 'user', id: 'HiddenNode' } }),
      grant: caller.get(`/v1/access-policies/${id}`),
      feed: caller.get('/v1/feed/snapshot'),
      archive: caller.get(`/v1/audit/export?before=${new Date().toISOString()}`),
    };
    for (const [name, reply] of Object.entries(attempts)) expect(await outcome(reply), name).toBe('403 EXPLICIT_DENY');
    expect(await outcome(check(caller, 'ana', 'results'))).toBe('200');
  });
});

test('a Deny of reading one thing keeps it out of the list, and a Deny of all reading leaves the list alone', async () => {
  const listedTo = async (Resource) =>
    namesIn(await someone('viewer', deny('storage:GetVolume', Resource)), '/v1/volumes');
  expect(await listedTo('volume:lab/*')).toEqual(['ledger']);
  expect(await listedTo('*')).toEqual(['hiddenvolume', 'ledger', 'results']);
});

test('a Deny on tables takes no list and no feed from anyone', async () => {
  const manager = await someone('identity_manager', deny('*', 'shop.public.cards'));
  expect(await namesIn(manager, '/v1/volumes')).toHaveLength(3);
  expect(await outcome(manager.get('/v1/feed/snapshot'))).toBe('200');
});

describe('a scope', () => {
  const LAB = ['volumegroup:lab', 'volume:lab/*'];

  test.each([
    ['an Allow', 'member', allow('*', LAB)],
    ['a Deny with NotResource', 'identity_manager', { Effect: 'Deny', Action: '*', NotResource: LAB }],
  ])('given by %s shows its own volumes, grants, decisions and reviews', async (_, role, statement) => {
    const lead = await someone(role, statement);
    const own = new Set(['hiddenvolume', 'results']);
    expect(await namesIn(lead, '/v1/volume-groups')).toEqual(['lab']);
    expect(new Set(await namesIn(lead, '/v1/volumes'))).toEqual(own);
    expect(new Set(await namesIn(lead, '/v1/access-policies', 'target'))).toEqual(new Set([...own, 'lab']));
    expect(new Set(await namesIn(lead, '/v1/decisions', 'resource'))).toEqual(own);
    expect(new Set(await namesIn(lead, '/v1/identities/ana/access', 'volume'))).toEqual(own);
    expect(await namesIn(lead, '/v1/volumes?volumeGroup=hiddenpool')).toEqual([]);
    expect(await outcome(check(lead, 'ana', 'results'))).toBe('200');
    expect((await check(lead, 'ana', 'ledger')).status).toBe(403);
    expect((await lead.get('/v1/decisions/counts')).status).toBe(403);
  });

  test('of volumes opens no other list, and whoami says where its actions hold', async () => {
    const lead = await someone('member', allow('*', LAB));
    for (const path of ['identities', 'groups', 'roles', 'certificates', 'audit', 'status', 'feed/snapshot']) {
      expect(await outcome(lead.get(`/v1/${path}`)), path).toBe('403 NOT_ALLOWED');
    }
    expect((await lead.ok.get('/v1/whoami')).scopedActions).toMatchObject({
      'storage:ListVolumes': ['volume:'],
      'iam:ListIdentities': [],
    });
    expect((await server.admin.ok.get('/v1/whoami')).scopedActions).toEqual({});
  });

  test('that names identities too is asked about those alone', async () => {
    const lead = await someone('member', allow('authz:ReviewAccess', [...LAB, 'identity:ana']));
    const why = (identity) =>
      outcome(lead.post('/v1/access/explain', { identity, volume: 'results', permission: 'read' }));
    expect(await why('ana')).toBe('200');
    expect(await why('hiddennode')).toBe('403 NOT_ALLOWED');
    expect(await outcome(lead.get('/v1/identities/hiddennode/access'))).toBe('403 NOT_ALLOWED');
  });

  test('opens no list while its condition fails, or a Deny takes the action away', async () => {
    const unmet = await someone(
      'member',
      allow('storage:*', LAB, { Condition: { IpAddress: { 'aws:SourceIp': '192.0.2.0/24' } } }),
    );
    expect(await outcome(unmet.get('/v1/volumes'))).toBe('403 NOT_ALLOWED');
    const denied = await someone('member', allow('storage:*', LAB), deny('storage:List*', '*'));
    expect(await outcome(denied.get('/v1/volumes'))).toBe('403 EXPLICIT_DENY');
  });

  test('in a session policy narrows even a super_admin', async () => {
    const { sessionToken } = await server.admin.ok.post('/admin/api/sts/assume-role', {
      policy: allow('storage:*', 'volume:hiddenpool/*'),
    });
    expect(await namesIn(server.withAuthorization(`Bearer ${sessionToken}`), '/v1/volumes')).toEqual(['ledger']);
  });
});

describe('among many identities', () => {
  const NAMES = Array.from({ length: 600 }, (_, at) => `fleet-${String(at).padStart(3, '0')}`);
  beforeAll(async () => {
    await server.core.write(SYSTEM, (unit) => NAMES.map((name) => createIdentity(unit, { name, kind: 'machine' })));
  });

  test.each([
    ['few', ['member', allow('iam:ListIdentities', 'identity:fleet-?07')], /^fleet-.07$/, 2],
    ['most', ['viewer', deny('iam:*', 'identity:fleet-1*')], /^fleet-[^1]/, 50],
  ])(
    'one who sees %s gets full pages, with cursors that name only what they show',
    async (_, given, visible, limit) => {
      const caller = await someone(...given);
      const seen = [];
      for (let cursor = ''; cursor !== null; ) {
        const { items, nextCursor } = await caller.ok.get(
          `/v1/identities?search=fleet&limit=${limit}${cursor && `&cursor=${cursor}`}`,
        );
        expect(items).toHaveLength(limit);
        if (nextCursor) expect(Buffer.from(nextCursor, 'base64url').toString()).toContain(items.at(-1).name);
        seen.push(...items.map(({ name }) => name));
        cursor = nextCursor;
      }
      expect(seen).toEqual(NAMES.filter((name) => visible.test(name)));
    },
  );

  test('the audit log is read on past a long run of hidden records', async () => {
    const auditor = await someone('auditor', deny('audit:*', 'identity:fleet-*'));
    const targets = await namesIn(auditor, '/v1/audit?action=iam:CreateIdentity&order=desc&limit=10', 'target');
    expect(targets).toHaveLength(10);
    expect(targets.filter((target) => target.includes('fleet'))).toEqual([]);
  });
});
