import { describe, expect, test } from 'vitest';
import { SYSTEM } from '../../../../src/core/callers/caller.js';
import { identities } from '../../../../src/core/db/entity-tables.js';
import { resume, suspend } from '../../../../src/features/registry/identities/lifecycle.js';
import { newKey, outcome, unique } from '../../../support/server.js';
import { sharedServer } from '../../../support/shared-server.js';
import { aGrant, aGroup, anIdentity, aVolume, certifiedBy, reasonFor } from '../../../support/things.js';

const DAY = 86_400_000;
const server = sharedServer();
const step = (name, verb, body) => server.admin.post(`/v1/identities/${name}/${verb}`, body);
const show = async (name, caller = server.admin) => (await caller.get(`/v1/identities/${name}`)).body;
const stateOf = async (name, caller) => (await show(name, caller)).state ?? 'gone';
const create = (name, fields) => outcome(server.admin.post('/v1/identities', { name, ...fields }));
const enroll = async (name) => outcome(server.anonymous.post('/v1/enrollments', { csr: (await newKey(name)).csr }));
const whoami = (caller) => outcome(caller.get('/v1/whoami'));

describe.each([
  ['PENDING_APPROVAL', { approve: 'ACTIVE', reject: 'gone', revoke: 'REVOKED' }],
  ['ACTIVE', { suspend: 'SUSPENDED', revoke: 'REVOKED' }],
  ['SUSPENDED', { resume: 'ACTIVE', revoke: 'REVOKED' }],
  ['REVOKED', {}],
])('an identity that is %s', (from, leadsTo) => {
  for (const verb of ['approve', 'reject', 'suspend', 'resume', 'revoke']) {
    test(leadsTo[verb] ? `is ${leadsTo[verb]} after ${verb}` : `stays so, and ${verb} is refused`, async () => {
      const name = await anIdentity(server, from);
      expect(await outcome(step(name, verb))).toBe(leadsTo[verb] ? '200' : '409 WRONG_STATE');
      expect(await stateOf(name)).toBe(leadsTo[verb] ?? from);
    });
  }

  test(from === 'ACTIVE' ? 'gets a certificate' : 'gets no certificate', async () => {
    const reply = step(await anIdentity(server, from), 'certificates', { csr: (await newKey()).csr });
    expect(await outcome(reply)).toBe(from === 'ACTIVE' ? '201' : '409 WRONG_STATE');
  });
});

test('a revoked identity is given nothing more', async () => {
  const { admin } = server;
  const name = await anIdentity(server, 'REVOKED');
  const replies = [
    admin.patch(`/v1/identities/${name}`, { role: 'viewer' }),
    admin.put(`/v1/groups/${await aGroup(server)}/members/${name}`),
    admin.post('/v1/access-policies', { subject: { identity: name }, scope: 'system', permissions: ['read'] }),
  ];
  expect(await Promise.all(replies.map(outcome))).toEqual(Array(3).fill('409 WRONG_STATE'));
});

describe('holds', () => {
  const asSource = (change, name) =>
    server.core.write(SYSTEM, (unit) => change(unit, unit.entities.identityNamed(name), { hold: 'source' }));
  const statuses = async (name) => {
    const { items } = await server.admin.ok.get(`/v1/certificates?identity=${name}`);
    return items.map(({ status }) => status).sort();
  };

  test('resuming lifts the hold on certificates, and no revocation', async () => {
    const kept = await server.identity(unique());
    const lost = await certifiedBy(server, server.admin, kept.name);
    await step(kept.name, 'suspend');
    await server.admin.ok.post(`/v1/certificates/${lost.serial}/revoke`);
    expect(await statuses(kept.name)).toEqual(['revoked', 'suspended']);
    await step(kept.name, 'resume');
    expect([await whoami(kept), await whoami(lost)]).toEqual(['200', '401 CERTIFICATE_REVOKED']);
    await step(kept.name, 'revoke');
    expect(await statuses(kept.name)).toEqual(['revoked', 'revoked']);
  });

  test("a manager cannot lift a source's", async () => {
    const name = await anIdentity(server);
    await asSource(suspend, name);
    expect(await outcome(step(name, 'resume'))).toBe('409 WRONG_STATE');
    expect((await step(name, 'suspend')).body.holds).toEqual(['source', 'manager']);
    expect((await step(name, 'resume')).body).toMatchObject({ state: 'SUSPENDED', holds: ['source'] });
    await asSource(resume, name);
    expect(await stateOf(name)).toBe('ACTIVE');
  });

  test("a source cannot lift a manager's", async () => {
    const name = await anIdentity(server, 'SUSPENDED');
    await expect(asSource(resume, name)).rejects.toMatchObject({ code: 'WRONG_STATE' });
    await asSource(suspend, name);
    await asSource(resume, name);
    expect(await show(name)).toMatchObject({ state: 'SUSPENDED', holds: ['manager'] });
  });

  test('someone for whom their source no longer vouches is suspended without any write', async () => {
    const person = await server.identity(unique());
    await server.core.write(SYSTEM, (unit) => {
      unit.put(identities, { ...unit.entities.identityNamed(person.name), vouchedUntil: unit.now + DAY });
      unit.audit('iam:SyncSource', 'source:test');
    });
    expect(await whoami(person)).toBe('200');
    await server.later(DAY, async () => {
      expect(await whoami(person)).toBe('403 IDENTITY_SUSPENDED');
      const listed = async (state) => (await server.admin.ok.get(`/v1/identities?state=${state}&limit=1000`)).items;
      expect(await listed('SUSPENDED')).toContainEqual(expect.objectContaining({ name: person.name }));
      expect(await listed('ACTIVE')).not.toContainEqual(expect.objectContaining({ name: person.name }));
    });
  });
});

describe('a name', () => {
  const lapse = (ms) => server.later(ms, () => server.runJob('delete identities that waited too long'));

  test('is free again after a rejection, and inherits nothing', async () => {
    const [name, volume] = [await anIdentity(server, 'PENDING_APPROVAL'), await aVolume(server)];
    const grant = await aGrant(server, { identity: name });
    await step(name, 'reject');
    expect(await enroll(name)).toBe('202');
    await step(name, 'approve');
    expect(await reasonFor(server, { identity: name }, volume)).toBe('NO_GRANT');
    expect(await outcome(server.admin.get(`/v1/access-policies/${grant}`))).toBe('404 ACCESS_POLICY_NOT_FOUND');
  });

  test('is free again after 7 days without an answer, and not before', async () => {
    const [waiting, active] = [unique(), await anIdentity(server)];
    await enroll(waiting);
    await lapse(7 * DAY - 600_000);
    expect(await stateOf(waiting)).toBe('PENDING_APPROVAL');
    await lapse(7 * DAY);
    expect([await stateOf(waiting), await stateOf(active)]).toEqual(['gone', 'ACTIVE']);
    expect(await enroll(waiting)).toBe('202');
  });

  test('that was revoked is taken again only with reuseName', async () => {
    const name = await anIdentity(server, 'REVOKED');
    expect([await enroll(name), await create(name), await create(name.toUpperCase())]).toEqual(
      Array(3).fill('409 NAME_REVOKED'),
    );
    expect(await create(name, { reuseName: true })).toBe('201');
  });

  test.each(['PENDING_APPROVAL', 'ACTIVE', 'SUSPENDED'])('is not taken by reuseName while it is %s', async (state) => {
    expect(await create(await anIdentity(server, state), { reuseName: true })).toBe('409 NAME_TAKEN');
  });

  test('that is reused inherits no certificate, role, attribute, membership or AccessPolicy', async () => {
    const { admin } = server;
    const former = await server.identity(unique(), { role: 'viewer', attributes: { team: 'a' } });
    const [{ name }, group, volume] = [former, await aGroup(server), await aVolume(server)];
    await admin.ok.put(`/v1/groups/${group}/members/${name}`);
    await aGrant(server, { group });
    await aGrant(server, { identity: name });
    await step(name, 'revoke');
    const heir = await server.identity(name, { reuseName: true });

    const { role, attributes, groups } = await show(name);
    expect({ role, attributes, groups }).toEqual({ role: 'member', attributes: {}, groups: [] });
    expect(await reasonFor(server, { identity: name }, volume)).toBe('NO_GRANT');
    expect(await reasonFor(server, { serial: former.serial }, volume)).toBe('IDENTITY_REVOKED');
    expect(await whoami(former)).toBe('401 IDENTITY_REVOKED');
    expect(await outcome(heir.get(`/v1/certificates/${former.serial}`))).toBe('403 NOT_ALLOWED');
    expect(await admin.ok.get(`/v1/groups/${group}`)).toMatchObject({ members: [], memberCount: 0 });
    const { items } = await admin.ok.get('/v1/access-policies');
    expect(items.filter(({ subject }) => subject.identity === name)).toEqual([]);
  });

  test.each([
    ['is rejected', (name) => step(name, 'reject')],
    ['lapses', () => lapse(7 * DAY)],
  ])('stays revoked when its reuse %s', async (_, end) => {
    const name = await anIdentity(server, 'REVOKED');
    await create(name, { reuseName: true });
    const { id } = (await step(name, 'revoke')).body;
    await create(name, { reuseName: true });
    await end(name);
    expect(await show(name)).toMatchObject({ id, state: 'REVOKED' });
    expect(await enroll(name)).toBe('409 NAME_REVOKED');
  });
});
