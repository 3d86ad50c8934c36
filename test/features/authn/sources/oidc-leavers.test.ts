import { randomUUID } from 'node:crypto';
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { OIDC_CALLBACK_PATH } from '../../../../src/api/logins.js';
import { startOidc } from '../../../support/oidc.js';
import { outcome, unique } from '../../../support/server.js';
import { DAY, dump, startLoginServer } from '../logins/people.js';
import { replying } from './oidc/providers.js';
import { oidcLogins } from './oidc-logins.js';

const LOGOUT_PATH = '/v1/login/sources/sso/backchannel-logout';
const EVENTS = { 'http://schemas.openid.net/event/backchannel-logout': {} };
const ENDED = '401 LOGIN_ENDED';

let [server, second, oidc, logins] = [];
const put = (changes = {}) =>
  server.admin.ok.put(
    '/v1/sources/sso',
    oidc.settings({ autoApprove: true, groupMappings: [{ external: 'eng', group: 'engineers' }], ...changes }),
  );

beforeAll(async () => {
  server = await startLoginServer();
  second = await startLoginServer({}, { beside: server });
  oidc = await startOidc({
    redirectUris: [server.urls.public + OIDC_CALLBACK_PATH],
    logout: { uri: second.urls.public + LOGOUT_PATH, ca: server.ca },
  });
  logins = oidcLogins(server, oidc, 'sso');
  await server.admin.ok.post('/v1/groups', { name: 'engineers' });
  await put();
});
afterEach(() => oidc.faults.clear());
afterAll(async () => {
  await second?.stop();
  await Promise.all([server?.stop(), oidc?.destroy()]);
});

function person(claims = {}) {
  const name = unique('user');
  oidc.addUser(name, { preferred_username: name, groups: [], ...claims });
  return name;
}

const state = async (name) => (await server.show(name)).state;

describe('back-channel logout', () => {
  const logoutToken = (sub, claims = {}) =>
    oidc.idToken(sub, { events: EVENTS, jti: randomUUID(), ...claims }, { typ: 'logout+jwt' });
  const send = (logout_token, node = server, path = LOGOUT_PATH) =>
    node.anonymous.post(path, Buffer.from(String(new URLSearchParams({ logout_token }))), {
      'content-type': 'application/x-www-form-urlencoded',
    });

  test("from the provider ends that session's login on every node, and no other", async () => {
    const [ann, bob] = [person(), person()];
    const [ended, sid] = [await logins.inBrowser(ann), oidc.lastSid()];
    const others = [await logins.inBrowser(ann), await logins.inBrowser(bob)];
    await oidc.logOut(ann, sid);
    expect(await ended.refresh()).toBe(ENDED);
    for (const { refresh } of others) expect(await refresh()).toBe('200');
    expect(await state(ann)).toBe('ACTIVE');
  });

  test('with only a session ends its login, and with only a subject all logins and their certificates', async () => {
    const ann = person();
    const [first, sid] = [await logins.inBrowser(ann), oidc.lastSid()];
    const [browser, terminal] = [await logins.inBrowser(ann), await logins.inTerminal(ann)];
    const reply = await send(await logoutToken(undefined, { sid }));
    expect(reply).toMatchObject({ status: 200, headers: { 'cache-control': 'no-store' } });
    expect(await first.refresh()).toBe(ENDED);
    expect(await outcome(terminal.byCertificate.get('/v1/whoami'))).toBe('200');

    await send(await logoutToken(ann, { exp: undefined }));
    expect(await browser.refresh()).toBe(ENDED);
    expect(await outcome(terminal.byToken.get('/v1/whoami'))).toBe(ENDED);
    expect(await outcome(terminal.byCertificate.get('/v1/whoami'))).toBe('401 CERTIFICATE_REVOKED');
  });

  test('ends a login whose session is not known, whichever session it names', async () => {
    const ann = person();
    const { refresh } = await logins.inBrowser(ann);
    await server.core.db.deleteFrom('providerSessions').execute();
    await send(await logoutToken(ann, { sid: 'any' }));
    expect(await refresh()).toBe(ENDED);
  });

  test('that is sent again ends no later login', async () => {
    const ann = person();
    const [old, fresh] = [await logoutToken(ann, { iat: Math.floor(Date.now() / 1000) - 5 }), await logoutToken(ann)];
    await send(fresh);
    const { refresh } = await logins.inBrowser(ann);
    expect((await send(fresh)).status).toBe(200);
    expect((await send(old, second)).status).toBe(200);
    expect(await refresh()).toBe('200');
  });

  test('is refused with 400, and ends nothing, unless it is a logout token for this client', async () => {
    const ann = person();
    const { refresh } = await logins.inBrowser(ann);
    const good = await logoutToken(ann);
    const faults = [
      { events: undefined },
      { events: { other: {} } },
      { nonce: 'n' },
      { jti: undefined },
      { aud: 'public' },
      { iss: 'https://other.invalid' },
      { exp: 1 },
      { iat: 1, exp: undefined },
      { sub: undefined },
      { sid: 7 },
    ];
    const unsigned = good.replace(/[^.]+$/, (await logoutToken('other')).split('.')[2]);
    for (const token of [
      '',
      'nonsense',
      unsigned,
      ...(await Promise.all(faults.map((one) => logoutToken(ann, one)))),
    ]) {
      expect(await send(token)).toMatchObject({ status: 400, body: { error: 'invalid_request' } });
    }
    expect((await send(good, server, LOGOUT_PATH.replace('sso', 'other'))).status).toBe(400);
    expect(await refresh()).toBe('200');
  });
});

describe('re-checking people', () => {
  const sync = (body = {}) => server.admin.post('/v1/sources/sso/sync', body);
  const changes = async (body?) =>
    (await sync(body)).body.changes.map(({ name, change }) => `${name} ${change}`).sort();
  const kept = () => server.core.db.selectFrom('sourceRefreshTokens').selectAll().execute();

  test('is not done, and no refresh token is kept, unless the source is set to', async () => {
    await logins.inTerminal(person());
    expect(await outcome(sync())).toBe('409 WRONG_SOURCE_TYPE');
    expect(await kept()).toEqual([]);
    await put({ syncIntervalSeconds: 3600 });
    expect((await sync()).body.warnings).toEqual([expect.stringContaining('were not checked')]);
  });

  test('suspends one whom the provider refuses until they log in again, and updates the others', async () => {
    const [leaver, mover] = [person(), person({ groups: ['eng'] })];
    const { byCertificate } = await logins.inTerminal(leaver);
    await logins.inBrowser(mover);
    // Each use rotates the token, and the provider revokes the grant of one that is used twice.
    for (const body of [{}, { dryRun: true }, {}]) expect(await changes(body)).toEqual([]);
    expect(await dump(server)).not.toContain(oidc.lastRefreshToken());

    oidc.disableUser(leaver);
    oidc.changeUser(mover, { groups: [] });
    const expected = [`${leaver} suspended`, `${mover} updated`].sort();
    expect(await changes({ dryRun: true })).toEqual(expected);
    expect(await state(leaver)).toBe('ACTIVE');
    expect(await changes()).toEqual(expected);
    expect(await outcome(byCertificate.get('/v1/whoami'))).toBe('403 IDENTITY_SUSPENDED');
    expect((await server.show(mover)).groups).toEqual([]);

    oidc.enableUser(leaver);
    await logins.inBrowser(leaver);
    expect(await state(leaver)).toBe('ACTIVE');
  });

  test.each([
    [503, {}],
    [429, {}],
    [401, { error: 'invalid_client' }],
    [400, { error: 'temporarily_unavailable' }],
    [200, { access_token: 'a', token_type: 'Bearer', id_token: 'broken' }],
  ])('suspends nobody when the provider answers %i %j, and status warns', async (status, body) => {
    const warned = async () =>
      (await server.admin.ok.get('/v1/status')).warnings.some(({ code }) => code === 'SOURCE_SYNC_FAILED');
    const ann = person();
    await logins.inBrowser(ann);
    oidc.faults.set('/token', replying(status, body));
    expect(await outcome(sync())).toBe('503 SOURCE_UNAVAILABLE');
    expect(await state(ann)).toBe('ACTIVE');
    expect(await warned()).toBe(true);
    oidc.faults.clear();
    expect(await changes()).toEqual([]);
    expect(await warned()).toBe(false);
  });

  test('runs on its schedule, and vouches for those who are still there', async () => {
    const [stays, leaves] = [person(), person()];
    for (const sub of [stays, leaves]) await logins.inBrowser(sub);
    const before = Date.parse((await server.show(stays)).vouchedUntil);
    oidc.disableUser(leaves);
    oidc.configure({ idTokenSeconds: (2 * DAY) / 1000 });
    await server.later(DAY / 12, async () => {
      await server.runJob('sync sources');
      await vi.waitFor(
        async () => expect((await server.admin.ok.get('/v1/sources/sso/sync')).counts.suspended).toBe(1),
        30_000,
      );
    });
    expect(await state(leaves)).toBe('SUSPENDED');
    expect(Date.parse((await server.show(stays)).vouchedUntil)).toBeGreaterThan(before + DAY / 24);
  });

  test('drops the tokens of the revoked, and all of them for another client', async () => {
    const ann = person();
    await server.later(DAY / 12, () => logins.inBrowser(ann));
    const { length } = await kept();
    await server.admin.ok.post(`/v1/identities/${ann}/revoke`);
    await sync();
    expect(await kept()).toHaveLength(length - 1);
    await put({ syncIntervalSeconds: 3600, clientId: 'public', clientSecret: undefined });
    expect(await kept()).toEqual([]);
  });
});
