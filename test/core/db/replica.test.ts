import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { queryOnce } from '../../support/postgres.js';
import { outcome, startServer, unique } from '../../support/server.js';
import { sharedServer } from '../../support/shared-server.js';
import { aGrant, aGroup, anIdentity, aVolume, reasonFor } from '../../support/things.js';
import { openLink } from './link.js';

const PATIENTLY = { timeout: 30_000, interval: 10 };
const server = sharedServer();
const query = (statement) => queryOnce(server.config.databaseUrl, statement);
const step = (name, verb, node = server) => node.admin.ok.post(`/v1/identities/${name}/${verb}`);

function linkedNode(settings) {
  const node = {};
  beforeAll(async () => {
    const link = await openLink(server.config.databaseUrl);
    Object.assign(node, await startServer({ databaseUrl: link.url, ...settings }, { beside: server }), { link });
  });
  afterAll(async () => {
    node.link.release();
    await node.stop();
    node.link.close();
  });
  return node;
}

async function aReader() {
  const [name, volume] = [await anIdentity(server), await aVolume(server)];
  const grant = await aGrant(server, { identity: name });
  const check = { identity: name, volume, permission: 'read' };
  return { name, grant, check, on: (node) => reasonFor(node, { identity: name }, volume) };
}

describe('a second node', () => {
  const other = linkedNode({ barrierTimeoutMs: 60_000 });

  function countReloads() {
    const seen = { reloads: 0 };
    onTestFinished(other.core.replica.follow((how) => how === 'reloaded' && seen.reloads++));
    return seen;
  }

  /** Leaves it with a revision read whose answer is on its way. */
  async function stall() {
    await other.core.replica.current();
    other.link.holdReplies();
    await vi.waitUntil(() => other.link.isHolding(other.core.replica.position.commitId), PATIENTLY);
  }

  test('obeys a change at the very next request, in both directions, without reloading', async () => {
    const [reader, seen] = [await aReader(), countReloads()];
    for (let round = 0; round < 15; round++) {
      await step(reader.name, 'suspend');
      expect(await reader.on(other)).toBe('IDENTITY_SUSPENDED');
      await step(reader.name, 'resume', other);
      expect(await reader.on(server)).toBe('GRANTED');
    }
    await server.admin.ok.delete(`/v1/access-policies/${reader.grant}`);
    expect(await reader.on(other)).toBe('NO_GRANT');
    expect(seen.reloads).toBe(0);
  });

  test('does not answer from a revision read that began before the request', async () => {
    const reader = await aReader();
    await stall();
    await step(reader.name, 'suspend');
    const { current } = other.core.replica;
    let arrived = false;
    const waits = vi.spyOn(other.core.replica, 'current').mockImplementation(() => {
      // Periodic jobs wait at the barrier too.
      arrived ||= new Error().stack.includes('pipeline');
      return current();
    });
    const reason = reader.on(other);
    await vi.waitUntil(() => arrived, PATIENTLY);
    waits.mockRestore();
    other.link.release();
    expect(await reason).toBe('IDENTITY_SUSPENDED');
  });

  test.each([
    ['in the middle', 'revision = (select revision - 1 from revision)'],
    ['at its own position', 'revision < (select revision from revision)'],
    ['at the end', 'revision >= (select revision - 1 from revision)'],
  ])('reloads after a gap in the log %s', async (_, lost) => {
    const reader = await aReader();
    await stall();
    const seen = countReloads();
    await aGroup(server);
    await step(reader.name, 'suspend');
    await aGroup(server);
    await query(`delete from change_log where ${lost}`);
    other.link.release();
    expect(await reader.on(other)).toBe('IDENTITY_SUSPENDED');
    expect(seen.reloads).toBe(1);
  });

  describe('when the database is restored', () => {
    /** Gives a function that puts every table back as it is now, in one transaction. */
    async function backUp() {
      const schema = unique('backup').replace('-', '');
      const tables = await query("select tablename as name from pg_tables where schemaname = 'public'");
      const each = (statement) => tables.map(({ name }) => statement(name)).join(';');
      await query(`create schema ${schema}; ${each((name) => `create table ${schema}.${name} as table ${name}`)}`);
      const refill = (name) =>
        `delete from ${name}; insert into ${name} overriding system value table ${schema}.${name}`;
      return () => query(`set session_replication_role = replica; ${each(refill)}`);
    }

    test('forgets what was granted after the backup', async () => {
      const [name, volume] = [await anIdentity(server), await aVolume(server)];
      const restore = await backUp();
      await aGrant(server, { identity: name });
      expect(await reasonFor(other, { identity: name }, volume)).toBe('GRANTED');
      await restore();
      for (const node of [other, server]) expect(await reasonFor(node, { identity: name }, volume)).toBe('NO_GRANT');
    });

    test.each([0, 2])('notices another history that has reached its revision plus %i', async (further) => {
      const reader = await aReader();
      const toFork = await backUp();
      await step(reader.name, 'suspend');
      for (let count = 0; count < further; count++) await aGroup(server);
      const toOtherHistory = await backUp();
      await toFork();
      await aGroup(server);
      expect(await reader.on(other)).toBe('GRANTED');
      await toOtherHistory();
      expect(await reader.on(other)).toBe('IDENTITY_SUSPENDED');
    });
  });
});

describe('a node whose database goes silent', () => {
  const other = linkedNode({ barrierTimeoutMs: 1000 });

  test('answers 503 and never a stale allow, and recovers by itself', async () => {
    const reader = await aReader();
    await expect.poll(() => reader.on(other), PATIENTLY).toBe('GRANTED');
    other.link.holdReplies();
    await step(reader.name, 'suspend');
    const replies = await Promise.all([
      other.admin.post('/v1/access/check', reader.check),
      other.admin.post('/v1/groups', { name: 'unheard' }),
      other.http.get('/readyz'),
    ]);
    expect(await Promise.all(replies.map(outcome))).toEqual(Array(3).fill('503 DATABASE_UNAVAILABLE'));
    expect(replies[0].headers['retry-after']).toBe('1');
    expect(await outcome(other.http.get('/healthz'))).toBe('200');
    other.link.release();
    await expect.poll(() => reader.on(other), PATIENTLY).toBe('IDENTITY_SUSPENDED');
    expect(await outcome(server.admin.get('/v1/groups/unheard'))).toBe('404 GROUP_NOT_FOUND');
  });
});

test('a node answers nothing once a newer one has changed a table that it does not know', async () => {
  const reader = await aReader();
  await query(`
    update revision set revision = revision + 1;
    insert into change_log select revision, head_commit_id, '[["future", "1", null]]' from revision`);
  expect(await outcome(server.admin.post('/v1/access/check', reader.check))).toBe('503 DATABASE_UNAVAILABLE');
});
