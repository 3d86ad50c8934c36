import { createPrivateKey } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { attachStatements } from '../../../support/documents.js';
import { newKey, outcome, unique } from '../../../support/server.js';
import { sharedServer } from '../../../support/shared-server.js';
import { aGroup, anIdentity, certifiedBy } from '../../../support/things.js';
import { AcmeClient, derOf } from '../../pki/acme/client.js';
import { basic } from '../logins/people.js';

// Nobody gets more through a remedy, or round one, than they should.

const server = sharedServer();
const at = (name) => `/v1/identities/${name}`;
const whoami = (caller) => outcome(caller.get('/v1/whoami'));
const aManager = (name = unique('manager')) => server.identity(name, { role: 'identity_manager' });
const compromise = (caller, { serial }, fields = {}) =>
  caller.post(`/v1/certificates/${serial}/revoke`, { reason: 'keyCompromise', ...fields });
const warnings = async () =>
  (await server.admin.ok.get('/v1/status')).warnings.filter(({ code }) => code === 'COMPROMISE_UNFINISHED');

async function aLead(pattern) {
  const lead = await server.identity(unique('lead'));
  await attachStatements(server.admin, { username: lead.name }, [
    { Effect: 'Allow', Action: 'iam:*', Resource: pattern },
  ]);
  return lead;
}

async function enrolled(name, fields = {}) {
  const { csr, key } = await newKey(name);
  const { id } = await server.anonymous.ok.post('/v1/enrollments', { csr, ...fields });
  return async () => {
    const { certificate, chain } = await server.anonymous.ok.get(`/v1/enrollments/${id}`);
    return server.withCertificate({ cert: certificate + chain, key });
  };
}

describe('a credential that a suspended manager had a hand in', () => {
  const ways = {
    async "a peer's access key"(manager) {
      const peer = await anIdentity(server, 'ACTIVE', { role: 'identity_manager' });
      const { token } = await manager.ok.post('/admin/api/iam/access-keys', { username: peer });
      return server.withAuthorization(`Token ${token}`);
    },
    async 'a person with a known password'(manager) {
      const [username, password] = [unique('puppet'), 'known-to-the-manager-1'];
      await manager.ok.post('/admin/api/iam/users', { username, password, role: 'identity_manager' });
      return server.withAuthorization(basic(username, password));
    },
    async 'an enrolment that they approved'(manager) {
      const name = unique('puppet');
      const collect = await enrolled(name);
      await manager.ok.patch(at(name), { role: 'identity_manager' });
      await manager.ok.post(`${at(name)}/approve`);
      return collect();
    },
    async 'temporary credentials, three steps on'(manager) {
      const second = await ways['an enrolment that they approved'](await ways["a peer's access key"](manager));
      const { sessionToken } = await second.ok.post('/admin/api/sts/assume-role', {});
      return server.withAuthorization(`Bearer ${sessionToken}`);
    },
  };

  test.each(Object.keys(ways))('cannot resume them, and is listed: %s', async (way) => {
    const [manager, colleague, bystander] = [await aManager(), await aManager(), await anIdentity(server, 'SUSPENDED')];
    const obtained = await ways[way](manager);
    await server.admin.ok.post(`${at(manager.name)}/suspend`);
    expect(await outcome(obtained.post(`${at(manager.name)}/resume`))).toBe('403 OBTAINED_BY_SUSPENDED');
    const many = obtained.post('/v1/bulk/identities/resume', { names: [bystander, manager.name] });
    expect(await outcome(many)).toBe('403 OBTAINED_BY_SUSPENDED');
    const { credential } = await obtained.ok.get('/v1/whoami');
    const { items } = await server.admin.ok.get(`/v1/credentials?obtainedBy=${manager.name}`);
    expect(items.map(({ id }) => id)).toContain(credential.id);
    expect(await outcome(obtained.post(`${at(bystander)}/resume`)), 'resuming another').toBe('200');
    expect(await outcome(colleague.post(`${at(manager.name)}/resume`)), 'by a colleague').toBe('200');
  });
});

describe("a manager's temporary credentials", () => {
  const temporary = async () => {
    const manager = await aManager();
    const { sessionToken } = await manager.ok.post('/admin/api/sts/assume-role', {});
    return { ...server.withAuthorization(`Bearer ${sessionToken}`), manager };
  };

  test('approve a plain member, and are on record for it', async () => {
    const [approver, name] = [await temporary(), unique()];
    const collect = await enrolled(name);
    await approver.ok.post(`${at(name)}/approve`);
    const { credential } = await (await collect()).ok.get('/v1/whoami');
    expect((await server.admin.ok.get(`/v1/certificates/${credential.id}`)).obtainedBy).toContain(
      approver.manager.name,
    );
  });

  test('do not raise a waiting enrolment and approve it', async () => {
    const [approver, name] = [await temporary(), unique()];
    await enrolled(name);
    await approver.ok.patch(at(name), { role: 'identity_manager' });
    expect(await outcome(approver.post(`${at(name)}/approve`))).toBe('403 TEMPORARY_CREDENTIALS');
    expect(await outcome(approver.manager.post(`${at(name)}/approve`))).toBe('200');
  });

  test('do not approve it first and raise it then, even after a renewal', async () => {
    const [approver, name] = [await temporary(), unique()];
    const collect = await enrolled(name);
    await approver.ok.post(`${at(name)}/approve`);
    const machine = await collect();
    await machine.ok.post('/v1/certificates/renew', { csr: (await newKey()).csr });
    await server.admin.ok.post(`/v1/certificates/${(await machine.ok.get('/v1/whoami')).credential.id}/revoke`);
    expect(await outcome(approver.patch(at(name), { role: 'identity_manager' }))).toBe('403 TEMPORARY_CREDENTIALS');
    expect(await outcome(approver.manager.patch(at(name), { role: 'identity_manager' }))).toBe('200');
  });
});

describe('a remedy reaches only as far as its caller may', () => {
  test('a lead ends what lies in their scope, and learns no name outside it', async () => {
    const [lead, manager] = [await aLead('identity:team-*'), await aManager(unique('team'))];
    const inside = await certifiedBy(server, manager, await anIdentity(server, 'ACTIVE', { name: unique('team') }));
    const outside = await certifiedBy(server, manager, await anIdentity(server));
    expect(await outcome(lead.post(`${at(outside.name)}/reset-credentials`))).toBe('403 NOT_ALLOWED');

    const { body } = await compromise(lead, manager);
    expect(body).toMatchObject({ remaining: [], remainingCount: 1 });
    expect(await whoami(inside)).toBe('401 CERTIFICATE_REVOKED');
    expect(await whoami(outside)).toBe('200');
    expect(await warnings()).toMatchObject([
      { code: 'COMPROMISE_UNFINISHED', detail: expect.stringContaining(manager.serial) },
    ]);

    expect((await compromise(server.admin, manager)).body.ended).toMatchObject([{ id: outside.serial }]);
    expect(await warnings()).toEqual([]);
    expect(await outcome(compromise(server.admin, manager))).toBe('409 ALREADY_REVOKED');
  });

  test.each(['reset-credentials', 'offboard'])('an identity_manager cannot %s a super_admin', async (remedy) => {
    const reply = (await aManager()).post(`${at('admin')}/${remedy}`, { dryRun: true });
    expect(await outcome(reply)).toBe('403 SUPER_ADMIN_ONLY');
  });

  test('a suspended manager cannot take down the machines that they approved, by reporting their own key', async () => {
    const manager = await aManager();
    const machine = await certifiedBy(server, manager, await anIdentity(server));
    await server.admin.ok.post(`${at(manager.name)}/suspend`);
    const report = { certificate: derOf(manager.certificate), reason: 1 };
    expect((await new AcmeClient(server, createPrivateKey(manager.key)).post('revoke-cert', report)).status).toBe(200);
    expect(await whoami(machine)).toBe('200');
    expect(await warnings()).toMatchObject([{ code: 'COMPROMISE_UNFINISHED' }]);
    await compromise(server.admin, manager);
    expect(await whoami(machine)).toBe('401 CERTIFICATE_REVOKED');
  });

  test("a member who replays another's CSR cannot end that one's certificate", async () => {
    const [member, name, { csr, key }] = [await server.identity(unique()), await anIdentity(server), await newKey()];
    const issued = await server.admin.ok.post(`${at(name)}/certificates`, { csr });
    const victim = server.withCertificate({ cert: issued.certificate + issued.chain, key });
    const replayed = await member.ok.post('/v1/certificates/renew', { csr });
    const account = new AcmeClient(server);
    await account.register(await server.admin.ok.post('/v1/acme-bindings', { identity: member.name }));
    expect((await account.post('revoke-cert', { certificate: derOf(replayed.certificate), reason: 1 })).status).toBe(
      200,
    );
    expect(await whoami(victim)).toBe('200');
    await compromise(server.admin, replayed);
    expect(await whoami(victim), "on a manager's word").toBe('401 CERTIFICATE_REVOKED');
  });

  test('a token is not revoked by one who may not suspend those that it enrolled, but can be after its deletion', async () => {
    const [{ id, token }, name, clerk] = [
      await server.admin.ok.post('/v1/enrollment-tokens'),
      unique(),
      await server.identity(unique()),
    ];
    await enrolled(name, { token });
    await attachStatements(server.admin, { username: clerk.name }, [
      { Effect: 'Allow', Action: 'iam:DeleteEnrollmentToken', Resource: '*' },
    ]);
    expect(await outcome(clerk.post(`/v1/enrollment-tokens/${id}/revoke`))).toBe('403 NOT_ALLOWED');
    await clerk.ok.delete(`/v1/enrollment-tokens/${id}`);
    await server.runJob('forget ended credentials');
    expect((await server.admin.ok.post(`/v1/enrollment-tokens/${id}/revoke`)).suspended).toEqual([name]);
    expect(await outcome(server.admin.post('/v1/enrollment-tokens/none/revoke'))).toBe(
      '404 ENROLLMENT_TOKEN_NOT_FOUND',
    );
  });
});

describe('a thief who prepares for the remedy', () => {
  const reportByKey = ({ certificate, key }, reason) =>
    new AcmeClient(server, createPrivateKey(key)).post('revoke-cert', { certificate: derOf(certificate), reason });
  const [KEY_COMPROMISE, SUPERSEDED] = [1, 4];

  async function renewed(stolen, fields = {}) {
    const pair = await newKey();
    const issued = await stolen.ok.post('/v1/certificates/renew', { csr: pair.csr, ...fields });
    return {
      ...server.withCertificate({ cert: issued.certificate + issued.chain, key: pair.key }),
      ...issued,
      ...pair,
    };
  }

  async function shownAs(name, { csr }) {
    await server.anonymous.ok.post('/v1/enrollments', { csr, name, reenroll: true });
    return (await server.admin.ok.get(`/v1/reenrollments?identity=${name}`)).items[0].key;
  }

  test('cannot stop a report through ACME by revoking the stolen certificate first', async () => {
    const stolen = await server.identity(unique());
    const loot = await renewed(stolen);
    expect((await reportByKey(stolen, SUPERSEDED)).status).toBe(200);
    expect((await reportByKey(stolen, KEY_COMPROMISE)).status).toBe(200);
    expect(await whoami(loot)).toBe('401 CERTIFICATE_REVOKED');
    expect((await reportByKey(stolen, KEY_COMPROMISE)).body.type).toMatch(/alreadyRevoked$/);
  });

  test("cannot pass their key off as the machine's by revoking its certificate as superseded", async () => {
    const stolen = await server.identity(unique());
    const loot = await renewed(stolen);
    await reportByKey(loot, SUPERSEDED);
    await compromise(server.admin, stolen);
    expect(await shownAs(stolen.name, loot)).toBe('earlier');
  });

  test("cannot pass their key off as the machine's by letting its certificate expire long before", async () => {
    const stolen = await server.identity(unique());
    const loot = await renewed(stolen, { ttlSeconds: 600 });
    const manager = await aManager();
    await server.later(20 * 86_400_000, async () => {
      await manager.ok.post(`/v1/certificates/${stolen.serial}/revoke`, { reason: 'keyCompromise' });
    });
    const { csr } = loot;
    await server.anonymous.ok.post('/v1/enrollments', { csr, name: stolen.name, reenroll: true });
    const { items } = await server.later(3_600_000, () => manager.ok.get(`/v1/reenrollments?identity=${stolen.name}`));
    expect(items).toMatchObject([{ key: 'earlier' }]);
  });

  test('does not come back with an honest machine that the same leaked token enrolled', async () => {
    const [group, honestName, thiefName] = [await aGroup(server), unique(), unique()];
    const document = { Statement: [{ Effect: 'Allow', Action: 'iam:*', Resource: '*' }] };
    await server.admin.ok.post('/admin/api/iam/policies', { name: group, document });
    await server.admin.ok.post('/admin/api/iam/attach-group-policy', { groupName: group, policyName: group });
    const { id, token } = await server.admin.ok.post('/v1/enrollment-tokens', { groups: [group], maxUses: 2 });
    const honest = await (await enrolled(honestName, { token }))();
    const thief = await (await enrolled(thiefName, { token }))();
    const loot = await certifiedBy(server, thief, honestName);

    await server.admin.ok.post(`/v1/enrollment-tokens/${id}/revoke`);
    await server.admin.ok.post(`${at(honestName)}/resume`);
    expect(await whoami(honest)).toBe('200');
    expect(await whoami(loot)).toBe('401 CERTIFICATE_REVOKED');
  });
});

test('since spares what was obtained for others before the theft, with its later renewals', async () => {
  const manager = await aManager();
  const before = await certifiedBy(server, manager, await anIdentity(server));
  const since = new Date(Date.now() + 1).toISOString();
  const { after, renewed } = await server.later(5, async () => ({
    after: await certifiedBy(server, manager, await anIdentity(server)),
    renewed: await before.ok.post('/v1/certificates/renew', { csr: (await newKey()).csr }),
  }));
  const { body } = await compromise(server.admin, manager, { since });
  expect(body.ended.map(({ id }) => id).sort()).toEqual([manager.serial, after.serial].sort());
  expect((await server.admin.ok.get(`/v1/certificates/${renewed.serial}`)).status).toBe('valid');
});

test('a since in the future, which would spare everything, is refused', async () => {
  const [machine, since] = [await server.identity(unique()), new Date(Date.now() + 86_400_000).toISOString()];
  const { id } = await server.admin.ok.post('/v1/enrollment-tokens');
  expect(await outcome(compromise(server.admin, machine, { since }))).toBe('400 INVALID_REQUEST');
  expect(await outcome(server.admin.post(`/v1/enrollment-tokens/${id}/revoke`, { since }))).toBe('400 INVALID_REQUEST');
  expect(await whoami(machine)).toBe('200');
});

test('a compromised key is refused wherever a key is certified, and its CRL entry gets the graver reason', async () => {
  const [name, { csr }, member] = [await anIdentity(server), await newKey(unique()), await server.identity(unique())];
  const issued = await server.admin.ok.post(`${at(name)}/certificates`, { csr });
  await server.anonymous.ok.post('/v1/enrollments', { csr, name: member.name, reenroll: true });
  const { revokedAt } = await server.admin.ok.post(`/v1/certificates/${issued.serial}/revoke`, {
    reason: 'superseded',
  });
  const crlsBefore = await server.http.ok.get('/pki/crls.pem');
  expect((await compromise(server.admin, issued)).body).toMatchObject({ revokedAt, revocationReason: 'keyCompromise' });
  expect(await server.http.ok.get('/pki/crls.pem')).not.toBe(crlsBefore);
  expect((await member.ok.get('/v1/reenrollments')).items, 'the key that waited').toEqual([]);

  const person = { username: unique(), password: 'a-long-password-1' };
  await server.admin.ok.post('/admin/api/iam/users', person);
  const tries = {
    renewal: member.post('/v1/certificates/renew', { csr }),
    enrolment: server.anonymous.post('/v1/enrollments', { csr }),
    login: server.anonymous.post('/v1/login', { ...person, csr }),
  };
  for (const [way, reply] of Object.entries(tries)) expect(await outcome(reply), way).toBe('403 KEY_COMPROMISED');
});

describe('many identities at once', () => {
  const bulk = (step, body, caller = server.admin) => caller.post(`/v1/bulk/identities/${step}`, body);
  const stateOf = async (name) => (await server.admin.ok.get(at(name))).state;

  test('are chosen by names, group or attributes, previewed, and changed in one commit', async () => {
    const [group, rack] = [await aGroup(server), unique('rack')];
    const inRack = (state) => anIdentity(server, state, { attributes: { Rack: rack } });
    const [a, b, paused, elsewhere] = [
      await inRack(),
      await inRack(),
      await inRack('SUSPENDED'),
      await anIdentity(server),
    ];
    for (const name of [a, elsewhere]) await server.admin.ok.put(`/v1/groups/${group}/members/${name}`);
    const preview = async (selection) => (await bulk('suspend', { ...selection, dryRun: true })).body.changed;
    expect(await preview({ group })).toEqual([a, elsewhere].sort());
    expect(await preview({ group, attributes: { rack } })).toEqual([a]);
    expect(await preview({ attributes: { rack }, except: [a.toUpperCase()] })).toEqual([b]);
    expect(await stateOf(a)).toBe('ACTIVE');

    const { revision } = server.core.replica.position;
    const { body } = await bulk('suspend', { attributes: { rack }, reason: 'the rack was stolen' });
    expect(body).toEqual({
      changed: [a, b].sort(),
      skipped: [{ name: paused, why: expect.stringContaining('already') }],
    });
    expect(server.core.replica.position.revision).toBe(revision + 1);
    expect((await bulk('resume', { names: [a, a, b] })).body.changed).toEqual([a, b].sort());
    const withCertificate = await certifiedBy(server, server.admin, a);
    await bulk('revoke', { group });
    expect((await server.admin.ok.get(`/v1/certificates/${withCertificate.serial}`)).status).toBe('revoked');
    expect(await stateOf(b)).toBe('ACTIVE');
  });

  test('stay as they were if a name is mistyped, or if one may not be changed', async () => {
    const [name, manager] = [await anIdentity(server), await aManager()];
    expect(await outcome(bulk('suspend', { names: [name, 'nobody'] }))).toBe('404 IDENTITY_NOT_FOUND');
    expect(await outcome(bulk('suspend', { names: [name], except: ['nobody'] }))).toBe('404 IDENTITY_NOT_FOUND');
    expect(await outcome(bulk('suspend', { group: 'none' }))).toBe('404 GROUP_NOT_FOUND');
    expect(await outcome(bulk('suspend', { attributes: {} }))).toBe('400 INVALID_REQUEST');
    expect(await outcome(bulk('suspend', {}))).toBe('400 INVALID_REQUEST');
    expect(await outcome(bulk('suspend', { names: [name, 'admin'] }, manager))).toBe('403 SUPER_ADMIN_ONLY');
    expect(await stateOf(name)).toBe('ACTIVE');
  });

  test("are only those in a lead's scope, and never the caller unless named", async () => {
    const [stem, site] = [unique('crew'), unique('site')];
    const lead = await aLead(`identity:${stem}-*`);
    const atSite = (name) => anIdentity(server, 'ACTIVE', { name, attributes: { site } });
    const [inside, outside] = [await atSite(`${stem}-a`), await atSite(unique())];
    expect(await outcome(bulk('suspend', { names: [inside, outside] }, lead))).toBe('403 NOT_ALLOWED');
    expect((await bulk('suspend', { attributes: { site } }, lead)).body).toEqual({ changed: [inside], skipped: [] });
    expect((await bulk('suspend', { group: 'admin-group' })).body).toMatchObject({
      changed: [],
      skipped: [{ name: 'admin' }],
    });
  });
});
