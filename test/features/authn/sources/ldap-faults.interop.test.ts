import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { SYSTEM } from '../../../../src/core/callers/caller.js';
import { ldapOf, sourceNamed } from '../../../../src/features/authn/sources/connectors.js';
import { proveWith } from '../../../../src/features/authn/sources/proof.js';
import { sync as syncOn } from '../../../../src/features/authn/sources/sync.js';
import { attachStatements } from '../../../support/documents.js';
import { lacksSlapd, passwordOf, startSlapd } from '../../../support/slapd.js';
import { refusal, startLoginServer } from '../logins/people.js';

/** The reader's rights depend on a mark, so that a test can take them away from a running server. */
const RIGHTS = `
access to filter=(description=hidden) by * none
access to filter=(description=no-members) attrs=member by * none
access to filter=(description=no-id) attrs=entryUUID by * none
access to filter=(description=no-name) attrs=uid by * search
`;

describe.skipIf(lacksSlapd())('taking access from LDAP people', () => {
  let server;
  let admin;
  let ldap;
  const settings = (changes = {}) => ldap.settings({ autoApprove: true, syncIntervalSeconds: 0, ...changes });
  const put = (changes?) => admin.ok.put('/v1/sources/corp', settings(changes));
  const sync = () => admin.post('/v1/sources/corp/sync');
  const source = () => sourceNamed(server.core.replica.entities, 'corp');
  const state = async (name) => (await server.show(name)).state;
  const logIn = (name, fields = {}) => server.tryLogin(name, { source: 'corp', ...fields }).then(refusal);
  const groupsOf = async (name) => (await server.show(name)).groups;
  const mark = (dn, description) => ldap.admin.modify(dn, 'replace', { description });
  async function hire(...names) {
    for (const name of names) await ldap.addUser(name);
    expect((await sync()).status).toBe(200);
  }

  beforeAll(async () => {
    [server, ldap] = await Promise.all([startLoginServer(), startSlapd({ users: 1, config: RIGHTS })]);
    admin = server.admin;
    await put();
  });
  afterAll(() => Promise.all([server?.stop(), ldap?.destroy()]));

  test("a sync's suspension does not wait behind the writes of unauthenticated clients", async () => {
    await hire('hurried');
    await ldap.deleteUser('hurried');
    const seen = [];
    let flood;
    const look = ({ entities }) => seen.push(entities.identityNamed('hurried').state);
    const onProgress = ({ phase }) => {
      if (phase !== 'applying') return;
      flood ??= Array.from({ length: 10 }, () => server.core.write(SYSTEM, look));
    };
    await syncOn(server.core, source(), { dryRun: false, signal: new AbortController().signal, onProgress });
    await Promise.all(flood);
    expect([seen.at(-1), await state('hurried')]).toEqual(['SUSPENDED', 'SUSPENDED']);
  });

  describe('when groups go out of sight', () => {
    const groupMappings = ['temps', 'eng', 'ops'].map((name) => ({ external: name, group: name }));
    const markAll = (description) =>
      Promise.all(['everyone', 'temps', 'eng', 'ops'].map((name) => mark(ldap.groupDn(name), description)));
    const IN = [200, undefined];
    const warnings = async () =>
      (await admin.ok.get('/v1/status')).warnings.flatMap(({ code, detail }) =>
        code === 'SOURCE_GROUP_MISSING' ? detail : [],
      );

    beforeAll(async () => {
      for (const name of ['temps', 'eng', 'ops']) {
        await admin.ok.post('/v1/groups', { name });
        await ldap.addGroup(name, name === 'ops' ? [] : ['tim']);
      }
      await attachStatements(admin, { groupName: 'temps' }, [{ Effect: 'Deny', Action: 'volume:*', Resource: '*' }]);
      await put({ groupMappings });
      await hire('tim');
    });

    test.each(['hidden', 'no-members'])(
      'all of them (%s), leavers are suspended, only the Deny group stays, and status warns',
      async (how) => {
        await hire(how);
        await ldap.deleteUser(how);
        await markAll(how);
        onTestFinished(() => markAll([]));
        expect(await logIn('tim')).toEqual(IN);
        expect(await warnings()).toHaveLength(3);
        expect((await sync()).body.warnings).toHaveLength(3);
        expect(await groupsOf('tim')).toEqual(['temps']);
        expect(await state(how)).toBe('SUSPENDED');
      },
    );

    test.each(['hidden', 'no-members'])('a Deny group (%s), it stays, and everything else goes on', async (how) => {
      const newcomer = `new-${how}`;
      await mark(ldap.groupDn('temps'), how);
      await Promise.all([ldap.removeMember('eng', 'tim'), ldap.addMember('ops', 'tim'), ldap.addUser(newcomer)]);
      expect(await logIn('tim')).toEqual(IN);
      expect(await logIn(newcomer)).toEqual(IN);
      expect((await sync()).body.warnings).toEqual([expect.stringContaining('"temps"')]);
      await server.runJob('suspend people whom no source vouches for');
      expect(await groupsOf('tim')).toEqual(['ops', 'temps']);
      expect(await warnings()).toEqual([expect.stringContaining('"temps"')]);

      await Promise.all([
        mark(ldap.groupDn('temps'), []),
        ldap.addMember('eng', 'tim'),
        ldap.removeMember('ops', 'tim'),
      ]);
      expect(await logIn('tim')).toEqual(IN);
      expect(await warnings()).toEqual([]);
    });

    test('behind a namesake, the name gives nothing and lifts no Deny, and a DN tells them apart', async () => {
      await Promise.all([ldap.removeMember('eng', 'tim'), ldap.addMember('ops', 'tim')]);
      const own = `ou=self-service,ou=groups,${ldap.suffix}`;
      const copy = (cn) =>
        ldap.admin.add(`cn=${cn},${own}`, { objectClass: 'groupOfNames', cn, member: ldap.userDn('mallory') });
      await ldap.admin.add(own, { objectClass: 'organizationalUnit', ou: 'self-service' });
      await Promise.all([ldap.addUser('mallory'), copy('OPS')]);
      expect(await logIn('mallory')).toEqual(IN);
      expect(await groupsOf('mallory')).toEqual([]);
      await copy('temps');
      expect((await sync()).body.warnings.join()).toMatch(/are called "temps".*are called "ops"/);
      expect(await groupsOf('mallory')).toEqual(['temps']);
      expect(await logIn('tim')).toEqual(IN);
      expect(await groupsOf('tim')).toEqual(['temps']);
      expect((await admin.ok.post('/v1/sources/corp/test')).ok).toBe(false);

      await put({ groupMappings: groupMappings.map(({ group }) => ({ external: ldap.groupDn(group), group })) });
      expect(await groupsOf('mallory')).toEqual([]);
      expect(await groupsOf('tim')).toEqual(['ops', 'temps']);
      expect(await warnings()).toEqual([]);
      expect(refusal(await admin.put('/v1/sources/corp', settings({ groupMappings })))).toEqual([
        400,
        'EXTERNAL_GROUP_NOT_FOUND',
      ]);
      for (const cn of ['OPS', 'temps']) await ldap.admin.delete(`cn=${cn},${own}`);
      await put({ groupMappings });
    });

    test('any other group, it is taken away, unless a Deny names it in a condition', async () => {
      const hide = async (description) => {
        await mark(ldap.groupDn('ops'), description);
        await sync();
      };
      await hide('hidden');
      expect(await groupsOf('tim')).toEqual(['temps']);
      await hide([]);
      const Condition = { 'ForAnyValue:StringEquals': { 'user.groups': 'ops' } };
      await attachStatements(admin, { groupName: 'eng' }, [
        { Effect: 'Deny', Action: 'volume:*', Resource: '*', Condition },
      ]);
      await hide('hidden');
      expect(await groupsOf('tim')).toEqual(['ops', 'temps']);
      await hide([]);
    });
  });

  test('an entry that cannot be read is reported and left alone, and leavers are still suspended', async () => {
    const marks = { idless: 'no-id', nameless: 'no-name', locked: 'no-id' };
    await hire('leaver', ...Object.keys(marks));
    for (const [name, description] of Object.entries(marks)) await mark(ldap.userDn(name), description);
    await Promise.all([ldap.deleteUser('leaver'), ldap.disableUser('locked')]);
    const { changes } = (await sync()).body;
    for (const name of Object.keys(marks)) await mark(ldap.userDn(name), []);
    expect(changes?.map(({ name, change }) => `${name} ${change}`).sort()).toEqual([
      'idless skipped',
      'leaver suspended',
      'locked skipped',
      'locked suspended',
      'nameless skipped',
    ]);
    expect(changes.find(({ name }) => name === 'idless').detail).toContain('no single entryUUID');
  });

  test.each([
    ['sync', () => sync()],
    ['login', (name) => logIn(name)],
  ])('a slow assertion does not undo a later %s that changed nothing', async (later, speak) => {
    const name = `slow-${later}`;
    await hire(name);
    await ldap.addMember('eng', name);
    const from = Date.now();
    const { person } = await ldapOf(server.core, source()).authenticate(name, passwordOf(name));
    const during = { from, to: Date.now() };
    await ldap.removeMember('eng', name);
    await speak(name);
    await proveWith(server.core, source(), { person, during }, null);
    expect(await groupsOf(name)).toEqual([]);
  });

  test('a login that finds the account disabled suspends its person, also if the bind fails, and nobody else', async () => {
    await hire('expired', 'shut', 'guessed');
    await ldap.changeUser('expired', { objectClass: ['inetOrgPerson', 'shadowAccount'], shadowExpire: '1' });
    await ldap.disableUser('shut');
    const guess = { password: 'wrong' };
    const WRONG = [401, 'INVALID_CREDENTIALS'];
    const replies = [await logIn('expired'), await logIn('shut', guess), await logIn('guessed', guess)];
    expect(replies).toEqual([[403, 'LOGIN_REFUSED'], WRONG, WRONG]);
    expect(await Promise.all(['expired', 'shut', 'guessed'].map(state))).toEqual(['SUSPENDED', 'SUSPENDED', 'ACTIVE']);
    const { revision } = server.core.replica;
    expect([await logIn('shut', guess), server.core.replica.revision]).toEqual([WRONG, revision]);
  });
});
