import { sql } from 'kysely';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { SYSTEM } from '../../../../src/core/callers/caller.js';
import { sessions } from '../../../../src/features/authn/access-keys/records.js';
import { MAX_CHAIN, MAX_SESSIONS_PER_IDENTITY } from '../../../../src/features/authn/sts/issue.js';
import { ASSUME, allow, attach, KEYS, newAccessKey, newSession, outcome, SESSIONS } from '../../../support/keys.js';
import { startServer } from '../../../support/server.js';

const HOUR = 3_600_000;
let server;
let admin;
let alice;

beforeAll(async () => {
  server = await startServer();
  admin = server.admin;
  alice = await server.identity('alice', { kind: 'user' });
  await server.identity('reader', { kind: 'service' });
  await admin.ok.post('/v1/volume-groups', { name: 'media' });
  for (const name of ['photos', 'films']) await admin.ok.post('/v1/volumes', { name, volumeGroup: 'media' });
  const grant = { subject: { identity: 'alice' }, scope: 'volume', target: 'photos', permissions: ['read', 'write'] };
  await admin.ok.post('/v1/access-policies', grant);
});

afterAll(() => server?.stop());

const whoami = (caller) => outcome(caller.get('/v1/whoami'));
const assume = (caller, request) => outcome(caller.post(ASSUME, request));
const may = async (caller, permission, volume = 'photos') =>
  (await caller.ok.post('/v1/access/check', { self: true, volume, permission })).allowed;

async function later(ms, look) {
  server.advance(ms);
  try {
    return await look();
  } finally {
    server.advance(-ms);
  }
}

/** An identity that may assume `role`. */
async function assumer(name, role, fields = {}) {
  const caller = await server.identity(name, fields);
  return { ...caller, detach: await attach(server, name, allow('sts:AssumeRole', `identity:${role}`)) };
}

describe('temporary credentials', () => {
  it('last an hour, or from 15 minutes to 12 hours', async () => {
    const session = await newSession(server, alice);
    expect(session.accessKeyId).toMatch(/^ASIA[A-Z2-7]{16}$/);
    expect((await session.ok.get('/v1/whoami')).name).toBe('alice');
    expect(Date.parse(session.expiration) - Date.parse(session.createdAt)).toBe(HOUR);
    expect(await later(HOUR, () => whoami(session))).toBe('401 SESSION_EXPIRED');
    const outcomes = await Promise.all(
      [899, 900, 43_200, 43_201].map((durationSeconds) => assume(alice, { durationSeconds })),
    );
    expect(outcomes).toEqual(['400 INVALID_REQUEST', '200', '200', '400 INVALID_REQUEST']);
  });

  it('allow only what both the identity and the session policy allow', async () => {
    const session = await newSession(server, alice, { policy: JSON.stringify(allow(['volume:Read', 'iam:*'])) });
    expect([await may(session, 'read'), await may(session, 'write')]).toEqual([true, false]);
    expect(await may(session, 'read', 'films')).toBe(false);
    expect(await outcome(session.get('/v1/identities'))).toBe('403 NOT_ALLOWED');
    const ofAdmin = await newSession(server, admin, { policy: allow('storage:List*') });
    expect(await outcome(ofAdmin.get('/v1/volumes'))).toBe('200');
    expect(await outcome(ofAdmin.post('/v1/groups', { name: 'g' }))).toBe('403 NOT_ALLOWED');
  });

  it('refuse a session policy that is misspelt, doubled, empty or large', async () => {
    const statement = { Effect: 'Allow', Action: '*', Resource: '*' };
    const misspelt = await alice.post(ASSUME, { policy: { ...statement, Conditon: {} } });
    expect(misspelt.body).toMatchObject({ status: 400, detail: expect.stringContaining('Conditon') });
    for (const policy of ['{"Effect":"Deny","Effect":"Allow","Action":"*","Resource":"*"}', '', 'null', {}]) {
      expect(await assume(alice, { policy })).toBe('400 INVALID_DOCUMENT');
    }
    const long = (count) => allow('*', Array(count).fill('r'.repeat(1000)));
    for (const policy of [{ Statement: Array(33).fill(statement) }, long(5), long(50)]) {
      expect(await assume(alice, { policy })).toBe('400 POLICY_TOO_LARGE');
    }
  });

  it('get a fresh allowance of work for their session policy in each request, shared by its checks', async () => {
    const session = await newSession(server, alice, { policy: allow('*', ['s3:*', `*${'?'.repeat(500)}x*`]) });
    const reasons = async (...resources) => {
      const checks = resources.map((resource) => ({ user: 'alice', action: 's3:GetObject', resource }));
      return (await session.ok.post('/v1/api/authz/check-batch', { checks })).results.map(({ reason }) => reason);
    };
    const long = 'a'.repeat(4000);
    const batch = await reasons(...Array(20).fill(long), 's3:short');
    expect([batch[0], ...batch.slice(-2)]).toEqual(['NO_GRANT', 'EVALUATION_ERROR', 'EVALUATION_ERROR']);
    expect(await reasons(long)).toEqual(['NO_GRANT']);
  });

  it('never outlive the credential that obtained them', async () => {
    const key = await newAccessKey(server, 'alice', { expiresAt: new Date(Date.now() + HOUR / 2).toISOString() });
    expect((await newSession(server, key)).expiration).toBe(key.expiresAt);
    const first = await newSession(server, alice, { durationSeconds: 900 });
    let session = first;
    for (let depth = 1; depth < MAX_CHAIN; depth++)
      session = await newSession(server, session, { durationSeconds: 43_200 });
    expect(session.expiration).toBe(first.expiration);
    expect(await assume(session)).toBe('403 TEMPORARY_CREDENTIALS');
    await alice.ok.delete(`${SESSIONS}/${first.accessKeyId}`);
    expect(await whoami(session)).toBe('401 ACCESS_KEY_UNKNOWN');
  });

  it('never escape the policy of those that obtained them', async () => {
    const narrow = await newSession(server, admin, { policy: allow(['volume:Read', 'sts:AssumeRole']) });
    const copy = await newSession(server, narrow);
    expect([await may(copy, 'read'), await may(copy, 'write')]).toEqual([true, false]);
    expect(await assume(narrow, { policy: allow('*') })).toBe('403 TEMPORARY_CREDENTIALS');
    expect(await assume(narrow, { role: 'reader' })).toBe('403 TEMPORARY_CREDENTIALS');
  });

  it('end for good when their key is disabled or deleted', async () => {
    const key = await newAccessKey(server, 'alice');
    const path = `${KEYS}/${key.accessKeyId}`;
    const child = await newSession(server, key);
    const grandchild = await newSession(server, child);
    await alice.ok.patch(path, { description: 'harmless' });
    expect(await whoami(grandchild)).toBe('200');
    for (const status of ['disabled', 'active']) await alice.ok.patch(path, { status });
    const afterwards = await newSession(server, key);
    const gone = '401 ACCESS_KEY_UNKNOWN';
    expect(await Promise.all([child, grandchild, afterwards].map(whoami))).toEqual([gone, gone, '200']);
    await alice.ok.delete(path);
    expect(await whoami(afterwards)).toBe(gone);
  });

  it('stop with their identity, and with their certificate', async () => {
    const bob = await server.identity('bob');
    const session = await newSession(server, bob);
    await admin.ok.post('/v1/identities/bob/suspend');
    expect(await whoami(session)).toBe('403 IDENTITY_SUSPENDED');
    await admin.ok.post('/v1/identities/bob/resume');
    await admin.ok.post(`/v1/certificates/${bob.serial}/revoke`);
    expect(await whoami(session)).toBe('401 SESSION_ENDED');
    expect((await admin.ok.get(`${SESSIONS}?username=bob`)).items).toMatchObject([{ active: false }]);
  });

  it.each([
    ['ivan', 'self:GetSessionToken', '*', undefined],
    ['judy', 'self:GetSessionToken', 'identity:judy', undefined],
    ['karl', 'sts:AssumeRole', 'identity:karl', undefined],
    ['lena', 'self:GetSessionToken', '*', 'reader'],
  ])('stop while %s is denied %s on %s, and could not obtain them', async (name, Action, Resource, role) => {
    const holder = await assumer(name, 'reader');
    const session = await newSession(server, holder, { role });
    const detach = await attach(server, name, { Effect: 'Deny', Action, Resource });
    expect([await assume(holder, { role }), await whoami(session)]).toEqual(['403 EXPLICIT_DENY', '401 SESSION_ENDED']);
    await detach();
    expect(await whoami(session)).toBe('200');
  });

  it('are listed and ended only by their holder or a manager', async () => {
    const [carol, manager] = [
      await assumer('carol', 'reader'),
      await server.identity('manager', { role: 'identity_manager' }),
    ];
    const { accessKeyId } = await newSession(server, carol, { role: 'reader', sessionName: 'nightly' });
    const path = `${SESSIONS}/${accessKeyId}`;
    const listed = { accessKeyId, identity: 'reader', heldBy: 'carol', sessionName: 'nightly', active: true };
    expect((await carol.ok.get(SESSIONS)).items).toMatchObject([listed]);
    expect(await outcome(alice.get(`${SESSIONS}?username=carol`))).toBe('403 NOT_ALLOWED');
    expect(await outcome(alice.delete(path))).toBe('403 NOT_ALLOWED');
    const readOnly = await newSession(server, carol, { policy: allow('volume:Read') });
    expect(await outcome(readOnly.delete(path))).toBe('403 TEMPORARY_CREDENTIALS');
    const ofAdmin = await newSession(server, admin, { role: 'reader' });
    expect(await outcome(manager.delete(`${SESSIONS}/${ofAdmin.accessKeyId}`))).toBe('403 SUPER_ADMIN_ONLY');
    expect(await outcome(manager.delete(path))).toBe('204');
    expect(await outcome(manager.delete(path))).toBe('404 SESSION_NOT_FOUND');
  });
});

describe('assuming a role', () => {
  it('takes sts:AssumeRole on an ACTIVE service identity', async () => {
    const dave = await assumer('dave', 'reader');
    expect((await (await newSession(server, dave, { role: 'READER' })).ok.get('/v1/whoami')).name).toBe('reader');
    await admin.ok.post('/v1/identities', { name: 'unborn', kind: 'service' });
    for (const role of ['unborn', 'nobody']) expect(await assume(dave, { role })).toBe('403 NOT_ALLOWED');
    expect(await assume(alice, { role: 'reader' })).toBe('403 NOT_ALLOWED');
    expect(await assume(admin, { role: 'alice' })).toBe('400 NOT_A_ROLE');
    expect(await assume(admin, { role: 'unborn' })).toBe('409 WRONG_STATE');
    expect(await assume(admin, { role: 'nobody' })).toBe('404 IDENTITY_NOT_FOUND');
  });

  it('gives no API action that the caller lacks, then or later', async () => {
    await server.identity('provisioner', { kind: 'service', role: 'volume_manager' });
    const erin = await assumer('erin', 'provisioner');
    const request = { role: 'provisioner' };
    expect(await assume(erin, request)).toBe('403 ESCALATION');
    expect(await assume(await newSession(server, erin), request)).toBe('403 ESCALATION');

    await admin.ok.patch('/v1/identities/erin', { role: 'volume_manager' });
    const [byErin, byAdmin] = [await newSession(server, erin, request), await newSession(server, admin, request)];
    await admin.ok.patch('/v1/identities/erin', { role: 'member' });
    expect(await whoami(byErin)).toBe('401 SESSION_ENDED');

    await admin.ok.patch('/v1/identities/erin', { role: 'volume_manager' });
    await admin.ok.patch('/v1/identities/provisioner', { role: 'storage_admin' });
    expect([await whoami(byErin), await whoami(byAdmin)]).toEqual(['401 ACCESS_KEY_UNKNOWN', '200']);
  });

  it('lasts only while the one who assumed it still could', async () => {
    const frank = await assumer('frank', 'reader');
    const session = await newSession(server, await newSession(server, frank), { role: 'reader' });
    const copy = await newSession(server, session);
    const both = () => Promise.all([session, copy].map(whoami));
    const ended = ['401 SESSION_ENDED', '401 SESSION_ENDED'];
    await admin.ok.post('/v1/identities/frank/suspend');
    expect(await both()).toEqual(ended);
    await admin.ok.post('/v1/identities/frank/resume');
    expect(await both()).toEqual(['200', '200']);
    await frank.detach();
    expect(await both()).toEqual(ended);
    await attach(server, 'frank', allow('sts:AssumeRole', 'identity:reader'));
    await admin.ok.post('/v1/identities/frank/revoke');
    expect(await both()).toEqual(ended);
  });

  it('that holds every action ends when the one who assumed it is no longer a super_admin', async () => {
    await server.identity('root', { kind: 'service', role: 'super_admin' });
    const heidi = await server.identity('heidi', { role: 'super_admin' });
    await admin.ok.post('/admin/api/iam/add-user-to-group', { username: 'heidi', groupName: 'admin-group' });
    const session = await newSession(server, heidi, { role: 'root' });
    expect(await whoami(session)).toBe('200');
    await admin.ok.patch('/v1/identities/heidi', { role: 'member' });
    expect(await assume(heidi, { role: 'root' })).toBe('403 SUPER_ADMIN_ONLY');
    expect(await whoami(session)).toBe('401 SESSION_ENDED');
  });

  it("gives no say over the role's own keys", async () => {
    const path = `${KEYS}/${(await newAccessKey(server, 'reader')).accessKeyId}`;
    const session = await newSession(server, admin, { role: 'reader' });
    expect(await outcome(session.post(KEYS, { username: 'reader' }))).toBe('403 TEMPORARY_CREDENTIALS');
    expect(await outcome(session.patch(path, { status: 'disabled' }))).toBe('403 TEMPORARY_CREDENTIALS');
    expect(await outcome(session.delete(path))).toBe('403 TEMPORARY_CREDENTIALS');
  });

  it('can be traced from what the role did to who assumed it', async () => {
    await server.identity('builder', { kind: 'service', role: 'volume_manager' });
    const session = await newSession(server, admin, { role: 'builder' });
    await session.ok.post('/v1/volume-groups', { name: 'built' });
    const { rows } = await sql`
      select actor, action from audit_records where strpos(details, ${session.accessKeyId}) > 0 order by seq
    `.execute(server.core.db);
    expect(rows).toEqual([
      { actor: 'admin', action: 'sts:AssumeRole' },
      { actor: 'builder', action: 'storage:CreateVolumeGroup' },
    ]);
  });
});

describe('the number of temporary credentials', () => {
  it('is bounded for each holder, and expired ones make room', async () => {
    const grace = await server.identity('grace');
    const { accessKeyId } = await newSession(server, grace, { durationSeconds: 900 });
    await server.core.write(SYSTEM, (unit) => {
      const model = unit.current(sessions, accessKeyId);
      for (let n = 1; n < MAX_SESSIONS_PER_IDENTITY; n++)
        unit.put(sessions, { ...model, id: `ASIA${n}`, tokenHash: `${n}` });
      unit.audit('test', 'test');
    });
    expect([await assume(grace), await assume(alice)]).toEqual(['409 TOO_MANY_SESSIONS', '200']);
    expect(await later(HOUR / 4, () => assume(grace))).toBe('200');
  });

  it('falls to none in memory and in the table once all have expired', async () => {
    const { replica, db } = server.core;
    const counts = async () => {
      await replica.forgetOld();
      await server.runJob('delete expired temporary credentials');
      const { rows } = await sql`select count(*)::int as stored from sts_sessions`.execute(db);
      return [sessions.in(replica.entities).size, rows[0].stored];
    };
    const [held, stored] = await counts();
    expect(held).toBeGreaterThan(0);
    expect(stored).toBe(held);
    expect(await later(14 * HOUR, counts)).toEqual([0, 0]);
  });
});

it('lists temporary credentials without compiling their session policies, of which a member can have a thousand', async () => {
  const { accessKeyId } = await newSession(server, await server.identity('hoarder'), { policy: allow('volume:Read') });
  await sql`update ${sql.table(sessions.name)} set policy = 'cannot compile' where id = ${accessKeyId}`.execute(
    server.core.db,
  );
  expect((await admin.ok.get(`${SESSIONS}?username=hoarder`)).items).toMatchObject([{ narrowed: true, active: true }]);
});
