import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { adminEnv, certgate } from '../../../support/command.js';
import { attachStatements } from '../../../support/documents.js';
import { startServer } from '../../../support/server.js';

let server;
let admin;
let direct;
let grant;
const inOffice = { IpAddress: { 'aws:SourceIp': '192.0.2.0/24' } };
const onLogs = (Effect, Action, more = {}) => ({ Effect, Action, Resource: 'volume:ops/logs', ...more });
const reviewOf = async (name) => (await admin.get(`/v1/identities/${encodeURIComponent(name)}/access`)).items;
const explain = (identity, permission, more = {}) =>
  admin.post('/v1/access/explain', { identity, volume: 'logs', permission, ...more });

beforeAll(async () => {
  server = await startServer();
  admin = server.admin.ok;
  await admin.post('/v1/volume-groups', { name: 'ops' });
  for (const name of ['logs', 'dumps']) await admin.post('/v1/volumes', { name, volumeGroup: 'ops' });
  await admin.post('/v1/groups', { name: 'team' });
  direct = await server.identity('direct');
  for (const name of ['@grouped', 'office', 'fenced', 'denied', 'outsider', 'paused']) await server.identity(name);
  await server.identity('sales', { attributes: { dept: 'sales' } });
  for (const name of ['@grouped', 'fenced', 'denied', 'paused']) await admin.put(`/v1/groups/team/members/${name}`);
  grant = await admin.post('/v1/access-policies', {
    subject: { identity: 'direct' },
    scope: 'volume',
    target: 'logs',
    permissions: ['read', 'write'],
  });
  await admin.post('/v1/access-policies', {
    name: 'team reads',
    subject: { group: 'team' },
    scope: 'volumegroup',
    target: 'ops',
    permissions: ['read'],
  });
  await attachStatements(
    server.admin,
    { username: 'office' },
    [onLogs('Allow', 'volume:Read', { Sid: 'In', Condition: inOffice })],
    'office',
  );
  await attachStatements(server.admin, { username: 'fenced' }, [onLogs('Deny', 'volume:*', { Condition: inOffice })]);
  await attachStatements(
    server.admin,
    { username: 'denied' },
    [onLogs('Deny', 'volume:*', { Sid: 'Never' })],
    'barred',
  );
  const inOps = { Condition: { StringEquals: { 'user.attr.dept': 'ops' } } };
  await attachStatements(server.admin, { username: 'sales' }, [onLogs('Allow', 'volume:*', inOps)]);
  await admin.post('/v1/identities/paused/suspend');
});
afterAll(() => server.stop());

describe('a review', () => {
  test('lists who can reach a volume, and marks what depends on a condition', async () => {
    const { items } = await admin.get('/v1/volumes/logs/access');
    expect(items.map(({ identity, permissions, conditional }) => [identity, permissions, conditional])).toEqual([
      ['@grouped', ['read'], []],
      ['admin', ['read', 'write', 'delete'], []],
      ['direct', ['read', 'write'], []],
      ['fenced', ['read'], ['read']],
      ['office', [], ['read']],
    ]);
  });

  test('names the group, the policy and the statement', async () => {
    expect((await reviewOf('direct'))[0].via).toEqual([
      {
        type: 'accessPolicy',
        id: grant.id,
        scope: 'volume',
        effect: 'allow',
        conditional: false,
        permissions: ['read', 'write'],
      },
    ]);
    const grouped = await reviewOf('@grouped');
    expect(grouped.map(({ volume }) => volume)).toEqual(['dumps', 'logs']);
    expect(grouped[0].via).toMatchObject([{ group: 'team', name: 'team reads', scope: 'volumegroup' }]);
    expect((await reviewOf('office'))[0].via).toMatchObject([
      { type: 'document', id: 'office', sid: 'In', conditional: true },
    ]);
    expect((await reviewOf('denied')).map(({ volume }) => volume)).toEqual(['dumps']);
  });

  test('comes in pages', async () => {
    const first = await admin.get('/v1/volumes/logs/access?limit=3');
    const second = await admin.get(`/v1/volumes/logs/access?limit=3&cursor=${first.nextCursor}`);
    expect([first.items.length, second.nextCursor]).toEqual([3, null]);
    expect(second.items.map(({ identity }) => identity)).toEqual(['fenced', 'office']);
  });

  test('follows read-only mode', async () => {
    await admin.put('/v1/settings/storage', { readOnly: true });
    const [{ permissions }] = await reviewOf('direct');
    await admin.put('/v1/settings/storage', { readOnly: false });
    expect(permissions).toEqual(['read']);
  });

  test("is a member's for itself alone", async () => {
    expect((await direct.ok.get('/v1/identities/direct/access')).items).toHaveLength(1);
    for (const path of ['/v1/identities/admin/access', '/v1/identities/nobody/access', '/v1/volumes/logs/access']) {
      expect((await direct.get(path)).status).toBe(403);
    }
    expect((await server.admin.get('/v1/volumes/none/access')).status).toBe(404);
  });

  test.each([
    ['GET', '/v1/volumes/logs/access', undefined],
    [
      'POST',
      '/access/v1/search/subject',
      { subject: { type: 'user' }, action: { name: 'read' }, resource: { type: 'volume', id: 'logs' } },
    ],
  ])('%s %s ends when its caller is suspended meanwhile', async (method, path, body) => {
    const reviewer = await server.identity(`reviewer-${method}`, { role: 'identity_manager' });
    const { entities } = server.core.replica;
    const { identities } = entities;
    const values = identities.values.bind(identities);
    // The suspension reaches the node after the request was admitted, as its scan begins.
    const spy = vi.spyOn(identities, 'values').mockImplementationOnce(() => {
      identities.put({ ...entities.identityNamed(reviewer.name), state: 'SUSPENDED', holds: ['manager'] });
      return values();
    });
    onTestFinished(() => spy.mockRestore());
    expect((await reviewer.send(method, path, body)).body.code).toBe('IDENTITY_SUSPENDED');
  });

  test('as CSV holds no formula', async () => {
    const { stdout } = await certgate(['access', 'review', '--volume', 'logs', '--csv'], { env: adminEnv(server) });
    expect(stdout.split('\n').slice(0, 2)).toEqual([
      'IDENTITY,VOLUME,PERMISSIONS,CONDITIONAL,VIA',
      "'@grouped,logs,read,,group team > AccessPolicy team reads (volumegroup)",
    ]);
  });
});

test("the caller's session policy narrows what is said of the caller alone", async () => {
  const Statement = [
    { Effect: 'Allow', Action: 'authz:ReviewAccess', Resource: '*' },
    onLogs('Allow', 'volume:Read'),
    onLogs('Allow', 'volume:Write', { Condition: inOffice }),
    { Effect: 'Deny', Action: 'volume:*', Resource: 'volume:ops/dumps' },
  ];
  const { sessionToken } = await admin.post('/admin/api/sts/assume-role', { policy: { Statement } });
  const { get, post } = server.withAuthorization(`Bearer ${sessionToken}`).ok;
  const own = { identity: 'admin', volume: 'logs', permissions: ['read'], conditional: ['write'] };
  expect((await get('/v1/identities/admin/access')).items).toMatchObject([own]);
  expect((await get('/v1/volumes/logs/access')).items.slice(1, 3)).toMatchObject([
    own,
    { identity: 'direct', permissions: ['read', 'write'] },
  ]);
  for (const [volume, reason] of [
    ['logs', 'NO_GRANT'],
    ['dumps', 'EXPLICIT_DENY'],
  ]) {
    expect(await post('/v1/access/explain', { identity: 'admin', volume, permission: 'delete' })).toMatchObject({
      reason,
      summary: expect.stringMatching(/^the session policy/),
    });
  }
});

test.each([
  ['volume:Read', 'volume:ops/${user.attr.none}', '/v1/identities/admin/access'],
  ['authz:ReviewAccess', 'identity:${user.attr.none}', '/v1/volumes/logs/access'],
])(
  'a review is refused, not cut short, if a session Deny of %s cannot be evaluated',
  async (Action, Resource, path) => {
    const Statement = [
      { Effect: 'Allow', Action: '*', Resource: '*' },
      { Effect: 'Deny', Action, Resource },
    ];
    const { sessionToken } = await admin.post('/admin/api/sts/assume-role', { policy: { Statement } });
    expect(await server.withAuthorization(`Bearer ${sessionToken}`).get(path)).toMatchObject({
      status: 403,
      body: { code: 'EVALUATION_ERROR', detail: expect.stringMatching(/this review/) },
    });
  },
);

test('a Deny of reviews on a volume or an identity holds from either side', async () => {
  const auditor = await server.identity('auditor', { role: 'auditor' });
  const Resource = ['volume:ops/dumps', 'identity:direct'];
  await attachStatements(server.admin, { username: 'auditor' }, [
    { Effect: 'Deny', Action: 'authz:ReviewAccess', Resource },
  ]);
  const why = (identity, volume) => auditor.post('/v1/access/explain', { identity, volume, permission: 'read' });
  const replies = [await why('admin', 'logs'), await why('admin', 'dumps'), await why('direct', 'logs')];
  expect(replies.map(({ status }) => status)).toEqual([200, 403, 403]);
  expect((await auditor.ok.get('/v1/identities/admin/access')).items).toMatchObject([{ volume: 'logs' }]);
  const { items } = await auditor.ok.get('/v1/volumes/logs/access');
  expect(items.map(({ identity }) => identity)).toEqual(['@grouped', 'admin', 'fenced', 'office']);
});

describe('an explanation', () => {
  test('shows the Deny beside the grant that it beats', async () => {
    expect(await explain('denied', 'read')).toMatchObject({
      allowed: false,
      reason: 'EXPLICIT_DENY',
      paths: [
        { id: 'barred', sid: 'Never', effect: 'deny', outcome: 'applies' },
        { group: 'team', effect: 'allow', outcome: 'applies' },
      ],
    });
  });

  test('shows what is missing', async () => {
    expect(await explain('outsider', 'read')).toMatchObject({
      reason: 'NO_GRANT',
      paths: [],
      groupsWithAccess: ['team'],
    });
    expect(await explain('direct', 'delete')).toMatchObject({
      paths: [{ outcome: 'otherPermission' }],
      groupsWithAccess: [],
    });
    expect(await explain('sales', 'read')).toMatchObject({ paths: [{ outcome: 'conditionUnmet' }] });
    expect((await explain('paused', 'read')).summary).toBe('"paused" is suspended');
    expect((await explain('nobody', 'read')).reason).toBe('IDENTITY_UNKNOWN');
  });

  test('uses the context', async () => {
    const from = (address) => explain('office', 'read', { context: { 'aws:SourceIp': address } });
    expect(await from('192.0.2.7')).toMatchObject({ allowed: true, paths: [{ outcome: 'applies' }] });
    expect(await from('not an address')).toMatchObject({ reason: 'EVALUATION_ERROR', paths: [{ outcome: 'error' }] });
  });

  test('on the command line ends with 3 for a denial', async () => {
    const run = (identity) =>
      certgate(['access', 'explain', '--identity', identity, '--volume', 'logs', '--permission', 'read'], {
        env: adminEnv(server),
      });
    expect(await run('denied')).toMatchObject({
      code: 3,
      stdout: expect.stringContaining('policy barred > statement Never'),
    });
    expect(await run('direct')).toMatchObject({ code: 0, stdout: expect.stringMatching(/^ALLOWED/) });
  });

  test('shows a grant that has expired', async () => {
    await admin.patch(`/v1/access-policies/${grant.id}`, { expiresAt: new Date(Date.now() + 3_600_000).toISOString() });
    server.advance(7_200_000);
    expect(await explain('direct', 'read')).toMatchObject({ reason: 'NO_GRANT', paths: [{ outcome: 'expired' }] });
    expect(await reviewOf('direct')).toEqual([]);
  });
});
