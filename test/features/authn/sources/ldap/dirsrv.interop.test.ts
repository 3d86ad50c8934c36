import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { lacksDirsrv, startDirsrv } from '../../../../support/dirsrv.js';
import { passwordOf } from '../../../../support/slapd.js';
import { directoryOf, failure, groupNames, listed, WRONG } from './directories.js';

const PAST = '20200101000000Z';
const MUST_CHANGE = failure('refused', /has to be changed/);

describe.skipIf(lacksDirsrv())('389 Directory Server', () => {
  let dirsrv;
  beforeAll(async () => {
    dirsrv = await startDirsrv();
  });
  afterAll(() => dirsrv?.destroy());

  describe('with its own preset', () => {
    let directory;
    const login = async (name) => (await directory.authenticate(name, passwordOf(name))).person;
    const isDisabled = async (name) => (await listed(directory, name)).disabled;
    async function withPolicy(on) {
      await dirsrv.configure(on);
      onTestFinished(() => dirsrv.configure({ passwordExp: 'off', passwordMustChange: 'off', passwordLockout: 'off' }));
    }
    beforeAll(async () => {
      directory = directoryOf(dirsrv);
      await dirsrv.addUser('alice', { gidNumber: '77', l: 'Bern' });
    });

    it('knows a renamed person by nsUniqueId, and refuses a wrong password', async () => {
      await dirsrv.addUser('bob');
      const { externalId } = await login('bob');
      await dirsrv.admin.rename(dirsrv.userDn('bob'), dirsrv.userDn('robert'));
      expect(await listed(directory, 'robert')).toMatchObject({ externalId });
      expect(await directory.findIds([externalId])).toEqual([externalId]);
      await expect(directory.authenticate('alice', 'wrong')).rejects.toMatchObject(WRONG);
      expect((await directory.test()).ok).toBe(true);
    });

    it('finds static, primary and dynamic groups and their parents, at a login as in a listing', async () => {
      const { admin, groupDn, userDn, suffix } = dirsrv;
      const add = (cn, attributes) => admin.add(groupDn(cn), { cn, ...attributes });
      const selecting = (filter) => ({ objectClass: 'groupOfURLs', memberURL: `ldap:///${suffix}??sub?${filter}` });
      await add('static', { objectClass: 'groupOfNames', member: userDn('alice') });
      await add('unique', { objectClass: 'groupOfUniqueNames', uniqueMember: groupDn('bern') });
      await add('primary', { objectClass: 'posixGroup', gidNumber: '77' });
      await add('bern', selecting('(l=Bern)'));
      await add('basel', selecting('(l=Basel)'));
      await add('vacant', { objectClass: 'groupOfNames' });
      const groupMappings = ['bern', 'basel', 'vacant', 'primary', 'typo'].map((external) => ({
        external,
        group: 'g',
      }));
      const mapped = directoryOf(dirsrv, { groupMappings });
      const [atLogin, listing] = [await mapped.authenticate('alice', passwordOf('alice')), await mapped.listPeople()];
      for (const alice of [atLogin.person, listing.people.find(({ name }) => name === 'alice')]) {
        expect(groupNames(alice)).toEqual(['bern', 'primary', 'static', 'unique']);
      }
      for (const { missing } of [atLogin, listing]) expect(missing).toEqual([{ external: 'typo', why: 'absent' }]);
    });

    it('reads an inactivated account as disabled, also when a role inactivates it', async () => {
      const { admin, suffix } = dirsrv;
      const [role, templates] = [`cn=nsManagedDisabledRole,${suffix}`, `cn=nsAccountInactivationTmp,${suffix}`];
      await admin.add(role, { objectClass: ['LDAPsubentry', 'nsManagedRoleDefinition'] });
      await admin.add(templates, { objectClass: 'nsContainer' });
      await admin.add(`cn=${role.replace(/[=,]/g, '\\$&')},${templates}`, {
        objectClass: ['LDAPsubentry', 'cosTemplate', 'extensibleObject'],
        nsAccountLock: 'true',
      });
      await admin.add(`cn=nsAccountInactivation_cos,${suffix}`, {
        objectClass: ['LDAPsubentry', 'cosSuperDefinition', 'cosClassicDefinition'],
        cosTemplateDn: templates,
        cosSpecifier: 'nsRole',
        cosAttribute: 'nsAccountLock operational',
      });
      await dirsrv.addUser('locked', { nsAccountLock: 'true' });
      await dirsrv.addUser('in-role', { nsRoleDN: role });
      for (const name of ['locked', 'in-role']) {
        // The server rebuilds its cache of computed attributes in the background.
        await expect.poll(() => isDisabled(name), { timeout: 30_000 }).toBe(true);
        await expect(login(name)).rejects.toMatchObject(WRONG);
      }
      expect(await isDisabled('alice')).toBe(false);
    });

    it('refuses a password that an administrator has reset, although the bind succeeds', async () => {
      await withPolicy({ passwordMustChange: 'on' });
      await dirsrv.addUser('reset');
      await dirsrv.changeUser('reset', { userPassword: passwordOf('reset') });
      await expect(login('reset')).rejects.toMatchObject(MUST_CHANGE);
      await expect(directory.authenticate('reset', 'wrong')).rejects.toMatchObject(WRONG);
      expect(await isDisabled('reset')).toBe(false);
    });

    it.each(['0', '3'])('refuses an expired password with %s grace logins, if the policy has expiry', async (grace) => {
      const name = `expired-${grace}`;
      await dirsrv.addUser(name);
      await dirsrv.changeUser(name, { passwordExpirationTime: PAST });
      expect((await login(name)).name).toBe(name);
      await withPolicy({ passwordExp: 'on', passwordGraceLimit: grace });
      await expect(directory.authenticate(name, 'wrong')).rejects.toMatchObject(WRONG);
      await expect(login(name)).rejects.toMatchObject(MUST_CHANGE);
      expect(await isDisabled(name)).toBe(false);
    });

    it('takes a password that is only about to expire', async () => {
      await withPolicy({ passwordExp: 'on', passwordWarning: '864000' });
      const tomorrow = `${new Date(Date.now() + 86_400_000).toISOString().replace(/\D/g, '').slice(0, 14)}Z`;
      await dirsrv.addUser('warned');
      await dirsrv.changeUser('warned', { passwordExpirationTime: tomorrow });
      expect((await login('warned')).name).toBe('warned');
    });

    it('refuses someone who is locked out after wrong passwords, and does not read them as disabled', async () => {
      await withPolicy({ passwordLockout: 'on', passwordMaxFailure: '2' });
      await dirsrv.addUser('guessed');
      for (const guess of 'abc') await expect(directory.authenticate('guessed', guess)).rejects.toMatchObject(WRONG);
      await expect(login('guessed')).rejects.toMatchObject(WRONG);
      expect(await isDisabled('guessed')).toBe(false);
    });

    it('refuses an account that its policy finds inactive', async () => {
      const policy = `cn=idle,${dirsrv.suffix}`;
      await dirsrv.admin.add(policy, { objectClass: ['LDAPsubentry', 'accountPolicy'], accountInactivityLimit: '60' });
      await dirsrv.addUser('idle', { acctPolicySubentry: policy, lastLoginTime: PAST });
      await expect(login('idle')).rejects.toMatchObject(WRONG);
    });
  });

  describe("with entries laid out as FreeIPA's", () => {
    let directory;
    const login = async (name, as = name) => (await directory.authenticate(as, passwordOf(name))).person;
    const addUser = (name, attributes = {}) =>
      dirsrv.addUser(name, {
        objectClass: ['inetOrgPerson', 'posixAccount', 'krbPrincipalAux', 'krbTicketPolicyAux', 'ipaObject'],
        sn: name,
        ipaUniqueID: randomUUID(),
        krbPrincipalName: `${name}@EXAMPLE.ORG`,
        krbPasswordExpiration: '21000101000000Z',
        ...attributes,
      });
    beforeAll(() => {
      directory = directoryOf(dirsrv, { preset: 'freeipa' });
    });

    it('logs in by name or principal, with user groups and no others', async () => {
      const { admin, groupDn, userDn } = dirsrv;
      await addUser('kim', { ipaUniqueID: 'id-of-kim', gidNumber: '4242', krbTicketFlags: '128' });
      await admin.add(groupDn('hpc'), { objectClass: 'ipaUserGroup', member: userDn('kim') });
      await admin.add(groupDn('ipausers'), { objectClass: 'ipaUserGroup', member: groupDn('hpc') });
      await admin.add(groupDn('a-role'), { objectClass: 'groupOfNames', member: userDn('kim') });
      await admin.add(groupDn('kim'), { objectClass: 'posixGroup', gidNumber: '4242' });
      for (const kim of [await login('kim'), await login('kim', 'kim@EXAMPLE.ORG'), await listed(directory, 'kim')]) {
        expect(kim).toMatchObject({ externalId: 'id-of-kim', name: 'kim', disabled: false });
        expect(groupNames(kim)).toEqual(['hpc', 'ipausers']);
      }
      await expect(login('kim', 'kim@OTHER.ORG')).rejects.toMatchObject(WRONG);
    });

    it.each([
      ['krbPrincipalExpiration', PAST],
      ['krbTicketFlags', '192'],
    ])('reads %s %s as disabled', async (attribute, value) => {
      await addUser(attribute, { [attribute]: value });
      await expect(login(attribute)).rejects.toMatchObject(failure('refused', /disabled/));
      expect((await listed(directory, attribute)).disabled).toBe(true);
    });

    it('refuses an expired Kerberos password, and does not read it as disabled', async () => {
      await addUser('stale', { krbPasswordExpiration: PAST });
      await expect(login('stale')).rejects.toMatchObject(MUST_CHANGE);
      await expect(directory.authenticate('stale', 'wrong')).rejects.toMatchObject(WRONG);
      expect((await listed(directory, 'stale')).disabled).toBe(false);
    });
  });
});
