import { randomUUID } from 'node:crypto';
import { sql } from 'kysely';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { showPosition } from '../../../../src/features/authz/feed/records.js';
import { warningCodes } from '../../../faults/support.js';
import { createVolumes, eventually, holder } from '../../../sdk/guard/service.js';
import { attachStatements } from '../../../support/documents.js';
import { newKey, outcome, startServer, unique } from '../../../support/server.js';
import { grant, issue } from '../../../support/storage-service.js';
import { aGroup, anIdentity, aVolume } from '../../../support/things.js';

// The guards here are played by the tests, through the routes. Their lease outlasts any test, so a call that waited
// for it would never return.
const ENDLESS_MS = 600_000;

let server;
let second;
let store;
let admin;

beforeAll(async () => {
  server = await startServer({ maxGuardLeaseMs: ENDLESS_MS, maxGuards: 3, maxGuardsPerIdentity: 2 });
  second = await startServer({}, { beside: server });
  admin = server.admin;
  await createVolumes(server, { media: ['photos'], archive: [] });
  store = await server.identity('store', { role: 'storage_service' });
});
afterAll(async () => {
  await second.stop();
  await server.stop();
});

const head = () => showPosition(server.core.replica.position);
const wanted = (fields = {}) => ({ instance: randomUUID(), host: 'files-1', leaseMs: ENDLESS_MS, ...fields });

async function registered(fields = {}, service = store) {
  const { id, leaseMs } = await service.ok.post('/v1/feed/guards', wanted(fields));
  const leave = () => service.post('/v1/feed/guards/leave', { guard: id });
  onTestFinished(leave);
  const report = (after = head(), by = service) => by.ok.post('/v1/feed/guards/report', { guard: id, after });
  return { id, leaseMs, leave, report };
}

const waitingOn = ({ core }) => core.guardWait.reports.awaiting;

/** Makes a call, sees it wait, and gives a function that gives its outcome. */
async function waiting(call, node = server) {
  const before = waitingOn(node);
  const reply = outcome(call());
  await eventually(() => waitingOn(node)).toBe(before + 1);
  return () => reply;
}

const suspending = (name, node = server) => waiting(() => node.admin.post(`/v1/identities/${name}/suspend`), node);

describe('a change that takes access away', () => {
  const CHANGES = {
    'a suspension': ({ name }) => admin.post(`/v1/identities/${name}/suspend`),
    'a revocation': ({ name }) => admin.post(`/v1/identities/${name}/revoke`),
    'a reset': ({ name }) => admin.post(`/v1/identities/${name}/reset-credentials`),
    "a certificate's revocation": ({ serial }) => admin.post(`/v1/certificates/${serial}/revoke`),
    "a grant's deletion": ({ grant }) => admin.delete(`/v1/access-policies/${grant.id}`),
    'a narrower grant': ({ grant }) => admin.patch(`/v1/access-policies/${grant.id}`, { permissions: ['read'] }),
    "a volume's move": ({ volume }) => admin.patch(`/v1/volumes/${volume}`, { volumeGroup: 'archive' }),
    'a move in a configuration': ({ volume }) =>
      admin.post('/v1/apply', {
        config: { name: unique('team'), volumes: [{ name: volume, volumeGroup: 'archive' }] },
      }),
    'a re-enrolment with a token': ({ name, csr, token }) =>
      server.anonymous.post('/v1/enrollments', { name, csr, token }),
    'an approved re-enrolment': ({ name, fingerprint }) =>
      admin.post(`/v1/identities/${name}/approve`, { fingerprint }),
  };

  test.each(Object.keys(CHANGES))(
    "%s waits for each guard's report, and so does the same call again",
    async (change) => {
      const volume = await aVolume(server, 'media');
      const who = await holder(server, volume, ['read', 'write']);
      const { csr } = await newKey(who.name);
      const { fingerprint } = await server.anonymous.ok.post('/v1/enrollments', {
        name: who.name,
        csr,
        reenroll: true,
      });
      const { token } = await admin.ok.post('/v1/enrollment-tokens', { identity: who.name });
      const another = await newKey(who.name);
      const [quick, slow] = [await registered(), await registered()];
      const before = head();
      const call = () => CHANGES[change]({ ...who, volume, fingerprint, token, csr: another.csr });

      const first = await waiting(call);
      const repeated = await waiting(call);
      await Promise.all([quick.report(), slow.report(before)]);
      expect(waitingOn(server)).toBe(2);
      await slow.report();
      expect(await first()).toMatch(/^20/);
      expect(await repeated()).toMatch(/^(20|404|409)/);
    },
  );

  test('is in force on every node while its reply waits, and holds up no other change', async () => {
    const who = await holder(server, 'photos', ['read']);
    const guard = await registered();
    const reply = await suspending(who.name);
    const check = await second.admin.ok.post('/v1/access/check', {
      identity: who.name,
      volume: 'photos',
      permission: 'read',
    });
    expect(check.reason).toBe('IDENTITY_SUSPENDED');

    const newcomer = await server.identity(unique('newcomer'));
    const { id } = await grant(server, newcomer.name, 'photos', ['read']);
    expect((await issue(server, newcomer.name)).serial).toBeDefined();
    expect(await outcome(admin.post(`/v1/identities/${who.name}/resume`))).toBe('200');
    expect(await outcome(admin.post('/v1/volumes', { name: unique('volume'), volumeGroup: 'media' }))).toBe('201');
    expect(await outcome(admin.get(`/v1/access-policies/${id}`))).toBe('200');
    expect(await outcome(admin.post('/v1/identities', { name: who.name }))).toBe('409 NAME_TAKEN');
    expect(await outcome(admin.post(`/v1/identities/${who.name}/offboard`, { dryRun: true }))).toBe('200');
    expect(await outcome(admin.post('/v1/apply', { config: { name: 'team' }, dryRun: true }))).toBe('200');
    expect(await outcome(newcomer.post(`/v1/identities/${who.name}/revoke`))).toBe('403 NOT_ALLOWED');
    expect(await outcome(server.anonymous.post('/v1/apply', {}))).toBe('401 UNAUTHENTICATED');
    expect(waitingOn(server)).toBe(1);
    await guard.report();
    expect(await reply()).toBe('200');
  });

  test('ends its wait on a report to another node, and when the guard leaves', async () => {
    const [reporting, leaving] = [await registered(), await registered()];
    const reply = await suspending(await anIdentity(server), second);
    await server.core.replica.current();
    await reporting.report();
    expect(waitingOn(second)).toBe(1);
    await leaving.leave();
    expect(await reply()).toBe('200');
  });

  test('does not wait for a guard that registered after it', async () => {
    const name = await anIdentity(server, 'SUSPENDED');
    await registered();
    expect(await outcome(admin.post(`/v1/identities/${name}/suspend`))).toBe('409 WRONG_STATE');
  });
});

test('a new member or a wider grant waits only where a policy document could turn it into a refusal', async () => {
  const [plain, ruled] = [await holder(server, 'photos', ['read']), await holder(server, 'photos', ['read'])];
  await attachStatements(admin, { username: ruled.name }, [{ Effect: 'Deny', Action: 'volume:Delete', Resource: '*' }]);
  const group = await aGroup(server);
  const guard = await registered();
  expect(await outcome(admin.put(`/v1/groups/${group}/members/${plain.name}`))).toMatch(/^20/);
  expect(await outcome(admin.patch(`/v1/access-policies/${plain.grant.id}`, { permissions: ['read', 'write'] }))).toBe(
    '200',
  );
  const reply = await waiting(() => admin.put(`/v1/groups/${group}/members/${ruled.name}`));
  await guard.report();
  expect(await reply()).toMatch(/^20/);
});

describe('a report', () => {
  test("counts only from the guard's own identity, and only for a position that there has been", async () => {
    const other = await server.identity(unique('other'), { role: 'storage_service' });
    const guard = await registered();
    const reply = await suspending(await anIdentity(server));
    expect(await guard.report(head(), other)).toEqual({ state: 'unregistered' });
    await other.ok.post('/v1/feed/guards/leave', { guard: guard.id });
    for (const revision of [server.core.replica.position.revision, 999_999]) {
      expect(await guard.report(`${revision}.${randomUUID()}`)).toEqual({ state: 'lost' });
    }
    expect(waitingOn(server)).toBe(1);
    await guard.report();
    expect(await reply()).toBe('200');
  });

  test('is answered with the changes since, whether they restrict, and how far reports are stored', async () => {
    const name = await anIdentity(server);
    const guard = await registered();
    const before = { position: head(), revision: server.core.replica.position.revision };
    const stored = (after) => async () => (await guard.report(after)).recorded;
    await eventually(stored(before.position)).toBe(before.revision);
    await aGroup(server);
    expect(await guard.report(before.position)).toMatchObject({ state: 'current', restricting: false });
    const reply = await suspending(name);
    const answer = await guard.report(before.position);
    expect(answer).toMatchObject({ restricting: true, recorded: before.revision, position: head() });
    expect(answer.changes.map(([table]) => table)).toEqual(['groups', 'identities']);
    await eventually(stored(answer.position)).toBe(before.revision + 2);
    expect(await reply()).toBe('200');
  });
});

describe('a guard that does not report', () => {
  const listed = async () => (await second.admin.ok.get('/v1/status')).guards;

  test('is listed as behind, and named in a warning on every node, without its secrets, to those who may see its identity', async () => {
    const guard = await registered({ host: 'files-7' });
    expect(await listed()).toMatchObject([{ identity: 'store', host: 'files-7', leaseMs: ENDLESS_MS, behind: false }]);
    const reply = await suspending(await anIdentity(server));
    expect(await listed()).toMatchObject([{ host: 'files-7', behind: true }]);
    const warnings = async () => (await second.admin.ok.get('/v1/status')).warnings;
    await eventually(warnings).toContainEqual({
      code: 'GUARD_DELAYS_CHANGES',
      detail: expect.stringContaining('"store" on files-7'),
    });
    for (const path of ['/v1/status', '/v1/audit'])
      expect(JSON.stringify(await admin.ok.get(path))).not.toContain(guard.id);

    const viewer = await server.identity(unique('viewer'), { role: 'viewer' });
    await guard.report();
    await reply();
    await guard.leave();
    const deny = { Effect: 'Deny', Action: 'iam:*', Resource: 'identity:store' };
    await attachStatements(admin, { username: viewer.name }, [deny]);
    await registered();
    expect(JSON.stringify(await viewer.ok.get('/v1/status'))).not.toMatch(/files-|GUARD_DELAYS/);
  });

  test('is waited out once, dropped, and told so', async () => {
    await sql`delete from guard_delays`.execute(server.core.db);
    const [first, next] = [await anIdentity(server), await anIdentity(server)];
    const guard = await registered({ leaseMs: 300 });
    const startedAt = performance.now();
    await admin.ok.post(`/v1/identities/${first}/suspend`);
    expect(performance.now() - startedAt).toBeGreaterThan(330);
    await eventually(listed).toEqual([]);
    await eventually(() => warningCodes(server)).toContain('GUARD_DELAYS_CHANGES');
    expect(await guard.report()).toEqual({ state: 'unregistered' });
    expect(await outcome(admin.post(`/v1/identities/${next}/suspend`))).toBe('200');
    const { items } = await admin.ok.get('/v1/audit?action=authz:DropGuard');
    expect(items).toMatchObject([{ target: 'identity:store', details: { host: 'files-1' } }]);
  });

  test('is dropped by a job once it has long been silent, unless it reports when called on', async () => {
    const [, alive] = [await registered({ leaseMs: 100, host: 'gone' }), await registered({ host: 'alive' })];
    await server.runJob('drop the guards that have gone');
    expect(await listed()).toHaveLength(2);
    await sql`update guards set seen_at = now() - interval '1 hour'`.execute(server.core.db);
    const job = server.runJob('drop the guards that have gone');
    await eventually(() => waitingOn(server)).toBeGreaterThan(0);
    await alive.report();
    await job;
    await eventually(listed).toMatchObject([{ host: 'alive' }]);
  });
});

describe('registering', () => {
  test('again finds the same registration, and no lease is longer than the node allows', async () => {
    const instance = randomUUID();
    const guard = await registered({ instance, leaseMs: 10 * ENDLESS_MS });
    expect(guard.leaseMs).toBe(ENDLESS_MS);
    expect((await registered({ instance })).id).toBe(guard.id);
  });

  test('is limited for one identity and for all, and the refusal names the setting', async () => {
    const other = await server.identity(unique('other'), { role: 'storage_service' });
    const refusal = async (service) => (await service.post('/v1/feed/guards', wanted())).body;
    await Promise.all([registered(), registered()]);
    expect(await refusal(store)).toMatchObject({
      status: 429,
      code: 'TOO_MANY_GUARDS',
      detail: expect.stringContaining('--max-guards-per-identity'),
    });
    await registered({}, other);
    expect(await refusal(other)).toMatchObject({
      code: 'TOO_MANY_GUARDS',
      detail: expect.stringContaining('--max-guards.'),
    });
  });

  test.each([{ host: 'a b\n' }, { host: '' }, { leaseMs: 1 }, { instance: 'mine' }])('refuses %j', async (fields) => {
    expect(await outcome(store.post('/v1/feed/guards', wanted(fields)))).toBe('400 INVALID_REQUEST');
  });
});
