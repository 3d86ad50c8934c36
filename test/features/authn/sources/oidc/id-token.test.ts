import { decodeJwt, SignJWT, UnsecuredJWT } from 'jose';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { startOidc } from '../../../../support/oidc.js';
import { failure, logIn, providerOf } from './providers.js';

let oidc;
let provider;

beforeAll(async () => {
  oidc = await startOidc();
  provider = providerOf(oidc, { groupMappings: [{ external: 'staff', group: 'staff' }] });
  oidc.addUser('a1', { preferred_username: 'alice', groups: ['staff'] });
});
afterAll(() => oidc?.destroy());

it('gives the person that a login gives, also for a token read from a file', async () => {
  const token = await oidc.idToken('a1');
  const person = await logIn(oidc, provider, 'a1');
  expect(await provider.verifyIdToken(`${token}\r\n`)).toEqual({
    subject: 'a1',
    person,
  });
});

it('does not take a token without groups for one with none', async () => {
  const identity = await provider.verifyIdToken(await oidc.idToken('a1', { groups: undefined }));
  expect(identity).toMatchObject({ subject: 'a1', person: { groups: undefined, partial: true } });
});

it.each([
  [{ iss: 'https://other.invalid' }, {}, /"iss"/],
  [{ aud: 'other' }, {}, /"aud"/],
  [{ aud: ['certgate', 'other'] }, {}, /another client/],
  [{ azp: 'other' }, {}, /another client/],
  [{ exp: 1 }, {}, /"exp"/],
  [{ exp: undefined }, {}, /"exp"/],
  [{ iat: 4e9 }, {}, /future/],
  [{ sub: '' }, {}, /"sub"/],
  [{ events: {} }, {}, /another kind/],
  [{}, { typ: 'at+jwt' }, /another kind/],
])('refuses claims %j under the header %j', async (claims, header, cause) => {
  const token = await oidc.idToken('a1', claims, header);
  await expect(provider.verifyIdToken(token)).rejects.toMatchObject(failure('credentials', cause));
});

it('refuses what is unsigned, signed with the client secret, or no token', async () => {
  const claims = decodeJwt(await oidc.idToken('a1'));
  const secret = Buffer.from(oidc.settings().clientSecret);
  const hmac = await new SignJWT(claims).setProtectedHeader({ alg: 'HS256' }).sign(secret);
  for (const token of [new UnsecuredJWT(claims).encode(), hmac, '', 'a.b.c']) {
    await expect(provider.verifyIdToken(token)).rejects.toMatchObject(failure('credentials', /not valid/));
  }
});

it.each([false, true])('follows a key rotation at once (same key id: %s)', async (sameId) => {
  const running = providerOf(oidc);
  const old = await oidc.idToken('a1');
  await running.verifyIdToken(old);
  await oidc.rotateKey({ sameId });
  expect((await logIn(oidc, running, 'a1')).name).toBe('alice');
  await expect(running.verifyIdToken(old)).rejects.toMatchObject({ kind: 'credentials' });
});

it('stops trusting a withdrawn key within five minutes, by the clock that it is given', async () => {
  let ahead = 0;
  const running = providerOf(oidc, {}, () => Date.now() + ahead);
  const old = await oidc.idToken('a1');
  await running.verifyIdToken(old);
  await oidc.rotateKey();
  ahead = 300_000;
  await expect(running.verifyIdToken(old)).rejects.toMatchObject(failure('credentials', /key/));
  ahead = 700_000;
  await expect(running.verifyIdToken(await oidc.idToken('a1'))).rejects.toMatchObject(failure('credentials', /"exp"/));
});

it('fetches the keys once for a burst of tokens under unknown ones', async () => {
  const running = providerOf(oidc);
  await running.verifyIdToken(await oidc.idToken('a1'));
  const token = await oidc.idToken('a1', {}, { kid: 'unknown' });
  oidc.requests.length = 0;
  const results = await Promise.allSettled(Array.from({ length: 50 }, () => running.verifyIdToken(token)));
  expect(new Set(results.map(({ reason }) => reason.kind))).toEqual(new Set(['credentials']));
  expect(oidc.requests).toEqual(['/jwks']);
});
