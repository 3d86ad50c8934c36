import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { allow, deny } from '../../../policy/documents/decide.js';
import { newKey, startServer } from '../../../support/server.js';
import { decisionOf, give, IAM, iamAs, outcome } from './iam.js';

const ESCALATION = '403 ESCALATION';
/** An identity_manager does not hold this. */
const AUDIT = { Action: 'audit:ListRecords' };
const DATA = allow({ Action: 'volume:*' });

let server, admin, root, manager, iam;
let serial = 0;

/** A fresh identity, in a fresh group. */
async function someone(fields = {}) {
  const name = `u${++serial}`;
  const who = await server.identity(name, fields);
  await admin.ok.post(`${IAM}/groups`, { groupName: name });
  await root.join(name, name);
  const readsAudit = async () => (await who.get('/v1/audit?limit=1')).status === 200;
  return { ...who, user: { username: name }, group: { groupName: name }, readsAudit };
}

beforeAll(async () => {
  server = await startServer();
  ({ admin } = server);
  manager = await server.identity('manager', { role: 'identity_manager' });
  [root, iam] = [iamAs(admin), iamAs(manager)];
});
afterAll(() => server?.stop());

describe('an identity_manager', () => {
  it('attaches data access and its own actions, but none that it lacks, however they are written', async () => {
    const { name, user, group, readsAudit } = await someone();
    for (const statement of [
      allow(AUDIT),
      allow({ Action: 'AUDIT:l?st*' }),
      allow(),
      { Effect: 'Allow', NotAction: 'iam:*', Resource: '*' },
      allow({ ...AUDIT, Resource: 'identity:x', Condition: { Bool: { later: true } } }),
    ]) {
      expect(outcome(await iam.put(name, statement))).toBe(201);
      for (const holder of [user, group, { username: 'manager' }])
        expect(outcome(await iam.attach(name, holder))).toBe(ESCALATION);
    }
    expect(outcome(await iam.attach('AdministratorAccess', user))).toBe(ESCALATION);
    await iam.put(name, DATA, allow({ Action: 'iam:ListGroups' }));
    expect([outcome(await iam.attach(name, user)), await readsAudit()]).toEqual([200, false]);
  });

  it.each(['user', 'group'])('cannot edit or roll back a policy on a %s into giving more', async (type) => {
    const who = await someone();
    await root.put(who.name, allow(AUDIT));
    await give(server, who.name, who[type], DATA);
    expect(outcome(await iam.put(who.name, DATA, allow(AUDIT)))).toBe(ESCALATION);
    expect(outcome(await iam.rollBack(who.name, 1))).toBe(ESCALATION);
    expect((await admin.ok.get(`${IAM}/policies/${who.name}/versions`)).items).toHaveLength(2);
    expect([outcome(await iam.rollBack(who.name, 2)), await who.readsAudit()]).toEqual([200, false]);
    expect([outcome(await root.rollBack(who.name, 1)), await who.readsAudit()]).toEqual([200, true]);
  });

  it('cannot widen the scope of an action that it lacks, or load an empty group', async () => {
    await admin.ok.post(`${IAM}/groups`, { groupName: 'empty' });
    const scoped = (Resource) => allow({ Action: 'storage:DeleteVolume', Resource });
    await give(server, 'scoped', { groupName: 'empty' }, scoped('volume:tmp/*'));
    expect(outcome(await iam.put('scoped', scoped('volume:*')))).toBe(ESCALATION);
    expect(outcome(await iam.put('scoped', scoped('volume:tmp/*'), DATA))).toBe(201);
  });

  it.each(['user', 'group'])('cannot lift a Deny on a %s in any way', async (type) => {
    const who = await someone({ role: 'auditor' });
    const { name } = who;
    await root.put(name, DATA);
    await give(server, name, who[type], deny(AUDIT));
    const attempts = [
      iam.detach(name, who[type]),
      iam.remove(name, '?detach=true'),
      iam.put(name, DATA),
      iam.put(name, deny({ ...AUDIT, Condition: { Bool: { never: true } } })),
      iam.rollBack(name, 1),
      ...(type === 'group' ? [iam.leave(name, name), manager.delete(`${IAM}/groups/${name}`)] : []),
    ];
    expect(new Set((await Promise.all(attempts)).map(outcome))).toEqual(new Set([ESCALATION]));
    expect(await who.readsAudit()).toBe(false);
    expect([outcome(await root.detach(name, who[type])), await who.readsAudit()]).toEqual([200, true]);
  });

  it('cannot add anyone to a group whose document gives more, or itself to any', async () => {
    const [{ name, group }, other] = [await someone(), await someone()];
    await give(server, name, group, allow(AUDIT));
    for (const groupName of [name, 'admin-group'])
      expect(outcome(await iam.join(other.name, groupName))).toBe(ESCALATION);
    expect(outcome(await iam.join('manager', other.name))).toBe('403 SUPER_ADMIN_ONLY');
    expect(outcome(await iam.join(name, other.name))).toBe(200);
  });

  it.each([
    ['an Allow', {}, allow({ ...AUDIT, Condition: { StringEquals: { 'user.attr.level': 'high' } } })],
    [
      'a Deny',
      { role: 'auditor' },
      deny({ ...AUDIT, Condition: { StringNotEquals: { 'aws:PrincipalTag/level': 'high' } } }),
    ],
  ])('cannot set an attribute that %s reads', async (_, fields, statement) => {
    const { name, group, readsAudit } = await someone(fields);
    await give(server, name, group, statement);
    const raise = async (by) => [
      outcome(await by.patch(`/v1/identities/${name}`, { attributes: { level: 'high' } })),
      await readsAudit(),
    ];
    expect(await raise(manager)).toEqual([ESCALATION, false]);
    expect(await raise(admin)).toEqual([200, true]);
  });

  it('cannot add a membership that a condition reads', async () => {
    const [{ name, user }, other] = [await someone(), await someone()];
    await give(server, name, user, allow({ ...AUDIT, Condition: { StringEquals: { 'user.groups': other.name } } }));
    expect(outcome(await iam.join(name, other.name))).toBe(ESCALATION);
  });

  it('gets no credential for whom a document made stronger, and loses those that it got before', async () => {
    const { name, user } = await someone();
    const { key, csr } = await newKey();
    const { certificate } = await manager.ok.post(`/v1/identities/${name}/certificates`, { csr });
    await give(server, name, user, allow(AUDIT));
    expect(outcome(await server.withCertificate({ cert: certificate, key }).get('/v1/audit'))).toBe(
      '401 CERTIFICATE_REVOKED',
    );
    expect(outcome(await manager.post(`/v1/identities/${name}/certificates`, { csr }))).toBe(ESCALATION);
  });

  it('takes nothing from an identity that holds every action by a document', async () => {
    const { name, user, group, readsAudit } = await someone();
    await root.attach('AdministratorAccess', user);
    await iam.put(name, deny());
    for (const attempt of [iam.attach(name, user), iam.attach(name, group), iam.detach('AdministratorAccess', user)]) {
      expect(outcome(await attempt)).toBe('403 SUPER_ADMIN_ONLY');
    }
    expect(await readsAudit()).toBe(true);
    expect([outcome(await root.detach('AdministratorAccess', user)), await readsAudit()]).toEqual([200, false]);
  });
});

it('a Deny takes data from a super_admin, and no API action', async () => {
  const { name, user, readsAudit, ...boss } = await someone({ role: 'super_admin' });
  await root.put(name, deny());
  expect(outcome(await iam.attach(name, user))).toBe('403 SUPER_ADMIN_ONLY');
  expect([outcome(await root.attach(name, user)), await readsAudit()]).toEqual([200, true]);
  expect((await decisionOf(boss, name, 'SELECT', 'a.b.c')).decision).toBe('DENY');
  expect((await decisionOf(boss, name, 'iam:DetachPolicy', '*')).decision).toBe('ALLOW');
  expect(outcome(await iamAs(boss).detach(name, user))).toBe(200);
});

it('what is held under a scope, a condition or a Deny cannot be passed on', async () => {
  const target = await someone();
  await root.put('reader', allow(AUDIT));
  const secure = { Condition: { Bool: { 'aws:SecureTransport': true } } };
  for (const [statements, expected] of [
    [[allow({ ...AUDIT, ...secure })], ESCALATION],
    [[allow(AUDIT), deny({ ...AUDIT, Resource: 'identity:x' })], ESCALATION],
    [[allow({ ...AUDIT, Resource: 'identity:*' })], ESCALATION],
    [[allow(AUDIT)], 200],
  ]) {
    const giver = await someone({ role: 'identity_manager' });
    await give(server, giver.name, giver.user, ...statements);
    expect(outcome(await iamAs(giver).attach('reader', target.user))).toBe(expected);
  }
});

it('attaching takes the action on the policy and on its holder, and so does deleting with detach', async () => {
  const [lead, team, outsider] = [await someone(), await someone(), await someone()];
  const Resource = ['policy:team-*', `group:${team.name}`];
  await give(server, lead.name, lead.user, allow({ Action: ['iam:AttachPolicy', 'iam:DeletePolicy'], Resource }));
  for (const name of ['team-data', 'other-data']) await root.put(name, DATA);
  const as = iamAs(lead);
  expect(outcome(await as.attach('other-data', team.group))).toBe('403 NOT_ALLOWED');
  expect(outcome(await as.attach('team-data', outsider.group))).toBe('403 NOT_ALLOWED');
  expect(outcome(await as.attach('TEAM-data', team.group))).toBe(200);
  expect((await as.remove('team-data', '?detach=true')).body.detail).toContain('iam:DetachPolicy');
});
