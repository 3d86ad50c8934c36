import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { attachStatements } from '../../../support/documents.js';
import { unique } from '../../../support/server.js';
import { lacksSlapd, startSlapd } from '../../../support/slapd.js';
import { aVolume } from '../../../support/things.js';
import { refusal, startLoginServer } from '../logins/people.js';

const ALLOW = { Effect: 'Allow', Action: 'volume:*', Resource: '*' };
const DENY = { ...ALLOW, Effect: 'Deny' };
const mapping = (external, group = external) => ({ external, group });

describe.skipIf(lacksSlapd())('what an LDAP person loses never widens their access', () => {
  let [server, admin, ldap, volume] = [];
  const put = (groupMappings, more = {}) =>
    admin.ok.put(
      '/v1/sources/corp',
      ldap.settings({ autoApprove: true, syncIntervalSeconds: 0, groupMappings, ...more }),
    );
  const sync = async () => (await admin.post('/v1/sources/corp/sync')).status;
  const logIn = (name) => server.tryLogin(name, { source: 'corp' }).then(refusal);
  const reason = async (identity) =>
    (await admin.ok.post('/v1/access/check', { identity, volume, permission: 'read' })).reason;
  const describeAs = (group, description) => ldap.admin.modify(ldap.groupDn(group), 'replace', { description });

  async function person(attributes = {}) {
    const name = unique();
    await ldap.addUser(name, attributes);
    return name;
  }

  /** Of one name in both places. */
  async function group(members, statements = [], name = unique()) {
    await admin.ok.post('/v1/groups', { name });
    await ldap.addGroup(name, members);
    if (statements.length > 0) await attachStatements(admin, { groupName: name }, statements);
    return name;
  }

  async function whileDown(work) {
    await ldap.stop();
    try {
      return await work();
    } finally {
      await ldap.start();
    }
  }

  async function addNamesake(cn) {
    const unit = `ou=${cn},ou=groups,${ldap.suffix}`;
    await ldap.admin.add(unit, { objectClass: 'organizationalUnit', ou: cn });
    await ldap.admin.add(`cn=${cn},${unit}`, { objectClass: 'groupOfNames', cn, member: ldap.userDn('x') });
  }

  beforeAll(async () => {
    const config =
      'access to filter=(description=hidden) by * none\n' +
      'access to filter=(description=no-uids) attrs=memberUid by * none\n';
    [server, ldap] = await Promise.all([startLoginServer(), startSlapd({ users: 1, config })]);
    admin = server.admin;
    volume = await aVolume(server);
  });
  afterAll(() => Promise.all([server?.stop(), ldap?.destroy()]));

  test('joining a Deny group that has a namesake denies', async () => {
    const tim = await person();
    const [staff, barred] = [await group([tim], [ALLOW]), await group([await person()], [DENY])];
    await put([mapping(staff), mapping(barred)]);
    expect([await sync(), await reason(tim)]).toEqual([200, 'GRANTED']);
    await addNamesake(barred);
    await ldap.addMember(barred, tim);
    expect([await sync(), await reason(tim)]).toEqual([200, 'EXPLICIT_DENY']);
    await put([mapping(staff), mapping(ldap.groupDn(barred), barred)]);
    expect([await sync(), await reason(tim)]).toEqual([200, 'EXPLICIT_DENY']);
  });

  test('joining a group that has a namesake caps the role, even of someone who has a greater one', async () => {
    const [tim, ann] = [await person(), await person()];
    const [interns, it] = [await group([await person()]), await group([tim, ann])];
    await put([
      { external: interns, role: 'member' },
      { external: it, role: 'identity_manager' },
    ]);
    await sync();
    await addNamesake(interns);
    await ldap.addMember(interns, tim);
    await sync();
    await server.runJob('suspend people whom no source vouches for');
    expect(await server.show(tim)).toMatchObject({ state: 'ACTIVE', role: 'member' });
    expect(await server.show(ann)).toMatchObject({ state: 'ACTIVE', role: 'identity_manager' });
  });

  test('joining a group that has a namesake suspends if a Deny reads its role', async () => {
    const [tim, ann] = [await person(), await person()];
    const Condition = { StringEquals: { 'user.role': 'auditor' } };
    const [staff, auditors] = [await group([tim, ann], [ALLOW, { ...DENY, Condition }]), await group([await person()])];
    await put([mapping(staff), { external: auditors, role: 'auditor' }]);
    await sync();
    await addNamesake(auditors);
    await ldap.addMember(auditors, tim);
    await sync();
    expect(await reason(tim)).toBe('IDENTITY_SUSPENDED');
    expect(await reason(ann)).toBe('GRANTED');
    await put([mapping(staff), { external: ldap.groupDn(auditors), role: 'auditor' }]);
    expect(await reason(tim)).toBe('EXPLICIT_DENY');
  });

  test.each([
    ['goes out of sight', (interns) => describeAs(interns, 'hidden')],
    ['gets a namesake', (interns, tim) => Promise.all([addNamesake(interns), ldap.addMember(interns, tim)])],
  ])('a role that a Deny reads is not escaped when the group of an earlier one %s', async (_, change) => {
    const [tim, ann] = [await person(), await person()];
    const Condition = { StringEquals: { 'user.role': 'auditor' } };
    const staff = await group([tim, ann], [ALLOW, { ...DENY, Condition }]);
    const [interns, auditors] = [await group([await person()]), await group([await person()])];
    await put([mapping(staff), { external: interns, role: 'member' }, { external: auditors, role: 'auditor' }]);
    await sync();
    await change(interns, tim);
    await ldap.addMember(auditors, tim);
    await sync();
    expect(await reason(tim)).toBe('IDENTITY_SUSPENDED');
    expect(await reason(ann)).toBe('GRANTED');
  });

  test('a Deny stays when its member moves to a group that is out of sight and maps to the same', async () => {
    const [tim, ann] = [await person(), await person()];
    const [staff, barred, other] = [await group([tim], [ALLOW]), await group([tim, ann], [DENY]), await group([ann])];
    await put([mapping(staff), mapping(barred), mapping(other, barred)]);
    await sync();
    await Promise.all([ldap.removeMember(barred, tim), ldap.addMember(other, tim)]);
    await describeAs(other, 'hidden');
    await sync();
    expect(await logIn(tim)).toEqual([200, undefined]);
    await server.runJob('suspend people whom no source vouches for');
    expect(await reason(tim)).toBe('EXPLICIT_DENY');
  });

  test('someone who joins a Deny group that is out of sight is denied once it is back, and syncs warn until then', async () => {
    const tim = await person();
    const [staff, barred] = [await group([tim], [ALLOW]), await group([await person()], [DENY])];
    await put([mapping(staff), mapping(barred)]);
    await ldap.addMember(barred, tim);
    await describeAs(barred, 'hidden');
    expect((await admin.ok.post('/v1/sources/corp/sync')).warnings).toEqual([expect.stringContaining(barred)]);
    await describeAs(barred, []);
    expect(await logIn(tim)).toEqual([200, undefined]);
    expect(await reason(tim)).toBe('EXPLICIT_DENY');
  });

  test('a Deny stays while memberUid is hidden, and goes when the group is really empty', async () => {
    const [tim, barred] = [await person(), unique()];
    const staff = await group([tim], [ALLOW]);
    await admin.ok.post('/v1/groups', { name: barred });
    await attachStatements(admin, { groupName: barred }, [DENY]);
    const dn = ldap.groupDn(barred);
    await ldap.admin.add(dn, { objectClass: 'posixGroup', cn: barred, gidNumber: '7001', memberUid: tim });
    await put([mapping(staff), mapping(barred)]);
    await sync();
    await describeAs(barred, 'no-uids');
    await sync();
    expect(await reason(tim)).toBe('EXPLICIT_DENY');
    expect(await logIn(tim)).toEqual([200, undefined]);
    expect(await reason(tim)).toBe('EXPLICIT_DENY');
    await describeAs(barred, []);
    await ldap.admin.modify(dn, 'replace', { memberUid: [] });
    await sync();
    expect(await reason(tim)).toBe('GRANTED');
  });

  test("an entry with another's id cannot log in as them", async () => {
    const settings = { autoApprove: true, syncIntervalSeconds: 0, idAttribute: 'employeeNumber' };
    const [ann, tim] = [await person({ employeeNumber: '41' }), await person({ employeeNumber: '42' })];
    await admin.ok.put('/v1/sources/numbered', ldap.settings(settings));
    const byNumber = (name) => server.tryLogin(name, { source: 'numbered' }).then(refusal);
    expect(await byNumber(ann)).toEqual([200, undefined]);
    await ldap.admin.modify(ldap.userDn(tim), 'replace', { employeeNumber: '41' });
    expect(await byNumber(tim)).toEqual([403, 'LOGIN_REFUSED']);
  });

  test('a group that is out of sight stays if it only restricts, and suspends if it also allows', async () => {
    const [tim, ann, bob] = [await person(), await person(), await person()];
    const Condition = { 'ForAnyValue:StringLike': { 'user.groups': 'temp*' } };
    const staff = await group([tim, ann, bob], [ALLOW, { ...DENY, Condition }]);
    const filtered = { Effect: 'Allow', Action: 'SELECT', Resource: 'c.s.t', RowFilter: "region = 'eu'" };
    const lost = [await group([tim], [], 'temps'), await group([ann], [filtered])];
    await put([staff, ...lost].map((name) => mapping(name)));
    const reasons = async () => [await sync(), await reason(tim), await reason(ann), await reason(bob)];
    expect(await reasons()).toEqual([200, 'EXPLICIT_DENY', 'GRANTED', 'GRANTED']);
    for (const name of lost) await describeAs(name, 'hidden');
    expect(await reasons()).toEqual([200, 'EXPLICIT_DENY', 'IDENTITY_SUSPENDED', 'GRANTED']);
    for (const name of lost) await describeAs(name, []);
    expect(await reasons()).toEqual([200, 'EXPLICIT_DENY', 'GRANTED', 'GRANTED']);
  });

  test('a mistyped mapping is refused, and lifts no Deny if the directory is down to refuse it', async () => {
    const tim = await person();
    const [staff, barred] = [await group([tim], [ALLOW]), await group([tim], [DENY])];
    await put([mapping(staff), mapping(barred)]);
    await sync();
    const mistyped = [mapping(staff), mapping('typo', barred)];
    await expect(put(mistyped)).rejects.toThrow(/EXTERNAL_GROUP_NOT_FOUND/);
    const saved = await whileDown(() => put(mistyped));
    expect(saved.sync.warnings).toEqual([expect.stringMatching(/not checked.*ECONNREFUSED/)]);
    expect(await reason(tim)).toBe('EXPLICIT_DENY');
    expect(await sync()).toBe(200);
    expect(await logIn(tim)).toEqual([200, undefined]);
    await server.runJob('suspend people whom no source vouches for');
    expect(await reason(tim)).toBe('EXPLICIT_DENY');
    await put([mapping(staff)]);
    expect(await reason(tim)).toBe('GRANTED');
  });

  test.each([
    ['goes out of sight', (temps) => describeAs(temps, 'hidden')],
    ['gets a namesake', addNamesake],
    ['is renamed', (temps) => ldap.admin.rename(ldap.groupDn(temps), ldap.groupDn(`${temps}-2`))],
  ])('nobody rises to a later role when the group of an earlier one %s', async (_, change) => {
    const [tim, ann] = [await person(), await person()];
    const [temps, helpers] = [await group([tim]), await group([tim, ann])];
    await put([
      { external: temps, role: 'member' },
      { external: helpers, role: 'identity_manager' },
    ]);
    await sync();
    await change(temps);
    const newcomer = await person();
    await ldap.addMember(helpers, newcomer);
    for (const name of [tim, ann, newcomer]) expect(await logIn(name)).toEqual([200, undefined]);
    await sync();
    await server.runJob('suspend people whom no source vouches for');
    expect([(await server.show(tim)).role, (await server.show(ann)).role]).toEqual(['member', 'identity_manager']);
    expect((await server.show(newcomer)).role).toBe('member');
    await put([{ external: helpers, role: 'identity_manager' }]);
    expect((await server.show(newcomer)).role).toBe('identity_manager');
  });

  test('nobody rises when the mapping of an earlier role is mistyped during an outage', async () => {
    const tim = await person();
    const [interns, it] = [await group([tim]), await group([tim])];
    const roles = (external) => [
      { external, role: 'member' },
      { external: it, role: 'identity_manager' },
    ];
    await put(roles(interns));
    await sync();
    await whileDown(() => put(roles('typo')));
    expect((await server.show(tim)).role).toBe('member');
    expect((await server.logIn(tim, { source: 'corp' })).username).toBe(tim);
    expect((await server.show(tim)).role).toBe('member');
  });

  test('the member of a deleted group steps down to their next role', async () => {
    const tim = await person();
    const [admins, it] = [await group([tim]), await group([tim])];
    await put([
      { external: admins, role: 'super_admin' },
      { external: it, role: 'identity_manager' },
    ]);
    await sync();
    await ldap.deleteGroup(admins);
    expect(await sync()).toBe(200);
    expect(await server.show(tim)).toMatchObject({ state: 'ACTIVE', role: 'identity_manager' });
  });

  test('a put that only spells out defaults changes nothing, even during an outage', async () => {
    const [tim, ann] = [await person(), await person()];
    const mappings = [mapping(await group([tim, ann], [ALLOW])), mapping(await group([ann], [DENY]))];
    await put(mappings);
    await sync();
    const spelt = {
      groupNameAttribute: 'CN',
      memberAttributes: ['memberUid', 'member', 'uniqueMember'],
      groupBaseDn: [`OU=Groups, ${ldap.suffix}`],
      idAttribute: 'entryUUID',
    };
    await whileDown(() => put(mappings, spelt));
    expect(await reason(tim)).toBe('GRANTED');
    expect(await reason(ann)).toBe('EXPLICIT_DENY');
    await whileDown(() => put(mappings, { groupNameAttribute: 'description' }));
    expect(await reason(ann)).toBe('IDENTITY_SUSPENDED');
  });

  test('a role that a Deny reads is lost neither with its group nor by a put', async () => {
    const tim = await person();
    const Condition = { StringEquals: { 'user.role': 'auditor' } };
    const [staff, auditors, others] = [
      await group([tim], [ALLOW, { ...DENY, Condition }]),
      await group([tim]),
      await group([await person()]),
    ];
    await put([mapping(staff), { external: auditors, role: 'auditor' }]);
    expect([await sync(), await reason(tim)]).toEqual([200, 'EXPLICIT_DENY']);
    await describeAs(auditors, 'hidden');
    expect([await sync(), await reason(tim)]).toEqual([200, 'IDENTITY_SUSPENDED']);
    await describeAs(auditors, []);
    expect([await sync(), await reason(tim)]).toEqual([200, 'EXPLICIT_DENY']);
    await whileDown(() => put([mapping(staff), { external: others, role: 'auditor' }]));
    expect([await reason(tim), await sync(), await reason(tim)]).toEqual(['IDENTITY_SUSPENDED', 200, 'GRANTED']);
  });

  test('a group that exempts from a Deny is taken away at once, by a put and when it is deleted', async () => {
    const [tim, ann] = [await person(), await person()];
    const cleared = await group([ann]);
    const Condition = { StringNotEquals: { 'user.groups': cleared } };
    const staff = await group([tim, ann], [ALLOW, { ...DENY, Condition }]);
    await put([mapping(staff), mapping(staff, cleared)]);
    expect([await sync(), await reason(tim)]).toEqual([200, 'GRANTED']);
    await put([mapping(staff), mapping(cleared)]);
    expect([await reason(tim), await reason(ann)]).toEqual(['EXPLICIT_DENY', 'GRANTED']);
    await ldap.deleteGroup(cleared);
    expect([await sync(), await reason(ann), await logIn(tim)]).toEqual([200, 'EXPLICIT_DENY', [200, undefined]]);
  });

  test('the last member of the only group loses its role', async () => {
    const tim = await person();
    const groupBaseDn = `ou=few,ou=groups,${ldap.suffix}`;
    const admins = `cn=admins,${groupBaseDn}`;
    await ldap.admin.add(groupBaseDn, { objectClass: 'organizationalUnit', ou: 'few' });
    await ldap.admin.add(admins, { objectClass: 'posixGroup', cn: 'admins', gidNumber: '5', memberUid: tim });
    await put([{ external: 'admins', role: 'identity_manager' }], { groupBaseDn });
    expect([await sync(), (await server.show(tim)).role]).toEqual([200, 'identity_manager']);
    await ldap.admin.modify(admins, 'replace', { memberUid: [] });
    expect([await sync(), (await server.show(tim)).role, await logIn(tim)]).toEqual([200, 'member', [200, undefined]]);
  });

  test.each(['\u0130zmir', '\u039f\u039c\u0391\u0394\u0395\u03a3'])('a login finds the Deny group %s', async (name) => {
    const [tim, ann] = [await person(), await person()];
    await group([ann], [DENY], name);
    await put([mapping(name), mapping(ldap.groupDn(name), name)]);
    expect([await logIn(tim), await logIn(ann), await reason(ann)]).toEqual([
      [200, undefined],
      [200, undefined],
      'EXPLICIT_DENY',
    ]);
  });

  test.each([
    ['an Allow', 'grade', (Condition) => [{ ...ALLOW, Condition }], ['GRANTED', 'NO_GRANT', 'NO_GRANT']],
    [
      'a Deny',
      'rank',
      (Condition) => [ALLOW, { ...DENY, Condition }],
      ['EXPLICIT_DENY', 'IDENTITY_SUSPENDED', 'GRANTED'],
    ],
  ])(
    'an attribute that %s reads is not kept once it is mapped from elsewhere',
    async (_, key, statements, expected) => {
      const tim = await person({ title: 'old', departmentNumber: 'new' });
      const mappings = [mapping(await group([tim], statements({ StringEquals: { [`user.attr.${key}`]: 'old' } })))];
      await put(mappings, { attributeMappings: { [key]: 'title' } });
      await sync();
      await put(mappings, { attributeMappings: { [key]: 'title' } });
      const before = await reason(tim);
      await whileDown(() => put(mappings, { attributeMappings: { [key.toUpperCase()]: 'departmentNumber' } }));
      const between = await reason(tim);
      await sync();
      expect([before, between, await reason(tim)]).toEqual(expected);
    },
  );
});
