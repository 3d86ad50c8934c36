import { createPrivateKey, sign } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { generateKey } from '../../../../ca/index.js';
import { possessionStatement } from '../../../../src/api/authorities.js';
import { adminEnv, certgate } from '../../../support/command.js';
import { queryOnce } from '../../../support/postgres.js';
import { startServer } from '../../../support/server.js';
import { activeOf, crlOf, DAY, desk, keepCalling, refusal, renewed, warningsOf } from './peers.js';

// The tests of this file follow one root, in order.

const PASSPHRASE = 'kept in the säfe, twice';
const tools = desk();
let [one, two, root] = [];

beforeAll(async () => {
  one = await startServer();
  two = await startServer({}, { beside: one });
  root = await activeOf(one.admin, 'root');
});
afterAll(async () => {
  await two?.stop();
  await one?.stop();
});

const attempt = (line, env = adminEnv(one)) =>
  certgate(line.split(' '), { cwd: tools.folder, env: { CERTGATE_PASSPHRASE: PASSPHRASE, ...env } });

async function command(line, env = undefined) {
  const { code, stdout, stderr } = await attempt(`${line} --json`, env);
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}

const codes = async (admin) => (await warningsOf(admin)).map(({ code }) => code).sort();

describe('an offline root', () => {
  it('is exported encrypted, to a new file that OpenSSL opens', async () => {
    await command('ca export-key --out root.pem');
    expect(statSync(tools.path('root.pem')).mode & 0o777).toBe(0o600);
    tools.write({ passphrase: PASSPHRASE });
    const publicKey = await tools.openssl('pkey -in root.pem -passin file:passphrase -pubout');
    expect(publicKey).toBe(await tools.openssl('x509 -in root.pem -noout -pubkey'));
    expect((await tools.run('openssl', 'pkey -in root.pem -passin pass:wrong')).status).toBe(1);
    expect((await attempt('ca export-key --out root.pem')).stderr).toContain('exists already');

    const { id } = await activeOf(one.admin);
    expect(refusal(await one.admin.post(`/v1/authorities/${id}/export-key`, { passphrase: PASSPHRASE }))).toBe(
      '409 NOT_A_ROOT',
    );
    const audit = JSON.stringify(await one.admin.ok.get('/v1/audit'));
    expect([audit.includes('ca:ExportRootKey'), audit.includes('twice')]).toEqual([true, false]);
  });

  it('stays on the server until its keeper proves to have it', async () => {
    const remove = (key, id) =>
      one.admin.post(`/v1/authorities/${root.id}/remove-key`, {
        proof: sign('sha256', Buffer.from(possessionStatement(id)), key).toString('base64'),
      });
    const key = createPrivateKey({ key: tools.read('root.pem'), passphrase: PASSPHRASE });
    expect(refusal(await remove(generateKey(), root.id))).toBe('400 PROOF_INVALID');
    expect(refusal(await remove(key, 'another'))).toBe('400 PROOF_INVALID');
    expect((await activeOf(one.admin, 'root')).hasKey).toBe(true);

    const { number } = await crlOf(two, root);
    // As Notepad saves it.
    tools.write({ 'copy.pem': Buffer.from(`\uFEFF${tools.read('root.pem').replaceAll('\n', '\r\n')}`, 'utf16le') });
    expect(await command('ca remove-key copy.pem')).toMatchObject({ hasKey: false, crl: { imported: true } });
    expect(await queryOnce(one.config.databaseUrl, `select from authority_keys where id = '${root.id}'`)).toEqual([]);
    const last = await crlOf(two, root);
    expect([last.number > number, last.nextUpdate > Date.now() + 179 * DAY]).toEqual([true, true]);
    expect(await tools.verify(one.admin.cert, await tools.published(two))).toBe('OK');
    expect(refusal(await one.admin.post('/v1/authorities/rotate'))).toBe('409 ROOT_KEY_ABSENT');
    const { id } = await activeOf(one.admin);
    expect(refusal(await one.admin.post(`/v1/authorities/${id}/revoke`, { force: true }))).toBe('409 NO_SUCCESSOR');
  });

  it('signs the next intermediate and its own CRL without a server, while a client goes on calling', async () => {
    const old = await activeOf(one.admin);
    const stranded = await one.identity('stranded');
    let client = await one.identity('caller');
    const stop = keepCalling([one, two], () => ({ ca: one.ca, cert: client.certificate, key: client.key }));
    await command('ca request --out next.csr');
    tools.write(await tools.published(one));
    await command(
      'ca sign root.pem --last-crl crls.pem --crl-out first.crl --csr next.csr --out next.pem --ttl 200d',
      {},
    );
    const next = await command('ca import next.pem --crl first.crl --now');
    expect(next).toMatchObject({ state: 'active', parent: root.id });
    expect(await tools.openssl('x509 -in next.pem -noout -ext crlDistributionPoints')).toContain(
      `/pki/crl/${root.id}.crl`,
    );
    client = await renewed(two, client);
    const admin = await renewed(one, one.admin);

    await admin.ok.post(`/v1/authorities/${old.id}/revoke`);
    expect(await codes(admin)).toEqual(['REVOCATION_UNPUBLISHED']);
    await command(
      `ca sign root.pem --last-crl first.crl --crl-out second.crl --revoke ${old.serial.toUpperCase()}`,
      {},
    );
    await admin.ok.post('/v1/crls/import', { crls: tools.read('second.crl') });
    expect(await codes(admin)).toEqual([]);
    expect((await crlOf(two, root)).reasons).toEqual({ [old.serial]: 'cACompromise' });
    expect(refusal(await admin.post('/v1/crls/import', { crls: tools.read('first.crl') }))).toBe('409 CRL_NOT_NEWER');
    const files = await tools.published(two);
    expect(await tools.verify(client.cert, files)).toBe('OK');
    expect(await tools.verify(stranded.cert, files)).not.toBe('OK');
    expect(await stop()).toEqual([]);
  });

  it('carries revocations into its next CRL, and never writes over its key', async () => {
    const { revoked } = await command('ca sign root.pem --last-crl second.crl --crl-out third.crl', {});
    expect(revoked).toHaveLength(1);
    const kept = readFileSync(tools.path('root.pem'));
    expect((await attempt('ca sign root.pem --last-crl third.crl --crl-out root.pem', {})).stderr).toContain(
      'holds a private key',
    );
    expect(readFileSync(tools.path('root.pem'))).toEqual(kept);
  });

  it('is warned of before its CRL and its intermediate end', async () => {
    const codesAfter = async (days) => {
      one.advance(days * DAY);
      const warnings = await Promise.all(one.core.hooks.map((hook) => hook.warnings?.() ?? []));
      return warnings.flat().flatMap(({ code }) => (/^(CA|CRL)_/.test(code) ? code : []));
    };
    expect(await codesAfter(119)).toEqual([]);
    expect(await codesAfter(2)).toEqual(['CRL_EXPIRING']);
    expect(await codesAfter(30)).toEqual(['CA_EXPIRING', 'CRL_EXPIRING']);
    expect(await codesAfter(50)).toEqual(['CA_EXPIRED', 'CRL_EXPIRED']);
  });
});
