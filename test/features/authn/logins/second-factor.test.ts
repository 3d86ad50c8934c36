import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { adminPasswordFile } from '../../../../src/features/authn/logins/first-password.js';
import { stepOf } from '../../../../src/features/authn/logins/one-time-codes.js';
import { CAPABILITIES } from '../../../../src/server/capabilities.js';
import { recoverAdmin } from '../../../../src/server/setup/recover.js';
import { attachStatements } from '../../../support/documents.js';
import { newKey, outcome, unique } from '../../../support/server.js';
import { codeAt, enrollFactor, phone, STEP } from './authenticator.js';
import { basic, dump, HOUR, secretOf, startLoginServer } from './people.js';

const LOGIN_ROUTES = ['/v1/login', '/admin/api/auth/login', '/v1/console/login'];
const CHANGE = '/admin/api/auth/change-password';
const STS = '/admin/api/sts/assume-role';

/** Two nodes on one database. */
let server;
let other;
const nodes = () => [server, other];
const whoami = (client) => outcome(client.get('/v1/whoami'));
const stateOf = async (name) => (await server.admin.ok.get(`/v1/identities/${name}/second-factor`)).state;
const byBasic = (node, name) => node.withAuthorization(basic(name, secretOf(name)));
const reset = (by, name) => outcome(by.post(`/v1/identities/${name}/reset-second-factor`, {}));

async function person(fields = {}) {
  const name = unique('person');
  await server.addUser(name, fields);
  return { name, password: secretOf(name), ...(await server.logIn(name)) };
}

async function enrolled(fields = {}) {
  const one = await person(fields);
  return { ...one, app: await enrollFactor(nodes(), one.byToken, one.name) };
}

async function startNodes(settings) {
  server = await startLoginServer({ accessTokenSeconds: 86_400 });
  other = await startLoginServer({ accessTokenSeconds: 86_400, ...settings }, { beside: server });
}

async function stopNodes() {
  await other?.stop();
  await server?.stop();
}

test('codes are those of RFC 6238 appendix B', () => {
  const secret = 'GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ';
  for (const [seconds, code] of [
    [59, '287082'],
    [1_111_111_109, '081804'],
    [1_234_567_890, '005924'],
    [20_000_000_000, '353130'],
  ] as const) {
    expect(codeAt(secret, seconds * 1000)).toBe(code);
    expect(stepOf(secret, code, seconds * 1000)).toBe(Math.floor(seconds / 30));
    expect(stepOf(secret, code, seconds * 1000 + STEP)).toBe(Math.floor(seconds / 30));
    expect(stepOf(secret, code, seconds * 1000 + 2 * STEP)).toBeUndefined();
  }
});

describe('a second factor', () => {
  beforeAll(() => startNodes({}));
  afterAll(stopNodes);

  test('is for people with a password', async () => {
    const machine = await server.identity(unique('machine'));
    expect(await outcome(machine.post('/v1/second-factor/begin'))).toBe('409 NO_PASSWORD');
  });

  test('counts only once it is confirmed with its code and the password, and is stored sealed', async () => {
    const { name, password, byToken } = await person({ role: 'viewer' });
    const { handle, secret, uri } = await byToken.ok.post('/v1/second-factor/begin');
    expect(new URL(uri).searchParams.get('secret')).toBe(secret);
    const app = phone(secret, ...nodes());
    const confirm = (fields, by = byToken) =>
      outcome(by.post('/v1/second-factor/confirm', { handle, password, newCode: app.now(), ...fields }));
    const neighbour = await person();
    expect(await confirm({ newCode: app.wrong() })).toBe('400 WRONG_NEW_CODE');
    expect(await confirm({ password: 'not the password' })).toBe('401 WRONG_PASSWORD');
    expect(await confirm({ username: neighbour.name, password: neighbour.password })).toBe('401 WRONG_PASSWORD');
    expect(await confirm({ password: neighbour.password }, neighbour.byToken)).toBe('400 ENROLLMENT_EXPIRED');
    expect(await server.later(HOUR, () => confirm({}))).toBe('400 ENROLLMENT_EXPIRED');
    expect(await outcome(server.tryLogin(name))).toBe('200');

    expect(await confirm({})).toBe('200');
    expect(await confirm({})).toBe('400 ENROLLMENT_EXPIRED');
    expect(await outcome(other.tryLogin(name))).toBe('401 CODE_REQUIRED');
    expect(await dump(server)).not.toContain(secret);
    const { items } = await server.admin.ok.get(`/v1/credentials?identity=${name}&kind=secondFactor`);
    expect(items).toMatchObject([{ identity: name, parentKind: 'password' }]);
  });

  test('ends what the password alone had obtained, and keeps the login that enrolled it', async () => {
    const { name, byToken, byCertificate } = await person();
    const earlier = await server.logIn(name);
    const { sessionToken } = await byBasic(server, name).ok.post(STS, {});
    const temporary = other.withAuthorization(`Bearer ${sessionToken}`);
    expect(await whoami(temporary)).toBe('200');
    await enrollFactor(nodes(), byCertificate, name);
    expect(await whoami(byToken)).toBe('200');
    expect(await whoami(byCertificate)).toBe('200');
    expect(await whoami(earlier.byToken)).toBe('401 LOGIN_ENDED');
    expect(await whoami(earlier.byCertificate)).toBe('401 CERTIFICATE_REVOKED');
    expect((await temporary.get('/v1/whoami')).status).toBe(401);
    const { refreshToken } = earlier;
    expect(await outcome(other.anonymous.post('/admin/api/auth/refresh', { refreshToken }))).toBe('401 LOGIN_ENDED');
  });

  test('is asked for by every use of the password', async () => {
    const { name: username, password, app } = await enrolled();
    for (const path of LOGIN_ROUTES) {
      const logIn = (fields) => outcome(other.anonymous.post(path, { username, password, ...fields }));
      expect(await logIn({})).toBe('401 CODE_REQUIRED');
      expect(await logIn({ code: ' ' })).toBe('401 CODE_REQUIRED');
      expect(await logIn({ code: app.wrong() })).toBe('401 WRONG_CODE');
      expect(await logIn({ code: app.next().replace(/^.../, '$& ') })).toBe('200');
    }
    const client = byBasic(other, username);
    const change = { oldPassword: password, newPassword: 'another password' };
    expect(await whoami(client)).toBe('401 PASSWORD_NOT_ENOUGH');
    expect(await outcome(client.post(STS, {}))).toBe('401 PASSWORD_NOT_ENOUGH');
    expect(await outcome(client.post(CHANGE, change))).toBe('401 PASSWORD_NOT_ENOUGH');

    const { token } = await server.admin.ok.post('/admin/api/iam/access-keys', { username });
    const byKey = server.withAuthorization(`Token ${token}`);
    expect(await outcome(byKey.post(CHANGE, change))).toBe('401 CODE_REQUIRED');
    expect(await outcome(byKey.post(CHANGE, { ...change, code: app.next() }))).toBe('200');
  });

  test('survives a reset of the password, and its login may then change that without another code', async () => {
    const { name, app } = await enrolled();
    const { password } = await server.admin.ok.post(`/admin/api/iam/users/${name}/reset-password`, {});
    expect(await outcome(server.tryLogin(name, { password }))).toBe('401 CODE_REQUIRED');
    const { byToken } = await server.logIn(name, { password, code: app.next() });
    expect(await outcome(byToken.post('/v1/second-factor/begin'))).toBe('403 PASSWORD_CHANGE_REQUIRED');
    expect(await outcome(byToken.post(CHANGE, { oldPassword: password, newPassword: 'my own password' }))).toBe('200');
  });

  test('takes each code once, also when two nodes get it together', async () => {
    const { name, password, byToken } = await person();
    const { handle, secret } = await byToken.ok.post('/v1/second-factor/begin');
    const app = phone(secret, ...nodes());
    const newCode = app.now();
    await byToken.ok.post('/v1/second-factor/confirm', { handle, password, newCode });
    expect(await outcome(other.tryLogin(name, { code: newCode }))).toBe('401 CODE_USED');
    const code = app.next();
    const results = await Promise.all([...nodes(), ...nodes()].map((node) => outcome(node.tryLogin(name, { code }))));
    expect(results.sort()).toEqual(['200', '401 CODE_USED', '401 CODE_USED', '401 CODE_USED']);
  });

  test('allows five guesses on all nodes together, and then pauses for longer each time', async () => {
    const { name, app } = await enrolled();
    const guess = (node) => outcome(node.tryLogin(name, { code: app.wrong() }));
    const results = await Promise.all(Array.from({ length: 12 }, (_, at) => guess(nodes()[at % 2])));
    expect(results.filter((result) => result === '401 WRONG_CODE')).toHaveLength(5);
    expect(results.filter((result) => result === '429 CODE_THROTTLED')).toHaveLength(7);
    app.next();
    expect(await guess(other)).toBe('401 WRONG_CODE');
    expect(await outcome(server.tryLogin(name, { code: app.next() }))).toBe('429 CODE_THROTTLED');
    expect(await outcome(server.tryLogin(name, { code: app.next() }))).toBe('200');
    expect(await guess(other)).toBe('401 WRONG_CODE');
    expect(await guess(other)).toBe('401 WRONG_CODE');
  });

  test('counts no guess of someone who lacks the password, and forgets those made with an old one', async () => {
    const { name, app, byToken } = await enrolled();
    const wrong = () => ({ password: 'a wrong guess', code: app.wrong() });
    for (let tries = 0; tries < 4; tries++) {
      expect(await outcome(other.tryLogin(name, wrong()))).toBe('401 INVALID_CREDENTIALS');
      expect(await outcome(byToken.post('/v1/second-factor/remove', wrong()))).toBe('401 WRONG_PASSWORD');
    }
    for (let tries = 0; tries < 5; tries++) {
      expect(await outcome(server.tryLogin(name, { code: app.wrong() }))).toBe('401 WRONG_CODE');
    }
    const { password } = await server.admin.ok.post(`/admin/api/iam/users/${name}/reset-password`, {});
    const code = codeAt(app.secret, server.core.clock() + STEP);
    expect(await outcome(server.tryLogin(name, { password, code }))).toBe('200');
  });

  test('is replaced or removed by its owner only with a current code', async () => {
    const { name, password, byToken, app } = await enrolled({ role: 'identity_manager' });
    await expect(enrollFactor(nodes(), byToken, name)).rejects.toThrow('CODE_REQUIRED');
    await expect(enrollFactor(nodes(), byToken, name, { code: app.wrong() })).rejects.toThrow('WRONG_CODE');
    expect(await reset(byToken, name)).toBe('403 OWN_SECOND_FACTOR');
    const second = await enrollFactor(nodes(), byToken, name, { code: app.next() });
    const remove = (code) => outcome(byToken.post('/v1/second-factor/remove', { password, code }));
    expect(await remove(undefined)).toBe('401 CODE_REQUIRED');
    expect(await remove(app.next())).toBe('401 WRONG_CODE');
    expect(await remove(second.next())).toBe('200');
    expect(await remove(second.next())).toBe('409 NO_SECOND_FACTOR');
    expect(await whoami(byBasic(other, name))).toBe('200');
  });

  test('is reset only by a manager who could obtain a credential for its owner', async () => {
    const { byToken: manager } = await person({ role: 'identity_manager' });
    const [member, auditor] = [await enrolled(), await enrolled({ role: 'auditor' })];
    expect(await reset(auditor.byToken, member.name)).toBe('403 NOT_ALLOWED');
    expect(await reset(manager, auditor.name)).toBe('403 ESCALATION');
    const { sessionToken } = await manager.ok.post(STS, {});
    expect(await reset(server.withAuthorization(`Bearer ${sessionToken}`), member.name)).toBe(
      '403 TEMPORARY_CREDENTIALS',
    );
    expect(await reset(manager, member.name)).toBe('200');
    expect(await whoami(member.byToken)).toBe('401 LOGIN_ENDED');
    expect(await outcome(other.tryLogin(member.name))).toBe('200');
  });

  test("ends with a compromised password, as it may be the thief's, and not with a login's stolen key", async () => {
    const { name, serial } = await enrolled();
    await server.admin.ok.post(`/v1/certificates/${serial}/revoke`, { reason: 'keyCompromise' });
    expect(await stateOf(name)).toBe('enrolled');
    const path = `/admin/api/iam/users/${name}/reset-password`;
    const { password, ended } = await server.admin.ok.post(path, { compromised: true });
    expect(ended.map(({ kind }) => kind)).toContain('secondFactor');
    expect(await outcome(other.tryLogin(name, { password }))).toBe('200');
  });

  test('is withdrawn, not removed, by the remedy of a manager who could not reset it', async () => {
    const { byToken: manager } = await person({ role: 'identity_manager' });
    const { name, app } = await enrolled({ role: 'auditor' });
    await manager.ok.post(`/v1/identities/${name}/reset-credentials`, {});
    expect(await stateOf(name)).toBe('withdrawn');
    const { password } = await server.admin.ok.post(`/admin/api/iam/users/${name}/reset-password`, {});
    expect(await outcome(other.tryLogin(name, { password, code: app.next() }))).toBe('403 SECOND_FACTOR_WITHDRAWN');
    expect(await reset(server.admin, name)).toBe('200');
    expect(await outcome(other.tryLogin(name, { password }))).toBe('200');
  });

  test('is withdrawn, not removed, by a remedy that the present password outlives', async () => {
    const manager = await person({ role: 'identity_manager' });
    const [name, first] = [unique('person'), 'chosen-by-the-manager-1'];
    await manager.byToken.ok.post('/admin/api/iam/users', { username: name, password: first });
    const { byToken } = await server.logIn(name, { password: first });
    await enrollFactor([server, other], byToken, name, { password: first });
    const { password } = await server.admin.ok.post(`/admin/api/iam/users/${name}/reset-password`, {});
    await server.admin.ok.post(`/v1/identities/${manager.name}/offboard`, {});
    expect(await outcome(other.tryLogin(name, { password }))).toBe('403 SECOND_FACTOR_WITHDRAWN');
  });

  test.each(['enrolled', 'withdrawn'])('that is %s does not stop admin recover', async (state) => {
    const { name, byToken } = await enrolled({ role: 'super_admin' });
    if (state === 'withdrawn') await byToken.ok.post(`/v1/identities/${name}/reset-credentials`, {});
    expect(await stateOf(name)).toBe(state);
    await recoverAdmin(other.core, CAPABILITIES, name, { keepObtained: true });
    const password = readFileSync(adminPasswordFile(other.config), 'utf8').trim();
    expect(await outcome(server.tryLogin(name, { password }))).toBe('200');
  });
});

describe('--require-second-factor', () => {
  // The first node has it off, and stands for the time before it was turned on.
  beforeAll(() => startNodes({ requireSecondFactor: true }));
  afterAll(stopNodes);

  test('leaves a member alone', async () => {
    const { name } = await person();
    const { requireSecondFactor, byCertificate } = await other.logIn(name);
    expect(requireSecondFactor).toBe(false);
    expect(await whoami(byCertificate)).toBe('200');
    expect(await whoami(byBasic(other, name))).toBe('200');
  });

  test('gives anyone else a login that is good only for enrolling, even after a refresh', async () => {
    const { name, password } = await person({ role: 'viewer' });
    const { requireSecondFactor, certificate, refreshToken } = await other.logIn(name);
    expect(requireSecondFactor).toBe(true);
    expect(certificate).toBeUndefined();
    const { accessToken } = await other.anonymous.ok.post('/admin/api/auth/refresh', { refreshToken });
    const client = other.withAuthorization(`Bearer ${accessToken}`);
    for (const reply of [
      client.get('/v1/identities'),
      client.post(STS, {}),
      client.post('/admin/api/iam/access-keys', { username: name }),
      client.post(CHANGE, { oldPassword: password, newPassword: 'another password' }),
    ]) {
      expect(await outcome(reply)).toBe('403 SECOND_FACTOR_REQUIRED');
    }
    expect(await whoami(byBasic(other, name))).toBe('401 PASSWORD_NOT_ENOUGH');

    const app = await enrollFactor(nodes(), client, name);
    expect(await outcome(client.get('/v1/identities'))).toBe('200');
    const removal = client.post('/v1/second-factor/remove', { password, code: app.next() });
    expect(await outcome(removal)).toBe('409 SECOND_FACTOR_NEEDED');
  });

  const allow = [{ Effect: 'Allow', Action: 'iam:GetIdentity', Resource: 'identity:team-*' }];
  test.each([
    ['a role', (name) => other.admin.ok.patch(`/v1/identities/${name}`, { role: 'viewer' })],
    ['a document', (username) => attachStatements(other.admin, { username }, allow)],
    [
      "a group's document",
      async (name) => {
        const groupName = unique('group');
        await other.admin.ok.post('/v1/groups', { name: groupName });
        await other.admin.ok.put(`/v1/groups/${groupName}/members/${name}`);
        await attachStatements(other.admin, { groupName }, allow);
      },
    ],
  ])('ends the logins of a member who is raised by %s', async (_, raise) => {
    const { name, byToken, byCertificate } = await person();
    const withFactor = await enrolled();
    const { sessionToken } = await byBasic(other, name).ok.post(STS, {});
    await raise(name);
    await raise(withFactor.name);
    expect(await whoami(byToken)).toBe('401 LOGIN_ENDED');
    expect(await whoami(byCertificate)).toBe('401 CERTIFICATE_REVOKED');
    expect((await server.withAuthorization(`Bearer ${sessionToken}`).get('/v1/whoami')).status).toBe(401);
    expect((await other.logIn(name)).requireSecondFactor).toBe(true);
    expect(await whoami(withFactor.byCertificate)).toBe('200');
  });

  test('ends earlier logins when a node starts with it, and lets people enrol under --mtls-only', async () => {
    const [viewer, member] = [await person({ role: 'viewer' }), await person()];
    const strict = await startLoginServer({ requireSecondFactor: true, mtlsOnly: true }, { beside: server });
    try {
      expect(await whoami(viewer.byCertificate)).toBe('401 CERTIFICATE_REVOKED');
      expect(await whoami(member.byCertificate)).toBe('200');
      const { byToken } = await strict.logIn(viewer.name);
      const { handle, secret } = await byToken.ok.post('/v1/second-factor/begin');
      const { key, csr } = await newKey();
      const confirmation = { handle, csr, password: viewer.password, newCode: phone(secret, strict).now() };
      const { login } = await byToken.ok.post('/v1/second-factor/confirm', confirmation);
      expect(await whoami(strict.withCertificate({ cert: login.certificate + login.chain, key }))).toBe('200');
    } finally {
      await strict.stop();
    }
  });
});
