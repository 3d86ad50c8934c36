import { createHash, randomUUID, X509Certificate } from 'node:crypto';
import { get } from 'node:https';
import { text } from 'node:stream/consumers';
import { sql } from 'kysely';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { SYSTEM } from '../../../../src/core/callers/caller.js';
import { groups } from '../../../../src/core/db/entity-tables.js';
import { Backlog } from '../../../../src/features/authz/feed/backlog.js';
import { createVolumes, holder } from '../../../sdk/guard/service.js';
import { caller, startServer } from '../../../support/server.js';

let server;
let follower;

beforeAll(async () => {
  server = await startServer();
  await createVolumes(server, { media: ['photos'] });
  follower = await server.identity('follower', { role: 'storage_service' });
});
afterAll(() => server.stop());

async function snapshot() {
  const [head, ...lines] = (await text(await openSnapshot(follower)))
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
  return { ...head, changes: lines.flat() };
}
const changesAfter = (after, who = follower, waitMs = 0) => who.get(`/v1/feed/changes?after=${after}&waitMs=${waitMs}`);

/** The reply, of which nothing has been read yet. */
function openSnapshot({ url, ca, cert, key }) {
  return new Promise((resolve, reject) => {
    get(`${url}/v1/feed/snapshot`, { ca, cert, key, family: 4, agent: false }, resolve).on('error', reject);
  });
}

/** Makes a node's snapshot larger than the buffers of a connection. Its database is not told. */
function inflate({ core: { replica } }) {
  const attributes = { padding: 'x'.repeat(8000) };
  const model = { ...replica.entities.identityNamed('follower'), attributes };
  const ids = Array.from({ length: 4000 }, () => randomUUID());
  for (const id of ids) replica.entities.identities.put({ ...model, id, name: id });
  onTestFinished(() => ids.forEach((id) => void replica.entities.identities.delete(id)));
}

test('only a caller with the action may follow, or ask about status', async () => {
  const member = await server.identity('member');
  const { position } = await snapshot();
  expect((await openSnapshot(member)).resume().statusCode).toBe(403);
  expect((await changesAfter(position, member)).status).toBe(403);
  expect((await member.post('/v1/access/standing', { hashes: [] })).status).toBe(403);
  expect((await changesAfter(position, server.anonymous)).status).toBe(401);
  expect((await changesAfter('yesterday')).body).toMatchObject({
    status: 400,
    detail: expect.stringMatching(/^after/),
  });
});

test('the status check gives the fault of each certificate, in order', async () => {
  const [good, held] = [await server.identity('good'), await server.identity('held')];
  await server.admin.ok.post('/v1/identities/held/suspend');
  const hashOf = ({ certificate }) => createHash('sha256').update(new X509Certificate(certificate).raw).digest('hex');
  const { faults } = await follower.ok.post('/v1/access/standing', {
    hashes: [hashOf(held), hashOf(good), '0'.repeat(64)],
  });
  expect(faults).toEqual(['IDENTITY_SUSPENDED', null, 'CERTIFICATE_UNKNOWN']);
});

test('neither the snapshot nor the changes hold private tables, or fields that no decision reads', async () => {
  const { position } = await snapshot();
  const { name } = await holder(server, 'photos', ['read'], { name: 'a private remark' });
  await server.admin.ok.patch(`/v1/identities/${name}`, { dnsNames: ['private.example.com'] });
  await server.admin.ok.post(`/v1/identities/${name}/suspend`, { reason: 'a private reason' });
  // Writes a sealed key to a private table.
  await server.admin.ok.post('/v1/authorities/rotate', { afterSeconds: 3600 });

  const { changes } = (await changesAfter(position)).body;
  const tablesIn = (list) => [...new Set(list.map(([table]) => table))].sort();
  expect(tablesIn(changes)).toEqual(['authorities', 'certificates', 'grants', 'identities']);
  const whole = await snapshot();
  expect(whole.changes).toHaveLength(whole.records);
  expect(JSON.stringify([changes, whole])).not.toMatch(/private|enrolledFrom|sponsor|fingerprint|obtainedBy|BEGIN/);
});

test('a request waits for the next commit, and gives nothing if none comes', async () => {
  const { position } = await snapshot();
  expect((await changesAfter(position, follower, 20)).body).toMatchObject({ state: 'current', position, changes: [] });
  const waiting = changesAfter(position, follower, 30_000);
  await server.admin.ok.post('/v1/groups', { name: 'news' });
  expect((await waiting).body.changes).toMatchObject([['groups', expect.any(String), { name: 'news' }]]);
});

test('a follower far behind gets whole commits a reply at a time, and is current only at the end', async () => {
  const { position } = await snapshot();
  const group = (id) => ({ id, name: id, policyIds: [], builtIn: false, createdAt: 0 });
  await server.core.write(SYSTEM, (unit) => {
    for (let count = 0; count < 2100; count++) unit.put(groups, group(randomUUID()));
    unit.audit('iam:CreateGroup', '*');
  });
  await server.admin.ok.post('/v1/groups', { name: 'last' });
  const first = (await changesAfter(position)).body;
  expect([first.state, first.changes.length]).toEqual(['behind', 2100]);
  expect((await changesAfter(first.position)).body).toMatchObject({ state: 'current', changes: [expect.anything()] });
});

test('a position from another history, or from the future, is lost', async () => {
  const [revision, commitId] = (await snapshot()).position.split('.');
  for (const after of [`${revision}.${randomUUID()}`, `${Number(revision) + 5}.${commitId}`]) {
    expect((await changesAfter(after)).body).toEqual({ state: 'lost' });
  }
});

test('the backlog keeps a bounded tail, and knows where it no longer reaches', () => {
  const at = (revision) => ({ revision, commitId: `c${revision}` });
  const backlog = new Backlog(at(0));
  for (let revision = 1; revision <= 5; revision++) backlog.add({ ...at(revision), changes: Array(4000) });
  const reach = (revision) => backlog.after(at(revision))?.map((commit) => commit.revision);
  expect([0, 2, 3, 4, 5, 6].map(reach)).toEqual([undefined, undefined, [4, 5], [5], [], undefined]);
});

test.each([
  ['is suspended', (name) => server.admin.ok.post(`/v1/identities/${name}/suspend`), 'IDENTITY_SUSPENDED'],
  ['loses the action', (name) => server.admin.ok.patch(`/v1/identities/${name}`, { role: 'member' }), 'NOT_ALLOWED'],
])('a wait and a snapshot both end when the follower %s', async (_, shutOut, code) => {
  const who = await server.identity(code, { role: 'storage_service' });
  const waiting = changesAfter((await snapshot()).position, who, 30_000);
  inflate(server);
  const stalled = await openSnapshot(who);
  // A snapshot that is not being read holds up nobody.
  expect(
    (await follower.ok.post('/v1/access/check', { self: true, volume: 'photos', permission: 'read' })).allowed,
  ).toBe(false);
  await shutOut(who.name);
  expect((await waiting).body).toMatchObject({ status: 403, code });
  await expect(stalled.toArray()).rejects.toThrow(/aborted/);
});

test('a new node leads on from the log, says where the log has a gap, and ends the feed when it stops', async () => {
  const { position: old } = await snapshot();
  await server.admin.ok.post('/v1/groups', { name: 'missed' });
  const second = await startServer({}, { beside: server });
  const elsewhere = caller(second.urls.mtls, { ca: server.ca, cert: follower.cert, key: follower.key });
  const caughtUp = (await changesAfter(old, elsewhere)).body;
  expect(caughtUp).toMatchObject({ state: 'current', changes: [['groups', expect.any(String), { name: 'missed' }]] });
  await sql`delete from change_log where revision <= ${Number.parseInt(old, 10)}`.execute(server.core.db);
  expect((await changesAfter(old, elsewhere)).body).toEqual({ state: 'lost' });

  const waiting = changesAfter(caughtUp.position, elsewhere, 30_000);
  inflate(second);
  const stalled = await openSnapshot(elsewhere);
  const stopped = second.stop();
  expect((await waiting).body).toMatchObject({ status: 503, code: 'NODE_STOPPING' });
  await expect(stalled.toArray()).rejects.toThrow(/aborted/);
  await stopped;
});
