import { expect, test } from 'vitest';
import { DAY_MS } from '../../../../src/api/time.js';
import { startForTest } from '../../../faults/support.js';
import { queryOnce } from '../../../support/postgres.js';
import { newKey, outcome } from '../../../support/server.js';
import { sharedServer } from '../../../support/shared-server.js';
import { aGrant, anIdentity, certifiedBy } from '../../../support/things.js';

const JOB = 'delete what expired long ago';
const server = sharedServer({ retentionDays: 30 });
const query = (statement) => queryOnce(server.config.databaseUrl, statement);
const isIn = async (table, id) => (await query(`select from ${table} where id = '${id}'`)).length > 0;

/** Makes a certificate look as if it had expired so many days ago. */
async function age({ serial }, days) {
  const ended = `now() - interval '${days} days'`;
  await query(
    `update certificates set not_after = ${ended}, not_before = ${ended} - interval '30 days' where id = '${serial}'`,
  );
}

async function purge(node = server) {
  await node.runJob(JOB);
  await node.runJob('forget ended credentials');
}

test('old certificates go with their lineage, but not by default, and not the latest or the recent', async () => {
  const name = await anIdentity(server);
  const issue = () => certifiedBy(server, server.admin, name);
  const [old, recent, latest] = [await issue(), await issue(), await issue()];
  const only = await certifiedBy(server, server.admin, await anIdentity(server));
  await Promise.all([age(old, 31), age(recent, 29), age(only, 400)]);

  await purge(await startForTest({}, { beside: server }));
  expect(await isIn('certificates', old.serial)).toBe(true);
  await purge();
  expect(await isIn('certificates', old.serial)).toBe(false);
  expect(await isIn('lineage', old.serial)).toBe(false);
  for (const { serial } of [recent, latest, only]) expect(await isIn('certificates', serial)).toBe(true);
  const { items } = await server.admin.ok.get('/v1/audit?action=system:DeleteExpiredCertificates');
  expect(items).toMatchObject([{ details: { count: 1 } }]);
});

test('a compromise still reaches the descendants of a certificate that was deleted', async () => {
  const first = await server.identity('renewing');
  const renew = async (holder) => {
    const { key, csr } = await newKey();
    const { certificate, chain, serial } = await holder.ok.post('/v1/certificates/renew', { csr });
    return { ...server.withCertificate({ cert: certificate + chain, key }), serial };
  };
  const second = await renew(first);
  const third = await renew(second);
  await age(second, 100);
  await purge();
  expect(await isIn('certificates', second.serial)).toBe(false);

  await server.admin.ok.post(`/v1/certificates/${first.serial}/revoke`, { reason: 'keyCompromise' });
  expect(await outcome(third.get('/v1/whoami'))).toMatch(/^40\d CERTIFICATE_REVOKED/);
});

test('a certificate stays while its key is in use and something else was obtained with it', async () => {
  const name = await anIdentity(server);
  const { key, csr } = await newKey();
  const issue = () => server.admin.ok.post(`/v1/identities/${name}/certificates`, { csr });
  const [idle, used, current] = [await issue(), await issue(), await issue()];
  const holder = server.withCertificate({ cert: used.certificate + used.chain, key });
  const { accessKeyId, secretAccessKey } = await holder.ok.post('/admin/api/iam/access-keys', { username: name });
  await Promise.all([age(idle, 100), age(used, 100)]);
  await purge();
  expect(await isIn('certificates', idle.serial)).toBe(false);

  const withKey = server.withAuthorization(`AccessKey ${accessKeyId}:${secretAccessKey}`);
  expect(await outcome(withKey.get('/v1/whoami'))).toBe('200');
  await server.admin.ok.post(`/v1/certificates/${current.serial}/revoke`, { reason: 'keyCompromise' });
  expect((await withKey.get('/v1/whoami')).status).toBe(401);
});

test("a compromised key stays barred after its revoked identity's certificates are gone", async () => {
  const name = await anIdentity(server);
  const { csr } = await newKey();
  const stolen = await server.admin.ok.post(`/v1/identities/${name}/certificates`, { csr });
  await server.admin.ok.post(`/v1/certificates/${stolen.serial}/revoke`, { reason: 'keyCompromise' });
  await server.admin.ok.post(`/v1/identities/${name}/revoke`);
  await age(stolen, 100);
  await purge();
  expect(await isIn('certificates', stolen.serial)).toBe(false);
  const again = server.admin.post(`/v1/identities/${await anIdentity(server)}/certificates`, { csr });
  expect(await outcome(again)).toContain('KEY_COMPROMISED');
});

test('AccessPolicies go once they have been expired for that long', async () => {
  const identity = await anIdentity(server);
  const until = (days) =>
    aGrant(server, { identity }, { expiresAt: new Date(Date.now() + days * DAY_MS).toISOString() });
  const [old, recent, lasting] = [await until(1), await until(3), await aGrant(server, { identity })];
  await server.later(32 * DAY_MS, () => server.runJob(JOB));
  const { items } = await server.admin.ok.get('/v1/access-policies');
  expect(await isIn('access_policies', old)).toBe(false);
  expect(items.map(({ id }) => id).sort()).toEqual([recent, lasting].sort());
});

test('status shows the size of the database and of its tables, the largest first', async () => {
  await query(
    "insert into lineage (id, kind, identity_id, obtained_by, created_at) select n, 'login', n, '{}', now() from generate_series(1, 20000) n",
  );
  const { storage } = await server.admin.ok.get('/v1/status');
  expect(storage.tables[0].name).toBe('lineage');
  expect(storage.tables[0].bytes).toBeGreaterThan(1_000_000);
  expect(storage.bytes).toBeGreaterThan(storage.tables[0].bytes);
  expect(storage.freeBytes).toBeNull();
});
