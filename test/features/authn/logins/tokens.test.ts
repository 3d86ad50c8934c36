import { createLocalJWKSet, decodeJwt, decodeProtectedHeader, generateKeyPair, jwtVerify, SignJWT } from 'jose';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { newKey } from '../../../support/server.js';
import { DAY, dump, HOUR, refusal, secretOf, startLoginServer } from './people.js';

let server;
let second;
beforeAll(async () => {
  server = await startLoginServer();
  second = await startLoginServer({}, { beside: server });
  await server.addUser('ann');
});
afterAll(async () => {
  await second?.stop();
  await server?.stop();
});

const whoami = (caller) => caller.get('/v1/whoami').then(refusal);
const withToken = (token, node = server) => whoami(node.withAuthorization(`Bearer ${token}`));
const refresh = (refreshToken, node = server) => node.anonymous.post('/admin/api/auth/refresh', { refreshToken });
const jwks = async () => createLocalJWKSet(await server.anonymous.ok.get('/.well-known/jwks.json'));
const OK = [200, undefined];

describe('an access token', () => {
  test('lasts 15 minutes, verifies by the published keys, and works on every node', async () => {
    const { accessToken, byToken } = await server.logIn('ann');
    const { payload } = await jwtVerify(accessToken, await jwks(), { issuer: 'certgate', audience: 'certgate' });
    expect([payload.sub, payload.exp - payload.iat]).toEqual(['ann', 900]);
    expect(await withToken(accessToken, second)).toEqual(OK);
    expect(await whoami(byToken)).toEqual(OK);
    expect(await server.later(901_000, () => whoami(byToken))).toEqual([401, 'TOKEN_EXPIRED']);
  });

  test('is refused when altered, unsigned or signed by another key', async () => {
    const { accessToken } = await server.logIn('ann');
    const [header, payload, signature] = accessToken.split('.');
    const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
    const [claims, { kid }] = [decodeJwt(accessToken), decodeProtectedHeader(accessToken)];
    const sign = (alg, key) => new SignJWT(claims).setProtectedHeader({ alg, kid }).sign(key);
    const forged = [
      `${header}.${encode({ ...claims, exp: claims.exp + 9999 })}.${signature}`,
      `${encode({ alg: 'none', kid })}.${payload}.`,
      await sign('ES256', (await generateKeyPair('ES256')).privateKey),
      await sign('HS256', Buffer.alloc(32)),
      'a.b.c',
    ];
    for (const token of forged) expect(await withToken(token)).toEqual([401, 'INVALID_TOKEN']);
  });

  test('follows the role and the state as they are now', async () => {
    await server.addUser('bob');
    const { byToken, refreshToken } = await server.logIn('bob');
    expect((await byToken.get('/v1/volumes')).status).toBe(403);
    await second.admin.ok.patch('/v1/identities/bob', { role: 'viewer' });
    expect((await byToken.get('/v1/volumes')).status).toBe(200);
    await second.admin.ok.post('/v1/identities/bob/suspend');
    expect(await whoami(byToken)).toEqual([403, 'IDENTITY_SUSPENDED']);
    expect(refusal(await refresh(refreshToken))).toEqual([403, 'IDENTITY_SUSPENDED']);
    expect(refusal(await server.tryLogin('bob'))).toEqual([403, 'IDENTITY_SUSPENDED']);
    await second.admin.ok.post('/v1/identities/bob/resume');
    expect(await whoami(byToken)).toEqual(OK);
    await second.admin.ok.post('/v1/identities/bob/revoke');
    expect([(await whoami(byToken))[0], (await refresh(refreshToken)).status]).toEqual([401, 401]);
  });

  test('outlives a rotation of the key, unless the old key is revoked', async () => {
    const before = await server.logIn('ann');
    expect((await before.byToken.post('/v1/token-keys/rotate')).status).toBe(403);
    const { id } = await second.admin.ok.post('/v1/token-keys/rotate');
    const after = await server.logIn('ann');
    expect(decodeProtectedHeader(after.accessToken).kid).toBe(id);
    expect(await whoami(before.byToken)).toEqual(OK);
    await jwtVerify(before.accessToken, await jwks());
    const { keys } = await server.later(HOUR, () => server.anonymous.ok.get('/.well-known/jwks.json'));
    expect(keys.map((key) => Object.keys(key).sort().join())).toEqual(['alg,crv,kid,kty,use,x,y']);

    await second.admin.ok.post('/v1/token-keys/rotate', { revokeOld: true });
    expect(await whoami(before.byToken)).toEqual([401, 'INVALID_TOKEN']);
    expect(await withToken((await refresh(before.refreshToken)).body.accessToken)).toEqual(OK);
  });
});

describe('a refresh token', () => {
  test('rotates, and its reuse ends the family on every node, and no other', async () => {
    const [first, other] = [await server.logIn('ann'), await server.logIn('ann')];
    const { body: next } = await refresh(first.refreshToken, second);
    const { body: last } = await refresh(next.refreshToken);
    expect(await withToken(last.accessToken)).toEqual(OK);
    expect(refusal(await refresh(first.refreshToken))).toEqual([401, 'TOKEN_REUSED']);
    expect(await withToken(last.accessToken, second)).toEqual([401, 'LOGIN_ENDED']);
    expect(refusal(await refresh(last.refreshToken, second))).toEqual([401, 'LOGIN_ENDED']);
    expect(await whoami(first.byCertificate)).toEqual([401, 'CERTIFICATE_REVOKED']);
    expect(await whoami(other.byToken)).toEqual(OK);
  });

  test("ends when its login's certificate is revoked, and no other does", async () => {
    const [lost, other] = [await server.logIn('ann'), await server.logIn('ann')];
    const { body: next } = await refresh(lost.refreshToken);
    expect(await whoami(lost.byCertificate)).toEqual(OK);
    await second.admin.ok.post(`/v1/certificates/${lost.serial}/revoke`, { reason: 'keyCompromise' });
    expect(refusal(await refresh(next.refreshToken))).toEqual([401, 'LOGIN_ENDED']);
    expect(await withToken(next.accessToken)).toEqual([401, 'LOGIN_ENDED']);
    expect((await refresh(other.refreshToken)).status).toBe(200);
  });

  test('succeeds once when it is sent to two nodes at once', async () => {
    const { refreshToken } = await server.logIn('ann');
    const replies = await Promise.all([refresh(refreshToken), refresh(refreshToken, second)]);
    expect(replies.map(({ status }) => status).sort()).toEqual([200, 401]);
  });

  test('that is made up ends nothing', async () => {
    const { refreshToken, accessToken, byToken } = await server.logIn('ann');
    for (const made of [refreshToken.replace('_0_', '_1_'), accessToken, 'x']) {
      expect(refusal(await refresh(made))).toEqual([401, 'INVALID_TOKEN']);
    }
    expect((await withToken(refreshToken))[0]).toBe(401);
    expect(await whoami(byToken)).toEqual(OK);
  });

  test('ends 12 hours after the login, however often it was refreshed', async () => {
    const { refreshToken } = await server.logIn('ann');
    const { body } = await server.later(12 * HOUR - 300_000, () => refresh(refreshToken));
    expect(body.expiresIn).toBeLessThanOrEqual(301);
    expect(refusal(await server.later(12 * HOUR, () => refresh(body.refreshToken)))).toEqual([401, 'LOGIN_ENDED']);
  });
});

test.each([
  ['its refresh token', ({ refreshToken }) => second.anonymous.ok.post('/admin/auth/logout', { refreshToken })],
  ['its access token', ({ byToken }) => byToken.ok.post('/admin/api/auth/logout')],
  ['its certificate', ({ byCertificate }) => byCertificate.ok.post('/v1/logout')],
])('logging out with %s ends the tokens and the certificate', async (_, logOut) => {
  const login = await server.logIn('ann');
  expect(await whoami(login.byCertificate)).toEqual(OK);
  expect(await logOut(login)).toEqual({ status: 'ok' });
  expect(await whoami(login.byToken)).toEqual([401, 'LOGIN_ENDED']);
  expect(await whoami(login.byCertificate)).toEqual([401, 'CERTIFICATE_REVOKED']);
  expect((await refresh(login.refreshToken)).status).toBe(401);
});

test('logging out needs a login, and reaches a certificate that has outlived its tokens', async () => {
  expect((await server.anonymous.post('/admin/api/auth/logout')).status).toBe(401);
  expect(refusal(await server.admin.post('/v1/logout'))).toEqual([409, 'NOT_A_LOGIN']);
  const { refreshToken, byCertificate } = await server.logIn('ann');
  await server.later(20 * HOUR, async () => {
    await server.runJob('delete old logins');
    await server.anonymous.ok.post('/admin/api/auth/logout', { refreshToken });
  });
  expect(await whoami(byCertificate)).toEqual([401, 'CERTIFICATE_REVOKED']);
});

describe("a login's certificate", () => {
  test('lasts 24 hours, or up to 168 on request', async () => {
    const hours = async (fields) =>
      Math.round((Date.parse((await server.logIn('ann', fields)).notAfter) - Date.now()) / HOUR);
    expect([await hours({}), await hours({ ttlSeconds: 168 * 3600 })]).toEqual([24, 168]);
    const { csr } = await newKey();
    expect(refusal(await server.tryLogin('ann', { csr, ttlSeconds: 168 * 3600 + 1 }))).toEqual([400, 'TTL_TOO_LONG']);
    expect((await server.tryLogin('ann', { csr: 'nonsense' })).status).toBe(400);
    expect((await server.tryLogin('ann', { ttlSeconds: 60 })).status).toBe(400);
  });

  test('leads to no other, even for a manager', async () => {
    await server.addUser('meg', { role: 'identity_manager' });
    const { byToken, byCertificate } = await server.logIn('meg');
    const { csr } = await newKey();
    expect(refusal(await byCertificate.post('/v1/certificates/renew', { csr }))).toEqual([403, 'NOT_RENEWABLE']);
    for (const caller of [byToken, byCertificate]) {
      expect(refusal(await caller.post('/v1/identities/meg/certificates', { csr }))).toEqual([403, 'NOT_RENEWABLE']);
      expect(refusal(await caller.post('/admin/api/iam/users/meg/reset-password'))).toEqual([403, 'NOT_RENEWABLE']);
    }
  });
});

test('a person sponsors a machine, which waits for approval', async () => {
  const { byCertificate } = await server.logIn('ann');
  const { csr } = await newKey('laptop');
  const { status, body } = await byCertificate.post('/v1/machines', { csr });
  expect([status, body.state, body.certificate]).toEqual([202, 'PENDING_APPROVAL', undefined]);
  expect(await server.show('laptop')).toMatchObject({ kind: 'machine', sponsor: 'ann', role: 'member' });
  await server.admin.ok.post('/v1/identities/laptop/approve');
  expect((await server.anonymous.ok.get(`/v1/enrollments/${body.id}`)).certificate).toContain('BEGIN CERTIFICATE');
  const robot = await server.identity('robot');
  expect(refusal(await robot.post('/v1/machines', { csr, name: 'other' }))).toEqual([403, 'NOT_A_PERSON']);
  expect((await server.anonymous.post('/v1/machines', { csr, name: 'other' })).status).toBe(401);
});

test('the database holds no password, token or signing key, and forgets old logins', async () => {
  const { accessToken, refreshToken } = await server.logIn('ann');
  const text = await dump(server);
  expect(text).toContain('$pbkdf2-sha256$i=1000$');
  for (const secret of [secretOf('ann'), accessToken.split('.')[2], refreshToken.slice(-64), 'PRIVATE KEY']) {
    expect(text).not.toContain(secret);
  }
  await server.later(9 * DAY, () => server.runJob('delete old logins'));
  expect(await server.core.db.selectFrom('logins').selectAll().execute()).toEqual([]);
});
