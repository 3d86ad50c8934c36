import { createPrivateKey } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { CAPABILITIES } from '../../../../src/server/capabilities.js';
import { recoverAdmin } from '../../../../src/server/setup/recover.js';
import { newKey, outcome, reach, unique } from '../../../support/server.js';
import { aGrant, aGroup, anIdentity, certifiedBy } from '../../../support/things.js';
import { AcmeClient, derOf } from '../../pki/acme/client.js';
import { basic, DAY, secretOf, startLoginServer } from '../logins/people.js';
import {
  byCertificate,
  byHeader,
  byKey,
  lootByRenewing,
  lootForOneself,
  lootOfAssuming,
  lootOfCertificates,
  lootOfManager,
  lootOfSecrets,
  workingOn,
} from './intruder.js';

// In each story the intruder takes all that there is to take. After one step none of it works, on either node.

let server;
let other;
let bystander;

beforeAll(async () => {
  server = await startLoginServer({ maxOwnCertificates: 12 });
  other = await startLoginServer({ maxOwnCertificates: 12 }, { beside: server });
  bystander = await server.identity('bystander');
});
afterAll(async () => {
  await other?.stop();
  await server?.stop();
});

async function expectAllWork(loot) {
  expect(await workingOn(server, loot)).toEqual(Object.keys(loot));
}

async function expectNoneWorks(loot) {
  expect(await workingOn(other, loot), 'on the other node').toEqual([]);
  expect(await workingOn(server, loot), 'on the same node').toEqual([]);
  expect((await bystander.get('/v1/whoami')).status).toBe(200);
}

/** A manager with a certificate, whose key and CSR are at hand. */
async function aManager(fields = {}) {
  const name = await anIdentity(server, 'ACTIVE', { kind: 'user', role: 'identity_manager', ...fields });
  const pair = await newKey();
  const issued = await server.admin.ok.post(`/v1/identities/${name}/certificates`, { csr: pair.csr });
  return {
    ...server.withCertificate({ cert: issued.certificate + issued.chain, key: pair.key }),
    ...issued,
    name,
    pair,
  };
}

const ids = (credentials) => credentials.map(({ id }) => id).sort();

describe('a stolen key', () => {
  const reportBy = {
    'the API': ({ serial }) => server.admin.post(`/v1/certificates/${serial}/revoke`, { reason: 'keyCompromise' }),
    'ACME, signed with the key': ({ certificate, pair }) =>
      new AcmeClient(server, createPrivateKey(pair.key)).post('revoke-cert', {
        certificate: derOf(certificate),
        reason: 1,
      }),
    async 'an ACME account'({ certificate, name }) {
      const account = new AcmeClient(server);
      await account.register(await server.admin.ok.post('/v1/acme-bindings', { identity: name }));
      return account.post('revoke-cert', { certificate: derOf(certificate), reason: 1 });
    },
  };

  test.each(Object.keys(reportBy))('ends with all that it led to, when reported through %s', async (protocol) => {
    const thief = await aManager();
    const sibling = await certifiedBy(server, server.admin, thief.name);
    const loot = {
      'the stolen certificate': byCertificate(thief, thief.pair.key),
      ...(await lootByRenewing(server, thief, thief.pair)),
      ...(await lootOfManager(server, thief, thief.name)),
    };
    await expectAllWork(loot);

    expect((await reportBy[protocol](thief)).status).toBe(200);
    await expectNoneWorks(loot);
    expect((await sibling.get('/v1/whoami')).status, "the owner's other certificate").toBe(200);
    const again = other.admin.post(`/v1/identities/${thief.name}/certificates`, { csr: thief.pair.csr });
    expect(await outcome(again)).toBe('403 KEY_COMPROMISED');
  });

  test('is followed from a certificate that was superseded, and expired weeks ago', async () => {
    const name = await anIdentity(server);
    const stolen = await certifiedBy(server, server.admin, name, { ttlSeconds: 600 });
    const key = await stolen.ok.post('/admin/api/iam/access-keys', { username: name });
    await server.admin.ok.post(`/v1/certificates/${stolen.serial}/revoke`, { reason: 'superseded' });
    await expectAllWork({ key: byKey(key) });
    const { csr, key: adminKey } = await newKey();
    const operator = await anIdentity(server, 'ACTIVE', { role: 'identity_manager' });
    const lasting = await server.admin.ok.post(`/v1/identities/${operator}/certificates`, { csr });
    const manager = other.withCertificate({ cert: lasting.certificate + lasting.chain, key: adminKey });

    const reply = await other.later(8 * DAY, async () => {
      await other.core.replica.current();
      const forgotten = other.core.replica.entities.certificates.get(stolen.serial);
      other.core.replica.entities.certificates.delete(forgotten.id);
      return manager.ok.post(`/v1/certificates/${stolen.serial}/revoke`, { reason: 'keyCompromise' });
    });
    expect(reply).toMatchObject({ revocationReason: 'keyCompromise', ended: [{ id: key.accessKeyId }] });
    await expectNoneWorks({ key: byKey(key) });
  });
});

test("a guessed password: resetting it as compromised ends all that it led to, and spares the person's own key", async () => {
  const name = unique('person');
  await server.addUser(name, { role: 'identity_manager' });
  const unrelated = await server.admin.ok.post('/admin/api/iam/access-keys', { username: name });
  const login = await server.logIn(name);
  const loot = await lootOfManager(server, login.byToken, name);
  const changing = { oldPassword: secretOf(name), newPassword: 'the-thief-changed-it-1' };
  await login.byToken.ok.post('/admin/api/auth/change-password', changing);
  loot['the changed password'] = byHeader(basic(name, changing.newPassword));
  // Changing the password ended the login, and so the temporary credentials from that.
  delete loot['temporary credentials'];
  await expectAllWork(loot);

  await server.admin.ok.post(`/admin/api/iam/users/${name}/reset-password`, { compromised: true });
  await expectNoneWorks(loot);
  await expectAllWork({ unrelated: byKey(unrelated) });
});

test('a leaked access key ends with all that it led to, even after it was deleted in a hurry', async () => {
  const { name } = await aManager();
  const key = await server.admin.ok.post('/admin/api/iam/access-keys', { username: name });
  const thief = server.withAuthorization(`AccessKey ${key.accessKeyId}:${key.secretAccessKey}`);
  const loot = await lootOfManager(server, thief, name);
  await expectAllWork(loot);
  await server.admin.ok.delete(`/admin/api/iam/access-keys/${key.accessKeyId}`);
  await server.runJob('forget ended credentials');

  await server.admin.ok.post(`/admin/api/iam/access-keys/${key.accessKeyId}/revoke`);
  await expectNoneWorks(loot);
});

test('a reset ends all that any credential led to, as its preview says, and leaves the identity as it was', async () => {
  const [thief, group] = [await aManager(), await aGroup(server)];
  const path = `/v1/identities/${thief.name}`;
  await server.admin.ok.put(`/v1/groups/${group}/members/${thief.name}`);
  const loot = {
    ...(await lootByRenewing(server, thief, thief.pair)),
    ...(await lootOfManager(server, thief, thief.name)),
  };
  await expectAllWork(loot);
  const before = await server.admin.ok.get(path);

  const preview = await server.admin.ok.post(`${path}/reset-credentials`, { dryRun: true });
  expect((await thief.get('/v1/whoami')).status, 'after the preview').toBe(200);
  const { revision } = server.core.replica.position;
  const done = await server.admin.ok.post(`${path}/reset-credentials`, { reason: 'a laptop was stolen' });
  expect(server.core.replica.position.revision, 'one commit').toBe(revision + 1);
  expect(ids(done.ended)).toEqual(ids(preview.ended));
  await expectNoneWorks(loot);
  expect(await other.admin.ok.get(path)).toEqual(before);
});

describe('a manager who leaves', () => {
  test('loses the secrets that they saw, and leaves a list of the certificates and of what they gave', async () => {
    const [leaver, group, member] = [await aManager(), await aGroup(server), await anIdentity(server)];
    const secrets = {
      ...(await lootForOneself(server, leaver, leaver.name)),
      ...(await lootOfSecrets(server, leaver)),
    };
    const certificates = await lootOfCertificates(server, leaver);
    await leaver.ok.put(`/v1/groups/${group}/members/${member}`);
    await leaver.ok.patch(`/v1/identities/${member}`, { role: 'usergroup_admin' });
    const grant = await aGrant({ admin: leaver }, { group });
    await expectAllWork(secrets);

    const path = `/v1/identities/${leaver.name}/offboard`;
    const { remaining, changes } = await server.admin.ok.post(path);
    await expectNoneWorks(secrets);
    const machines = Object.keys(certificates).filter((what) => !what.endsWith('token') || what.includes(' by '));
    expect(await workingOn(other, certificates)).toEqual(machines);
    expect(remaining.map(({ kind }) => kind)).toEqual(machines.map(() => 'certificate'));
    expect(changes).toEqual([
      expect.objectContaining({ type: 'membership', subject: { identity: member }, name: group, givenBy: leaver.name }),
      expect.objectContaining({ type: 'role', subject: { identity: member }, name: 'usergroup_admin' }),
      expect.objectContaining({ type: 'grant', subject: { group }, name: grant, description: 'read on every volume' }),
    ]);

    const second = await server.admin.ok.post(path, { endObtained: true });
    expect(ids(second.ended)).toEqual(ids(remaining));
    expect(second.remaining).toEqual([]);
    await expectNoneWorks(certificates);
  });

  test('keeps nothing at all with endObtained', async () => {
    const leaver = await aManager();
    const loot = await lootOfManager(server, leaver, leaver.name);
    await expectAllWork(loot);
    await server.admin.ok.post(`/v1/identities/${leaver.name}/offboard`, { endObtained: true });
    await expectNoneWorks(loot);
  });
});

test('a leaked token: those that it enrolled are suspended, what they got for others ends, and honest ones come back', async () => {
  const group = await aGroup(server);
  const document = { Statement: [{ Effect: 'Allow', Action: 'iam:*', Resource: '*' }] };
  await server.admin.ok.post('/admin/api/iam/policies', { name: group, document });
  await server.admin.ok.post('/admin/api/iam/attach-group-policy', { groupName: group, policyName: group });
  const { id, token } = await server.admin.ok.post('/v1/enrollment-tokens', { groups: [group], maxUses: 10 });
  const enrol = async () => {
    const pair = await newKey(unique());
    const enrolled = await server.anonymous.ok.post('/v1/enrollments', { csr: pair.csr, token });
    const caller = server.withCertificate({ cert: enrolled.certificate + enrolled.chain, key: pair.key });
    return { ...caller, name: enrolled.identity, pair, works: byCertificate(enrolled, pair.key) };
  };
  const earlier = await enrol();
  const since = new Date(Date.now() + 1).toISOString();
  const [honest, thief] = await server.later(5, async () => [await enrol(), await enrol()]);
  const loot = {
    'the enrolled certificate': thief.works,
    ...(await lootByRenewing(server, thief, thief.pair)),
    ...(await lootForOneself(server, thief, thief.name)),
    ...(await lootOfSecrets(server, thief)),
    ...(await lootOfCertificates(server, thief)),
  };
  await expectAllWork(loot);

  const { suspended } = await server.admin.ok.post(`/v1/enrollment-tokens/${id}/revoke`, { since });
  expect(suspended).toEqual([honest.name, thief.name].sort());
  await expectNoneWorks(loot);
  await expect(enrol()).rejects.toThrow('INVALID_TOKEN');
  await server.admin.ok.post(`/v1/identities/${honest.name}/resume`);
  await expectAllWork({ honest: honest.works, earlier: earlier.works });
});

test('a client in a loop: status names it on another node, and a reset clears its quota', async () => {
  const client = await server.identity(unique('loop'));
  const { csr } = await newKey();
  let reply;
  do reply = await client.post('/v1/certificates/renew', { csr });
  while (reply.status === 201);
  expect(reply.body).toMatchObject({
    code: 'TOO_MANY_CERTIFICATES',
    detail: expect.stringContaining('reset-credentials'),
  });
  await server.runJob('store who hit a limit');
  const named = async () =>
    (await other.admin.ok.get('/v1/status')).warnings.filter(({ detail }) => detail.includes(client.name));
  expect(await named()).toMatchObject([{ code: 'TOO_MANY_CERTIFICATES' }]);

  await server.admin.ok.post(`/v1/identities/${client.name}/reset-credentials`);
  expect(await named()).toEqual([]);
  const mended = await certifiedBy(other, other.admin, client.name);
  expect(await outcome(mended.post('/v1/certificates/renew', { csr }))).toBe('201');
});

// It replaces the admin's certificate, so it comes last.
test("the admin's guessed password: `admin recover` ends all that it led to, and spares the fleet", async () => {
  const first = readFileSync(join(server.dataDir, 'admin-password.txt'), 'utf8').trim();
  const changing = { oldPassword: first, newPassword: secretOf('admin') };
  await server.withAuthorization(basic('admin', first)).ok.post('/admin/api/auth/change-password', changing);
  const login = await server.logIn('admin');
  const loot = {
    'the password': byHeader(basic('admin', secretOf('admin'))),
    'the login': byHeader(`Bearer ${login.accessToken}`),
    ...(await lootOfManager(server, login.byToken, 'admin')),
    ...(await lootOfAssuming(server, login.byToken, 'admin')),
  };
  await expectAllWork(loot);
  const oldAdmin = server.admin;

  const { ended, remaining } = await recoverAdmin(server.core, CAPABILITIES, 'admin');
  server.admin = reach(server.config).admin;
  other.admin = reach(other.config, server.dataDir).admin;
  await expectNoneWorks(loot);
  expect(await outcome(oldAdmin.get('/v1/whoami'))).toBe('401 CERTIFICATE_REVOKED');
  expect(new Set(ended.map(({ kind }) => kind))).toEqual(
    new Set([
      'certificate',
      'password',
      'login',
      'accessKey',
      'stsSession',
      'acmeBinding',
      'enrollmentToken',
      'sponsorship',
    ]),
  );
  expect(remaining).toContainEqual(expect.objectContaining({ id: bystander.serial }));
  for (const { admin } of [server, other]) admin.close();
});
