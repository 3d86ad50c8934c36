import { X509Certificate } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { attachStatements } from '../../../support/documents.js';
import { outcome, unique } from '../../../support/server.js';
import { sharedServer } from '../../../support/shared-server.js';
import { aGrant, aGroup, anIdentity, aVolume, aVolumeGroup, certifiedBy, reasonFor } from '../../../support/things.js';

const HOUR = 3_600_000;
const server = sharedServer();
const check = (body, caller = server.admin) => caller.post('/v1/access/check', body);
const batch = (checks) => server.admin.post('/v1/access/check-batch', { checks });
const hashOf = (pem) => new X509Certificate(pem).fingerprint256.replaceAll(':', '').toLowerCase();
const setReadOnly = (readOnly) => server.admin.ok.put('/v1/settings/storage', { readOnly });

test('the first reason that applies is reported: identity, certificate, volume, read-only, Deny, grant', async () => {
  const { admin } = server;
  const [name, volume] = [await anIdentity(server), await aVolume(server)];
  const { serial } = await certifiedBy(server, admin, name, { ttlSeconds: 3600 });
  const ask = () => check({ serial, volume, permission: 'write', context: { size: 'ten' } }).then(({ body }) => body);
  const refused = async (reason) => expect(await ask()).toMatchObject({ allowed: false, reason });
  const deny = { Effect: 'Deny', Action: 'volume:Write', Resource: '*' };

  await refused('NO_GRANT');
  const id = await aGrant(server, { identity: name }, { permissions: ['write'] });
  const granted = { allowed: true, reason: 'GRANTED', policy: { type: 'accessPolicy', id } };
  expect(await ask()).toEqual({ ...granted, revision: expect.any(String) });
  await attachStatements(server.admin, { username: name }, [
    { ...deny, Condition: { NumericGreaterThan: { size: 5 } } },
  ]);
  await refused('EVALUATION_ERROR');
  const denying = await attachStatements(server.admin, { username: name }, [{ ...deny, Sid: 'never' }]);
  await refused('EXPLICIT_DENY');
  expect((await ask()).policy).toEqual({ type: 'document', id: denying, sid: 'never' });
  await setReadOnly(true);
  await refused('READ_ONLY');
  await admin.ok.delete(`/v1/volumes/${volume}`);
  await refused('VOLUME_UNKNOWN');
  await setReadOnly(false);
  await server.later(2 * HOUR, async () => {
    await refused('CERTIFICATE_EXPIRED');
    await admin.ok.post(`/v1/certificates/${serial}/revoke`);
    await refused('CERTIFICATE_REVOKED');
    await admin.ok.post(`/v1/identities/${name}/suspend`);
    await refused('IDENTITY_SUSPENDED');
    await admin.ok.post(`/v1/identities/${name}/revoke`);
    await refused('IDENTITY_REVOKED');
  });
  const pending = await anIdentity(server, 'PENDING_APPROVAL');
  expect(await reasonFor(server, { identity: pending }, volume)).toBe('IDENTITY_PENDING');
  expect(await reasonFor(server, { identity: 'no/body' }, volume)).toBe('IDENTITY_UNKNOWN');
  expect(await reasonFor(server, { serial: 'abcdef' }, volume)).toBe('CERTIFICATE_UNKNOWN');
});

test('no role gives data access, and the first admin has it through its group', async () => {
  const volume = await aVolume(server);
  const identity = await anIdentity(server, 'ACTIVE', { role: 'super_admin' });
  expect(await reasonFor(server, { identity }, volume)).toBe('NO_GRANT');
  expect((await check({ self: true, volume, permission: 'delete' })).body.policy.id).toBe('AdministratorAccess');
});

test('no permission implies another, and read-only mode leaves reading and the API alone', async () => {
  const permissions = ['read', 'write', 'delete'];
  const volume = await aVolume(server);
  const reasons = (identity) => Promise.all(permissions.map((one) => reasonFor(server, { identity }, volume, one)));
  for (const held of permissions) {
    const identity = await anIdentity(server);
    await aGrant(server, { identity }, { permissions: [held] });
    expect(await reasons(identity)).toEqual(permissions.map((asked) => (asked === held ? 'GRANTED' : 'NO_GRANT')));
  }
  await setReadOnly(true);
  expect(await reasons('admin')).toEqual(['GRANTED', 'READ_ONLY', 'READ_ONLY']);
  await aVolume(server);
  await setReadOnly(false);
});

test('a certificate is found however it is written, and a server certificate never', async () => {
  const { name, serial, certificate, cert } = await server.identity(unique(), { dnsNames: ['a.example'] });
  const volume = await aVolume(server);
  await aGrant(server, { identity: name });
  const subjects = [
    { identity: name.toUpperCase() },
    { serial: `00:${serial.toUpperCase().match(/../g).join(':')}` },
    { certificate: certificate.replaceAll('\n', '\r\n') },
    { certificate: cert },
    { certificateHash: hashOf(certificate) },
    { certificate: new X509Certificate(certificate).raw.toString('base64') },
  ];
  for (const subject of subjects) expect(await reasonFor(server, subject, volume)).toBe('GRANTED');
  const host = await certifiedBy(server, server.admin, name, { usage: 'server' });
  for (const subject of [{ certificate: host.certificate }, { certificateHash: hashOf(host.certificate) }]) {
    expect(await reasonFor(server, subject, volume)).toBe('CERTIFICATE_UNKNOWN');
  }
  await server.admin.ok.post(`/v1/certificates/${serial}/revoke`);
  expect(await reasonFor(server, { certificateHash: hashOf(certificate) }, volume)).toBe('CERTIFICATE_REVOKED');
});

test.each([
  {},
  { identity: 'admin', self: true },
  { identity: '', self: true },
  { self: false },
  { serial: 'xyz' },
  { certificateHash: 'abc' },
  { certificateHash: 'a'.repeat(64), self: true },
])('the subject %j is refused', async (subject) => {
  expect((await check({ ...subject, volume: 'any', permission: 'read' })).status).toBe(400);
});

test('a member learns nothing of others, not even whether they exist', async () => {
  const member = await server.identity(unique());
  const ask = (subject) => outcome(check({ ...subject, volume: 'any', permission: 'read' }, member));
  for (const own of [{ identity: member.name }, { serial: member.serial }, { certificateHash: hashOf(member.cert) }])
    expect(await ask(own)).toBe('200');
  const hashes = [{ certificateHash: hashOf(server.admin.cert) }, { certificateHash: '0'.repeat(64) }];
  for (const subject of [{ identity: 'admin' }, { identity: 'nobody' }, { serial: '01' }, ...hashes]) {
    expect(await ask(subject)).toBe('403 NOT_ALLOWED');
  }
});

describe('an AccessPolicy', () => {
  test('at volume group scope follows volumes as they move', async () => {
    const [identity, inside, outside] = [
      await anIdentity(server),
      await aVolumeGroup(server),
      await aVolumeGroup(server),
    ];
    await aGrant(server, { identity }, { scope: 'volumegroup', target: inside });
    const volume = await aVolume(server, inside);
    expect(await reasonFor(server, { identity }, volume)).toBe('GRANTED');
    expect(await reasonFor(server, { identity }, volume.toUpperCase())).toBe('VOLUME_UNKNOWN');
    await server.admin.ok.patch(`/v1/volumes/${volume}`, { volumeGroup: outside });
    expect(await reasonFor(server, { identity }, volume)).toBe('NO_GRANT');
  });

  test('ends at its expiry, without any write', async () => {
    const [identity, volume] = [await anIdentity(server), await aVolume(server)];
    const id = await aGrant(server, { identity }, { expiresAt: new Date(Date.now() + HOUR).toISOString() });
    const inAnHour = () => server.later(HOUR, () => reasonFor(server, { identity }, volume));
    expect([await reasonFor(server, { identity }, volume), await inAnHour()]).toEqual(['GRANTED', 'NO_GRANT']);
    await server.admin.ok.patch(`/v1/access-policies/${id}`, { expiresAt: null });
    expect(await inAnHour()).toBe('GRANTED');
  });

  test('does not pass to a new volume or group of the same name', async () => {
    const { admin } = server;
    const [identity, group, volumeGroup] = [await anIdentity(server), await aGroup(server), await aVolumeGroup(server)];
    const volume = await aVolume(server, volumeGroup);
    const join = () => admin.ok.put(`/v1/groups/${group}/members/${identity}`);
    const own = await aGrant(server, { identity }, { scope: 'volume', target: volume });
    await admin.ok.delete(`/v1/volumes/${volume}`);
    await admin.ok.post('/v1/volumes', { name: volume, volumeGroup });
    expect(await reasonFor(server, { identity }, volume)).toBe('NO_GRANT');

    const inherited = await aGrant(server, { group });
    await join();
    expect(await reasonFor(server, { identity }, volume)).toBe('GRANTED');
    await admin.ok.delete(`/v1/groups/${group}`);
    await admin.ok.post('/v1/groups', { name: group });
    await join();
    expect(await reasonFor(server, { identity }, volume)).toBe('NO_GRANT');
    for (const id of [own, inherited]) expect((await admin.get(`/v1/access-policies/${id}`)).status).toBe(404);
  });

  test.each([
    [{ scope: 'volume' }, '400 INVALID_REQUEST'],
    [{ scope: 'system', target: 'one' }, '400 INVALID_REQUEST'],
    [{ scope: 'volume', target: 'none' }, '404 VOLUME_NOT_FOUND'],
    [{ subject: { identity: 'admin', group: 'admin-group' } }, '400 INVALID_REQUEST'],
    [{ subject: { identity: 'nobody' } }, '404 IDENTITY_NOT_FOUND'],
    [{ permissions: [] }, '400 INVALID_REQUEST'],
    [{ expiresAt: '2001-01-01T00:00:00Z' }, '400 INVALID_REQUEST'],
  ])('with %j is refused', async (fields, refusal) => {
    const valid = { subject: { group: await aGroup(server) }, scope: 'system', permissions: ['read'] };
    expect(await outcome(server.admin.post('/v1/access-policies', { ...valid, ...fields }))).toBe(refusal);
  });
});

describe('a batch', () => {
  test('of 1,000 certificates is answered in order, at one revision, while changes go on', async () => {
    const [{ name, cert }, volume] = [await server.identity(unique()), await aVolume(server)];
    await aGrant(server, { identity: name });
    const checks = Array.from({ length: 1000 }, (_, i) => ({
      certificate: cert,
      volume,
      permission: i % 3 ? 'read' : 'write',
    }));
    const [{ body }] = await Promise.all([batch(checks), aVolume(server)]);
    expect(body.results.map(({ allowed }) => allowed)).toEqual(checks.map(({ permission }) => permission === 'read'));
    expect(new Set(body.results.map(({ revision }) => revision)).size).toBe(1);
  });

  const good = { identity: 'admin', volume: 'any', permission: 'read' };

  test('may be empty, and may not hold 1,001', async () => {
    expect((await batch([])).body).toEqual({ results: [] });
    expect(await outcome(batch(Array(1001).fill(good)))).toBe('400 BATCH_TOO_LARGE');
  });

  test.each([{ permission: 'own' }, { self: true }, { identity: undefined, certificate: 'not one!' }])(
    'with an item that has %j is refused with its index',
    async (fault) => {
      const { body } = await batch([good, good, { ...good, ...fault }]);
      expect(body).toMatchObject({ status: 400, detail: expect.stringMatching(/^checks\[2\]/) });
    },
  );
});
