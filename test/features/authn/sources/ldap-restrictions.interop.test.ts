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

  async function addNamesake(cn) {
    const unit = `ou=${cn},ou=groups,${ldap.suffix}`;
    await ldap.admin.add(unit, { objectClass: 'organizationalUnit', ou: cn });
    await ldap.admin.add(`cn=${cn},${unit}`, { objectClass: 'groupOfNames', cn, member: ldap.userDn('x') });
  }

  beforeAll(async () => {
    const config = 'access to filter=(description=hidden) by * none\n';
    [server, ldap] = await Promise.all([startLoginServer(), startSlapd({ users: 1, config })]);
    admin = server.admin;
    volume = await aVolume(server);
  });
  afterAll(() => Promise.all([server?.stop(), ldap?.destroy()]));

  test('joining a Deny group that has a namesake suspends, until the mapping names the right one', async () => {
    const tim = await person();
    const [staff, barred] = [await group([tim], [ALLOW]), await group([await person()], [DENY])];
    await put([mapping(staff), mapping(barred)]);
    expect([await sync(), await reason(tim)]).toEqual([200, 'GRANTED']);
    await addNamesake(barred);
    await ldap.addMember(barred, tim);
    expect([await sync(), await reason(tim)]).toEqual([503, 'IDENTITY_SUSPENDED']);
    await put([mapping(staff), mapping(ldap.groupDn(barred), barred)]);
    expect([await sync(), await reason(tim)]).toEqual([200, 'EXPLICIT_DENY']);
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
    expect(await reasons()).toEqual([503, 'EXPLICIT_DENY', 'IDENTITY_SUSPENDED', 'GRANTED']);
    for (const name of lost) await describeAs(name, []);
    expect(await reasons()).toEqual([200, 'EXPLICIT_DENY', 'GRANTED', 'GRANTED']);
  });

  test.each([
    [
      'its mapping is mistyped',
      async ({ staff, barred, other }) => put([mapping(staff), mapping('typo', barred), mapping(other)]),
    ],
    [
      'its member moves to one that is out of sight',
      async ({ tim, barred, other }) => {
        await Promise.all([ldap.removeMember(barred, tim), ldap.addMember(other, tim)]);
        await describeAs(other, 'hidden');
      },
    ],
  ])('a Deny group stays when %s', async (_, change) => {
    const [tim, ann] = [await person(), await person()];
    const [staff, barred, other] = [
      await group([tim], [ALLOW]),
      await group([tim, ann], [DENY]),
      await group([ann], [DENY]),
    ];
    await put([staff, barred, other].map((name) => mapping(name)));
    await sync();
    await change({ tim, staff, barred, other });
    expect([await sync(), await logIn(tim)]).toEqual([503, [503, 'SOURCE_UNAVAILABLE']]);
    await server.runJob('suspend people whom no source vouches for');
    expect(await reason(tim)).toBe('EXPLICIT_DENY');
  });

  test('while a Deny group is out of sight, joining a group that restricts gives none of its Allows', async () => {
    const [tim, ann] = [await person(), await person()];
    const [barred, mixed] = [
      await group([ann], [DENY]),
      await group([ann], [ALLOW, { ...DENY, Action: 'volume:Delete' }]),
    ];
    await put([mapping(barred), mapping(mixed)]);
    await sync();
    await Promise.all([ldap.addMember(barred, tim), ldap.addMember(mixed, tim), describeAs(barred, 'hidden')]);
    expect([await sync(), await reason(tim)]).toEqual([503, 'IDENTITY_SUSPENDED']);
  });

  test.each([
    ['goes out of sight', (temps) => describeAs(temps, 'hidden')],
    ['gets a namesake', addNamesake],
  ])('nobody rises to a later role when the group of an earlier one %s', async (_, change) => {
    const [tim, ann] = [await person(), await person()];
    const [temps, helpers] = [await group([tim]), await group([tim, ann])];
    await put([
      { external: temps, role: 'member' },
      { external: helpers, role: 'identity_manager' },
    ]);
    await sync();
    await change(temps);
    expect([(await logIn(tim))[0], (await logIn(ann))[0]]).toEqual([503, 200]);
    await sync();
    await server.runJob('suspend people whom no source vouches for');
    expect([(await server.show(tim)).role, (await server.show(ann)).role]).toEqual(['member', 'identity_manager']);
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
    expect([await sync(), await reason(tim)]).toEqual([503, 'IDENTITY_SUSPENDED']);
    await describeAs(auditors, []);
    expect([await sync(), await reason(tim)]).toEqual([200, 'EXPLICIT_DENY']);
    await put([mapping(staff), { external: others, role: 'auditor' }]);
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
    expect([await sync(), (await server.show(tim)).role, await logIn(tim)]).toEqual([503, 'member', [200, undefined]]);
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
      await put(mappings, { attributeMappings: { [key.toUpperCase()]: 'departmentNumber' } });
      const between = await reason(tim);
      await sync();
      expect([before, between, await reason(tim)]).toEqual(expected);
    },
  );
});
