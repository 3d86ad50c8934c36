import { setTimeout as sleep } from 'node:timers/promises';
import { sql } from 'kysely';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { Entities } from '../../../src/policy/model/entities.js';
import { createClient } from '../../../src/sdk/client/index.js';
import { applyChanges } from '../../../src/sdk/guard/changes.js';
import { loadSnapshot } from '../../../src/sdk/guard/snapshot.js';
import { startRelay } from '../../support/relay.js';
import { startServer } from '../../support/server.js';
import { grant, serviceFiles } from '../../support/storage-service.js';
import { createVolumes, eventually, holder, startGuarded } from './service.js';

let server;
let files;

beforeAll(async () => {
  server = await startServer();
  await createVolumes(server, { media: ['photos', 'films'] });
  files = await serviceFiles(server, 'store');
});
afterAll(() => server.stop());

/** A local guard behind a relay, with a client that may read photos. */
async function following(options = {}) {
  const relay = await startRelay(server.config.mtlsPort);
  const who = await holder(server, 'photos', ['read']);
  const service = await startGuarded(server, { ...files, mode: 'local', url: relay.url, ...options });
  onTestFinished(() => service.stop().finally(relay.close));
  const { socket } = await service.dial(who);
  const reason = async (volume = 'photos') => (await service.guard.authorize(socket, volume, 'read')).reason;
  await eventually(reason).toBe('GRANTED');
  return { relay, who, reason };
}

/** Moves the monotonic clock, so that leases can be long enough for a loaded machine and still be seen to end. */
function monotonicClock() {
  const real = performance.now.bind(performance);
  let offset = 0;
  const spy = vi.spyOn(performance, 'now').mockImplementation(() => real() + offset);
  onTestFinished(() => spy.mockRestore());
  return (ms) => (offset += ms);
}

test('decides without certgate during its lease, denies from its end, and recovers', async () => {
  const advance = monotonicClock();
  const { relay, reason } = await following({ leaseMs: 100_000 });
  relay.down();
  advance(50_000);
  expect(await reason()).toBe('GRANTED');
  advance(50_000);
  expect(await reason()).toBe('AUTHORITY_UNAVAILABLE');
  relay.open();
  await eventually(reason).toBe('GRANTED');
});

test('the lease is five seconds unless given, and setting the clock back does not lengthen it', async () => {
  const advance = monotonicClock();
  const { relay, reason } = await following({ leaseMs: undefined });
  relay.down();
  const setBack = vi.spyOn(Date, 'now').mockReturnValue(Date.now() - 60_000);
  advance(5000);
  const answer = reason();
  setBack.mockRestore();
  expect(await answer).toBe('AUTHORITY_UNAVAILABLE');
});

test('an answer that was long on its way renews the lease only from when it was asked for', async () => {
  const advance = monotonicClock();
  const { relay, who, reason } = await following({ leaseMs: 100_000 });
  const { replica } = server.core;
  relay.hold();
  await grant(server, who.name, 'films', ['read']);
  await eventually(relay.heldBack).toBeGreaterThan(0);
  await server.admin.ok.delete(`/v1/access-policies/${who.grant.id}`);
  advance(100_000);
  // The old answer gets through, and no later one does.
  const barrier = vi.spyOn(replica, 'current').mockRejectedValue(new Error('no barrier'));
  const quiet = vi.spyOn(server.core.log, 'error').mockImplementation(() => {});
  onTestFinished(() => [barrier, quiet].forEach((spy) => void spy.mockRestore()));
  relay.open();
  await eventually(() => barrier.mock.calls.length).toBeGreaterThan(1);
  expect(await reason()).toBe('AUTHORITY_UNAVAILABLE');
  barrier.mockRestore();
  await eventually(reason).toBe('NO_GRANT');
});

test('drops what a rewound database no longer holds', async () => {
  const { who, reason } = await following();
  const { revision, commitId } = server.core.replica.position;
  const { id } = await grant(server, who.name, 'films', ['read']);
  await eventually(() => reason('films')).toBe('GRANTED');
  await sql`
    with undone as (delete from access_policies where id = ${id}),
      forgotten as (delete from change_log where revision > ${revision})
    update revision set revision = ${revision}, head_commit_id = ${commitId}
  `.execute(server.core.db);
  // The new history reaches the same revision number by another commit.
  await server.admin.ok.post('/v1/groups', { name: 'after-the-restore' });
  await eventually(() => reason('films')).toBe('NO_GRANT');
  expect(await reason()).toBe('GRANTED');
});

test('goes on with another node when its own stops, without a gap in its allows', async () => {
  const second = await startServer({}, { beside: server });
  const { who, reason } = await following({ url: [second.urls.mtls, server.urls.mtls] });
  const seen = new Set();
  let stopped = false;
  void second.stop().then(() => (stopped = true));
  while (!stopped) seen.add(await sleep(5).then(() => reason()));
  await server.admin.ok.delete(`/v1/access-policies/${who.grant.id}`);
  await eventually(reason).toBe('NO_GRANT');
  expect([...seen]).toEqual(['GRANTED']);
});

test("the time lost on a silent node does not put the guard's clock ahead", async () => {
  const advance = monotonicClock();
  const silent = await startRelay(server.config.mtlsPort);
  onTestFinished(silent.close);
  const url = [silent.url, server.urls.mtls];
  const { who, reason } = await following({ url, leaseMs: 3_600_000, timeoutMs: 3_600_000 });
  silent.hold();
  const expiresAt = new Date(Date.now() + 300_000).toISOString();
  await server.admin.ok.patch(`/v1/access-policies/${who.grant.id}`, { expiresAt });
  await grant(server, who.name, 'films', ['read']);
  await eventually(silent.heldBack).toBeGreaterThan(0);
  advance(600_000);
  silent.down();
  // The grant on films comes with the first answer from the other node.
  await eventually(() => reason('films')).toBe('GRANTED');
  expect(await reason()).toBe('GRANTED');
});

test('refuses a snapshot that is cut short, and a change to a table that it does not know', async () => {
  const { ca, cert, key } = server.admin;
  const client = createClient({ url: server.urls.mtls, ca, cert, key });
  const whole = await client.download('/v1/feed/snapshot').finally(client.close);
  const serving = (bytes) => ({
    async downloadInChunks(_path, onChunk) {
      for (let at = 0; at < bytes.length; at += 7) onChunk(bytes.subarray(at, at + 7));
    },
  });
  expect((await loadSnapshot(serving(whole))).entities.identityNamed('store')).toMatchObject({ state: 'ACTIVE' });
  const lastLine = whole.lastIndexOf('\n', -2) + 1;
  await expect(loadSnapshot(serving(whole.subarray(0, lastLine)))).rejects.toThrow(/incomplete/);
  expect(() => applyChanges(new Entities(), [['quotas', '1', null]])).toThrow(/upgrade/);
});
