import { afterAll, afterEach, beforeAll, describe, expect, it } from 'vitest';
import { startOidc } from '../../../../support/oidc.js';
import { failure, logIn, providerOf, replying, returned } from './providers.js';

const URL_CLAIM = 'https://example.org/v1.0/groups';
const MAPPED = { groupMappings: [{ external: 'a', group: 'a' }] };
let oidc;

beforeAll(async () => {
  oidc = await startOidc({ claims: ['realm_access', 'resource_access', URL_CLAIM, 'hasgroups', 'upn'] });
});
afterEach(() => {
  oidc.faults.clear();
  oidc.configure({ userinfoOnly: [] });
});
afterAll(() => oidc?.destroy());

function personWith(claims, overrides = {}, sub = 's1') {
  oidc.addUser(sub, claims);
  return logIn(oidc, providerOf(oidc, overrides), sub);
}

describe('groups', () => {
  it.each([
    ['groups', { groups: 'admins, staff' }, ['admins, staff']],
    ['groups', { groups: ['a', 'b', 'a', 7] }, ['a', 'b', '7']],
    ['groups', {}, []],
    ['constructor', {}, []],
    ['realm_access.roles', { realm_access: { roles: ['a'] } }, ['a']],
    ['resource_access.my.app.roles', { resource_access: { my: {}, 'my.app': { roles: ['a'] } } }, ['a']],
    [URL_CLAIM, { [URL_CLAIM]: ['a'] }, ['a']],
  ])('are read from %s in %j', async (groupsClaim, claims, names) => {
    expect((await personWith(claims, { groupsClaim })).groups).toEqual(names.map((name) => ({ name })));
  });

  it('are read from userinfo, and never taken for none when it fails or speaks of another', async () => {
    oidc.configure({ userinfoOnly: ['groups'] });
    const claims = { preferred_username: 'alice', groups: ['a'] };
    expect((await personWith(claims)).groups).toEqual([{ name: 'a' }]);
    for (const fault of [replying(500, {}), replying(200, { sub: 'other', groups: ['b'] })]) {
      oidc.faults.set('/me', fault);
      await expect(personWith(claims, MAPPED)).rejects.toMatchObject({ kind: 'unavailable' });
      expect((await personWith(claims)).groups).toBeUndefined();
    }
    oidc.faults.set('/me', replying(403, {}));
    expect((await personWith(claims, MAPPED)).groups).toBeUndefined();
  });

  it.each([
    { _claim_names: { groups: 'src1' }, _claim_sources: { src1: { endpoint: 'https://localhost/groups' } } },
    { hasgroups: true },
  ])('that are only pointed to, as in %j, are not taken for none', async (claims) => {
    expect((await personWith(claims)).groups).toBeUndefined();
    expect((await providerOf(oidc).verifyIdToken(await oidc.idToken('s1'))).person.groups).toBeUndefined();
  });

  it('in a form that cannot be read refuse the login, if they are used', async () => {
    const claims = { groups: [{ id: 'a' }] };
    await expect(personWith(claims, MAPPED)).rejects.toMatchObject(failure('refused', /"groups" is neither/));
    expect((await personWith(claims)).groups).toBeUndefined();
  });
});

describe('the name', () => {
  const email = 'alice@example.org';

  it.each([
    ['Zoë', { preferred_username: 'Zoe\u0308', email, email_verified: true }, {}],
    [email, { email, email_verified: true }, {}],
    ['s1', { email, email_verified: false }, {}],
    ['s1', { email }, {}],
    ['al', { upn: 'al', preferred_username: 'alice' }, { nameClaim: 'upn' }],
  ])('is %s for %j', async (name, claims, overrides) => expect((await personWith(claims, overrides)).name).toBe(name));

  it('is not replaced by another when nameClaim is missing or unverified', async () => {
    const claims = { preferred_username: 'alice', email, email_verified: false };
    await expect(personWith(claims, { nameClaim: 'upn' })).rejects.toMatchObject(failure('refused', /"upn"/));
    await expect(personWith(claims, { nameClaim: 'email' })).rejects.toMatchObject(failure('refused', /verified/));
  });

  it("is not an address that only another document's email_verified speaks for", async () => {
    oidc.faults.set('/me', replying(200, { sub: 's1', email: 'own@example.org', email_verified: true }));
    expect((await personWith({ email })).name).toBe('own@example.org');
  });

  it('does not make two subjects one person', async () => {
    const claims = { email, email_verified: true };
    const [first, second] = [await personWith(claims, {}, 's1'), await personWith(claims, {}, 's2')];
    expect(second.name).toBe(first.name);
    expect(second.externalId).not.toBe(first.externalId);
  });
});

it('maps attributes, but no unverified address', async () => {
  oidc.configure({ userinfoOnly: ['department'] });
  const claims = { preferred_username: 'alice', groups: [], department: 'legal', email: 'boss@example.org' };
  const { attributes } = await personWith(claims, { attributeMappings: { team: 'department', mail: 'email' } });
  expect(attributes).toEqual({ team: 'legal' });
});

it('gives nobody who was disabled at the provider during the login', async () => {
  oidc.addUser('s1');
  const provider = providerOf(oidc);
  const { pending, query } = await returned(oidc, provider, 's1');
  oidc.disableUser('s1');
  await expect(provider.finishCodeLogin(pending, query)).rejects.toMatchObject({ kind: 'credentials' });
});
