import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { allow, deny, mask } from '../../../policy/documents/decide.js';
import { startServer } from '../../../support/server.js';
import { decisionOf, give, IAM, iamAs, outcome } from './iam.js';

const BATCH = '/v1/api/authz/check-batch';
let server, admin, iam, member;
const decide = async (...check) => (await decisionOf(admin, ...check)).decision;

beforeAll(async () => {
  server = await startServer({ maxBatchSize: 10 });
  ({ admin } = server);
  iam = iamAs(admin);
  member = await server.identity('member');
  await admin.ok.post('/v1/volume-groups', { name: 'prod' });
  for (const name of ['db', 'logs']) await admin.ok.post('/v1/volumes', { name, volumeGroup: 'prod' });
});
afterAll(() => server?.stop());

describe("Chango's table", () => {
  it.each(['/admin/api/iam', '/admin/iam'])(
    'grants through a group, and takes it away again, under %s',
    async (base) => {
      const [username, groupName, policyName] = ['user', 'group', 'policy'].map((word) => `${word} ${base.length}`);
      await server.identity(username);
      const document = {
        Version: '2024-01-01',
        Statement: [{ Sid: 'allow-events', Effect: 'Allow', Action: ['SELECT'], Resource: ['lake.db.events'] }],
      };
      const post = async (path, body) => (await admin.post(`${base}/${path}`, body)).status;
      const events = () => decide(username, 'data:Select', 'data:table:lake.db.events');
      expect([await post('groups', { groupName }), await post('groups', { groupName })]).toEqual([201, 409]);
      expect(await post('policies', { name: policyName, document })).toBe(201);
      expect(await post('attach-group-policy', { groupName, policyName })).toBe(200);
      expect(await events()).toBe('ABSTAIN');
      expect(await post('add-user-to-group', { username, groupName })).toBe(200);
      expect(await events()).toBe('ALLOW');

      const group = `${base}/groups/${encodeURIComponent(groupName)}`;
      expect(await admin.ok.get(group)).toMatchObject({ groupName, members: [username], policies: [policyName] });
      expect((await admin.ok.get(`${base}/groups`)).items).toContainEqual(expect.objectContaining({ groupName }));
      expect((await admin.ok.get(`${base}/policies`)).items).toContainEqual(
        expect.objectContaining({ name: policyName, document, attachmentCount: 1 }),
      );

      for (const [undo, redo, body] of [
        ['remove-user-from-group', 'add-user-to-group', { username, groupName }],
        ['detach-group-policy', 'attach-group-policy', { groupName, policyName }],
      ]) {
        expect([await post(undo, body), await events(), await post(undo, body)]).toEqual([200, 'ABSTAIN', 404]);
        expect([await post(redo, body), await post(redo, body), await events()]).toEqual([200, 200, 'ALLOW']);
      }
      expect([(await admin.delete(group)).status, await events()]).toEqual([204, 'ABSTAIN']);
      expect((await admin.delete(`${base}/policies/${encodeURIComponent(policyName)}`)).status).toBe(204);
    },
  );

  it('is closed to a member', async () => {
    const as = iamAs(member);
    const replies = await Promise.all([
      ...['groups', 'groups/admin-group', 'policies'].map((path) => member.get(`${IAM}/${path}`)),
      ...['', '/versions', '/versions/1', '/diff', '/attachments'].map((path) =>
        member.get(`${IAM}/policies/AdministratorAccess${path}`),
      ),
      member.post(`${IAM}/groups`, { groupName: 'g' }),
      member.delete(`${IAM}/groups/admin-group`),
      member.post(`${IAM}/validate-policy`, { document: allow() }),
      member.post(`${IAM}/simulate-policy`, { name: 'AdministratorAccess' }),
      ...[
        as.put('p', allow()),
        as.rollBack('p', 1),
        as.remove('p'),
        as.join('member', 'admin-group'),
        as.leave('admin', 'admin-group'),
      ],
      ...[{ username: 'member' }, { groupName: 'admin-group' }].flatMap((holder) => [
        as.attach('p', holder),
        as.detach('p', holder),
      ]),
    ]);
    expect(new Set(replies.map(outcome))).toEqual(new Set(['403 NOT_ALLOWED']));
  });
});

describe('saving', () => {
  it.each([
    [
      JSON.stringify({ name: 'bad', document: { Statement: [allow({ Conditon: {} })] } }),
      'Statement[0].Conditon: unknown key',
    ],
    [
      '{"name": "bad", "document": {"Statement": [{"Effect": "Deny", "Effect": "Allow"}]}}',
      'document.Statement[0].Effect: the key',
    ],
    [
      { name: 'bad', document: '{"Statement": [{"Effect": "Deny", "Effect": "Allow"}]}' },
      'Statement[0].Effect: the key',
    ],
    [{ name: 'bad', document: allow({ rowFilter: 'pg_sleep(9) IS NULL' }) }, 'rowFilter: '],
    [{ name: 'bad', document: null }, 'must be a JSON object'],
    [{ name: 'bad' }, 'document: is required'],
    [{ name: 'a/b', document: allow() }, 'name: must not contain "/"'],
  ])('refuses %j, and stores nothing', async (body, detail) => {
    expect(await admin.post(`${IAM}/policies`, body)).toMatchObject({
      status: 400,
      body: { detail: expect.stringContaining(detail) },
    });
    expect(outcome(await admin.get(`${IAM}/policies/bad`))).toBe('404 POLICY_NOT_FOUND');
  });

  it('takes a document as text, and warns of a misspelt action, as validating does', async () => {
    const document = deny({ Action: 'volume:Wirte' });
    const saved = await admin.ok.post(`${IAM}/policies`, { name: 'text', document: JSON.stringify(document) });
    expect(saved).toMatchObject({ document, warnings: [{ path: 'Action' }] });
    const validate = (draft) => admin.ok.post(`${IAM}/validate-policy`, { document: draft });
    expect(await validate(document)).toEqual({ valid: true, errors: [], warnings: saved.warnings });
    expect(await validate('{')).toMatchObject({ valid: false, errors: [{ path: '' }] });
  });

  it('keeps each version, compares them, and rolls back by adding one', async () => {
    const path = `${IAM}/policies/history`;
    const [first, second] = ['one', 'two'].map((table) =>
      allow({ Sid: 's', Action: 'SELECT', Resource: `a.b.${table}` }),
    );
    await give(server, 'history', { username: 'member' }, first);
    expect((await iam.put('HISTORY', second)).body).toMatchObject({ name: 'history', version: 2 });
    expect(await decide('member', 'SELECT', 'a.b.one')).toBe('ABSTAIN');
    expect(await admin.ok.get(`${path}/diff`)).toEqual({
      from: 1,
      to: 2,
      changes: [{ change: 'changed', sid: 's', before: first, after: second }],
    });
    expect((await admin.ok.get(`${path}/diff?to=1`)).changes).toEqual([{ change: 'added', sid: 's', after: first }]);

    expect((await iam.rollBack('history', 1)).body).toMatchObject({ version: 3, document: { Statement: [first] } });
    expect(await decide('member', 'SELECT', 'a.b.one')).toBe('ALLOW');
    const page = await admin.ok.get(`${path}/versions?limit=2`);
    expect(page.items).toMatchObject([
      { version: 3, restoredFrom: 1, createdBy: 'admin' },
      { version: 2, restoredFrom: null },
    ]);
    expect(await admin.ok.get(`${path}/versions?cursor=${page.nextCursor}`)).toMatchObject({
      items: [{ version: 1 }],
      nextCursor: null,
    });
    expect((await admin.ok.get(`${path}/versions/2`)).document).toEqual({ Statement: [second] });
    for (const missing of [
      admin.get(`${path}/versions/x`),
      admin.get(`${path}/diff?from=9`),
      iam.rollBack('history', 2 ** 40),
    ]) {
      expect(outcome(await missing)).toBe('404 VERSION_NOT_FOUND');
    }
    expect(outcome(await admin.get(`${path}/versions?cursor=eA`))).toBe('400 INVALID_CURSOR');
  });

  it('lets one of two edits of the same version through', async () => {
    const edit = () => admin.post(`${IAM}/policies`, { name: 'raced', document: allow(), expectedVersion: 0 });
    expect((await Promise.all([edit(), edit()])).map(outcome).sort()).toEqual([201, '409 VERSION_CONFLICT']);
  });
});

describe('deleting a policy', () => {
  it('detaches it only on request, and a new policy of that name inherits nothing', async () => {
    await admin.ok.post(`${IAM}/groups`, { groupName: 'keepers' });
    await give(server, 'brief', { username: 'member' }, allow({ Action: 'INSERT' }));
    await iam.attach('brief', { groupName: 'keepers' });
    expect((await admin.ok.get(`${IAM}/policies/brief/attachments`)).items).toEqual([
      { type: 'group', name: 'keepers' },
      { type: 'user', name: 'member' },
    ]);
    expect(outcome(await iam.remove('brief'))).toBe('409 POLICY_ATTACHED');
    expect(outcome(await iam.remove('brief', '?detach=true'))).toBe(204);
    expect((await iam.put('brief', allow())).body).toMatchObject({ version: 1, attachmentCount: 0 });
    expect(await decide('member', 'INSERT', 'a.b.c')).toBe('ABSTAIN');
    const { items } = await admin.ok.get('/v1/audit?target=policy:brief');
    expect(items.map(({ action }) => action).sort()).toEqual(['iam:DeletePolicy', 'iam:PutPolicy', 'iam:PutPolicy']);
  });

  it('is not held up by a revoked identity, which can be given nothing more', async () => {
    await server.identity('gone');
    await give(server, 'left', { username: 'gone' }, allow({ Action: 'SELECT' }));
    await admin.ok.post('/v1/identities/gone/revoke');
    expect(outcome(await iam.attach('AdministratorAccess', { username: 'gone' }))).toBe('409 WRONG_STATE');
    expect(outcome(await iam.remove('left'))).toBe(204);
  });
});

it('AdministratorAccess and admin-group have a history, and stay as they are', async () => {
  expect((await admin.ok.get(`${IAM}/policies/AdministratorAccess/versions`)).items).toMatchObject([{ version: 1 }]);
  await iam.put('extra', deny());
  const replies = await Promise.all([
    iam.put('administratoraccess', deny()),
    iam.rollBack('AdministratorAccess', 1),
    iam.remove('AdministratorAccess', '?detach=true'),
    iam.detach('AdministratorAccess', { groupName: 'admin-group' }),
    iam.attach('extra', { groupName: 'admin-group' }),
    admin.delete(`${IAM}/groups/admin-group`),
  ]);
  expect(new Set(replies.map(outcome))).toEqual(new Set(['409 BUILT_IN']));
  expect(await decide('admin', 'volume:Delete', 'volume:prod/db')).toBe('ALLOW');
});

describe('check-batch', () => {
  it('is one system with AccessPolicies, roles and suspension', async () => {
    const ops = await server.identity('ops', { role: 'volume_manager' });
    await admin.ok.post('/v1/access-policies', {
      subject: { identity: 'ops' },
      scope: 'system',
      permissions: ['read'],
    });
    await give(
      server,
      'ops',
      { username: 'ops' },
      deny({ Resource: 'volume:prod/db' }),
      allow({ Action: ['volume:Write', 'iam:ListGroups'] }),
    );
    const checks = [
      ['volume:Read', 'volume:prod/logs'],
      ['volume:Read', 'volume:prod/db'],
      ['volume:Write', 'volume:prod/logs'],
      ['volume:Delete', 'volume:prod/logs'],
      ['storage:DeleteVolume', 'volume:prod/logs'],
      ['storage:DeleteVolume', 'volume:prod/db'],
    ].map(([action, resource]) => ({ user: 'OPS', action, resource }));
    const decisions = async () => (await admin.ok.post(BATCH, { checks })).results.map(({ decision }) => decision);
    expect(await decisions()).toEqual(['ALLOW', 'DENY', 'ALLOW', 'ABSTAIN', 'ALLOW', 'DENY']);
    expect((await ops.ok.post('/v1/access/check', { self: true, volume: 'db', permission: 'read' })).reason).toBe(
      'EXPLICIT_DENY',
    );
    expect([outcome(await ops.delete('/v1/volumes/db')), outcome(await ops.get('/v1/groups'))]).toEqual([
      '403 EXPLICIT_DENY',
      200,
    ]);
    await admin.ok.post('/v1/identities/ops/suspend');
    expect(new Set(await decisions())).toEqual(new Set(['DENY']));
    expect(outcome(await ops.post(BATCH, { checks }))).toBe('403 IDENTITY_SUSPENDED');
  });

  it('returns what an engine must enforce, with values that cannot become SQL or be overridden', async () => {
    await server.identity("o'hara", { attributes: { region: "x' OR true --" } });
    await give(
      server,
      'rows',
      { username: "o'hara" },
      allow({ Columns: ['id', 'card', 'phone'], rowFilter: "region = '${user.attr.region}' AND owner = ${user.id}" }),
      deny({ Columns: ['card'] }),
      mask({ phone: 'left(phone, 2)' }),
    );
    expect(await decisionOf(admin, "o'hara", 'SELECT', 'a.b.c', { 'user.attr.region': 'EU' })).toEqual({
      decision: 'ALLOW',
      reason: 'GRANTED',
      policy: { type: 'document', id: 'rows' },
      rowFilter: "region = 'x'' OR true --' AND owner = 'o''hara'",
      allowedColumns: ['id', 'phone'],
      deniedColumns: ['card'],
      masks: { phone: 'left(phone, 2)' },
    });
  });

  it('denies when the condition of a Deny cannot be evaluated', async () => {
    const Condition = { NumericGreaterThan: { size: 10 } };
    await give(
      server,
      'sized',
      { username: 'member' },
      allow({ Action: 'Upload' }),
      deny({ Action: 'Upload', Condition }),
    );
    const upload = (size) => decide('member', 'Upload', 'bucket:a', { size });
    expect([await upload(1), await upload(11), await upload('ten')]).toEqual(['ALLOW', 'DENY', 'DENY']);
  });

  it('takes authz:Check to ask about anyone else, whether or not they exist', async () => {
    const about = (...users) => ({ checks: users.map((user) => ({ user, action: 'SELECT', resource: 'a.b.c' })) });
    expect(outcome(await member.post(BATCH, about('member')))).toBe(200);
    for (const other of ['admin', 'nobody'])
      expect(outcome(await member.post(BATCH, about('member', other)))).toBe('403 NOT_ALLOWED');
    const service = await server.identity('engine', { role: 'storage_service' });
    expect((await service.ok.post(BATCH, about('admin', 'nobody'))).results).toMatchObject([
      { decision: 'ALLOW' },
      { decision: 'DENY', reason: 'IDENTITY_UNKNOWN' },
    ]);
    expect(outcome(await service.post(BATCH, about(...Array(11).fill('admin'))))).toBe('400 BATCH_TOO_LARGE');
  });

  it.each(['SELECT ', '*', ''])('refuses the action "%s" with its index', async (action) => {
    const checks = ['SELECT', action].map((one) => ({ user: 'admin', action: one, resource: 'a.b.c' }));
    expect((await admin.post(BATCH, { checks })).body.detail).toMatch(/^checks\[1\]\.action/);
  });

  it('reports each decision to the decision log', async () => {
    await decide('member', 'Volume:Delete', 'volume:prod/logs');
    await vi.waitFor(async () => {
      for (const job of server.core.hooks.flatMap(({ jobs = [] }) => jobs))
        if (/decision/.test(job.name)) await server.runJob(job.name);
      expect((await admin.ok.get('/v1/decisions')).items).toContainEqual(
        expect.objectContaining({ subject: 'member', action: 'volume:delete', resource: 'logs' }),
      );
    }, 20_000);
  });
});

it('a simulation tells what a draft, an attachment or a deletion would do, and does none of it', async () => {
  await server.identity('sim');
  const read = (volume) => allow({ Action: 'volume:Read', Resource: `volume:prod/${volume}` });
  await give(server, 'sim', { username: 'sim' }, read('db'));
  const simulate = (draft) => admin.ok.post(`${IAM}/simulate-policy`, { name: 'sim', ...draft });
  const lines = async (draft) =>
    (await simulate(draft)).changes.map((row) => `${row.identity} ${row.change} ${row.volume}`);
  expect(await lines({ document: read('logs') })).toEqual(['sim loss db', 'sim gain logs']);
  expect(await lines({ document: read('logs'), volume: 'logs' })).toEqual(['sim gain logs']);
  expect(await lines({ document: null })).toEqual(['sim loss db']);
  expect(await lines({ attach: { users: ['member'] }, detach: { users: ['sim'] }, identity: 'member' })).toEqual([
    'member gain db',
  ]);
  expect(await simulate({ name: 'new', document: allow(), attach: { users: ['sim'] }, limit: 2 })).toMatchObject({
    changes: { length: 2 },
    totals: { identities: 1, gain: 5 },
    truncated: true,
    complete: true,
  });
  expect(await decide('sim', 'volume:Read', 'volume:prod/db')).toBe('ALLOW');
  expect(outcome(await admin.post(`${IAM}/simulate-policy`, { name: 'sim', document: {} }))).toBe(
    '400 INVALID_DOCUMENT',
  );
  const auditor = await server.identity('auditor', { role: 'auditor' });
  expect((await auditor.post(`${IAM}/simulate-policy`, { name: 'sim' })).body.detail).toContain('iam:GetPolicy');
});
