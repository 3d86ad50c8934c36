import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { sql } from 'kysely';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { certificates } from '../../../src/core/db/entity-tables.js';
import { createGuard } from '../../../src/sdk/guard/index.js';
import { adminEnv, certgate, scratchDir, spawnServer } from '../../support/command.js';
import { createDatabase } from '../../support/postgres.js';
import { startRelay } from '../../support/relay.js';
import { startServer } from '../../support/server.js';
import { grant, issue, serviceFiles } from '../../support/storage-service.js';
import { createVolumes, eventually, holder, startGuarded } from './service.js';

let server;
let second;
let files;

beforeAll(async () => {
  server = await startServer({ maxGuardLeaseMs: 600_000 });
  second = await startServer({ maxGuardLeaseMs: 600_000 }, { beside: server });
  await createVolumes(server, { media: ['photos', 'films'] });
  files = await serviceFiles(server, 'store');
});
afterAll(async () => {
  await second.stop();
  await server.stop();
});

/** A guard behind a relay, with a client that may read photos. Unless given, its lease outlasts the test. */
async function following(options = {}, node = server) {
  const relay = await startRelay(node.config.mtlsPort);
  const who = await holder(server, 'photos', ['read']);
  const service = await startGuarded(server, {
    ...files,
    mode: 'synchronous',
    url: relay.url,
    leaseMs: 600_000,
    ...options,
  });
  onTestFinished(async () => {
    relay.open();
    await service.stop().finally(relay.close);
  });
  const { socket } = await service.dial(who);
  const reason = async (volume = 'photos') => (await service.guard.authorize(socket, volume, 'read')).reason;
  return { ...service, relay, who, socket, reason };
}

/** The guard closes a suspended client's connection soon after it has heard. */
const SHUT_OUT = /^(IDENTITY_SUSPENDED|CONNECTION_CLOSED)$/;

const suspend = ({ name }, node = server) => node.admin.ok.post(`/v1/identities/${name}/suspend`);
const guardsListed = async () => (await server.admin.ok.get('/v1/status')).guards;

test.each([
  ['the same node', () => server],
  ['another node', () => second],
])('decides from its start, and refuses as soon as a call to %s has returned', async (_, node) => {
  const { who, reason, guard, socket } = await following();
  expect(guard.isReady()).toBe(true);
  expect(await reason()).toBe('GRANTED');
  for (let round = 0; round < 10; round++) {
    const { id } = await grant(server, who.name, 'films', ['read']);
    await eventually(() => reason('films')).toBe('GRANTED');
    const transfer = await guard.begin(socket, 'films', 'read');
    await node().admin.ok.delete(`/v1/access-policies/${id}`);
    expect(transfer.signal.reason?.reason).toBe('NO_GRANT');
    expect(await reason('films')).toBe('NO_GRANT');
  }
  await suspend(who, node());
  expect(await reason()).toMatch(SHUT_OUT);
});

test('decides without asking, while certgate is out of reach', async () => {
  const { relay, reason } = await following();
  relay.down();
  expect(await reason()).toBe('GRANTED');
  expect(await reason('films')).toBe('NO_GRANT');
});

test.each(['hold', 'down'])('has no lease once it was waited out (%s), and registers again by itself', async (cut) => {
  const { who, relay, reason, guard, socket, dial } = await following({ leaseMs: 1000, timeoutMs: 300 });
  const bystander = await holder(server, 'photos', ['read']);
  await eventually(reason).toBe('GRANTED');
  const transfer = await guard.begin(socket, 'photos', 'read');
  relay[cut]();
  await suspend(who);
  expect(await reason()).toBe('AUTHORITY_UNAVAILABLE');
  expect(transfer.isAllowed()).toBe(false);
  expect(guard.isReady()).toBe(false);
  await eventually(guardsListed).toEqual([]);

  relay.open();
  const other = await dial(bystander);
  await eventually(async () => (await guard.authorize(other.socket, 'photos', 'read')).reason).toBe('GRANTED');
  expect(await guardsListed()).toMatchObject([{ identity: 'store', leaseMs: 1000 }]);
  expect((await guard.authorize((await dial(who)).socket, 'photos', 'read')).reason).toBe('IDENTITY_SUSPENDED');
});

test('a transfer knows that its lease is over before any timer has run', async () => {
  const { guard, socket } = await following();
  const transfer = await guard.begin(socket, 'photos', 'read');
  expect(transfer.isAllowed()).toBe(true);
  const later = vi.spyOn(performance, 'now').mockReturnValue(performance.now() + 600_000);
  const isAllowed = transfer.isAllowed();
  later.mockRestore();
  expect(isAllowed).toBe(false);
  expect(transfer.signal.reason.reason).toBe('AUTHORITY_UNAVAILABLE');
});

test('a transfer outlasts a lease that certgate has made shorter than the time between reviews', async () => {
  const brief = await startServer({ maxGuardLeaseMs: 50 }, { beside: server });
  onTestFinished(brief.stop);
  const { guard, socket, reason } = await following({}, brief);
  expect(await guardsListed()).toMatchObject([{ leaseMs: 50 }]);
  // A loaded machine can miss so short a lease, but not every time.
  const survives = async () => {
    await eventually(reason).toBe('GRANTED');
    const transfer = await guard.begin(socket, 'photos', 'read');
    await sleep(70);
    return !transfer.signal.aborted;
  };
  await eventually(survives).toBe(true);
});

describe('a certificate that the guard does not know', () => {
  test('is not turned away if it has just been issued, and those who wait share one catching up', async () => {
    const { who, relay, guard, dial } = await following();
    const asked = vi.spyOn(guard.client, 'followChanges');
    relay.hold();
    const sockets = [];
    for (let count = 0; count < 3; count++) sockets.push((await dial(await issue(server, who.name))).socket);
    const decisions = Promise.all(sockets.map((socket) => guard.authorize(socket, 'photos', 'read')));
    const transfer = guard.begin(sockets[0], 'photos', 'read');
    relay.open();
    expect((await decisions).map(({ reason }) => reason)).toEqual(['GRANTED', 'GRANTED', 'GRANTED']);
    expect((await transfer).allowed).toBe(true);
    // A review of the connections may have begun one more.
    expect(asked.mock.calls.length).toBeLessThanOrEqual(2);
  });

  test('is refused after one catching up, or as an outage if that fails', async () => {
    const { relay, guard, dial } = await following({ timeoutMs: 20_000 });
    const foreign = await holder(server, 'photos', ['read']);
    await server.core.write({ type: 'system', name: 'test' }, (unit) => {
      unit.remove(certificates, foreign.serial);
      unit.audit('test:Forget', 'system');
    });
    const reasonOn = async ({ socket }) => (await guard.authorize(socket, 'photos', 'read')).reason;
    const first = await dial(foreign);
    expect(await reasonOn(first)).toBe('CERTIFICATE_UNKNOWN');
    relay.down();
    expect(await reasonOn(first)).toBe('CERTIFICATE_UNKNOWN');
    expect(await reasonOn(await dial(foreign))).toBe('AUTHORITY_UNAVAILABLE');
  });
});

test('leaves when it is closed, so that no change waits for it', async () => {
  const { who, guard, reason } = await following();
  await guard.close();
  expect(await reason()).toBe('AUTHORITY_UNAVAILABLE');
  expect(await guardsListed()).toEqual([]);
  await suspend(who);
});

test('goes on under the same registration with another node when its own stops', async () => {
  const third = await startServer({ maxGuardLeaseMs: 600_000 }, { beside: server });
  const { who, reason } = await following({ url: [third.urls.mtls, server.urls.mtls] });
  const [{ registeredAt }] = await guardsListed();
  await third.stop();
  expect(await reason()).toBe('GRANTED');
  await suspend(who, second);
  expect(await reason()).toMatch(SHUT_OUT);
  expect(await guardsListed()).toMatchObject([{ registeredAt }]);
});

test('is waited for although a rewound database has lost its registration', async () => {
  const who = await holder(server, 'photos', ['read']);
  const { revision, commitId } = server.core.replica.position;
  const relay = await startRelay(server.config.mtlsPort);
  const service = await startGuarded(server, { ...files, mode: 'synchronous', url: relay.url, leaseMs: 1500 });
  onTestFinished(() => service.stop().finally(relay.close));
  const { socket } = await service.dial(who);
  const reason = async () => (await service.guard.authorize(socket, 'photos', 'read')).reason;
  await eventually(reason).toBe('GRANTED');
  relay.down();
  await sql`
    with undone as (delete from guards), forgotten as (delete from change_log where revision > ${revision})
    update revision set revision = ${revision}, head_commit_id = ${commitId}
  `.execute(server.core.db);
  await suspend(who);
  expect(await reason()).toBe('AUTHORITY_UNAVAILABLE');
});

test('is waited for after the restore of a backup from before it registered, and then follows the restored node', async () => {
  const [scratch, database] = [scratchDir(), await createDatabase()];
  const who = await holder(server, 'photos', ['read']);
  const [file, dataDir] = [join(scratch, 'backup'), join(scratch, 'data')];
  const env = { CERTGATE_BACKUP_PASSPHRASE: 'a passphrase of its own' };
  expect(await certgate(['backup', file], { env: { ...adminEnv(server), ...env } })).toMatchObject({ code: 0 });
  const restoring = await certgate(['restore', file, '--data-dir', dataDir, '--database-url', database.url], { env });
  expect(restoring).toMatchObject({ code: 0 });

  const { relay, guard, dial } = await following({ leaseMs: 4000 });
  const reason = async () => (await guard.authorize((await dial(who)).socket, 'photos', 'read')).reason;
  const starting = spawnServer(
    { dataDir, databaseUrl: database.url, maxGuardLeaseMs: 4000, drainDelayMs: 0 },
    { adminDir: server.dataDir },
  );
  expect(await reason()).toBe('GRANTED');
  relay.down();
  const restored = await starting;
  try {
    await suspend(who, restored);
    expect(await reason()).toBe('AUTHORITY_UNAVAILABLE');
    relay.retarget(restored.settings.mtlsPort);
    relay.open();
    await eventually(reason).toBe('IDENTITY_SUSPENDED');
    await guard.close();
  } finally {
    await restored.stop();
    await database.drop();
    rmSync(scratch, { recursive: true });
    // The first server never heard that the guard left.
    await suspend(who);
  }
}, 120_000);

test.each(['local', 'synchronous'])('denials in %s mode reach the decision log, and allows do not', async (mode) => {
  const { who, guard, socket } = await following({ mode });
  for (const volume of ['photos', 'films', 'no\0such']) await guard.authorize(socket, volume, 'read');
  const logged = async () => (await server.admin.ok.get(`/v1/decisions?subject=${who.name}`)).items.toReversed();
  const denial = { askedBy: 'store', action: 'volume:read', allowed: false };
  await eventually(logged).toMatchObject([
    { ...denial, resource: 'films', reason: 'NO_GRANT' },
    { ...denial, resource: '(malformed)', reason: 'VOLUME_UNKNOWN' },
  ]);
  await guard.authorize(socket, 'photos', 'delete');
  await guard.close();
  expect((await logged()).at(-1)).toMatchObject({ action: 'volume:delete' });
});

test("one client's flood of denials is counted, and does not keep another's out of the log", async () => {
  const { guard, socket, dial } = await following();
  const other = await holder(server, 'photos', ['read']);
  const quiet = await dial(other);
  await eventually(async () => (await guard.authorize(quiet.socket, 'photos', 'write')).reason).toBe('NO_GRANT');
  const flood = Array.from({ length: 10_000 }, () => guard.authorize(socket, 'films', 'read'));
  await Promise.all([...flood, guard.authorize(quiet.socket, 'photos', 'delete')]);
  const latest = async () => (await server.admin.ok.get(`/v1/decisions?subject=${other.name}`)).items[0]?.action;
  await eventually(latest).toBe('volume:delete');
  const { hours } = await server.admin.ok.get('/v1/decisions/counts?hours=2');
  expect(hours[0].dropped + hours[1].dropped).toBeGreaterThanOrEqual(7500);
});

test('is refused, with the reason, by a certgate that takes no more guards', async () => {
  const full = await startServer({ maxGuards: 0 }, { beside: server });
  onTestFinished(full.stop);
  await expect(createGuard({ ...files, url: full.urls.mtls, mode: 'synchronous' })).rejects.toMatchObject({
    code: 'TOO_MANY_GUARDS',
  });
});
