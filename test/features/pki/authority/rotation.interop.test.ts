import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { SYSTEM } from '../../../../src/core/callers/caller.js';
import { authorities } from '../../../../src/core/db/entity-tables.js';
import { CAPABILITIES } from '../../../../src/server/capabilities.js';
import { recoverAdmin } from '../../../../src/server/setup/recover.js';
import { lacks } from '../../../support/programs.js';
import { caller, newKey, startServer } from '../../../support/server.js';
import { nginxWith } from './nginx.js';
import {
  activeOf,
  authoritiesOf,
  certificatesIn,
  crlOf,
  DAY,
  desk,
  keepCalling,
  nodeCertificate,
  refusal,
  renewed,
  warningsOf,
} from './peers.js';

// The tests of this file take one installation through its rotations, in order.

const tools = desk();
let [one, two, admin, nginx] = [];

beforeAll(async () => {
  one = await startServer();
  two = await startServer({}, { beside: one });
  admin = one.admin;
});
afterAll(async () => {
  await two?.stop();
  await one?.stop();
});

const issuerOf = async ({ serial }) => (await admin.ok.get(`/v1/certificates/${serial}`)).issuer;
const call = (node, { cert, key }, ca = one.ca) =>
  caller(node.urls.mtls, { ca, cert, key, keepAlive: false }).get('/v1/whoami');

async function ocsp(issuer, certificate) {
  tools.write({ 'issuer.pem': issuer.certificate, 'asked.pem': certificate, 'first.pem': one.ca });
  return tools.openssl(`ocsp -issuer issuer.pem -cert asked.pem -url ${two.urls.http}/pki/ocsp -CAfile first.pem`);
}

/** Makes the issuing intermediate look older, as TLS goes by the real clock. */
const age = (fields) =>
  one.core.write(SYSTEM, (unit) => {
    const active = [...unit.entities.authorities.values()].find(
      (ca) => ca.kind === 'intermediate' && ca.state === 'active',
    );
    unit.put(authorities, { ...active, ...fields });
    unit.audit('test:Age', 'system');
  });

describe.skipIf(lacks('openssl', 'nginx'))('rotation', () => {
  it('is for a super_admin alone', async () => {
    nginx = await nginxWith(one, tools);
    const [manager, operator] = [
      await one.identity('manager', { role: 'identity_manager' }),
      await one.identity('operator', { role: 'operator' }),
    ];
    const { id } = await activeOf(admin, 'root');
    const paths = [
      'rotate',
      'rotate-root',
      'requests',
      'import',
      ...['activate', 'revoke', 'export-key', 'remove-key'].map((step) => `${id}/${step}`),
    ];
    for (const path of [...paths.map((path) => `/v1/authorities/${path}`), '/v1/crls/import']) {
      for (const who of [manager, operator]) expect(refusal(await who.post(path)), path).toBe('403 NOT_ALLOWED');
    }
    expect([
      (await operator.post('/v1/crls/republish')).status,
      (await manager.post('/v1/crls/republish')).status,
    ]).toEqual([200, 403]);

    await admin.ok.post('/v1/roles', { name: 'rotator', actions: ['ca:RotateAuthority'] });
    const rotator = await one.identity('rotator', { role: 'rotator' });
    const exported = await rotator.post(`/v1/authorities/${id}/export-key`, { passphrase: 'a long passphrase' });
    expect(refusal(exported)).toBe('403 SUPER_ADMIN_ONLY');
  });

  it('publishes a new intermediate first, so that nginx needs no reload when it takes over', async () => {
    const old = await activeOf(admin);
    const before = await one.identity('before');
    let client = before;
    const stop = keepCalling([one, two], () => ({ ca: one.ca, cert: client.certificate, key: client.key }));

    const next = await admin.ok.post('/v1/authorities/rotate');
    expect(next).toMatchObject({ state: 'pending', parent: old.parent, hasKey: true });
    expect(Date.parse(next.activatesAt) - Date.now()).toBeGreaterThan(1.9 * DAY);
    expect(refusal(await two.admin.post('/v1/authorities/rotate'))).toBe('409 ROTATION_PENDING');
    client = await renewed(one, client);
    expect(await issuerOf(client)).toBe(old.id);
    const fetchedMeanwhile = await tools.published(two);

    await two.admin.ok.post(`/v1/authorities/${next.id}/activate`);
    client = await renewed(one, client);
    expect(await issuerOf(client)).toBe(next.id);
    expect(await nginx(fetchedMeanwhile, before, client)).toEqual([200, 200]);
    expect(await stop()).toEqual([]);
    expect(refusal(await admin.post(`/v1/authorities/${old.id}/activate`))).toBe('409 WRONG_STATE');

    await admin.ok.post('/v1/identities/before/suspend');
    expect((await crlOf(two, old)).reasons[before.serial]).toBe('certificateHold');
    expect(await ocsp(old, before.certificate)).toMatch(/: revoked[\s\S]*certificateHold/);
    expect(await nginx(await tools.published(one), before, client)).toEqual([400, 400]);
  });

  it('happens by itself at two thirds of the life, once, and moves the nodes along', async () => {
    const old = await activeOf(admin);
    await age({ createdAt: Date.now() - 11 * 365 * DAY });
    await Promise.all(
      [one, two].map((node) => node.core.replica.current().then(() => node.runJob('rotate the intermediate'))),
    );
    const pending = (await authoritiesOf(admin)).filter(({ state }) => state === 'pending');
    expect(pending).toHaveLength(1);
    expect((await activeOf(admin)).id).toBe(old.id);

    two.advance(2 * DAY + 1000);
    await two.core.replica.current();
    await two.runJob('rotate the intermediate');
    two.advance(-2 * DAY - 1000);
    expect((await activeOf(admin)).id).toBe(pending[0].id);
    for (const node of [one, two]) {
      expect((await nodeCertificate(node)).issuer).toContain(pending[0].id);
      const saved = () => readFileSync(join(node.dataDir, 'ca.pem'), 'utf8');
      await vi.waitFor(() => expect(saved()).toContain(pending[0].certificate), { timeout: 20_000 });
    }
  });

  it('cuts certificates short at the end of their chain', async () => {
    const { notAfter } = await activeOf(admin);
    expect(await warningsOf(admin)).toEqual([]);
    const end = Date.now() + 10 * DAY;
    await age({ notAfter: end, createdAt: Date.now() });
    expect(certificatesIn((await one.identity('short')).certificate)[0].notAfter).toBeLessThanOrEqual(end);
    await age({ notAfter: Date.parse(notAfter) });
  });

  it('ends all certificates of a revoked intermediate, but warns a caller who would be locked out', async () => {
    admin = await renewed(one, admin);
    const lost = await activeOf(admin);
    const victim = await two.identity('victim');
    await victim.ok.get('/v1/whoami');
    const before = await tools.published(one);
    const revoke = (who) => who.post(`/v1/authorities/${lost.id}/revoke`);
    expect(refusal(await revoke(admin))).toBe('409 WOULD_LOCK_OUT');
    expect(await activeOf(admin)).toMatchObject({ id: lost.id, liveCertificates: 3 });

    // The first admin certificate is under the first intermediate.
    admin = one.admin;
    const stop = keepCalling([one, two], () => ({ ca: one.ca, cert: admin.cert, key: admin.key }));
    expect((await revoke(admin)).body).toMatchObject({
      state: 'revoked',
      revocationReason: 'cACompromise',
      liveCertificates: 0,
    });
    const onOpenConnection = await victim.get('/v1/whoami');
    expect([refusal(onOpenConnection), onOpenConnection.headers.connection]).toEqual([
      '401 CERTIFICATE_REVOKED',
      'close',
    ]);
    expect(refusal(await call(one, victim))).toBe('401 CERTIFICATE_REVOKED');
    const check = { certificate: victim.certificate, volume: 'any', permission: 'read' };
    expect((await two.admin.ok.post('/v1/access/check', check)).reason).toBe('CERTIFICATE_REVOKED');
    expect(await admin.ok.get(`/v1/certificates/${victim.serial}`)).toMatchObject({
      status: 'revoked',
      revocationReason: 'cACompromise',
    });

    const root = await activeOf(admin, 'root');
    expect((await crlOf(two, root)).reasons).toEqual({ [lost.serial]: 'cACompromise' });
    const { reasons } = await crlOf(two, lost);
    // Its three identities' certificates, and the nodes' own.
    expect([reasons[victim.serial], Object.keys(reasons).length > 3]).toEqual(['cACompromise', true]);
    expect(await ocsp(root, lost.certificate)).toMatch(/: revoked[\s\S]*cACompromise/);
    expect(await ocsp(lost, victim.certificate)).toMatch(/: revoked[\s\S]*cACompromise/);
    const after = await tools.published(two);
    expect(after['ca.pem']).not.toContain(lost.certificate);
    const successor = await one.identity('successor');
    expect(await nginx({ ...before, 'crls.pem': after['crls.pem'] }, victim, successor)).toEqual([400, 200]);
    expect(await stop()).toEqual([]);
    expect(refusal(await revoke(admin))).toBe('409 ALREADY_REVOKED');
  });

  it('replaces the root while clients and nginx keep the old bundle, and then ends the old root', async () => {
    const old = await activeOf(admin, 'root');
    expect(refusal(await admin.post(`/v1/authorities/${old.id}/revoke`, { force: true }))).toBe('409 NO_SUCCESSOR');
    const before = await one.identity('rooted');
    let [client, ca] = [before, one.ca];
    const stop = keepCalling([one, two], () => ({ ca, cert: client.cert, key: client.key }));

    const next = await admin.ok.post('/v1/authorities/rotate-root', { afterSeconds: 0 });
    expect(next.state).toBe('active');
    client = await renewed(one, client);
    expect(await issuerOf(client)).toBe(next.id);
    const files = await tools.published(two);
    expect(await nginx({ ...files, 'ca.pem': old.certificate }, before, client)).toEqual([200, 200]);
    expect(await tools.verify(client.cert, files)).toBe('OK');
    expect((await call(two, client, old.certificate)).status).toBe(200);

    const root = await activeOf(admin, 'root');
    ca = files['ca.pem'];
    admin = await renewed(one, admin);
    await admin.ok.post(`/v1/authorities/${old.id}/revoke`, { reason: 'superseded' });
    for (const node of [one, two]) expect((await call(node, client, root.certificate)).status).toBe(200);
    expect(await stop()).toEqual([]);
    await expect(call(two, before, ca)).rejects.toThrow();
    expect(await two.http.ok.get('/pki/ca.pem')).toBe(root.certificate + next.certificate);
    expect(await tools.verify(client.cert, await tools.published(one))).toBe('OK');
    const { chain } = await client.ok.post('/v1/certificates/renew', { csr: (await newKey()).csr });
    expect(chain).toBe(next.certificate);
    expect(await admin.ok.post('/v1/audit/verify')).toMatchObject({ ok: true });
  });

  it('locks out a caller who insists, and leaves a CA for `admin recover` to issue with', async () => {
    const { id } = await activeOf(admin);
    await admin.ok.post(`/v1/authorities/${id}/revoke`, { force: true });
    expect(refusal(await admin.get('/v1/whoami'))).toBe('401 CERTIFICATE_REVOKED');
    await recoverAdmin(one.core, CAPABILITIES, 'admin');
    const [cert, key, ca] = ['admin.pem', 'admin-key.pem', 'ca.pem'].map((name) =>
      readFileSync(join(one.dataDir, name)),
    );
    expect((await call(two, { cert, key }, ca)).status).toBe(200);
  });
});
