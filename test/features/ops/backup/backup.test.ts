import { existsSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { parseCertificate, parseCrl, readCertificates, readCrls } from '../../../../ca/index.js';
import { failing, runHere } from '../../../cli/harness.js';
import { adminEnv, certgate, scratchDir, spawnServer } from '../../../support/command.js';
import { createDatabase, queryOnce } from '../../../support/postgres.js';
import { startServer, unique } from '../../../support/server.js';

const env = { CERTGATE_BACKUP_PASSPHRASE: 'a passphrase of its own' };
const scratch = scratchDir();
const file = join(scratch, 'first.backup');
let server;
let kept;
let accessKey;
let crlNumberBefore;

async function issuerCrl({ http, ca }) {
  const issuer = parseCertificate(readCertificates(ca)[1]);
  return parseCrl(readCrls(await http.ok.get('/pki/crls.pem'))[1], issuer);
}

async function expectEverythingWorks(restored) {
  const check = { self: true, volume: 'logs', permission: 'read' };
  expect(await restored.withCertificate(kept).ok.post('/v1/access/check', check)).toMatchObject({ allowed: true });
  expect(await restored.withAuthorization(`Token ${accessKey.token}`).ok.get('/v1/whoami')).toMatchObject({
    attributes: { odd: 'a "b", (c) \\ {d}\n\u00e9' },
  });
  expect((await restored.admin.ok.get('/v1/identities/gone')).state).toBe('REVOKED');
  await restored.identity(`new-${restored.settings.mtlsPort}`);
  await restored.admin.ok.post('/v1/access/check', { identity: 'gone', volume: 'logs', permission: 'read' });
  expect((await restored.admin.ok.get('/v1/decisions?subject=gone')).items.length).toBeGreaterThan(1);
  expect(await restored.admin.ok.post('/v1/audit/verify')).toMatchObject({ ok: true });
  const { number } = await issuerCrl(restored);
  expect(number).toBeGreaterThan(crlNumberBefore);
  crlNumberBefore = number;
}

beforeAll(async () => {
  server = await startServer();
  const admin = server.admin.ok;
  kept = await server.identity('kept', { attributes: { odd: 'a "b", (c) \\ {d}\n\u00e9' } });
  await server.identity('gone');
  await admin.post('/v1/identities/gone/revoke');
  await admin.post('/v1/volume-groups', { name: 'ops' });
  await admin.post('/v1/volumes', { name: 'logs', volumeGroup: 'ops' });
  await admin.post('/v1/access-policies', { subject: { identity: 'kept' }, scope: 'system', permissions: ['read'] });
  accessKey = await admin.post('/admin/api/iam/access-keys', { username: 'kept' });
  await admin.post('/v1/access/check', { identity: 'gone', volume: 'logs', permission: 'read' });
  await server.runJob('log decisions');
  await issuerCrl(server);

  let writing = true;
  const writes = (async () => {
    for (let made = 0; writing; made++) await server.identity(`meanwhile-${made}`);
  })();
  const { code, stderr } = await certgate(['backup', file], { env: { ...adminEnv(server), ...env } });
  writing = false;
  await writes;
  if (code !== 0) throw new Error(stderr);

  await admin.post('/v1/identities/kept/revoke');
  crlNumberBefore = (await issuerCrl(server)).number;
});
afterAll(async () => {
  await server.stop();
  rmSync(scratch, { recursive: true, force: true });
});

describe('a backup', () => {
  test('is private, encrypted and audited', async () => {
    expect(statSync(file).mode & 0o777).toBe(0o600);
    expect(readFileSync(file).includes('admin')).toBe(false);
    expect((await server.admin.ok.get('/v1/audit?action=system:Backup')).items).toMatchObject([{ actor: 'admin' }]);
  });

  test('replaces no file, and needs a real passphrase', async () => {
    expect(await runHere(['backup', file], { ...adminEnv(server), ...env })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('exists'),
    });
    expect((await server.admin.post('/v1/backup', { passphrase: 'short' })).status).toBe(400);
  });

  test.each([
    [['--database-url', 'postgres://127.0.0.1:1/other'], {}],
    [['--master-key-file', 'other.key'], {}],
    [[], { CERTGATE_DATABASE_URL: 'postgres://127.0.0.1:1/other' }],
  ])("is not taken from the profile's server when %j %j names another", async (flags, variables) => {
    const other = join(scratch, unique());
    const result = await runHere(['backup', other, ...flags], { ...adminEnv(server), ...env, ...variables });
    expect([result, existsSync(other)]).toMatchObject([failing(1, /--data-dir/), false]);
  });

  test('is refused to anyone but a super_admin, even with the action', async () => {
    await server.admin.ok.post('/v1/roles', { name: 'archivist', actions: ['system:Backup'] });
    const archivist = await server.identity('archivist', { role: 'archivist' });
    const { status, body } = await archivist.post('/v1/backup', { passphrase: 'long enough for a backup' });
    expect([status, body.code]).toEqual([403, 'SUPER_ADMIN_ONLY']);
  });
});

describe('a restore', () => {
  test('moves everything to the embedded database and back out, without the old master key', async () => {
    const dataDir = join(scratch, 'embedded');
    const { code, stderr } = await certgate(['restore', file, '--data-dir', dataDir], { env });
    expect([code, stderr]).toEqual([0, expect.stringMatching(/WARNING: revocations.* are lost/)]);
    const embedded = await spawnServer({ dataDir }, { adminDir: server.dataDir });
    const second = join(scratch, 'second.backup');
    try {
      await expectEverythingWorks(embedded);
      expect((await certgate(['backup', second, '--data-dir', dataDir], { env })).code).toBe(0);
    } finally {
      await embedded.stop();
    }

    const database = await createDatabase();
    const settings = { dataDir: join(scratch, 'outside'), databaseUrl: database.url };
    const passphraseFile = join(scratch, 'passphrase.txt');
    writeFileSync(passphraseFile, `\uFEFF${env.CERTGATE_BACKUP_PASSPHRASE}\r\n`, 'utf16le');
    const flags = ['--data-dir', settings.dataDir, '--database-url', database.url, '--passphrase-file', passphraseFile];
    expect((await certgate(['restore', second, ...flags])).code).toBe(0);
    const outside = await spawnServer(settings, { adminDir: server.dataDir });
    await expectEverythingWorks(outside).finally(() => outside.stop().then(database.drop));
  }, 120_000);

  test('leaves nothing behind when the file is cut short', async () => {
    const [cut, dataDir] = [join(scratch, 'cut.backup'), join(scratch, 'untouched')];
    writeFileSync(cut, readFileSync(file).subarray(0, -30));
    expect(await runHere(['restore', cut, '--data-dir', dataDir], env)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('cut short'),
    });
    expect(existsSync(dataDir)).toBe(false);
  });

  test('refuses a database that is in use', async () => {
    const { databaseUrl } = server.config;
    const result = await runHere(
      ['restore', file, '--data-dir', join(scratch, 'refused'), '--database-url', databaseUrl],
      env,
    );
    expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining('only into an empty one') });
    expect(await queryOnce(databaseUrl, "select state from identities where name = 'kept'")).toEqual([
      { state: 'REVOKED' },
    ]);
  });
});
