import { Control } from 'ldapts';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { attachStatements } from '../../../support/documents.js';
import { startRelay } from '../../../support/relay.js';
import { outcome, unique } from '../../../support/server.js';
import { lacksSlapd, passwordOf, startSlapd } from '../../../support/slapd.js';
import { aGroup, aRole, aVolume, reasonFor } from '../../../support/things.js';
import { startLoginServer } from '../logins/people.js';

const ALLOW = { Effect: 'Allow', Action: 'volume:*', Resource: '*' };
const DENY = { ...ALLOW, Effect: 'Deny' };
const PAST = '20200101000000Z';
/** Lets the administrator set what the server keeps for itself. */
const RELAX = new Control('1.3.6.1.4.1.4203.666.5.12');

const RIGHTS = `
access to attrs=userPassword by anonymous auth
access to filter=(description=hidden) by * none
access to dn.subtree="ou=public,dc=example,dc=org" by * read
`;

describe.skipIf(lacksSlapd())('OpenLDAP as sites run it', () => {
  let [server, admin, ldap, volume, allowed, denied] = [];
  beforeAll(async () => {
    [server, ldap] = await Promise.all([startLoginServer(), startSlapd({ config: RIGHTS, dynlist: true })]);
    admin = server.admin;
    [volume, allowed, denied] = [await aVolume(server), await aGroup(server), await aGroup(server)];
    await attachStatements(admin, { groupName: allowed }, [ALLOW]);
    await attachStatements(admin, { groupName: denied }, [DENY]);
    await ldap.admin.add(`ou=public,${ldap.suffix}`, { objectClass: 'organizationalUnit', ou: 'public' });
  });
  afterAll(() => Promise.all([server?.stop(), ldap?.destroy()]));

  const reason = (identity) => reasonFor(server, { identity }, volume);
  const state = async (name) => (await server.show(name)).state;
  const change = (dn, attributes, controls?) => ldap.admin.modify(dn, 'replace', attributes, controls);

  /** A source of its own, with its people and groups under a base of their own. */
  async function site(parent = ldap.suffix) {
    const source = unique('site');
    const base = `ou=${source},${parent}`;
    await ldap.admin.add(base, { objectClass: 'organizationalUnit', ou: source });
    const dn = (name) => `cn=${name},${base}`;
    const settings = (changes) =>
      ldap.settings({ userBaseDn: base, groupBaseDn: base, autoApprove: true, syncIntervalSeconds: 0, ...changes });
    return {
      base,
      dn,
      source,
      tryPut: (changes = {}) => admin.put(`/v1/sources/${source}`, settings(changes)),
      put: (changes = {}) => admin.ok.put(`/v1/sources/${source}`, settings(changes)),
      sync: () => admin.ok.post(`/v1/sources/${source}/sync`),
      test: (person?) => admin.ok.post(`/v1/sources/${source}/test`, { person }),
      logIn: (name, fields = {}) => outcome(server.tryLogin(name, { source, ...fields })),
      warnings: async () =>
        (await admin.ok.get('/v1/status')).warnings.filter(({ detail }) => detail.includes(`"${source}"`)),
      async person(attributes = {}) {
        const uid = unique('user');
        const objectClass = ['inetOrgPerson', 'extensibleObject'];
        await ldap.admin.add(dn(uid), { objectClass, uid, sn: uid, userPassword: passwordOf(uid), ...attributes });
        return uid;
      },
      group: (cn, members) => ldap.admin.add(dn(cn), { objectClass: 'groupOfNames', member: members.map(dn) }),
      entry: (cn, attributes) => ldap.admin.add(dn(cn), attributes),
    };
  }

  describe('groups', () => {
    const selecting = (base, filter) => `ldap:///${base}??one?${filter}`;

    test.each([
      ['a groupOfURLs', (base) => ({ objectClass: 'groupOfURLs', memberURL: selecting(base, '(title=temp)') })],
      [
        'a posixGroup that dynlist fills',
        (base) => ({
          objectClass: ['posixGroup', 'labeledURIObject'],
          gidNumber: '9',
          labeledURI: `ldap:///${base}?uid?one?(title=temp)`,
        }),
      ],
      ['a primary group', () => ({ objectClass: 'posixGroup', gidNumber: '500' })],
    ])('%s and its parent give their Deny and their grant, at a sync and at a login', async (_, attributes) => {
      const { base, dn, put, sync, logIn, person, group, entry, warnings } = await site();
      const temp = { title: 'temp', gidNumber: '500' };
      const [tim, ann] = [await person(temp), await person({ gidNumber: '501' }), await person(temp)];
      await entry('temps', attributes(base));
      await group('staff', ['temps', ann]);
      const staff = { external: 'staff', group: allowed };
      await put({ groupMappings: [staff, { external: 'temps', group: denied }] });
      for (const step of [sync, () => logIn(tim), sync]) {
        await step();
        expect((await server.show(tim)).groups.sort()).toEqual([allowed, denied].sort());
        expect(await reason(ann)).toBe('GRANTED');
      }
      await change(dn(tim), { title: 'staff', gidNumber: '501' });
      expect(await logIn(tim)).toBe('200');
      expect((await server.show(tim)).groups).toEqual([]);
      expect(await warnings()).toEqual([]);
    });

    test('a site with only primary groups shows its members, and a move between them counts', async () => {
      const { dn, put, logIn, person, entry, warnings } = await site();
      const tim = await person({ gidNumber: '600' });
      await entry('temps', { objectClass: 'posixGroup', gidNumber: '600' });
      await entry('staff', { objectClass: 'posixGroup', gidNumber: '601' });
      await put({
        groupMappings: [
          { external: 'temps', group: denied },
          { external: 'staff', group: allowed },
        ],
      });
      await logIn(tim);
      expect(await reason(tim)).toBe('EXPLICIT_DENY');
      await change(dn(tim), { gidNumber: '601' });
      await logIn(tim);
      expect(await reason(tim)).toBe('GRANTED');
      expect(await warnings()).toEqual([]);
    });

    test('a dynamic Deny group whose URL is broken keeps its members', async () => {
      const { base, dn, put, sync, logIn, person, entry } = await site();
      const tim = await person({ title: 'temp' });
      await entry('temps', { objectClass: 'groupOfURLs', memberURL: selecting(base, '(title=temp)') });
      await put({ groupMappings: [{ external: 'temps', group: denied }] });
      await sync();
      await change(dn('temps'), { memberURL: selecting(base, '(title=temp').replace('one', 'won') });
      expect(await logIn(tim)).toBe('200');
      expect((await sync()).warnings).toEqual([expect.stringContaining('"temps" shows no members')]);
      expect(await reason(tim)).toBe('EXPLICIT_DENY');
    });

    test.each([
      ['deleted', (dn) => ldap.admin.delete(dn)],
      ['emptied', (dn) => change(dn, { memberUid: [] })],
    ])('when the only Deny group is %s, logins and attributes go on, and status warns', async (_, lose) => {
      const { dn, put, sync, logIn, person, entry, warnings } = await site();
      const [tim, mover] = [await person(), await person({ departmentNumber: 'old' })];
      await entry('temps', { objectClass: 'posixGroup', gidNumber: '7', memberUid: tim });
      const attributeMappings = { team: 'departmentNumber' };
      await put({ groupMappings: [{ external: 'temps', group: denied }], attributeMappings });
      await sync();
      await lose(dn('temps'));
      await change(dn(mover), { departmentNumber: 'new' });
      expect(await logIn(mover)).toBe('200');
      expect((await server.show(mover)).attributes).toEqual({ team: 'new' });
      expect(await warnings()).toMatchObject([{ code: 'SOURCE_GROUP_MISSING' }]);
      await sync();
      expect(await reason(tim)).toBe('EXPLICIT_DENY');
      await put({ attributeMappings });
      expect(await warnings()).toEqual([]);
      expect(await reason(tim)).toBe('NO_GRANT');
    });

    test('among other groups, the last member can leave a Deny group, and an empty one caps no role', async () => {
      const { dn, put, sync, person, group, entry, warnings } = await site();
      const tim = await person();
      await entry('temps', { objectClass: 'posixGroup', gidNumber: '7', memberUid: tim });
      await group('staff', [tim]);
      await put({
        groupMappings: [
          { external: 'temps', group: denied, role: 'member' },
          { external: 'staff', group: allowed, role: 'viewer' },
        ],
      });
      await sync();
      await change(dn('temps'), { memberUid: [] });
      await sync();
      expect(await server.show(tim)).toMatchObject({ role: 'viewer', groups: [allowed] });
      expect(await warnings()).toMatchObject([{ detail: expect.stringContaining('nobody is in the group "temps"') }]);
    });

    test('only the members of a required group are created, and one who leaves it is suspended', async () => {
      const { dn, put, tryPut, sync, logIn, person, group } = await site();
      const [ann, outsider] = [await person(), await person()];
      await group('hpc', [ann, 'nobody']);
      expect(await outcome(tryPut({ requiredGroups: ['hcp'] }))).toBe('400 EXTERNAL_GROUP_NOT_FOUND');
      await put({ requiredGroups: ['hpc'] });
      expect((await sync()).changes).toMatchObject([{ name: ann, change: 'created' }]);
      expect(await logIn(outsider)).toBe('403 LOGIN_REFUSED');
      await change(dn('hpc'), { member: dn('nobody') });
      expect((await sync()).changes).toMatchObject([{ name: ann, change: 'suspended' }]);
    });
  });

  describe('a directory that lists nobody', () => {
    const userFilter = '(title=staff)';
    test.each([
      ['the filter hides the last person', 1, (dn) => change(dn, { title: 'alumnus' })],
      ['the last person is deleted', 1, (dn) => ldap.admin.delete(dn)],
      ['the filter hides the last two', 2, (dn) => change(dn, { title: 'alumnus' })],
      ['the last two are moved away', 2, (dn) => ldap.admin.rename(dn, dn.replace(/ou=[^,]+/, 'ou=people'))],
    ])('suspends when %s', async (_, count, leave) => {
      const { dn, put, sync, person } = await site();
      const names = await Promise.all(Array.from({ length: count }, () => person({ title: 'staff' })));
      await put({ userFilter });
      await sync();
      for (const name of names) await leave(dn(name));
      expect((await sync()).warnings).toEqual([expect.stringContaining('returned nobody')]);
      for (const name of names) expect(await state(name)).toBe('SUSPENDED');
    });

    test('says so to whoever saves a filter that shuts people out, and the next put lets them in again', async () => {
      const { put, sync, person } = await site();
      const [ann] = [await person(), await person()];
      await put();
      await sync();
      expect((await put({ userFilter })).sync.warnings).toEqual([
        expect.stringMatching(/^2 of its people were suspended/),
      ]);
      await put();
      expect(await state(ann)).toBe('ACTIVE');
    });

    test('suspends nobody when bindDn can no longer see any of them', async () => {
      const { dn, put, sync, person } = await site();
      const names = [await person(), await person()];
      await put();
      await sync();
      for (const name of names) await change(dn(name), { description: 'hidden' });
      await expect(sync()).rejects.toThrow(/returned nobody/);
      for (const name of names) expect(await state(name)).toBe('ACTIVE');
    });
  });

  describe('servers and bases', () => {
    test('searches can be anonymous, and a password is still needed', async () => {
      const { put, sync, logIn, person, group, test } = await site(`ou=public,${ldap.suffix}`);
      const ann = await person();
      await group('staff', [ann]);
      const groupMappings = [{ external: 'staff', group: allowed }];
      expect(await put({ bindDn: undefined, bindPassword: undefined, groupMappings })).toMatchObject({
        hasSecret: false,
      });
      expect(await logIn(ann, { password: 'wrong' })).toBe('401 INVALID_CREDENTIALS');
      expect(await logIn(ann)).toBe('200');
      expect(await reason(ann)).toBe('GRANTED');
      expect((await sync()).changes).toEqual([]);
      expect((await test()).ok).toBe(true);
    });

    test('people and groups come from several bases, which may overlap', async () => {
      const [one, two] = [await site(), await site()];
      const [ann, bob] = [await one.person(), await two.person()];
      await two.entry('staff', { objectClass: 'groupOfNames', member: [one.dn(ann), two.dn(bob)] });
      const bases = [one.base, two.base, two.dn(bob)];
      await one.put({ userBaseDn: bases, groupBaseDn: bases, groupMappings: [{ external: 'staff', group: allowed }] });
      expect(await one.logIn(bob)).toBe('200');
      expect(await one.sync()).toMatchObject({ people: 2, changes: [{ name: ann, change: 'created' }] });
      for (const name of [ann, bob]) expect(await reason(name)).toBe('GRANTED');
    });

    test('the next server takes over from one that is down, and the test names that one', async () => {
      const { put, tryPut, sync, logIn, person, test } = await site();
      const ann = await person();
      const relay = await startRelay(Number(new URL(ldap.plainUrl).port));
      const first = relay.url.replace('https', 'ldap');
      await put({ url: first });
      await sync();
      const kept = { bindPassword: undefined, keepSecret: true };
      expect(await outcome(tryPut({ url: [first, ldap.url], ...kept }))).toBe('400 INVALID_REQUEST');
      await put({ url: `${first} ${ldap.url}` });
      await put({ url: [first, ldap.url], ...kept });
      expect((await test()).ok).toBe(true);

      await relay.close();
      expect(await logIn(ann)).toBe('200');
      expect(await logIn(ann, { password: 'wrong' })).toBe('401 INVALID_CREDENTIALS');
      expect(await sync()).toMatchObject({ people: 1, changes: [] });
      const { steps } = await test();
      expect(steps.filter(({ ok }) => !ok)).toMatchObject([
        { name: 'connect', detail: expect.stringContaining(first) },
      ]);
    });
  });

  describe('the password policy', () => {
    const MUST_CHANGE = '403 LOGIN_REFUSED';
    const WRONG = '401 INVALID_CREDENTIALS';

    test.each([
      ['a reset password', { pwdMustChange: 'TRUE' }, { pwdReset: 'TRUE' }, MUST_CHANGE],
      ['an expired password', { pwdMaxAge: '60' }, { pwdChangedTime: PAST }, MUST_CHANGE],
      ['a grace login', { pwdMaxAge: '60', pwdGraceAuthNLimit: '5' }, { pwdChangedTime: PAST }, MUST_CHANGE],
      ['a password that will soon expire', { pwdMaxAge: '9000', pwdExpireWarning: '9999' }, {}, '200'],
    ])('answers %s, and suspends nobody for it', async (_, policy, marks, expected) => {
      const { dn, put, sync, logIn, person, entry } = await site();
      await entry('policy', { objectClass: ['device', 'pwdPolicy'], pwdAttribute: 'userPassword', ...policy });
      const ann = await person({ pwdPolicySubentry: dn('policy') });
      await change(dn(ann), { title: 'marked', ...marks }, RELAX);
      await put();
      expect(await logIn(ann, { password: 'wrong' })).toBe(WRONG);
      expect(await logIn(ann)).toBe(expected);
      await sync();
      expect(await state(ann)).toBe('ACTIVE');
    });
  });

  describe('the test of a source', () => {
    test('shows what a login then gives, and changes nothing', async () => {
      const { dn, put, logIn, person, group, test } = await site();
      const ann = await person({ title: 'lead' });
      await Promise.all([group('staff', [ann]), group('it', ['staff']), group('interns', ['nobody'])]);
      const groupMappings = [
        { external: 'interns', role: 'member' },
        { external: 'staff', group: allowed },
        { external: 'it', role: 'viewer' },
      ];
      await put({ groupMappings, attributeMappings: { job: 'title' } });
      const { revision } = server.core.replica;
      const result = await test(ann);
      const gets = { role: 'viewer', groups: [allowed], attributes: { job: 'lead' } };
      expect(result).toMatchObject({ ok: true, unmatchedMappings: [] });
      expect(result.person).toEqual({
        name: ann,
        identity: ann,
        externalGroups: [dn('it'), dn('staff')],
        mappings: groupMappings.slice(1),
        refusal: null,
        ...gets,
      });
      expect(server.core.replica.revision).toBe(revision);
      await logIn(ann);
      expect(await server.show(ann)).toMatchObject(gets);

      const newcomer = await person();
      await ldap.admin.modify(dn('it'), 'add', { member: dn(newcomer) });
      await ldap.admin.delete(dn('interns'));
      expect(await test(newcomer)).toMatchObject({
        ok: false,
        unmatchedMappings: [groupMappings[0]],
        person: { role: 'member', refusal: null },
      });
    });

    test('says why a login would be refused', async () => {
      const { put, person, test } = await site();
      const [ann, off, reset] = [
        await person(),
        await person({ shadowExpire: '1' }),
        await person({ pwdReset: 'TRUE' }),
      ];
      const taken = await person();
      await server.identity(taken);
      await put({ autoApprove: false });
      for (const [name, why] of [
        [ann, /waits for approval/],
        [off, /disabled/],
        [reset, /has to be changed/],
        [taken, /somebody else's/],
        ['nobody', /no single entry/],
      ]) {
        const { ok, steps } = await test(name);
        expect(ok).toBe(false);
        expect(steps.at(-1)).toEqual({ name: 'person', ok: false, detail: expect.stringMatching(why) });
      }
    });

    test('tells of a person only to someone who may list every identity', async () => {
      const { source, put, person } = await site();
      const ann = await person();
      await put();
      const tester = await server.identity(unique(), { role: await aRole(server, ['iam:TestSource']) });
      expect(await outcome(tester.post(`/v1/sources/${source}/test`))).toBe('200');
      expect((await tester.post(`/v1/sources/${source}/test`, { person: ann })).status).toBe(403);
      const username = tester.name;
      await attachStatements(admin, { username }, [{ ...ALLOW, Action: 'iam:ListIdentities' }]);
      expect((await tester.post(`/v1/sources/${source}/test`, { person: ann })).status).toBe(200);
      await attachStatements(admin, { username }, [{ ...DENY, Action: 'iam:*', Resource: `identity:${ann}` }]);
      expect((await tester.post(`/v1/sources/${source}/test`, { person: ann.toUpperCase() })).status).toBe(403);
    });
  });
});
