import { describe, expect, onTestFinished, test } from 'vitest';
import { queryOnce } from '../../../support/postgres.js';
import { newKey, outcome, startServer, unique } from '../../../support/server.js';
import { sharedServer } from '../../../support/shared-server.js';
import { aGroup, anIdentity, aRole } from '../../../support/things.js';

const server = sharedServer();
const aToken = (fields, maker = server.admin) => maker.ok.post('/v1/enrollment-tokens', fields);
const show = (name) => server.admin.get(`/v1/identities/${name}`);
const listed = async ({ id }) =>
  (await server.admin.ok.get('/v1/enrollment-tokens')).items.find((token) => token.id === id);

async function use({ token }, fields = {}, node = server) {
  return node.anonymous.post('/v1/enrollments', { csr: (await newKey(unique())).csr, token, ...fields });
}

test('a token approves at once, fixes the kind, and places the machine in its groups', async () => {
  const group = await aGroup(server);
  const token = await aToken({ kind: 'service', groups: [group] });
  expect(await outcome(use(token, { kind: 'user' }))).toBe('403 TOKEN_KIND_MISMATCH');
  const { key, csr } = await newKey(unique());
  const { status, body } = await use(token, { csr });
  expect(status).toBe(201);
  const known = await server.withCertificate({ cert: body.certificate, key }).ok.get('/v1/whoami');
  expect(known).toMatchObject({ kind: 'service', groups: [group], role: 'member' });
});

test('it is good for one use and 24 hours unless it says otherwise', async () => {
  const token = await aToken();
  expect(Date.parse(token.expiresAt) - Date.parse(token.createdAt)).toBe(86_400_000);
  expect(await server.later(86_400_000, () => outcome(use(token)))).toBe('401 TOKEN_EXPIRED');
  expect([await outcome(use(token)), await outcome(use(token))]).toEqual(['201', '401 TOKEN_USED_UP']);
});

test('a machine that lost the reply gets it again, without another use', async () => {
  const [token, { csr }] = [await aToken(), await newKey(unique())];
  const [first, second] = [await use(token, { csr }), await use(token, { csr })];
  expect([second.status, second.body]).toEqual([201, first.body]);
  expect((await listed(token)).uses).toBe(1);
});

test('it approves the same key that waits already, and never another identity', async () => {
  const [token, { csr }] = [await aToken(), await newKey(unique())];
  const { id, identity } = (await use({}, { csr })).body;
  for (const name of [identity, await anIdentity(server, 'PENDING_APPROVAL'), 'admin']) {
    expect(await outcome(use(token, { name }))).toBe('409 NAME_TAKEN');
  }
  expect(await outcome(use(token, { name: await anIdentity(server, 'REVOKED') }))).toBe('409 NAME_REVOKED');
  expect((await use(token, { csr })).body).toMatchObject({ id, state: 'ACTIVE' });
});

test('a wrong or deleted token is refused, and leaves nobody waiting', async () => {
  const [deleted, name] = [await aToken(), unique()];
  await server.admin.ok.delete(`/v1/enrollment-tokens/${deleted.id}`);
  for (const token of [deleted, { token: 'guess' }, { token: (await aToken()).id }]) {
    expect(await outcome(use(token, { name }))).toBe('401 INVALID_TOKEN');
  }
  expect(await outcome(show(name))).toBe('404 IDENTITY_NOT_FOUND');
});

test.each([
  ['web-*', 'web-1', true],
  ['web-*', 'WEB-2', true],
  ['web-*', 'my-web-1', false],
  ['db-??', 'db-01', true],
  ['db-??', 'db-001', false],
  ['*.example', 'a.example', true],
  ['*.example', 'a-example', false],
  ['*.example', 'a.example.org', false],
  ['a+', 'aa', false],
])('the pattern %s, the name %s: %s', async (namePattern, name, fits) => {
  expect(await outcome(use(await aToken({ namePattern }), { name }))).toBe(fits ? '201' : '403 TOKEN_NAME_MISMATCH');
});

test('its secret is shown once, and stored nowhere', async () => {
  const token = await aToken();
  await use(token);
  expect(await listed(token)).not.toHaveProperty('token');
  const [{ dump }] = await queryOnce(
    server.config.databaseUrl,
    "select schema_to_xml('public', true, false, '') as dump",
  );
  expect(dump).toContain(token.id);
  expect(dump).not.toContain(token.token.slice(-32));
});

test('machines that race on two nodes get exactly its uses', async () => {
  const other = await startServer({}, { beside: server });
  onTestFinished(other.stop);
  const token = await aToken({ maxUses: 5 });
  const replies = Array.from({ length: 16 }, (_, index) => use(token, {}, index % 2 ? server : other));
  const outcomes = await Promise.all(replies.map(outcome));
  expect(outcomes.sort()).toEqual([...Array(5).fill('201'), ...Array(11).fill('401 TOKEN_USED_UP')]);
  expect((await listed(token)).uses).toBe(5);
});

describe("its maker's authority", () => {
  const WITHOUT = '403 TOKEN_WITHOUT_AUTHORITY';

  test('is checked at each use', async () => {
    const maker = await server.identity(unique(), { role: 'identity_manager' });
    const path = `/v1/identities/${maker.name}`;
    const token = await aToken({ maxUses: 10 }, maker);
    const after = async (change) => change.then(() => outcome(use(token)));
    expect(await after(server.admin.ok.post(`${path}/suspend`))).toBe(WITHOUT);
    expect(await after(server.admin.ok.post(`${path}/resume`))).toBe('201');
    expect(await after(server.admin.ok.patch(path, { role: 'usergroup_admin' }))).toBe(WITHOUT);
    expect(await after(server.admin.ok.post(`${path}/revoke`))).toBe('401 INVALID_TOKEN');
  });

  const NEEDED = ['iam:CreateEnrollmentToken', 'iam:CreateIdentity', 'iam:ApproveIdentity', 'iam:AddGroupMember'];

  test.each(NEEDED)('must include %s', async (lost) => {
    const role = await aRole(server, NEEDED);
    const token = await aToken(
      { maxUses: 2, groups: [await aGroup(server)] },
      await server.identity(unique(), { role }),
    );
    expect(await outcome(use(token))).toBe('201');
    await server.admin.ok.patch(`/v1/roles/${role}`, { actions: NEEDED.filter((action) => action !== lost) });
    expect(await outcome(use(token))).toBe(WITHOUT);
  });

  test('must still cover what its groups give', async () => {
    const maker = await server.identity(unique(), { role: 'super_admin' });
    const token = await aToken({ groups: ['admin-group'] }, maker);
    await server.admin.ok.patch(`/v1/identities/${maker.name}`, { role: 'identity_manager' });
    expect(await outcome(use(token))).toBe('403 ESCALATION');
  });

  test('must cover a role that the waiting identity was given', async () => {
    const token = await aToken({}, await server.identity(unique(), { role: 'identity_manager' }));
    const { csr } = await newKey(unique());
    const { identity } = (await use({}, { csr })).body;
    await server.admin.ok.patch(`/v1/identities/${identity}`, { role: 'auditor' });
    expect(await outcome(use(token, { csr }))).toBe('403 ESCALATION');
  });
});

test('a fleet enrols from one address', async () => {
  const group = await aGroup(server);
  const [{ token }, { csr }] = [await aToken({ maxUses: 200, groups: [group] }), await newKey()];
  const oneAfterAnother = async () => {
    for (let count = 0; count < 10; count++) {
      await server.anonymous.ok.post('/v1/enrollments', { csr, token, name: unique('fleet') });
    }
  };
  await Promise.all(Array.from({ length: 20 }, oneAfterAnother));
  expect((await server.admin.ok.get(`/v1/groups/${group}`)).memberCount).toBe(200);
});

test('a manager is revoked with more tokens than a statement takes parameters', async () => {
  const query = (text) => queryOnce(server.config.databaseUrl, text);
  const name = await anIdentity(server, 'ACTIVE', { role: 'identity_manager' });
  const { id } = await server.admin.ok.get(`/v1/identities/${name}`);
  await query(`insert into enrollment_tokens
    select n, n, '*', 'machine', '{}', 1, 0, now(), '${id}', null, '{}', now() from generate_series(1, 65536) n`);
  expect(await outcome(server.admin.post(`/v1/identities/${name}/revoke`))).toBe('200');
  expect(await query(`select from enrollment_tokens where maker_id = '${id}' limit 1`)).toEqual([]);
  const { items } = await server.admin.ok.get(`/v1/audit?action=iam:RevokeCredentials&target=identity:${name}`);
  expect(items.map(({ details }) => details.ids.length)).toEqual([...Array(65).fill(1000), 536]);
  expect(new Set(items.flatMap(({ details }) => details.ids)).size).toBe(65_536);
});
