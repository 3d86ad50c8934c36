import pg from 'pg';
import { expect, test, vi } from 'vitest';
import { limitWrites } from '../../../src/core/writes/limit.js';
import { outcome, unique } from '../../support/server.js';
import { sharedServer } from '../../support/shared-server.js';

const server = sharedServer({ maxWritesPerMinute: 50 });

test("ten minutes' writes can be made at once, and then they come at the rate", () => {
  const count = limitWrites(6);
  const allowedAt = (now) => {
    for (let allowed = 0; ; allowed++) {
      try {
        count('one', false, now);
      } catch ({ extra }) {
        return { allowed, wait: extra.retryAfterSeconds };
      }
    }
  };
  expect(allowedAt(0)).toEqual({ allowed: 60, wait: 10 });
  expect(allowedAt(30_000).allowed).toBe(3);
  expect(allowedAt(86_400_000).allowed).toBe(60);
  expect(allowedAt(0).allowed, 'after the clock was set back').toBe(60);
});

test('a client that writes on 400 connections cannot delay its own suspension', async () => {
  const client = await server.identity(unique('flood'), { role: 'volume_manager' });
  const holder = new pg.Client(server.config.databaseUrl);
  await holder.connect();
  await holder.query('begin; select from revision for update');
  const arrived = vi.spyOn(server.core.lastUses, 'note');
  const flood = Array.from({ length: 400 }, () => outcome(client.post('/v1/volume-groups', { name: unique() })));
  await vi.waitUntil(() => arrived.mock.calls.length === 400, { timeout: 30_000 });
  const suspension = server.admin.post(`/v1/identities/${client.name}/suspend`);
  await vi.waitUntil(() => arrived.mock.calls.length === 401, { timeout: 30_000 });
  await holder.end();
  arrived.mockRestore();
  expect((await suspension).status).toBe(200);
  const wentFirst = (await Promise.all(flood)).filter((one) => one !== '403 IDENTITY_SUSPENDED');
  expect(wentFirst, 'the one that was under way').toEqual(['201']);
});

test('a caller at its limit is told to wait and is named in status, and can still take access away', async () => {
  const [client, other] = [
    await server.identity(unique('loop'), { role: 'identity_manager' }),
    await server.identity(unique()),
  ];
  const replies = await Promise.all(
    Array.from({ length: 600 }, () => client.post('/v1/groups', { name: 'admin-group' })),
  );
  expect(replies.find(({ status }) => status === 429)).toMatchObject({
    body: { code: 'TOO_MANY_WRITES' },
    headers: { 'retry-after': expect.stringMatching(/^[12]$/) },
  });
  expect(await outcome(other.post('/admin/api/iam/access-keys', { username: other.name })), 'another caller').toBe(
    '201',
  );
  expect(await outcome(client.post(`/v1/identities/${other.name}/suspend`))).toBe('200');
  const { warnings } = await server.admin.ok.get('/v1/status');
  expect(warnings).toContainEqual({ code: 'TOO_MANY_WRITES', detail: expect.stringContaining(`"${client.name}"`) });
});
