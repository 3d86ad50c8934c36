import { X509Certificate } from 'node:crypto';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { DAY_MS } from '../../src/api/time.js';
import { ClockWatch } from '../../src/core/db/clock-watch.js';
import { certificates } from '../../src/core/db/entity-tables.js';
import { confirmClock } from '../../src/server/setup/confirm-clock.js';
import { queryOnce } from '../support/postgres.js';
import { newKey, outcome } from '../support/server.js';
import { sharedServer } from '../support/shared-server.js';
import { anIdentity, aVolume, reasonFor } from '../support/things.js';
import { startForTest, warningCodes } from './support.js';

const HOUR_MS = 3_600_000;
const YEAR_MS = 365 * DAY_MS;

/** Shifts the clock of this whole process, though not the one by which TLS judges certificates. */
function shiftHostClock(ms) {
  const { now } = Date;
  vi.spyOn(Date, 'now').mockImplementation(() => now() + ms);
}
afterEach(vi.restoreAllMocks);

describe('a running node', () => {
  const server = sharedServer();
  const query = (statement) => queryOnce(server.config.databaseUrl, statement);

  test.each([5 * YEAR_MS, 2 * HOUR_MS, -2 * HOUR_MS, -5 * YEAR_MS])(
    'whose clock jumps by %i ms takes access away, by the right time, and does nothing else',
    async (jump) => {
      const [name, waiting] = [await anIdentity(server), await anIdentity(server, 'PENDING_APPROVAL')];
      const volume = await aVolume(server);
      const { csr } = await newKey();
      const before = Date.now();
      shiftHostClock(jump);

      const refused = [
        server.http.get('/readyz'),
        server.http.get('/pki/crls.pem'),
        server.admin.post('/v1/access/check', { identity: name, volume, permission: 'read' }),
        server.admin.post(`/v1/identities/${name}/certificates`, { csr }),
        server.admin.post(`/v1/identities/${waiting}/approve`),
      ];
      for (const reply of refused) expect(await outcome(reply)).toBe('503 CLOCK_WRONG');
      await expect(server.core.write({ type: 'system', name: 'test' }, () => {})).rejects.toThrow("the host's clock");
      expect(await warningCodes(server)).toEqual(['CLOCK_WRONG']);
      for (const job of ['rotate the intermediate', 'delete identities that waited too long', 'forget old records']) {
        await server.runJob(job);
      }
      await server.admin.ok.post(`/v1/identities/${name}/revoke`);

      vi.restoreAllMocks();
      const { stateChangedAt } = server.core.replica.entities.identityNamed(name);
      expect(Math.abs(stateChangedAt - before)).toBeLessThan(HOUR_MS);
      expect(await reasonFor(server, { identity: name }, volume)).toBe('IDENTITY_REVOKED');
      expect((await server.admin.ok.get(`/v1/identities/${waiting}`)).state).toBe('PENDING_APPROVAL');
      expect(server.core.replica.entities.authorities.size).toBe(2);
    },
  );

  test('whose clock is a little off serves, and warns', async () => {
    shiftHostClock(50_000);
    await server.runJob('compare the clocks');
    expect(await outcome(server.http.get('/readyz'))).toBe('200');
    expect(await warningCodes(server)).toEqual(['CLOCK_DRIFT']);
  });

  test('records the time as it passes, and goes on by itself after a month of rest', async () => {
    await query("update recorded_time set time = now() - interval '30 days'");
    await server.runJob('compare the clocks');
    expect(await outcome(server.http.get('/readyz'))).toBe('200');
    expect(await query("select from recorded_time where time > now() - interval '1 hour'")).toHaveLength(1);
  });

  test.each(['-', '+'])('waits for a confirmation when the recorded time is %s1 year', async (sign) => {
    await query(`update recorded_time set time = now() ${sign} interval '1 year'`);
    await server.runJob('compare the clocks');
    await server.runJob('compare the clocks');
    expect((await server.http.get('/readyz')).body).toMatchObject({
      code: 'CLOCK_WRONG',
      detail: expect.stringContaining('certgate clock confirm'),
    });
    const clockWatch = new ClockWatch(server.config);
    await clockWatch.read(server.core.db);
    expect(clockWatch.doubt()).toMatchObject({ against: 'record' });
  });

  test('reads back what it forgot while its clock was ahead', async () => {
    await query('update recorded_time set time = now()');
    await server.runJob('compare the clocks');
    const held = () => certificates.in(server.core.replica.entities).size;
    await server.later(60 * DAY_MS, () => server.runJob('forget old records'));
    expect(held()).toBe(0);
    await server.runJob('recall records after the clock was set back');
    expect(held()).toBe(1);
  });
});

test('an intermediate that a wrong clock activated is replaced at once, and revoked on request', async () => {
  const server = await startForTest();
  const name = await anIdentity(server);
  const { csr } = await newKey();
  const issuer = () =>
    [...server.core.replica.entities.authorities.values()].find(
      (ca) => ca.kind === 'intermediate' && ca.state === 'active',
    ).id;
  const future = await server.later(6 * YEAR_MS, async () => {
    await server.runJob('rotate the intermediate');
    return issuer();
  });

  await server.runJob('rotate the intermediate');
  expect(issuer()).not.toBe(future);
  const { certificate, chain } = await server.admin.ok.post(`/v1/identities/${name}/certificates`, { csr });
  for (const pem of [certificate, chain])
    expect(Date.parse(new X509Certificate(pem).validFrom)).toBeLessThan(Date.now());
  expect(await warningCodes(server)).toContain('CA_NOT_YET_VALID');

  expect(await confirmClock(server.core, false)).toMatchObject({ futureAuthorities: [future], revoked: false });
  expect(await warningCodes(server)).toContain('CA_NOT_YET_VALID');
  expect(await confirmClock(server.core, true)).toMatchObject({ futureAuthorities: [future], newRoot: false });
  expect(await warningCodes(server)).toEqual([]);
});
