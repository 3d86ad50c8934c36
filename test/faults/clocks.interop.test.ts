import { X509Certificate } from 'node:crypto';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import 'reflect-metadata';
import { X509Crl } from '@peculiar/x509';
import { describe, expect, onTestFinished, test } from 'vitest';
import { certgate, scratchDir, spawnServer, toFlags } from '../support/command.js';
import { clockFromFile, shiftedClock } from '../support/faketime.js';
import { createDatabase, queryOnce } from '../support/postgres.js';
import { lacks } from '../support/programs.js';
import { outcome } from '../support/server.js';
import { anIdentity } from '../support/things.js';
import { buildRelease, lacksRelease } from '../upgrade/released.js';
import { PATIENTLY, startForTest, warningCodes } from './support.js';

const LONG = 180_000;

function aFolder() {
  const folder = scratchDir();
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return folder;
}

async function spawnForTest(settings, options = {}) {
  const node = await spawnServer({ drainDelayMs: 0, ...settings }, options);
  onTestFinished(() => node.stop());
  return node;
}

const besideOf = ({ config, dataDir }) => ({
  dataDir: aFolder(),
  databaseUrl: config.databaseUrl,
  masterKeyFile: join(dataDir, 'master.key'),
});
const readiness = (node) => outcome(node.http.get('/readyz'));

describe.skipIf(lacks('faketime'))('under libfaketime', () => {
  test(
    'a node that starts five years ahead refuses to act, says why, and leaves nothing behind',
    async () => {
      const server = await startForTest();
      const env = shiftedClock('+5y');
      const ahead = await spawnForTest(besideOf(server), { env, adminDir: server.dataDir });
      expect(await readiness(ahead)).toBe('503 CLOCK_WRONG');
      expect(await outcome(ahead.http.get('/pki/crls.pem'))).toBe('503 CLOCK_WRONG');
      // Its own certificate is dated by the database's clock, so a client still hears the reason.
      expect(await outcome(ahead.anonymous.get('/readyz'))).toBe('503 CLOCK_WRONG');
      expect(await warningCodes(server)).toEqual(['NODE_CLOCK_WRONG']);

      const flags = toFlags(ahead.settings);
      expect(await certgate(['doctor', ...flags], { env })).toMatchObject({
        code: 3,
        stdout: expect.stringMatching(/clock +fault +the host's clock says/),
      });
      expect(await certgate(['clock', 'confirm', ...flags], { env })).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('Nothing was changed'),
      });
      await ahead.stop();
      expect((await server.admin.ok.get('/v1/status')).authorities).toHaveLength(2);
      expect(await outcome((await server.identity('afterwards')).get('/v1/whoami'))).toBe('200');
    },
    LONG,
  );

  test('nothing is set up by a clock that disagrees with the database', async () => {
    const { url, drop } = await createDatabase();
    onTestFinished(drop);
    const init = ['init', '--data-dir', aFolder(), '--database-url', url];
    expect(await certgate(init, { env: shiftedClock('+5y') })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('Nothing was set up'),
    });
    expect(await queryOnce(url, 'select from authorities')).toEqual([]);
  });

  test(
    'the embedded database outlives a wrong start, and goes on after years once the time is confirmed',
    async () => {
      const [dataDir, shiftFile] = [aFolder(), join(aFolder(), 'shift')];
      const first = await spawnForTest({ dataDir });
      const waiting = await anIdentity(first, 'PENDING_APPROVAL');
      await first.stop();

      writeFileSync(shiftFile, '+6y');
      const env = clockFromFile(shiftFile);
      const node = await spawnForTest(first.settings, { env });
      expect((await node.http.get('/readyz')).body.detail).toContain('certgate last ran at');
      writeFileSync(shiftFile, '+0');
      await expect.poll(() => readiness(node), PATIENTLY).toBe('200');
      expect((await node.admin.ok.get(`/v1/identities/${waiting}`)).state).toBe('PENDING_APPROVAL');
      expect((await node.admin.ok.get('/v1/status')).authorities).toHaveLength(2);

      writeFileSync(shiftFile, '+6y');
      await expect.poll(() => readiness(node), PATIENTLY).toBe('503 CLOCK_WRONG');
      const onHost = (...command) => certgate([...command, '--data-dir', dataDir], { env });
      expect(await onHost('admin', 'recover')).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('certgate clock confirm'),
      });
      expect(await onHost('clock', 'confirm')).toMatchObject({ code: 0 });
      expect(await onHost('admin', 'recover')).toMatchObject({ code: 0 });
      await expect.poll(() => readiness(node), PATIENTLY).toBe('200');
      const identity = ['--url', node.urls.mtls, '--ca', 'ca.pem', '--cert', 'admin.pem', '--key', 'admin-key.pem'];
      expect(await certgate(['whoami', ...identity], { env, cwd: dataDir })).toMatchObject({ code: 0 });
    },
    LONG,
  );

  test(
    'an installation that was set up five years ahead gets a new root from its host',
    async () => {
      const dataDir = aFolder();
      await (await spawnForTest({ dataDir }, { env: shiftedClock('+5y') })).stop();
      const { stdout } = await certgate(['clock', 'confirm', '--revoke-future', '--json', '--data-dir', dataDir]);
      expect(JSON.parse(stdout)).toMatchObject({ newRoot: true, futureCertificates: [expect.any(String)] });
      expect(await certgate(['admin', 'recover', '--data-dir', dataDir])).toMatchObject({ code: 0 });
      const node = await spawnForTest({ dataDir });
      expect(await warningCodes(node)).not.toContain('CA_NOT_YET_VALID');
      expect(Date.parse(new X509Certificate(readFileSync(join(dataDir, 'ca.pem'))).validFrom)).toBeLessThan(Date.now());
    },
    LONG,
  );

  test(
    'a CRL that a node signed by a clock that ran ahead is reissued',
    async () => {
      const server = await startForTest();
      const { id } = (await server.admin.ok.get('/v1/status')).authorities.find(({ kind }) => kind === 'intermediate');
      const startOfCrl = async (node) =>
        Number(new X509Crl((await node.http.get(`/pki/crl/${id}.crl`)).bytes).thisUpdate);
      await startOfCrl(server);
      const lenient = { ...besideOf(server), maxClockSkewSeconds: 3 * 3600 };
      const ahead = await spawnForTest(lenient, { env: shiftedClock('+2h'), adminDir: server.dataDir });
      expect(await startOfCrl(ahead)).toBeGreaterThan(Date.now());
      await ahead.stop();
      expect(await startOfCrl(server)).toBeLessThan(Date.now());
    },
    LONG,
  );

  test.skipIf(lacksRelease())(
    'an installation that version 0.1.0 locked with a wrong clock works again once upgraded',
    async () => {
      const { main } = buildRelease();
      const { url: databaseUrl, drop } = await createDatabase();
      onTestFinished(drop);
      const settings = { dataDir: aFolder(), databaseUrl };
      await certgate(['init', ...toFlags(settings)], { main });
      await (await spawnForTest(settings, { main, env: shiftedClock('+5y') })).stop();
      const future = "select id from authorities where state = 'active' and created_at > now()";
      expect(await queryOnce(databaseUrl, future)).toHaveLength(1);

      const node = await spawnForTest(settings);
      expect(await outcome((await node.identity('afterwards')).get('/v1/whoami'))).toBe('200');
      expect(await warningCodes(node)).toEqual(['CA_NOT_YET_VALID']);
      expect(await certgate(['clock', 'confirm', '--revoke-future', ...toFlags(settings)])).toMatchObject({ code: 0 });
      expect(await warningCodes(node)).toEqual([]);
    },
    LONG,
  );
});
