import { randomUUID } from 'node:crypto';
import { EqualityFilter } from 'ldapts';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { sourceSettingsSchema } from '../../../../../src/api/source-settings.js';
import { openConnection } from '../../../../../src/features/authn/sources/ldap/connection.js';
import { textsOf } from '../../../../../src/features/authn/sources/ldap/entry.js';
import { searcher } from '../../../../../src/features/authn/sources/ldap/search.js';
import { lacksSamba, passwordOf, startSamba } from '../../../../support/samba.js';
import { outcome } from '../../../../support/server.js';
import { startLoginServer } from '../../logins/people.js';
import { directoryOf, failure, groupNames, listed, WRONG } from './directories.js';

describe.skipIf(lacksSamba())('the Active Directory preset, against Samba', () => {
  let samba;
  let directory;
  const login = async (name, through = directory) => (await through.authenticate(name, passwordOf(name))).person;

  beforeAll(async () => {
    samba = await startSamba();
    directory = directoryOf(samba);
    await samba.addUser('alice', { department: 'legal' });
  });
  afterAll(() => samba?.destroy());

  it("logs in over LDAPS and StartTLS, searching from the domain's root", async () => {
    const startTls = directoryOf(samba, {
      url: samba.plainUrl,
      startTls: true,
      attributeMappings: { d: 'department' },
    });
    expect((await login('alice')).name).toBe('alice');
    expect((await login('alice', startTls)).attributes).toEqual({ d: 'legal' });
    expect((await directory.test()).ok).toBe(true);
  });

  it('passes on that the server wants encryption', async () => {
    const { steps } = await directoryOf(samba, { url: samba.plainUrl }).test();
    expect(steps.at(-1)).toEqual({ name: 'bind', ok: false, detail: expect.stringMatching(/encryption required/) });
  });

  it('answers an unknown user, a wildcard and a wrong or empty password alike', async () => {
    for (const name of ['nobody', 'a*', 'alice\0']) {
      await expect(directory.authenticate(name, passwordOf('alice'))).rejects.toMatchObject(WRONG);
    }
    for (const password of ['wrong', '']) {
      await expect(directory.authenticate('alice', password)).rejects.toMatchObject(WRONG);
    }
  });

  it('takes a name with its domain, and with no other', async () => {
    await samba.addUser('kim', { userPrincipalName: 'kim.lee@example.test' });
    const as = (name, password = passwordOf('kim')) => directory.authenticate(name, password);
    for (const name of [
      'EXAMPLE\\kim',
      'example\\KIM',
      'ad.example.org\\kim',
      'kim@ad.example.org',
      'Kim.Lee@example.test',
    ]) {
      expect((await as(name)).person.name).toBe('kim');
      await expect(as(name, 'wrong')).rejects.toMatchObject(WRONG);
    }
    for (const name of ['OTHER\\kim', '*\\kim', 'kim@example.test', 'kim@example.org', 'EXAMPLE\\', 'EXAMPLE\\alice']) {
      await expect(as(name)).rejects.toMatchObject(WRONG);
    }
  });

  it('counts wrong passwords under all spellings of a name together', async () => {
    const server = await startLoginServer();
    onTestFinished(server.stop);
    await server.admin.ok.put('/v1/sources/ad', samba.settings({ autoApprove: true, syncIntervalSeconds: 0 }));
    const as = (name, password) => outcome(server.tryLogin(name, { source: 'ad', password }));
    expect(await as('EXAMPLE\\kim', passwordOf('kim'))).toBe('200');
    for (const name of ['kim', 'EXAMPLE\\kim', 'a\\kim', 'kim@ad.example.org', 'kim@b']) await as(name, 'wrong');
    // With the clock behind, the pause cannot run out on a slow machine.
    expect(await server.later(-60_000, () => as('c\\kim', 'wrong'))).toBe('429 LOGIN_THROTTLED');
  });

  it('finds people by their objectGUID, and pairs it with another id', async () => {
    const { externalId } = await login('alice');
    const narrow = directoryOf(samba, { userFilter: '(sAMAccountName=nobody)' });
    expect(await narrow.findIds([externalId, randomUUID()])).toEqual([externalId]);
    expect((await directory.pairIds('sAMAccountName')).get('alice')).toBe(externalId);
  });

  it('lists no computers', async () => {
    const names = (await directory.listPeople()).people.map(({ name }) => name);
    expect(names).toContain('alice');
    expect(names).not.toContain('DC1$');
  });

  it('finds nested groups, a cycle and the primary group', async () => {
    await samba.addGroup('a', ['alice']);
    await samba.addGroup('b', ['a']);
    await samba.addGroup('apart', ['reader']);
    await samba.addMember('a', 'b');
    for (const alice of [await login('alice'), await listed(directory, 'alice')]) {
      expect(groupNames(alice)).toEqual(['Domain Users', 'Users', 'a', 'b']);
    }
  });

  it('knows a renamed user by the objectGUID, written as the server writes it', async () => {
    await samba.addUser('bob');
    const { externalId } = await login('bob');
    await samba.renameUser('bob', 'robert');
    expect(await listed(directory, 'robert')).toMatchObject({ externalId });
    const found = await samba.admin.session((client) => client.search(`<GUID=${externalId}>`, { scope: 'base' }));
    expect(found.searchEntries[0].sAMAccountName).toBe('robert');
    await samba.deleteUser('robert');
    expect(await listed(directory, 'robert')).toBeUndefined();
  });

  it('tells a mapped group that is there from one that is lost, at a login and in a listing', async () => {
    const { dn } = (await login('alice')).groups.find(({ name }) => name === 'Domain Users');
    const groupMappings = ['domain admins', dn, 'typo'].map((external) => ({ external, group: 'g' }));
    const mapped = directoryOf(samba, { groupMappings });
    for (const { missing } of [await mapped.authenticate('alice', passwordOf('alice')), await mapped.listPeople()]) {
      expect(missing).toEqual([{ external: 'typo', why: 'absent' }]);
    }
  });

  it('reads userAccountControl 514 and an expiry as disabled, and a lockout as not', async () => {
    await samba.addUser('carol');
    const disabled = async () => (await listed(directory, 'carol')).disabled;
    await samba.disableUser('carol');
    expect(await disabled()).toBe(true);
    await expect(login('carol')).rejects.toMatchObject(WRONG);
    await samba.enableUser('carol');
    await samba.changeUser('carol', { accountExpires: '132000000000000000' });
    expect(await disabled()).toBe(true);
    await samba.changeUser('carol', { accountExpires: '0' });
    expect((await login('carol')).disabled).toBe(false);

    await samba.admin.modify(samba.suffix, 'replace', { lockoutThreshold: '1' });
    await expect(directory.authenticate('carol', 'wrong')).rejects.toMatchObject(WRONG);
    await samba.admin.modify(samba.suffix, 'replace', { lockoutThreshold: '0' });
    await expect(login('carol')).rejects.toMatchObject(WRONG);
    expect(await disabled()).toBe(false);
  });

  it('says that a password must be changed only to someone who knows it', async () => {
    await samba.addUser('dave', { pwdLastSet: '0' });
    await expect(login('dave')).rejects.toMatchObject(failure('refused', /has to be changed/));
    await expect(directory.authenticate('dave', 'wrong')).rejects.toMatchObject(WRONG);
  });

  // Samba gives a range only when asked for one.
  it('fetches the rest of a ranged attribute', async () => {
    const members = ['alice', 'reader', 'Guest', 'Administrator'];
    await samba.addGroup('ranged', members);
    const settings = sourceSettingsSchema.parse(samba.settings());
    const connection = await openConnection(settings, samba.url, new AbortController().signal);
    onTestFinished(connection.close);
    await connection.bind(settings.bindDn, settings.bindPassword);
    const filter = new EqualityFilter({ attribute: 'cn', value: 'ranged' });
    const search = searcher(connection, settings);
    const [group] = await search({ bases: [samba.suffix], filter, attributes: ['member;range=0-1'] });
    expect(textsOf(group, 'member;range=0-1')).toHaveLength(2);
    expect(textsOf(group, 'member').sort()).toEqual(members.map(samba.userDn).sort());
  });
});
