import { AssumeRoleWithWebIdentityCommand } from '@aws-sdk/client-sts';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { ASSUME, allow, attach, KEYS, newAccessKey, newSession, outcome, stsClient } from '../../../support/keys.js';
import { startOidc } from '../../../support/oidc.js';
import { newKey, startServer } from '../../../support/server.js';

const password = 'correct horse battery';
let server;
let admin;
let provider;

beforeAll(async () => {
  [server, provider] = await Promise.all([startServer({ passwordIterations: 1000 }), startOidc()]);
  admin = server.admin;
  await server.identity('reader', { kind: 'service' });
  await admin.ok.put('/v1/sources/corp', provider.settings({ autoApprove: true }));
  provider.addUser('sub-1', { preferred_username: 'wendy' });
});

afterAll(() => Promise.all([server?.stop(), provider?.destroy()]));

const whoami = (caller) => outcome(caller.get('/v1/whoami'));

describe('a person with a password', () => {
  async function person(username, fields = {}) {
    await admin.ok.post('/admin/api/iam/users', { username, password, ...fields });
    const { accessToken, refreshToken } = await server.anonymous.ok.post('/v1/login', { username, password });
    return {
      refreshToken,
      loggedIn: server.withAuthorization(`Bearer ${accessToken}`),
      basic: server.withAuthorization(`Basic ${btoa(`${username}:${password}`)}`),
    };
  }

  it('has temporary credentials that end with the login, or with the password', async () => {
    const { loggedIn, basic, refreshToken } = await person('pat');
    const sessions = [await newSession(server, loggedIn), await newSession(server, basic)];
    const both = () => Promise.all(sessions.map(whoami));
    expect(await both()).toEqual(['200', '200']);
    await loggedIn.ok.post('/admin/api/auth/logout', { refreshToken });
    expect(await both()).toEqual(['401 SESSION_ENDED', '200']);
    await basic.ok.post('/admin/api/auth/change-password', { oldPassword: password, newPassword: `${password}!` });
    expect(await both()).toEqual(['401 SESSION_ENDED', '401 SESSION_ENDED']);
  });

  it('gets nothing before changing a password that somebody else chose', async () => {
    const { loggedIn, basic } = await person('newcomer', { requirePasswordChange: true });
    for (const caller of [loggedIn, basic]) {
      expect(await outcome(caller.post(ASSUME))).toBe('403 PASSWORD_CHANGE_REQUIRED');
      expect(await outcome(caller.post(KEYS, { username: 'newcomer' }))).toBe('403 PASSWORD_CHANGE_REQUIRED');
    }
  });

  it('cannot turn a login into a lasting certificate by way of a key', async () => {
    const { loggedIn } = await person('quinn', { role: 'identity_manager' });
    const key = await newAccessKey(server, 'quinn', { by: loggedIn });
    const { csr } = await newKey();
    expect(await outcome(key.post('/v1/identities/quinn/certificates', { csr }))).toBe('403 NOT_RENEWABLE');
  });
});

describe('a person with an ID token', () => {
  const trade = async (token, rest) =>
    server.anonymous.post(`${ASSUME}-with-web-identity`, { webIdentityToken: await token, ...rest });
  const callerFrom = ({ body }) => server.withAuthorization(`Bearer ${body.sessionToken}`);
  const bySdk = async (token) =>
    stsClient(server, {}).send(
      new AssumeRoleWithWebIdentityCommand({
        RoleArn: 'arn:aws:iam::000000000000:role/reader',
        RoleSessionName: 'build',
        WebIdentityToken: await token,
      }),
    );

  it('trades it for credentials of their own', async () => {
    const session = callerFrom(await trade(provider.idToken('sub-1')));
    expect(await session.ok.get('/v1/whoami')).toMatchObject({ name: 'wendy', source: 'corp' });
    expect(await outcome(session.post(KEYS, { username: 'wendy' }))).toBe('403 TEMPORARY_CREDENTIALS');
  });

  it("gets nothing for one that is expired, another client's or altered", async () => {
    const [header, claims] = (await provider.idToken('sub-1')).split('.');
    const altered = `${header}.${claims}.${(await provider.idToken('sub-2')).split('.')[2]}`;
    const expired = provider.idToken('sub-1', { iat: 1000, exp: 2000 });
    for (const token of [expired, provider.idToken('sub-1', { aud: 'other' }), altered, 'text']) {
      expect(await outcome(trade(token))).toBe('401 INVALID_CREDENTIALS');
    }
    await expect(bySdk(expired)).rejects.toMatchObject({ name: 'InvalidIdentityTokenException' });
  });

  it('assumes a role through the AWS SDK, once that is allowed', async () => {
    await expect(bySdk(provider.idToken('sub-1'))).rejects.toMatchObject({ name: 'AccessDenied' });
    await attach(server, 'wendy', allow('sts:AssumeRole', 'identity:reader'));
    expect(await bySdk(provider.idToken('sub-1'))).toMatchObject({
      AssumedRoleUser: { Arn: 'arn:aws:sts::000000000000:assumed-role/reader/build' },
      SubjectFromWebIdentityToken: 'sub-1',
      Provider: provider.issuer,
    });
  });

  it('loses them with a suspension, and with the source', async () => {
    const session = callerFrom(await trade(provider.idToken('sub-1'), { role: 'reader' }));
    await admin.ok.post('/v1/identities/wendy/suspend');
    expect(await whoami(session)).toBe('401 SESSION_ENDED');
    expect(await outcome(trade(provider.idToken('sub-1')))).toBe('403 IDENTITY_SUSPENDED');
    await admin.ok.post('/v1/identities/wendy/resume');
    expect(await whoami(session)).toBe('200');
    await admin.ok.delete('/v1/sources/corp');
    expect(await whoami(session)).toBe('401 ACCESS_KEY_UNKNOWN');
  });
});
