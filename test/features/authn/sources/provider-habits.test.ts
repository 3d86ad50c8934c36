import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { identityForIdToken } from '../../../../src/features/authn/sources/web-identity.js';
import { attachStatements } from '../../../support/documents.js';
import { HABITS, startMockProvider } from '../../../support/mock-provider.js';
import { unique } from '../../../support/server.js';
import { startLoginServer } from '../logins/people.js';
import { oidcLogins } from './oidc-logins.js';

const DENY = { Effect: 'Deny', Action: 'volume:*', Resource: '*' };
const GRANTS = [{ external: 'eng', group: 'engineers' }];
const DENIES = [...GRANTS, { external: 'temps', group: 'barred' }];

let server;
beforeAll(async () => {
  server = await startLoginServer();
  for (const name of ['engineers', 'barred']) await server.admin.ok.post('/v1/groups', { name });
  await attachStatements(server.admin, { groupName: 'barred' }, [DENY]);
});
afterAll(() => server?.stop());

async function sourceFor(habits, settings = {}) {
  const provider = await startMockProvider(habits);
  onTestFinished(provider.destroy);
  const source = unique('sso');
  const put = (changes) =>
    server.admin.ok.put(`/v1/sources/${source}`, provider.settings({ autoApprove: true, ...changes }));
  await put(settings);
  const logins = oidcLogins(server, provider, source);
  return {
    provider,
    source,
    put,
    test: (person?) => server.admin.ok.post(`/v1/sources/${source}/test`, { person }),
    sync: () => server.admin.ok.post(`/v1/sources/${source}/sync`),
    inBrowser: async (...args) => (await logins.inBrowser(...args)).result,
    inTerminal: async (...args) => (await logins.inTerminal(...args)).result,
    person(claims = {}, name = unique('user')) {
      provider.addUser(name, { preferred_username: name, ...claims });
      return name;
    },
  };
}

const groupsOf = async (name) => (await server.show(name)).groups;

describe.each([
  ['google', 'google'],
  ['keycloak', 'keycloak'],
  ['entra-id', 'entra-id'],
  ['okta', 'okta'],
  ['dex', 'dex'],
  ['ad-fs', 'generic'],
])('a provider like %s, with the preset %s', (name, preset) => {
  test('logs people in by browser and terminal, and passes on a wait and a denial', async () => {
    const { source, inBrowser, inTerminal, person } = await sourceFor(HABITS[name], { preset, groupMappings: DENIES });
    for (const logIn of [inBrowser, inTerminal]) {
      const ann = person({ groups: ['eng'] });
      expect(await logIn(ann)).toBe('ok');
      expect(await groupsOf(ann)).toEqual(['engineers']);
    }
    const { handle } = await server.anonymous.ok.post('/v1/login/device', { source });
    expect(await server.anonymous.ok.post('/v1/login/device/poll', { handle })).toEqual({
      status: 'pending',
      intervalSeconds: 5,
    });
    expect(await inTerminal(person(), { deny: true })).toBe('LOGIN_REFUSED');
  });

  test('is asked about its people, and one who is disabled there is suspended', async () => {
    const settings = { preset, groupMappings: GRANTS, syncIntervalSeconds: 3600 };
    const { provider, inBrowser, person, sync } = await sourceFor(HABITS[name], settings);
    const [stays, leaves] = [person({ groups: ['eng'] }), person({ groups: ['eng'] })];
    for (const sub of [stays, leaves]) await inBrowser(sub);
    provider.disableUser(leaves);
    expect(await sync()).toMatchObject({ people: 2, changes: [{ name: leaves, change: 'suspended' }] });
  });
});

describe('without a preset', () => {
  test("Google's names for scopes count as the whole scope, and its verification_url is shown", async () => {
    const { inBrowser, inTerminal, person } = await sourceFor(HABITS.google, { groupMappings: DENIES });
    for (const logIn of [inBrowser, inTerminal]) expect(await logIn(person())).toBe('ok');
  });

  test('Keycloak is sent a challenge, and the test shows a scope that it refuses', async () => {
    const { put, inTerminal, person, test } = await sourceFor(HABITS.keycloak);
    expect((await test()).steps.at(-1)).toEqual({
      name: 'device',
      ok: false,
      detail: expect.stringContaining('invalid_scope'),
    });
    await put({ scopes: ['profile'] });
    expect(await inTerminal(person())).toBe('ok');
  });

  test('the secret is sent in the way that the provider lists first', async () => {
    const postFirst = await sourceFor({ ...HABITS.dex, methods: ['client_secret_post', 'client_secret_basic'] });
    expect(await postFirst.inTerminal(postFirst.person())).toBe('ok');
    const basicFirst = await sourceFor(HABITS.dex);
    expect((await basicFirst.test()).steps.at(-1)).toMatchObject({ name: 'device', ok: false });
  });
});

describe('groups that the provider does not tell', () => {
  const many = Array.from({ length: 201 }, (_, at) => `group-${at}`);

  test.each([
    ['ad-fs', []],
    ['entra-id', many],
    ['dex', []],
  ])('count as none at %s, unless a restriction depends on them', async (name, untold) => {
    const { provider, put, inBrowser, person } = await sourceFor(HABITS[name]);
    const [unmapped, ann, tim] = [
      person({ groups: untold }),
      person({ groups: ['eng'] }),
      person({ groups: ['eng', 'temps'] }),
    ];
    expect(await inBrowser(unmapped)).toBe('ok');

    await put({ groupMappings: GRANTS });
    await inBrowser(ann);
    expect(await groupsOf(ann)).toEqual(['engineers']);
    provider.changeUser(ann, { groups: untold });
    expect(await inBrowser(ann)).toBe('ok');
    expect(await groupsOf(ann)).toEqual([]);

    await put({ groupMappings: DENIES });
    expect((await server.show(ann)).state).toBe('SUSPENDED');
    await inBrowser(tim);
    provider.changeUser(tim, { groups: untold });
    expect(await inBrowser(tim)).toBe('GROUPS_INCOMPLETE');
    await server.runJob('suspend people whom no source vouches for');
    expect(await server.show(tim)).toMatchObject({ state: 'ACTIVE', groups: ['barred'] });
    const newcomer = person({ groups: untold });
    expect(await inBrowser(newcomer)).toBe('GROUPS_INCOMPLETE');
    expect((await server.admin.get(`/v1/identities/${newcomer}`)).status).toBe(404);
  });

  test('cannot be hidden by editing the scope, and a terminal login shows that there are none', async () => {
    const { provider, inBrowser, inTerminal, person } = await sourceFor(HABITS.dex, {
      preset: 'dex',
      groupMappings: DENIES,
    });
    const tim = person({ groups: ['temps'] });
    await inBrowser(tim);
    expect(await inBrowser(tim, (url) => url.searchParams.set('scope', 'openid profile'))).toBe('GROUPS_INCOMPLETE');
    expect(await groupsOf(tim)).toEqual(['barred']);
    provider.changeUser(tim, { groups: [] });
    expect(await inTerminal(tim)).toBe('ok');
    expect(await groupsOf(tim)).toEqual([]);
  });

  test.each([
    ['is mapped', (put) => put({ preset: 'dex', groupMappings: [...DENIES, { external: 'guests', group: 'barred' }] })],
    ['is attached', (_, groupName) => attachStatements(server.admin, { groupName }, [DENY])],
  ])('in a refused login do not get someone round a Deny that %s later', async (_, restrict) => {
    const group = unique('guests');
    await server.admin.ok.post('/v1/groups', { name: group });
    const groupMappings = [...DENIES, { external: 'guests', group }];
    const { put, inBrowser, inTerminal, person } = await sourceFor(HABITS.dex, { preset: 'dex', groupMappings });
    const tim = person({ groups: ['guests'] });
    const hidingGroups = () => inBrowser(tim, (url) => url.searchParams.set('scope', 'openid profile'));
    await inBrowser(tim);
    expect(await hidingGroups()).toBe('GROUPS_INCOMPLETE');
    await put({ preset: 'dex', groupMappings });
    expect((await server.show(tim)).state).toBe('ACTIVE');

    await restrict(put, group);
    await hidingGroups();
    await server.runJob('suspend people whom no source vouches for');
    expect((await server.show(tim)).state).toBe('SUSPENDED');
    expect(await inTerminal(tim)).toBe('ok');
    await server.runJob('suspend people whom no source vouches for');
    expect((await server.show(tim)).state).toBe('ACTIVE');
  });

  test.each([
    ['dex', []],
    ['okta', ['engineers']],
  ])('in an ID token from %s leave the groups %j', async (preset, left) => {
    const { provider, inBrowser, person } = await sourceFor(HABITS[preset], { preset, groupMappings: GRANTS });
    const ann = person({ groups: ['eng'] });
    await inBrowser(ann);
    provider.changeUser(ann, { groups: [] });
    await identityForIdToken(server.core, await provider.idToken(ann), null);
    expect(await groupsOf(ann)).toEqual(left);
  });
});

test.each([
  ['an Allow reads', 'Allow', 'StringEquals', 'ok'],
  ['a Deny reads', 'Deny', 'StringEquals', 'GROUPS_INCOMPLETE'],
  ['exempts from an Allow', 'Allow', 'StringNotEquals', 'GROUPS_INCOMPLETE'],
  ['exempts from a Deny', 'Deny', 'StringNotEquals', 'ok'],
])('an attribute that may have been withheld, and that %s (%s, %s), gives %s', async (_, Effect, operator, result) => {
  const key = unique('team');
  const Condition = { [operator]: { [`user.attr.${key}`]: 'legal' } };
  await attachStatements(server.admin, { groupName: 'engineers' }, [{ ...DENY, Effect, Condition }]);
  const { provider, inBrowser, person } = await sourceFor(HABITS.dex, { attributeMappings: { [key]: 'department' } });
  const ann = person({ department: 'legal' });
  await inBrowser(ann);
  provider.changeUser(ann, { department: '' });
  expect(await inBrowser(ann)).toBe(result);
  expect((await server.show(ann)).attributes).toEqual(result === 'ok' ? {} : { [key]: 'legal' });
});

test.each([
  ['an Allow', 'ok', (key) => ({ Effect: 'Allow', Resource: `volume:\${${key}}-*` })],
  [
    'an Allow, with a default',
    'GROUPS_INCOMPLETE',
    (key) => ({ Effect: 'Allow', Resource: `volume:\${${key}, 'all'}-*` }),
  ],
  [
    'a Deny whose condition reads it too',
    'GROUPS_INCOMPLETE',
    (key) => ({ Resource: `volume:\${${key}, 'none'}-*`, Condition: { StringNotEquals: { [key]: 'ops' } } }),
  ],
])('an attribute that may have been withheld, and is a variable in %s, gives %s', async (_, result, fields) => {
  const key = unique('team');
  await attachStatements(server.admin, { groupName: 'engineers' }, [{ ...DENY, ...fields(`user.attr.${key}`) }]);
  const { provider, inBrowser, person } = await sourceFor(HABITS.dex, { attributeMappings: { [key]: 'department' } });
  const ann = person({ department: 'legal' });
  await inBrowser(ann);
  provider.changeUser(ann, { department: '' });
  expect(await inBrowser(ann)).toBe(result);
});

describe('a public provider', () => {
  test('fails the test while it lets everyone in', async () => {
    const { put, test } = await sourceFor(HABITS.google, { preset: 'google' });
    expect((await test()).steps.filter(({ ok }) => !ok)).toMatchObject([{ name: 'admission' }]);
    await put({ preset: 'google', requiredClaims: { hd: 'example.test' } });
    expect((await test()).ok).toBe(true);
  });

  test.each([
    [
      { requiredClaims: { hd: ['example.test', 'example.org'] } },
      { hd: 'example.org' },
      [{ hd: 'Example.org.test' }, { hd: '' }],
    ],
    [
      { requiredClaims: { email: 'a@example.test' } },
      { email: 'a@example.test', email_verified: true },
      [{ email_verified: false }],
    ],
    [{ requiredGroups: ['hpc', 'storage'] }, { groups: ['hpc'] }, [{ groups: ['HPC'] }, { groups: [] }]],
  ])('with %j creates only those who meet it, and suspends one who no longer does', async (required, meets, fails) => {
    const { provider, inBrowser, inTerminal, person } = await sourceFor(HABITS.google, {
      preset: 'google',
      ...required,
    });
    for (const change of fails) {
      const outsider = person({ ...meets, ...change });
      for (const logIn of [inBrowser, inTerminal]) expect(await logIn(outsider)).toBe('LOGIN_REFUSED');
      const exchange = identityForIdToken(server.core, await provider.idToken(outsider), null);
      await expect(exchange).rejects.toMatchObject({ code: 'LOGIN_REFUSED' });
      expect((await server.admin.get(`/v1/identities/${outsider}`)).status).toBe(404);
    }
    const ann = person(meets);
    expect(await inBrowser(ann)).toBe('ok');
    provider.changeUser(ann, fails[0]);
    expect(await inBrowser(ann)).toBe('LOGIN_REFUSED');
    expect((await server.show(ann)).state).toBe('SUSPENDED');
  });

  test('loses those outside a group as soon as that is required', async () => {
    const { put, inBrowser, person } = await sourceFor(HABITS.keycloak, { preset: 'keycloak' });
    const [ann, outsider] = [person({ groups: ['hpc'] }), person()];
    for (const sub of [ann, outsider]) await inBrowser(sub);
    await put({ preset: 'keycloak', requiredGroups: ['hpc'] });
    expect((await server.show(ann)).state).toBe('ACTIVE');
    expect((await server.show(outsider)).state).toBe('SUSPENDED');
  });
});

test('a mistyped mapping of an earlier role raises nobody at the put, and the test reports it', async () => {
  const roles = (external) => [
    { external, role: 'member' },
    { external: 'it', role: 'identity_manager' },
  ];
  const { put, inBrowser, person, test } = await sourceFor(HABITS.okta, { groupMappings: roles('interns') });
  const gil = person({ groups: ['interns', 'it'] }, 'gil_partner.test#EXT#@tenant.example.test');
  expect(await inBrowser(gil)).toBe('ok');
  expect(await test(gil)).toMatchObject({
    unmatchedMappings: [],
    person: { mappings: roles('interns'), role: 'member' },
  });
  await put({ groupMappings: roles('itnerns') });
  expect(await test(gil)).toMatchObject({ unmatchedMappings: [{ external: 'itnerns' }], person: { role: 'member' } });
  expect((await test('admin')).steps.at(-1)).toMatchObject({ name: 'person', ok: false });
});
