import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { OIDC_CALLBACK_PATH } from '../../../../src/api/logins.js';
import { identityForIdToken } from '../../../../src/features/authn/sources/web-identity.js';
import { attachStatements } from '../../../support/documents.js';
import { startOidc } from '../../../support/oidc.js';
import { newKey } from '../../../support/server.js';
import { dump, refusal, secretOf, startLoginServer } from '../logins/people.js';

let server;
let second;
let oidc;
const settings = (changes = {}) =>
  oidc.settings({ autoApprove: true, groupMappings: [{ external: 'eng', group: 'engineers' }], ...changes });

beforeAll(async () => {
  server = await startLoginServer();
  second = await startLoginServer({}, { beside: server });
  oidc = await startOidc({
    redirectUris: [server.urls.public + OIDC_CALLBACK_PATH],
    claims: ['_claim_names', 'hasgroups'],
    pushedRequests: false,
  });
  await server.admin.ok.post('/v1/groups', { name: 'engineers' });
  await server.admin.ok.put('/v1/sources/sso', settings());
  oidc.addUser('s-ann', { preferred_username: 'ann', groups: 'eng' });
});
afterAll(async () => {
  await second?.stop();
  await Promise.all([server?.stop(), oidc?.destroy()]);
});

const cookieOf = ({ headers }) => ({ cookie: [headers['set-cookie']].flat()[0]?.split(';')[0] ?? '' });
const call = (name, headers, body = undefined, node = server) =>
  node.anonymous.post(`/v1/console/${name}`, body, headers);

describe('in a browser', () => {
  async function begin(sub, { returnTo = '/volumes?x=1', headers = {}, ...answer } = {}) {
    const started = await call('oidc/start', { origin: server.urls.public, ...headers }, { source: 'sso', returnTo });
    const { pathname, search } = await oidc.completeLogin(started.body.url, sub, answer);
    const finish = (cookie = cookieOf(started), node = server) =>
      node.anonymous.get(pathname + search, undefined, cookie);
    return { started, finish };
  }
  const landing = async (sub, options) => (await (await begin(sub, options)).finish()).headers.location;

  test('a login starts on one node and ends on another, once, in the browser that began it', async () => {
    const { started, finish } = await begin('s-ann');
    const otherTab = await begin('s-ann', { headers: cookieOf(started), returnTo: '/' });
    const otherBrowser = await begin('s-ann');
    for (const cookie of [{}, cookieOf(otherBrowser.started)]) {
      expect((await finish(cookie)).headers.location).toBe('/login?error=LOGIN_EXPIRED');
    }
    expect(await dump(server)).not.toContain(new URL(started.body.url).searchParams.get('nonce'));
    const done = await finish(undefined, second);
    expect([done.status, done.headers.location]).toEqual([303, '/volumes?x=1']);
    expect((await finish()).headers.location).toBe('/login?error=LOGIN_EXPIRED');
    expect((await otherTab.finish(cookieOf(started))).headers.location).toBe('/');
    const { accessToken } = (await call('refresh', cookieOf(done))).body;
    const me = await server.withAuthorization(`Bearer ${accessToken}`).ok.get('/v1/whoami');
    expect(me).toMatchObject({ name: 'ann', source: 'sso', groups: ['engineers'] });
  });

  test('groups are mapped at each login, also after the provider has a new key', async () => {
    oidc.addUser('s-bob', { preferred_username: 'bob', groups: ['eng'] });
    await landing('s-bob');
    oidc.changeUser('s-bob', { groups: [], preferred_username: 'robert' });
    await oidc.rotateKey();
    expect(await server.later(60_000, () => landing('s-bob'))).toBe('/volumes?x=1');
    expect((await server.show('bob')).groups).toEqual([]);
  });

  test('each refusal comes back as a code', async () => {
    oidc.addUser('s-impostor', { preferred_username: 'ann' });
    expect(await landing('s-ann', { deny: true })).toBe('/login?error=LOGIN_REFUSED');
    expect(await landing('s-impostor')).toBe('/login?error=NAME_TAKEN');
    const { finish } = await begin('s-ann');
    expect((await server.later(601_000, finish)).headers.location).toBe('/login?error=LOGIN_EXPIRED');
  });

  test('the redirect URI is our own, whatever the request claims', async () => {
    const origin = 'https://evil.example';
    const { body } = await call('oidc/start', { origin, 'sec-fetch-site': 'same-origin' }, { source: 'sso' });
    expect(new URL(body.url).searchParams.get('redirect_uri')).toBe(server.urls.public + OIDC_CALLBACK_PATH);
  });

  test.each(['//evil.example', '/\\evil.example', 'https://evil.example', '/\t/evil.example', 'x'])(
    'never returns to %j',
    async (returnTo) => expect((await call('oidc/start', {}, { source: 'sso', returnTo })).status).toBe(400),
  );
});

describe("the console's cookie", () => {
  const logIn = (headers = {}) => call('login', headers, { username: 'local-user', password: secretOf('local-user') });
  beforeAll(() => server.addUser('local-user'));

  test('holds the refresh token, where no script and no other site gets it', async () => {
    const reply = await logIn({ 'sec-fetch-site': 'same-origin' });
    expect(String(reply.headers['set-cookie'])).toMatch(
      /^__Host-certgate-refresh=cgrt_[\w-]+; Max-Age=4\d{4}; Path=\/; HttpOnly; Secure; SameSite=Strict$/,
    );
    expect(JSON.stringify(reply.body)).not.toContain('cgrt_');
    const foreign = [{ origin: 'https://evil.example' }, { origin: 'null' }, { 'sec-fetch-site': 'same-site' }];
    for (const headers of foreign) {
      const all = { ...headers, ...cookieOf(reply) };
      const replies = [
        logIn(headers),
        call('refresh', all),
        call('logout', all),
        call('oidc/start', all, { source: 'sso' }),
      ];
      for (const one of await Promise.all(replies)) expect(refusal(one)).toEqual([403, 'CROSS_SITE']);
    }
    expect((await server.anonymous.get('/v1/whoami', undefined, cookieOf(reply))).status).toBe(401);
    expect((await call('refresh', {})).status).toBe(401);
    expect(String((await call('logout', cookieOf(reply))).headers['set-cookie'])).toContain('Max-Age=0');
    expect(refusal(await call('refresh', cookieOf(reply)))).toEqual([401, 'LOGIN_ENDED']);
  });

  test('serves tabs that refresh at once, but ends the login when an old one comes later', async () => {
    const first = cookieOf(await logIn());
    const tabs = await Promise.all([server, second, server].map((node) => call('refresh', first, undefined, node)));
    expect(tabs.map(({ status }) => status)).toEqual([200, 200, 200]);
    const cookies = new Set(tabs.map((tab) => cookieOf(tab).cookie));
    expect([cookies.size, cookies.has(first.cookie)]).toEqual([1, false]);
    expect(refusal(await server.later(31_000, () => call('refresh', first)))).toEqual([401, 'TOKEN_REUSED']);
    expect((await call('refresh', cookieOf(tabs[0]))).status).toBe(401);
  });
});

describe('in a terminal', () => {
  const start = () => server.anonymous.ok.post('/v1/login/device', { source: 'sso' });
  const poll = (body, node = second) => node.anonymous.post('/v1/login/device/poll', body);

  test('the sources are listed to anyone, and each takes only its own kind of login', async () => {
    const { items } = await server.anonymous.ok.get('/v1/login/sources');
    expect(items).toEqual([
      { name: 'local', type: 'local' },
      { name: 'sso', type: 'oidc' },
    ]);
    expect(refusal(await server.tryLogin('ann', { source: 'sso' }))).toEqual([400, 'WRONG_SOURCE_TYPE']);
  });

  test('polls are paced, and end once with a certificate', async () => {
    const { handle, userCode } = await start();
    const { csr, key } = await newKey();
    expect((await second.later(20_000, () => poll({ handle }))).body).toEqual({
      status: 'pending',
      intervalSeconds: 5,
    });
    oidc.requests.length = 0;
    expect([refusal(await poll({ handle }, server)), oidc.requests]).toEqual([[429, 'SLOW_DOWN'], []]);
    await oidc.completeDeviceLogin(userCode, 's-ann');
    const { body } = await second.later(26_000, () => poll({ handle, csr }));
    const me = server.withCertificate({ cert: body.certificate + body.chain, key });
    expect((await me.ok.get('/v1/whoami')).name).toBe('ann');
    expect(refusal(await me.post('/v1/certificates/renew', { csr }))).toEqual([403, 'NOT_RENEWABLE']);
    expect(refusal(await second.later(60_000, () => poll({ handle })))).toEqual([401, 'LOGIN_EXPIRED']);
  });

  test('a login outlasts an outage and a slow_down, but not a denial', async () => {
    const { handle, userCode } = await start();
    const answer = (status, body) => (_, response) =>
      response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
    oidc.faults.set('/token', answer(502, {}));
    expect(refusal(await poll({ handle }))).toEqual([503, 'SOURCE_UNAVAILABLE']);
    oidc.faults.set('/token', answer(400, { error: 'slow_down' }));
    expect((await second.later(6000, () => poll({ handle }))).body.intervalSeconds).toBe(10);
    oidc.faults.clear();
    await oidc.completeDeviceLogin(userCode, 's-ann', { deny: true });
    expect(refusal(await second.later(20_000, () => poll({ handle })))).toEqual([403, 'LOGIN_REFUSED']);
    expect((await second.later(60_000, () => poll({ handle }))).status).toBe(401);
  });
});

describe('an ID token', () => {
  const exchange = async (sub, claims = {}) => {
    const token = await oidc.idToken(sub, { preferred_username: sub, ...claims });
    const { caller } = await identityForIdToken(server.core, token, null);
    return server.core.replica.entities.identities.get(caller.identityId);
  };
  const groupsAfter = async (...args) => server.core.replica.entities.groupNames((await exchange(...args)).groupIds);

  test('creates and maps as a login does, unless it lacks a mapped claim or is older than the last', async () => {
    await expect(exchange('ci')).rejects.toMatchObject({ code: 'IDENTITY_UNKNOWN' });
    const old = { groups: ['eng'], iat: Math.floor(Date.now() / 1000) - 100 };
    expect(await groupsAfter('ci', old)).toEqual(['engineers']);
    expect(await groupsAfter('ci')).toEqual(['engineers']);
    expect(await groupsAfter('ci', { groups: [] })).toEqual([]);
    expect(await groupsAfter('ci', old)).toEqual([]);
    await server.admin.ok.post('/v1/identities/ci/suspend');
    await expect(exchange('ci', { groups: [] })).rejects.toMatchObject({ code: 'IDENTITY_SUSPENDED' });
  });

  test('that lacks one mapped claim applies the others, keeps the rest and does not vouch', async () => {
    const mappings = {
      groupMappings: [{ external: 'admins', role: 'viewer' }],
      attributeMappings: { team: 'department' },
    };
    await server.admin.ok.put('/v1/sources/sso', settings(mappings));
    const iat = Math.floor(Date.now() / 1000) - 20_000;
    const { vouchedUntil } = await exchange('part', { groups: ['admins'], department: 'a', iat });
    expect(await exchange('part', { department: 'b' })).toMatchObject({ role: 'viewer', attributes: { team: 'b' } });
    expect(await exchange('part', { groups: [] })).toMatchObject({
      role: 'member',
      attributes: { team: 'b' },
      vouchedUntil,
    });
    expect((await exchange('part', { groups: [], department: '' })).attributes).toEqual({});
    await server.admin.ok.put('/v1/sources/sso', settings());
  });

  test('does not undo a later one that changed nothing', async () => {
    const ago = (seconds) => Math.floor(Date.now() / 1000) - seconds;
    await exchange('brief', { groups: [], iat: ago(300) });
    await exchange('brief', { groups: [], iat: ago(100) });
    expect(await groupsAfter('brief', { groups: ['eng'], iat: ago(200) })).toEqual([]);
  });

  test('vouches for 7 days from when it was issued, and an older one takes nothing off that', async () => {
    const iat = Math.floor(Date.now() / 1000);
    const vouched = async (claims) => (await exchange('job', { groups: [], ...claims })).vouchedUntil / 1000;
    expect(await vouched({ iat: iat - 20_000 })).toBe(iat - 20_000 + 604_800);
    expect([await vouched({ iat }), await vouched({ iat: iat - 10_000 })]).toEqual([iat + 604_800, iat + 604_800]);
  });

  test('is refused for another client or issuer, when expired, and when it is no token', async () => {
    for (const claims of [{ aud: 'other' }, { iss: 'https://other.invalid' }, { exp: 1 }]) {
      await expect(exchange('s-ann', claims)).rejects.toMatchObject({ kind: 'unauthenticated' });
    }
    await expect(identityForIdToken(server.core, 'nonsense', null)).rejects.toMatchObject({ kind: 'unauthenticated' });
  });

  describe('and a change of the mappings', () => {
    const put = (groupMappings, changes = {}) =>
      server.admin.ok.put('/v1/sources/sso', settings({ groupMappings, ...changes }));
    const shown = async (name) => {
      const { state, role, groups } = await server.show(name);
      return [state, role, ...groups];
    };
    const both = (external) => ({ external, group: 'engineers', role: 'viewer' });
    const barred = (external) => ({ external, group: 'barred' });
    beforeAll(async () => {
      await server.admin.ok.post('/v1/groups', { name: 'barred' });
      await attachStatements(server.admin, { groupName: 'barred' }, [
        { Effect: 'Deny', Action: 'volume:*', Resource: '*' },
      ]);
    });
    afterAll(() => server.admin.ok.put('/v1/sources/sso', settings()));

    test('a dropped mapping and a new Deny are in force when the put returns', async () => {
      await put([both('a'), both('b')]);
      await exchange('in-a', { groups: ['a', 'temps'] });
      await exchange('in-b', { groups: ['b'] });
      await put([both('b'), barred('temps')]);
      expect(await shown('in-a')).toEqual(['ACTIVE', 'member', 'barred']);
      expect(await shown('in-b')).toEqual(['ACTIVE', 'viewer', 'engineers']);
    });

    test('a remap does not bring back what a manager removed', async () => {
      await server.admin.ok.delete('/v1/groups/engineers/members/in-b');
      await put([both('b'), barred('temps')]);
      expect(await shown('in-b')).toEqual(['ACTIVE', 'viewer']);
    });

    test('a Deny that is still mapped waits for the source to lift it, and suspends if its group also allows', async () => {
      await put([barred('renamed')]);
      expect(await shown('in-a')).toEqual(['ACTIVE', 'member', 'barred']);
      await attachStatements(server.admin, { groupName: 'barred' }, [
        { Effect: 'Allow', Action: 's3:*', Resource: '*' },
      ]);
      await put([barred('renamed')]);
      expect(await shown('in-a')).toEqual(['SUSPENDED', 'member', 'barred']);
      await exchange('in-a', { groups: ['a'] });
      expect(await shown('in-a')).toEqual(['ACTIVE', 'member']);
    });

    test('groups that were never told, or were read from another claim, give nothing and escape no Deny', async () => {
      await put([]);
      await exchange('silent');
      await put([both('b')], { groupsClaim: 'roles' });
      expect(await shown('in-b')).toEqual(['ACTIVE', 'member']);
      await put([barred('temps')]);
      expect(await shown('silent')).toEqual(['SUSPENDED', 'member']);
      await exchange('silent', { groups: [] });
      expect(await shown('silent')).toEqual(['ACTIVE', 'member']);
    });
  });

  test("of a new issuer does not reach the old issuer's people", async () => {
    const other = await startOidc();
    try {
      const move = (existingPeople) =>
        server.admin.put('/v1/sources/sso', other.settings({ autoApprove: true, existingPeople }));
      expect([(await move()).status, (await move('keep')).status, (await move('suspend')).status]).toEqual([
        409, 400, 200,
      ]);
      expect((await server.show('ann')).state).toBe('SUSPENDED');
      const token = await other.idToken('s-ann', { preferred_username: 'ann' });
      await expect(identityForIdToken(server.core, token, null)).rejects.toMatchObject({ code: 'NAME_TAKEN' });
    } finally {
      await other.destroy();
      await server.admin.ok.put('/v1/sources/sso', settings());
    }
  });

  describe('through a source that a delegate put', () => {
    let delegate;
    const body = (changes) =>
      oidc.settings({ clientId: 'public', clientSecret: undefined, autoApprove: true, ...changes });
    const put = (changes, name = 'own') => delegate.put(`/v1/sources/${name}`, body(changes)).then(refusal);
    beforeAll(async () => {
      const { actions } = await server.admin.ok.get('/v1/roles/identity_manager');
      await server.admin.ok.post('/v1/roles', {
        name: 'sourcer',
        actions: [...actions, 'iam:PutSource', 'iam:DeleteSource'],
      });
      delegate = await server.identity('delegate', { role: 'sourcer' });
    });

    test('gets no mapping to more than the delegate can pass on', async () => {
      for (const mapping of [{ role: 'super_admin' }, { role: 'auditor' }, { group: 'admin-group' }]) {
        expect(await put({ groupMappings: [{ external: 'x', ...mapping }] })).toEqual([403, 'ESCALATION']);
      }
      expect(await put({ groupMappings: [{ external: 'x', role: 'usergroup_admin' }] })).toEqual([200, undefined]);
    });

    test('stops proving someone who is later given more', async () => {
      const claims = { aud: 'public', groups: ['x'] };
      expect((await exchange('riser', claims)).role).toBe('usergroup_admin');
      await server.admin.ok.patch('/v1/identities/riser', { role: 'super_admin' });
      await expect(exchange('riser', { aud: 'public' })).rejects.toMatchObject({ code: 'ESCALATION' });
      await expect(exchange('riser', claims)).rejects.toMatchObject({ code: 'ESCALATION' });
      expect(await put()).toEqual([403, 'ESCALATION']);
      expect(refusal(await delegate.delete('/v1/sources/own'))).toEqual([403, 'SUPER_ADMIN_ONLY']);
      await server.admin.ok.put('/v1/sources/own', body());
      expect((await exchange('riser', claims)).state).toBe('ACTIVE');
    });
  });
});

describe('putting a source', () => {
  const put = (changes, name = 'sso') => server.admin.put(`/v1/sources/${name}`, settings(changes));

  test('keeps the secret only for the address that it was given for', async () => {
    const kept = { clientSecret: undefined, keepSecret: true };
    expect((await put(kept)).body).toMatchObject({ hasSecret: true });
    expect((await server.admin.ok.post('/v1/sources/sso/test')).ok).toBe(true);
    expect((await put({ ...kept, issuer: 'https://thief.invalid', existingPeople: 'suspend' })).status).toBe(400);
    expect(await dump(server)).not.toContain(settings().clientSecret);
  });

  test.each([
    [{ groupMappings: [{ external: 'x', group: 'typo' }] }, 'sso', 'there is no group "typo"'],
    [{ groupMappings: [{ external: 'x', role: 'typo' }] }, 'sso', 'there is no role "typo"'],
    [{ attributeMappings: { a: 'x', A: 'y' } }, 'sso', 'differ only in case'],
    [{ caCertificate: '-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----' }, 'sso', 'damaged'],
    [{ isuer: 'x' }, 'sso', 'unknown field "isuer"'],
    [{}, 'Local', 'must not be "local"'],
  ])('refuses %j as %s', async (changes, name, detail) => {
    const { status, body } = await put(changes, name);
    expect([status, body.detail]).toEqual([400, expect.stringContaining(detail)]);
  });

  test('holds on to the roles that it maps to, and is for a super_admin alone', async () => {
    await server.admin.ok.post('/v1/roles', { name: 'mapped', actions: [] });
    await put({ groupMappings: [{ external: 'x', role: 'mapped' }] });
    expect(refusal(await server.admin.delete('/v1/roles/mapped'))).toEqual([409, 'ROLE_IN_USE']);
    const manager = await server.identity('manager', { role: 'identity_manager' });
    const replies = [
      manager.put('/v1/sources/x', settings()),
      manager.delete('/v1/sources/sso'),
      manager.get('/v1/sources'),
    ];
    expect((await Promise.all(replies)).map(({ status }) => status)).toEqual([403, 403, 403]);
  });
});
