import { Client } from 'ldapts';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { groupKeys, matching } from '../../../../../src/features/authn/sources/group-keys.js';
import { lacksSlapd, passwordOf, startSlapd } from '../../../../support/slapd.js';
import { privateTls } from '../../../../support/source-servers.js';
import { directoryOf, failure, groupNames, listed, WRONG } from './directories.js';

describe.skipIf(lacksSlapd())('OpenLDAP', () => {
  let slapd;
  let directory;
  const login = async (name, through = directory) => (await through.authenticate(name, passwordOf(name))).person;

  beforeAll(async () => {
    slapd = await startSlapd({ lockoutAfter: 5 });
    directory = directoryOf(slapd);
    await slapd.addUser('alice', { departmentNumber: ['sales', 'legal'], mail: 'alice@example.org' });
  });
  afterAll(() => slapd?.destroy());

  describe('a login', () => {
    it('works over LDAPS, StartTLS and plain loopback', async () => {
      const { plainUrl: url } = slapd;
      for (const overrides of [{}, { url, startTls: true }, { url }]) {
        expect(await login('alice', directoryOf(slapd, overrides))).toEqual({
          externalId: expect.stringMatching(/^[\da-f-]{36}$/),
          name: 'alice',
          groups: [],
          attributes: {},
          disabled: false,
        });
      }
    });

    it('refuses a certificate from another CA or for another host', async () => {
      const { ca } = await privateTls();
      for (const way of [{ url: slapd.url }, { url: slapd.plainUrl, startTls: true }]) {
        for (const [change, cause] of [
          [{ caCertificate: ca }, /certificate/],
          [{ caCertificate: undefined }, /set caCertificate/],
          [{ url: way.url.replace('127.0.0.1', 'localhost') }, /does not match/],
        ]) {
          const untrusted = directoryOf(slapd, { ...way, ...change });
          await expect(login('alice', untrusted)).rejects.toMatchObject(failure('unavailable', cause));
        }
      }
    });

    it('reads a CA saved with a BOM and CRLF, and names a damaged one', async () => {
      const caCertificate = `\uFEFF${slapd.caCertificate.replaceAll('\n', '\r\n')}`;
      expect((await login('alice', directoryOf(slapd, { caCertificate }))).name).toBe('alice');
      const damaged = directoryOf(slapd, { caCertificate: caCertificate.replace(/\n.{8}/, '\n') });
      await expect(login('alice', damaged)).rejects.toMatchObject(failure('unavailable', /damaged/));
    });

    it('answers an unknown user, a shared name and a wrong password alike', async () => {
      await slapd.addUser('twin');
      await slapd.addUser('other-twin', { uid: ['other-twin', 'twin'] });
      await expect(login('nobody')).rejects.toMatchObject(WRONG);
      await expect(login('twin')).rejects.toMatchObject(WRONG);
      await expect(directory.authenticate('alice', 'wrong')).rejects.toMatchObject(WRONG);
      expect((await login('other-twin')).name).toBe('other-twin');
    });

    it('refuses an empty password without connecting, though the server would take it', async () => {
      const client = new Client({ url: slapd.plainUrl });
      await client.bind(slapd.userDn('alice'), '');
      await client.unbind();
      await slapd.stop();
      for (const password of ['', undefined, '\0', 'x'.repeat(300_000)]) {
        await expect(directory.authenticate('alice', password)).rejects.toMatchObject(WRONG);
      }
      await slapd.start();
    });

    it('matches the name literally', async () => {
      for (const name of ['*', 'a*', 'alice)(uid=*', '\\61lice', 'alice\0', 'alice\0x', ' alice', 'ａlice', '\ud800']) {
        await expect(directory.authenticate(name, passwordOf('alice'))).rejects.toMatchObject(WRONG);
      }
      for (const name of ['b*(o)\\b', 'Zoë, J']) {
        await slapd.addUser(name);
        await slapd.addGroup(`of ${name}`, [name]);
        expect(await login(name)).toMatchObject({ name, groups: [{ name: `of ${name}` }] });
        expect(await listed(directory, name)).toEqual(await login(name));
      }
      expect((await directory.authenticate('ALICE', passwordOf('alice'))).person.name).toBe('alice');
    });

    it('follows the filter, the name attribute and the attribute mappings', async () => {
      await slapd.addUser('erin', { mail: 'erin@example.org', l: 'Zürich' });
      const attributeMappings = { department: 'DEPARTMENTNUMBER', room: 'roomNumber' };
      const byMail = directoryOf(slapd, { nameAttribute: 'mail', attributeMappings });
      const { person: alice } = await byMail.authenticate('alice@example.org', passwordOf('alice'));
      expect(alice.name).toBe('alice@example.org');
      expect(alice.attributes).toEqual({ department: 'legal,sales' });
      const filtered = directoryOf(slapd, { userFilter: '(l=Z\\c3\\bcrich)' });
      expect((await login('erin', filtered)).name).toBe('erin');
      await expect(login('alice', filtered)).rejects.toMatchObject(WRONG);
    });

    it("does not blame the user for the service account's password", async () => {
      const broken = directoryOf(slapd, { bindPassword: 'stale' });
      await expect(login('alice', broken)).rejects.toMatchObject(failure('unavailable', /bindDn.*invalidCredentials/));
    });

    it('fails while the server is silent or down, and works again after', async () => {
      slapd.freeze();
      const ways = [{}, { url: slapd.plainUrl }, { url: slapd.plainUrl, startTls: true }];
      await Promise.all(
        ways.map((way) =>
          expect(login('alice', directoryOf(slapd, { ...way, timeoutSeconds: 1 }))).rejects.toMatchObject(
            failure('unavailable', /no answer within 1 s/),
          ),
        ),
      );
      await slapd.stop();
      await expect(login('alice')).rejects.toMatchObject(failure('unavailable', /ECONNREFUSED/));
      await slapd.start();
      expect((await login('alice')).name).toBe('alice');
    });
  });

  describe('a login and a listing agree on', () => {
    it('nested groups, cycles, uniqueMember, memberUid and DNs written otherwise', async () => {
      const { groupDn, admin } = slapd;
      await slapd.addUser('carol');
      await slapd.addGroup('a', ['UID=\\43arol, OU=People, DC=Example, DC=Org', groupDn('c')]);
      await slapd.addGroup('b', [groupDn('A')]);
      await slapd.addGroup('c', [groupDn('b'), groupDn('c')]);
      await slapd.addGroup('apart', ['alice']);
      await admin.add(groupDn('unique'), { objectClass: 'groupOfUniqueNames', uniqueMember: groupDn('posix') });
      await admin.add(groupDn('posix'), { objectClass: 'posixGroup', gidNumber: '1', memberUid: 'carol' });
      await admin.add(groupDn('other-case'), { objectClass: 'posixGroup', gidNumber: '2', memberUid: 'Carol' });
      const mappings = [{ external: 'CN=B, ou=Groups,dc=example,dc=org' }, { external: 'apart' }];
      for (const carol of [await login('carol'), await listed(directory, 'carol')]) {
        expect(groupNames(carol)).toEqual(['a', 'b', 'c', 'posix', 'unique']);
        expect(matching(mappings, groupKeys(carol.groups))).toEqual([mappings[0]]);
      }
    });

    it('who a renamed user is, and that a new holder of the name is another', async () => {
      await slapd.addUser('dave');
      const { externalId } = await login('dave');
      await slapd.renameUser('dave', 'david');
      await slapd.addUser('dave');
      expect(await listed(directory, 'david')).toMatchObject({ externalId });
      expect((await login('dave')).externalId).not.toBe(externalId);
      await slapd.deleteUser('david');
      expect(await listed(directory, 'david')).toBeUndefined();
    });

    it('a disabled account', async () => {
      await slapd.addUser('frank');
      await slapd.disableUser('frank');
      expect((await listed(directory, 'frank')).disabled).toBe(true);
      await expect(login('frank')).rejects.toMatchObject(WRONG);
      await slapd.enableUser('frank');
      expect((await login('frank')).disabled).toBe(false);
    });

    it.each([
      ['shadowExpire', { objectClass: ['inetOrgPerson', 'shadowAccount'], shadowExpire: '47482' }],
      ['pwdEndTime', { pwdEndTime: '21000101020000+0200' }],
    ])('an account that runs out by %s', async (name, attributes) => {
      await slapd.addUser(name, attributes);
      const [before, after] = [-1, 0].map((ms) => directoryOf(slapd, {}, () => Date.UTC(2100, 0, 1) + ms));
      expect((await login(name, before)).disabled).toBe(false);
      expect((await listed(after, name)).disabled).toBe(true);
      await expect(login(name, after)).rejects.toMatchObject(failure('refused', /disabled/));
    });
  });

  it('does not take a lockout after wrong passwords for a disabled account', async () => {
    await slapd.addUser('grace');
    for (let guess = 0; guess < 5; guess++) await expect(directory.authenticate('grace', 'x')).rejects.toThrow();
    await expect(login('grace')).rejects.toMatchObject(WRONG);
    expect((await listed(directory, 'grace')).disabled).toBe(false);
  });

  it('refuses an account that its policy finds idle', async () => {
    const policy = `cn=idle,${slapd.suffix}`;
    const people = [['idle', { pwdPolicySubentry: policy, pwdLastSuccess: '20200101000000Z' }]];
    const own = await startSlapd({ people, config: 'lastbind on' });
    onTestFinished(own.destroy);
    const limits = { pwdMaxIdle: '60', pwdLockout: 'TRUE' };
    await own.admin.add(policy, { objectClass: ['device', 'pwdPolicy'], pwdAttribute: 'userPassword', ...limits });
    await expect(login('idle', directoryOf(own))).rejects.toMatchObject(WRONG);
  });

  it('fails at a referral, unless told to ignore it', async () => {
    const branch = `ou=branch,${slapd.suffix}`;
    await slapd.admin.add(branch, {
      objectClass: ['referral', 'extensibleObject'],
      ref: `ldap://127.0.0.1:1/${branch}`,
    });
    const whole = { userBaseDn: slapd.suffix };
    const referred = failure('unavailable', /ou=branch.*ignoreReferrals/);
    await expect(directoryOf(slapd, whole).listPeople()).rejects.toMatchObject(referred);
    await expect(login('alice', directoryOf(slapd, whole))).rejects.toMatchObject(referred);
    expect(await listed(directoryOf(slapd, { ...whole, ignoreReferrals: true }), 'alice')).toBeDefined();
    const elsewhere = directoryOf(slapd, { groupBaseDn: branch, ignoreReferrals: true });
    await expect(elsewhere.listPeople()).rejects.toMatchObject(failure('unavailable', /referral \(10\)/));
  });

  describe('the connection test', () => {
    it('passes every step', async () => {
      const { ok, steps } = await directory.test();
      expect(ok).toBe(true);
      expect(steps.map(({ name }) => name)).toEqual(['connect', 'bind', 'users', 'groups', 'mappings']);
    });

    it.each([
      ['connect', /set caCertificate/, { caCertificate: undefined }],
      ['bind', /invalidCredentials/, { bindPassword: 'stale-secret' }],
      ['users', /noSuchObject/, { userBaseDn: 'ou=typo,dc=example,dc=org' }],
      ['users', /nobody/, { preset: 'active-directory' }],
      ['users', /no single nsUniqueId/, { idAttribute: 'nsUniqueId' }],
      ['users', /userFilter is not an LDAP filter/, { userFilter: '(&x(a=b))' }],
      ['groups', /noSuchObject/, { groupBaseDn: 'ou=typo,dc=example,dc=org' }],
      ['mappings', /"typo"/, { groupMappings: [{ external: 'typo', group: 'g' }] }],
    ])('fails at %s with %s', async (name, cause, overrides) => {
      const result = await directoryOf(slapd, overrides).test();
      expect(result.ok).toBe(false);
      expect(result.steps.at(-1)).toEqual({ name, ok: false, detail: expect.stringMatching(cause) });
      expect(JSON.stringify(result)).not.toMatch(/secret/i);
    });
  });
});
