import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { adminEnv, certgate, scratchDir, spawnServer, toFlags } from '../../../../support/command.js';
import { freePorts } from '../../../../support/ports.js';
import { createDatabase } from '../../../../support/postgres.js';
import { newKey, outcome, startServer } from '../../../../support/server.js';
import { createToken, lacksSoftHsm, PIN, tokenProcesses } from '../../../../support/softhsm.js';
import { newAccount } from '../../acme/client.js';
import { activeOf, authoritiesOf, crlOf, desk, renewed } from '../peers.js';

const tools = desk();
const PATIENT = { timeout: 40_000, interval: 200 };
let [token, server] = [];

const renew = async (who) => who.post('/v1/certificates/renew', { csr: (await newKey()).csr });
const verdict = async (node, { cert }) => tools.verify(cert, await tools.published(node));
const warnings = async () => (await server.admin.ok.get('/v1/status')).warnings.map(({ code }) => code);

async function ocspSays(who) {
  tools.write({ 'leaf.pem': who.cert, 'issuer.pem': (await activeOf(server.admin)).certificate, 'ca.pem': server.ca });
  const text = await tools.openssl(
    `ocsp -issuer issuer.pem -cert leaf.pem -CAfile ca.pem -url ${server.urls.http}/pki/ocsp`,
  );
  expect(text).toContain('Response verify OK');
  return /leaf.pem: (\w+)/.exec(text)[1];
}

describe.skipIf(lacksSoftHsm())('with the CA keys in an HSM', () => {
  beforeAll(async () => {
    token = createToken();
    server = await startServer({ ...token.settings, pkcs11TimeoutMs: 50_000 });
  });
  afterAll(async () => {
    await server?.stop();
    token?.destroy();
  });

  it('set-up makes both keys in the token, which signs for every protocol and gives no key out', async () => {
    const cas = await authoritiesOf(server.admin);
    expect(cas).toMatchObject([{ keyInHsm: true }, { keyInHsm: true }]);
    expect(Object.keys(token.privateKeys()).sort()).toEqual(cas.map(({ id }) => `certgate ${id}`).sort());
    const machine = await server.identity('signed');
    expect(await verdict(server, machine)).toBe('OK');
    expect(await ocspSays(machine)).toBe('good');

    const client = await newAccount(server, 'by-acme');
    const notAfter = new Date(Math.floor(Date.now() / 1000 + 7200) * 1000).toISOString();
    expect(new Date((await client.obtain(client.names, { notAfter })).leaf.validTo).toISOString()).toBe(notAfter);
    const { token: secret } = await server.admin.ok.post('/v1/enrollment-tokens', {});
    const enrolled = await server.anonymous.post('/v1/enrollments', {
      name: 'by-token',
      csr: (await newKey('by-token')).csr,
      token: secret,
    });
    expect(enrolled.status).toBe(201);

    const exported = server.admin.post(`/v1/authorities/${cas[0].id}/export-key`, { passphrase: 'a long passphrase' });
    expect(await outcome(exported)).toBe('409 KEY_IN_HSM');
  });

  it('many renewals at once each get a certificate of their own, which is recorded once', async () => {
    const machine = await server.identity('busy');
    const replies = await Promise.all(Array.from({ length: 30 }, () => renew(machine)));
    expect(new Set(replies.map(({ body }) => body.serial)).size).toBe(30);
    expect((await server.admin.ok.get('/v1/certificates?identity=busy')).items).toHaveLength(31);
  });

  it('a hanging signature holds up no suspension, and is dropped if its identity was suspended meanwhile', async () => {
    const [victim, bystander] = [await server.identity('victim'), await server.identity('bystander')];
    const { replica, authority } = server.core;
    const issuing = replica.entities.authorities.get((await activeOf(server.admin)).id);
    const signs = vi.spyOn(authority.issuerOf(replica.entities, issuing).signer, 'sign');
    const [pid] = tokenProcesses();
    process.kill(pid, 'SIGSTOP');
    const renewals = [outcome(renew(victim)), outcome(renew(bystander))];
    try {
      const isLeaf = ([body]) => body.includes('victim') || body.includes('bystander');
      await vi.waitFor(() => expect(signs.mock.calls.filter(isLeaf)).toHaveLength(2), PATIENT);
      expect(await outcome(server.admin.post('/v1/identities/victim/suspend'))).toBe('200');
      expect(await outcome(victim.get('/v1/whoami'))).toBe('403 IDENTITY_SUSPENDED');
      expect(await Promise.race([...renewals, 'still waiting'])).toBe('still waiting');
    } finally {
      signs.mockRestore();
      process.kill(pid, 'SIGCONT');
    }
    expect(await Promise.all(renewals)).toEqual(['403 IDENTITY_SUSPENDED', '201']);
    expect((await server.admin.ok.get('/v1/certificates?identity=victim')).items).toHaveLength(1);
  });

  it('while the token is away, checks, revocations and OCSP go on, no CRL lies, and all recovers by itself', async () => {
    const [kept, revoked] = [await server.identity('kept'), await server.identity('revoked')];
    const intermediate = await activeOf(server.admin);
    const { number } = await crlOf(server, intermediate);
    token.unplug();
    try {
      // SoftHSM goes on from memory, as a real token does not.
      for (const pid of tokenProcesses()) process.kill(pid, 'SIGKILL');
      await vi.waitFor(async () => expect(await warnings()).toContain('HSM_UNAVAILABLE'), PATIENT);
      const refused = await renew(kept);
      expect(await outcome(refused)).toBe('503 HSM_UNAVAILABLE');
      expect(refused.body.detail).toContain('the HSM token "ca" cannot be used');
      expect(await server.core.metrics.metrics()).toContain('certgate_hsm_up 0');
      expect(await outcome(server.http.get('/readyz'))).toBe('200');

      const dueForReissue = await server.later(2 * 3_600_000, () => crlOf(server, intermediate));
      expect(dueForReissue.number).toBe(number);
      await server.admin.ok.post(`/v1/certificates/${revoked.serial}/revoke`, {});
      expect(await outcome(revoked.get('/v1/whoami'))).toBe('401 CERTIFICATE_REVOKED');
      expect(await outcome(kept.get('/v1/whoami'))).toBe('200');
      expect(await ocspSays(revoked)).toBe('revoked');
      expect(await outcome(server.http.get('/pki/crls.pem'))).toBe('503 HSM_UNAVAILABLE');
    } finally {
      token.plugIn();
    }
    await vi.waitFor(async () => expect(await outcome(renew(kept))).toBe('201'), PATIENT);
    expect(await warnings()).not.toContain('HSM_UNAVAILABLE');
    expect(await verdict(server, revoked)).toBe('certificate revoked');
  });

  it('an installation moves into the token by rotating, and a node without the flags does not move it back', async () => {
    const old = await startServer();
    onTestFinished(() => old.stop());
    const moved = await startServer(token.settings, { beside: old });
    try {
      const machine = await old.identity('mover');
      const before = Object.keys(token.privateKeys()).length;
      const { id } = await moved.admin.ok.post('/v1/authorities/rotate-root', {});
      await moved.admin.ok.post(`/v1/authorities/${id}/activate`);
      expect((await authoritiesOf(moved.admin)).map(({ state, keyInHsm }) => `${state} ${keyInHsm}`)).toEqual([
        'retired false',
        'retired false',
        'active true',
        'active true',
      ]);
      expect(await verdict(moved, await renewed(moved, moved.withCertificate(machine)))).toBe('OK');
      expect(await outcome(renew(machine))).toBe('503 HSM_NOT_CONFIGURED');
      expect(await outcome(old.admin.post('/v1/authorities/requests', {}))).toBe('503 HSM_NOT_CONFIGURED');

      tools.write({ 'next.csr': (await moved.admin.ok.post('/v1/authorities/requests', { keyType: 'p384' })).csr });
      expect(await tools.openssl('req -in next.csr -verify -noout')).toContain('verify OK');
      await moved.admin.ok.post(`/v1/authorities/${id}/revoke`, {});
      expect(await activeOf(moved.admin)).toMatchObject({ keyInHsm: true });
      expect(Object.keys(token.privateKeys())).toHaveLength(before + 4);
    } finally {
      await moved.stop();
    }
  });

  it('a backup holds no CA key: it serves with the token, and without it once the keys are replaced', async () => {
    const [scratch, database] = [scratchDir(), await createDatabase()];
    onTestFinished(() => database.drop().then(() => rmSync(scratch, { recursive: true })));
    const env = { CERTGATE_BACKUP_PASSPHRASE: 'a passphrase of its own', CERTGATE_PKCS11_PIN: PIN };
    const machine = await server.identity('survivor');
    const file = join(scratch, 'backup');
    const storage = { dataDir: join(scratch, 'data'), databaseUrl: database.url };
    const onHost = (args, settings = {}) => certgate([...args, ...toFlags({ ...storage, ...settings })], { env });
    await certgate(['backup', file], { env: { ...adminEnv(server), ...env } });
    expect(await onHost(['restore', file])).toMatchObject({ code: 0 });

    const { pkcs11Module } = token.settings;
    const whole = await onHost(['ca', 'replace-lost-keys', '--force'], { pkcs11Module, pkcs11Token: 'ca' });
    expect(whole.stdout + whole.stderr).toContain('No key is lost');
    expect((await onHost(['serve'], await freePorts())).stderr).toContain('run `certgate ca replace-lost-keys`');

    token.add('spare');
    const spare = { pkcs11Module, pkcs11Token: 'spare' };
    expect((await onHost(['ca', 'replace-lost-keys'], spare)).stderr).toContain('Add --force');
    expect(await onHost(['ca', 'replace-lost-keys', '--force'], spare)).toMatchObject({ code: 0 });
    const restored = await spawnServer({ ...storage, ...spare, drainDelayMs: 0 }, { adminDir: server.dataDir, env });
    try {
      expect(await outcome(renew(restored.withCertificate(machine)))).toBe('201');
      expect(await activeOf(restored.admin, 'root')).toMatchObject({ keyInHsm: true });
    } finally {
      expect((await restored.stop()).code).toBe(0);
    }
  });
});
