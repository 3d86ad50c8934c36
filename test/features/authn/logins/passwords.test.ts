import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { passwords } from '../../../../src/features/authn/logins/tables.js';
import { basic, refusal, secretOf, startLoginServer } from './people.js';

let server;
let manager;
beforeAll(async () => {
  server = await startLoginServer();
  manager = await server.identity('manager', { kind: 'user', role: 'identity_manager' });
});
afterAll(() => server?.stop());

const USERS = '/admin/api/iam/users';
const change = (caller, oldPassword, newPassword) =>
  caller.post('/admin/api/auth/change-password', { oldPassword, newPassword });
const listed = async () => (await server.admin.ok.get(USERS)).items;
const WRONG = [401, 'INVALID_CREDENTIALS'];

describe('users', () => {
  test('are ACTIVE at once, are listed, and log in under each spelling', async () => {
    const { status, body } = await manager.post(USERS, { username: 'Zoë', password: 'pässword ﬁ1' });
    expect([status, body.state, body.kind]).toEqual([201, 'ACTIVE', 'user']);
    expect((await listed()).map(({ username }) => username)).toEqual(['admin', 'Zoë']);
    const password = 'pässword fi1'.normalize('NFD');
    const reply = await server.anonymous.ok.post('/admin/auth/login', { user: 'ZOË', password });
    expect(reply).toMatchObject({ username: 'Zoë', isAdmin: false, requirePasswordChange: false });
    expect((await server.anonymous.post('/admin/api/auth/login', { password })).status).toBe(400);
    expect(refusal(await manager.post(USERS, { username: 'zoë', password }))).toEqual([409, 'NAME_TAKEN']);
  });

  test('wait when their maker may not approve, and a rejection takes the password away', async () => {
    await server.admin.ok.post('/v1/roles', { name: 'hr', actions: ['iam:CreateIdentity', 'iam:SetPassword'] });
    await server.admin.ok.post('/v1/roles', { name: 'clerk', actions: ['iam:CreateIdentity'] });
    const [hr, clerk] = [
      await server.identity('hr', { role: 'hr' }),
      await server.identity('clerk', { role: 'clerk' }),
    ];
    expect((await clerk.post(USERS, { username: 'newcomer', password: 'long enough' })).status).toBe(403);
    expect((await server.addUser('newcomer', {}, hr)).state).toBe('PENDING_APPROVAL');
    expect(refusal(await server.tryLogin('newcomer'))).toEqual([403, 'IDENTITY_PENDING']);
    expect(refusal(await server.tryLogin('newcomer', { password: 'a guess' }))).toEqual(WRONG);
    await manager.ok.post('/v1/identities/newcomer/reject');
    expect(refusal(await server.tryLogin('newcomer'))).toEqual(WRONG);
  });

  test('are revoked by deletion, and a new one of the name inherits nothing', async () => {
    await server.addUser('leaver');
    const { byToken } = await server.logIn('leaver');
    expect((await byToken.delete(`${USERS}/leaver`)).status).toBe(403);
    expect((await manager.delete(`${USERS}/leaver`)).status).toBe(204);
    expect((await server.show('leaver')).state).toBe('REVOKED');
    expect((await listed()).map(({ username }) => username)).not.toContain('leaver');
    expect((await manager.delete(`${USERS}/leaver`)).status).toBe(404);
    expect((await manager.delete(`${USERS}/admin`)).status).toBe(403);
    await server.addUser('leaver', { password: 'another password', reuseName: true });
    expect(refusal(await server.tryLogin('leaver'))).toEqual(WRONG);
    expect((await byToken.get('/v1/whoami')).status).toBe(401);
  });

  test.each(['short', 'weakling', 'two\nlines here'])('cannot have the password %j', async (password) => {
    expect(refusal(await manager.post(USERS, { username: 'Weakling', password }))).toEqual([400, 'WEAK_PASSWORD']);
  });
});

test('an unknown user, a wrong password and a missing one look alike, and no typed text is recorded', async () => {
  await server.addUser('known');
  const tries = [
    ['known', 'wrong'],
    ['known', ''],
    ['known', undefined],
    ['typed-my-password', 'x'],
    ['manager', ''],
  ];
  const replies = await Promise.all(tries.map(([name, password]) => server.tryLogin(name, { password })));
  expect(refusal(replies[0])).toEqual(WRONG);
  for (const { body } of replies) expect(body).toEqual(replies[0].body);
  await server.core.refusals.flush();
  const records = JSON.stringify(
    await server.core.db.selectFrom('auditRecords').selectAll().where('outcome', '=', 'denied').execute(),
  );
  expect(records).toContain('identity:known');
  expect(records).not.toContain('typed-my-password');
});

test('guesses through any route share one throttle, which passes', async () => {
  await server.addUser('target');
  const { byToken } = await server.logIn('target');
  const guesses = [
    () => server.tryLogin('TARGET', { password: 'guess' }),
    () => server.withAuthorization(basic('target', 'guess')).get('/v1/whoami'),
    () => change(byToken, 'guess', 'a new password'),
  ];
  // The clock is set back after the guesses, so that the pause cannot run out on a slow machine.
  const replies = await server.later(30_000, () =>
    Promise.all([...guesses, ...guesses, ...guesses].map((guess) => guess())),
  );
  expect(replies.filter(({ status }) => status === 401).length).toBeGreaterThanOrEqual(5);
  const { status, headers } = await server.withAuthorization(basic('target', secretOf('target'))).get('/v1/whoami');
  expect([status, Number(headers['retry-after']) > 0]).toEqual([429, true]);
  expect((await byToken.get('/v1/whoami')).status).toBe(200);
  expect((await server.later(120_000, () => server.tryLogin('target'))).status).toBe(200);
});

test('Basic takes a local password, in UTF-8 or Latin-1, until it is changed', async () => {
  const password = 'with: colon é';
  await server.addUser('script', { password });
  const caller = server.withAuthorization(basic('script', password));
  const latin = server.withAuthorization(`basic ${Buffer.from(`script:${password}`, 'latin1').toString('base64')}`);
  for (const one of [caller, caller, latin]) expect((await one.ok.get('/v1/whoami')).name).toBe('script');
  for (const header of [basic('script', `${password}\0`), basic('script', ''), 'Basic !!!', basic('', '')]) {
    expect((await server.withAuthorization(header).get('/v1/whoami')).status).toBe(401);
  }
  expect((await change(caller, password, 'the next password')).body).toEqual({ status: 'ok' });
  expect(refusal(await caller.get('/v1/whoami'))).toEqual(WRONG);
});

test('changing a password needs the old one, and ends every login', async () => {
  await server.addUser('cat');
  const [one, other] = [await server.logIn('cat'), await server.logIn('cat')];
  expect(refusal(await change(one.byToken, 'not it', 'a new password'))).toEqual([401, 'WRONG_PASSWORD']);
  expect(refusal(await change(one.byToken, secretOf('cat'), secretOf('cat')))).toEqual([400, 'WEAK_PASSWORD']);
  expect((await change(one.byToken, secretOf('cat'), 'a new password')).status).toBe(200);
  for (const caller of [one.byToken, other.byToken, other.byCertificate]) {
    expect((await caller.get('/v1/whoami')).status).toBe(401);
  }
  expect(refusal(await server.tryLogin('cat'))).toEqual(WRONG);
  expect((await server.tryLogin('cat', { password: 'a new password' })).status).toBe(200);
});

describe("a manager's reset", () => {
  test('ends the logins, and allows nothing but a change', async () => {
    await server.addUser('dan', { role: 'usergroup_admin' });
    const before = await server.logIn('dan');
    const { password } = await manager.ok.post(`${USERS}/dan/reset-password`);
    expect((await before.byCertificate.get('/v1/whoami')).status).toBe(401);
    const login = await server.logIn('dan', { password });
    expect([login.requirePasswordChange, login.certificate]).toEqual([true, undefined]);
    const { accessToken } = await server.anonymous.ok.post('/admin/api/auth/refresh', {
      refreshToken: login.refreshToken,
    });
    for (const header of [`Bearer ${accessToken}`, basic('dan', password)]) {
      expect(refusal(await server.withAuthorization(header).get('/v1/groups'))).toEqual([
        403,
        'PASSWORD_CHANGE_REQUIRED',
      ]);
    }
    await change(login.byToken, password, 'chosen by dan');
    const after = await server.logIn('dan', { password: 'chosen by dan' });
    expect((await after.byCertificate.get('/v1/groups')).status).toBe(200);
  });

  test('is refused for someone more powerful, for a machine, and to a member', async () => {
    await server.addUser('storer', { role: 'storage_admin' });
    const member = await server.identity('plain');
    const reset = (caller, name) => caller.post(`${USERS}/${name}/reset-password`).then(refusal);
    expect(await reset(manager, 'storer')).toEqual([403, 'ESCALATION']);
    expect(await reset(manager, 'admin')).toEqual([403, 'ESCALATION']);
    expect(await reset(manager, 'plain')).toEqual([409, 'NOT_A_PERSON']);
    expect(await reset(member, 'storer')).toEqual([403, 'NOT_ALLOWED']);
    expect((await manager.post(USERS, { username: 'boss', password: 'long enough', role: 'auditor' })).status).toBe(
      403,
    );
    expect((await server.tryLogin('storer')).status).toBe(200);
  });

  test('does not let the manager follow a promotion, even after the password was changed', async () => {
    await server.addUser('riser', {}, manager);
    await change((await server.logIn('riser')).byToken, secretOf('riser'), 'changed by either');
    const login = await server.logIn('riser', { password: 'changed by either' });
    await server.admin.ok.patch('/v1/identities/riser', { role: 'usergroup_admin' });
    expect((await login.byToken.get('/v1/whoami')).status).toBe(200);
    await server.admin.ok.patch('/v1/identities/riser', { role: 'storage_admin' });
    for (const caller of [login.byToken, login.byCertificate])
      expect((await caller.get('/v1/whoami')).status).toBe(401);
    expect(refusal(await server.tryLogin('riser', { password: 'changed by either' }))).toEqual(WRONG);
    expect((await listed()).find(({ username }) => username === 'riser').password).toBe('withdrawn');
    const { password } = await server.admin.ok.post(`${USERS}/riser/reset-password`);
    expect((await server.tryLogin('riser', { password })).status).toBe(200);
  });
});

test('a node with a higher cost hashes a password again at login; under --mtls-only it still logs in', async () => {
  const { id } = await server.addUser('eve');
  const strict = await startLoginServer({ passwordIterations: 2000, mtlsOnly: true }, { beside: server });
  try {
    const login = await strict.logIn('eve');
    expect(passwords.in(strict.core.replica.entities).get(id).hash).toMatch(/^\$pbkdf2-sha256\$i=2000\$/);
    expect((await login.byCertificate.get('/v1/whoami')).status).toBe(200);
    expect((await login.byToken.get('/v1/whoami')).status).toBe(404);
    expect((await strict.anonymous.post('/v1/console/refresh')).status).toBe(404);
    const { refreshToken } = await strict.anonymous.ok.post('/admin/api/auth/refresh', {
      refreshToken: login.refreshToken,
    });
    await strict.anonymous.ok.post('/admin/api/auth/logout', { refreshToken });
    expect((await change((await strict.logIn('eve')).byToken, secretOf('eve'), 'under mtls only')).status).toBe(200);
    expect((await strict.admin.ok.get('/v1/status')).warnings.map(({ code }) => code)).toContain(
      'WEAK_PASSWORD_HASHING',
    );
  } finally {
    await strict.stop();
  }
});
