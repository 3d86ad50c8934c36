import { afterAll, afterEach, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { startOidc } from '../../../../support/oidc.js';
import { privateTls } from '../../../../support/source-servers.js';
import { failure, logIn, providerOf, REDIRECT, replying, returned } from './providers.js';

let oidc;
let provider;
let alice;
const viaJson = (value) => JSON.parse(JSON.stringify(value));

beforeAll(async () => {
  oidc = await startOidc();
  provider = providerOf(oidc);
  oidc.addUser('a1', { preferred_username: 'alice', groups: ['staff'] });
  alice = {
    externalId: `${oidc.issuer}#a1`,
    name: 'alice',
    groups: [{ name: 'staff' }],
    attributes: {},
    disabled: false,
  };
});
afterEach(() => oidc.faults.clear());
afterAll(() => oidc?.destroy());

describe('the code flow', () => {
  it('starts on one node and ends on another, once', async () => {
    const { pending, query } = await returned(oidc, provider, 'a1');
    expect((await providerOf(oidc).finishCodeLogin(viaJson(pending), query)).person).toEqual(alice);
    await expect(provider.finishCodeLogin(pending, query)).rejects.toMatchObject(
      failure('credentials', /invalid_grant/),
    );
  });

  it('works for a public client, with the secret in the body, and over HTTP on loopback', async () => {
    for (const change of [
      { clientId: 'public', clientSecret: undefined },
      { clientAuthentication: 'client_secret_post' },
    ]) {
      expect(await logIn(oidc, providerOf(oidc, change), 'a1')).toEqual(alice);
    }
    const plain = await startOidc({ tls: false });
    onTestFinished(plain.destroy);
    plain.addUser('a1');
    const namesake = await logIn(plain, providerOf(plain, { issuer: `${plain.issuer}/` }), 'a1');
    expect(namesake.externalId).toBe(`${plain.issuer}#a1`);
  });

  it.each([
    [{ state: 'other' }, /not the answer/],
    [{ nonce: 'other' }, /nonce/],
    [{ codeVerifier: 'v'.repeat(43) }, /invalid_grant/],
    [{ issuer: 'https://other.invalid' }, /another provider/],
    [{ expiresAt: 1 }, /expired/],
  ])('refuses an answer to a login with %j', async (change, cause) => {
    const { pending, query } = await returned(oidc, provider, 'a1');
    const finished = provider.finishCodeLogin({ ...pending, ...change }, query);
    await expect(finished).rejects.toMatchObject(failure('credentials', cause));
  });

  it('refuses a damaged query without asking the provider', async () => {
    const { pending, query } = await returned(oidc, provider, 'a1');
    oidc.requests.length = 0;
    for (const damage of [
      (copy) => copy.delete('code'),
      (copy) => copy.delete('state'),
      (copy) => copy.delete('iss'),
      (copy) => copy.set('iss', 'https://other.invalid'),
      (copy) => copy.append('code', 'second'),
      (copy) => copy.set('id_token', 'x'),
    ]) {
      const copy = new URLSearchParams(query);
      damage(copy);
      await expect(provider.finishCodeLogin(pending, copy)).rejects.toMatchObject(
        failure('credentials', /not the answer/),
      );
    }
    expect(oidc.requests).toEqual([]);
  });

  it('passes on a denial', async () => {
    const { pending, query } = await returned(oidc, provider, 'a1', { deny: true });
    await expect(provider.finishCodeLogin(pending, query)).rejects.toMatchObject(failure('refused', /access_denied/));
  });

  it("checks the ID token's signature", async () => {
    const { pending, query } = await returned(oidc, provider, 'a1');
    const signature = (await oidc.idToken('other')).split('.')[2];
    const forged = (await oidc.idToken('a1', { nonce: pending.nonce })).replace(/[^.]+$/, signature);
    oidc.faults.set('/token', replying(200, { access_token: 'x', token_type: 'Bearer', id_token: forged }));
    await expect(provider.finishCodeLogin(pending, query)).rejects.toMatchObject(failure('credentials', /signature/));
  });

  it('does not blame the person for a wrong client secret', async () => {
    const stale = providerOf(oidc, { clientSecret: 'stale' });
    await expect(logIn(oidc, stale, 'a1')).rejects.toMatchObject(failure('unavailable', /invalid_client/));
  });
});

describe('the device flow', () => {
  it('waits, and ends on another node, once', async () => {
    const { userCode, pending, ...shown } = await provider.startDeviceLogin();
    expect(shown).toEqual({
      verificationUri: `${oidc.issuer}/device`,
      verificationUriComplete: `${oidc.issuer}/device?user_code=${userCode}`,
      intervalSeconds: 5,
    });
    expect(await provider.pollDeviceLogin(pending)).toEqual({ status: 'pending' });
    await oidc.completeDeviceLogin(userCode, 'a1');
    expect(await providerOf(oidc).pollDeviceLogin(viaJson(pending))).toMatchObject({ status: 'done', person: alice });
    await expect(provider.pollDeviceLogin(pending)).rejects.toMatchObject(failure('credentials', /invalid_grant/));
  });

  it('passes on a denial, a request to slow down and the expiry', async () => {
    const { userCode, pending } = await provider.startDeviceLogin();
    await oidc.completeDeviceLogin(userCode, 'a1', { deny: true });
    await expect(provider.pollDeviceLogin(pending)).rejects.toMatchObject(failure('refused', /access_denied/));
    oidc.faults.set('/token', replying(400, { error: 'slow_down' }));
    expect(await provider.pollDeviceLogin(pending)).toEqual({ status: 'slowDown' });
    const later = providerOf(oidc, {}, () => pending.expiresAt);
    await expect(later.pollDeviceLogin(pending)).rejects.toMatchObject(failure('credentials', /expired/));
  });

  it('says when the provider has none', async () => {
    oidc.configure({ deviceFlow: false });
    onTestFinished(() => oidc.configure({ deviceFlow: true }));
    await expect(providerOf(oidc).startDeviceLogin()).rejects.toMatchObject(failure('refused', /device flow/));
  });
});

describe('a provider', () => {
  it('is unavailable while it is down, and usable again after', async () => {
    const fresh = providerOf(oidc);
    const { pending, query } = await returned(oidc, provider, 'a1');
    await oidc.stop();
    const down = failure('unavailable', /ECONNREFUSED/);
    await expect(fresh.startCodeLogin(REDIRECT)).rejects.toMatchObject(down);
    await expect(provider.finishCodeLogin(pending, query)).rejects.toMatchObject(down);
    await oidc.start();
    expect((await fresh.finishCodeLogin(pending, query)).person).toEqual(alice);
  });

  it('has a deadline for the whole of a reply', async () => {
    oidc.faults.set('/.well-known/openid-configuration', (_request, response) => response.write('{'));
    const started = providerOf(oidc, { timeoutSeconds: 1 }).startDeviceLogin();
    await expect(started).rejects.toMatchObject(failure('unavailable', /no answer within 1 s/));
  });

  it('passes the connection test', async () => {
    for (const change of [{}, { clientId: 'public', clientSecret: undefined }]) {
      const { ok, steps } = await providerOf(oidc, change).test();
      expect([ok, ...steps.map(({ name }) => name)]).toEqual([true, 'discovery', 'keys', 'client', 'device']);
    }
  });

  const metadata = (fields) => ['/.well-known/openid-configuration', replying(200, { issuer: oidc.issuer, ...fields })];

  it.each([
    ['discovery', /set caCertificate/, () => ({ caCertificate: undefined })],
    ['discovery', /certificate/, async () => ({ caCertificate: (await privateTls()).ca })],
    ['discovery', /does not match/, () => ({ issuer: oidc.issuer.replace('127.0.0.1', 'localhost') })],
    ['discovery', /HTTP 404/, () => ({ issuer: `${oidc.issuer}/typo` })],
    ['discovery', /calls itself/, () => void oidc.faults.set(...metadata({ issuer: `${oidc.issuer}/other` }))],
    [
      'keys',
      /not an HTTPS address/,
      () => void oidc.faults.set(...metadata({ jwks_uri: `${oidc.issuer.replace('https', 'http')}/jwks` })),
    ],
    ['keys', /no signing keys/, () => void oidc.faults.set('/jwks', replying(200, {}))],
    ['keys', /too large/, () => void oidc.faults.set('/jwks', replying(200, 'x'.repeat(3_000_000)))],
    ['keys', /HTTP 502/, () => void oidc.faults.set('/jwks', replying(502, {}))],
    ['client', /invalid_client/, () => ({ clientSecret: 'stale' })],
    ['client', /invalid_client/, () => ({ clientId: 'typo' })],
    ['device', /invalid_scope/, () => void oidc.faults.set('/device/auth', replying(400, { error: 'invalid_scope' }))],
  ])('fails the connection test at %s with %s', async (name, cause, arrange) => {
    const { ok, steps } = await providerOf(oidc, await arrange()).test();
    expect(ok).toBe(false);
    expect(steps.at(-1)).toEqual({ name, ok: false, detail: expect.stringMatching(cause) });
  });
});
