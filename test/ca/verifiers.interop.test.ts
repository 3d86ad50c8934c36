import { describe, expect, it } from 'vitest';
import * as ca from '../../ca/index.js';
import { lacks } from '../support/programs.js';
import { DAY, makeIntermediate, makeLeaf, makeRoot, pemOf, workshop } from './fixtures.js';

const { openssl, run, write } = workshop();
const VERIFY = 'verify -x509_strict -crl_check_all -CAfile root.pem -untrusted issuer.pem -CRLfile crls.pem';

/** Writes a CA's files as a server whose clock is `ahead` of the verifiers' would. */
async function publish(type, ahead) {
  const now = Date.now() + ahead;
  const root = await makeRoot({ type, now });
  const issuer = await makeIntermediate(root, { type, now });
  const good = await makeLeaf(issuer, { now, crlUrl: 'http://127.0.0.1/a.crl', ocspUrl: 'http://127.0.0.1/ocsp' });
  const held = await makeLeaf(issuer, { now });
  const server = await makeLeaf(issuer, { now, usage: 'server', dnsNames: ['nas.example'] });
  const hold = { revokedAt: now, reason: 'certificateHold' };
  const crlOf = async (signer, ...revoked) => {
    const entries = revoked.map(({ serial }) => ({ serial, ...hold }));
    return ca.toPem('X509 CRL', await ca.buildCrl(signer, { number: 1n, now, nextUpdate: now + DAY, entries }));
  };
  write({
    'root.pem': pemOf(root),
    'issuer.pem': pemOf(issuer),
    'good.pem': pemOf(good, issuer),
    'held.pem': pemOf(held, issuer),
    'server.pem': pemOf(server, issuer),
    'issuer.crl': await crlOf(issuer, held),
    'crls.pem': (await crlOf(issuer, held)) + (await crlOf(root)),
    'ended.pem': (await crlOf(issuer)) + (await crlOf(root, issuer.certificate)),
  });
  const statuses = { [good.serial]: { status: 'good' }, [held.serial]: { status: 'revoked', ...hold } };

  return async function askOcsp(digest) {
    const about = `-issuer issuer.pem ${digest} -cert good.pem -cert held.pem -serial 0x1234`;
    const request = openssl(`ocsp ${about} -reqout -`);
    const { ids, nonce } = ca.parseOcspRequest(request);
    const answers = ids.map((id) => ({ id, ...(statuses[id.serial] ?? { status: 'unknown' }) }));
    write({ request, response: await ca.buildOcspResponse(issuer, { answers, nonce, now, nextUpdate: now + DAY }) });
    const check = 'ocsp -respin response -CAfile root.pem -validity_period 0';
    return {
      nonce: run('openssl', `${check} -reqin request`).text,
      statuses: run('openssl', `${check} -no_nonce ${about}`).text,
    };
  };
}

const certtool = (file, crls = 'crls.pem') =>
  run('certtool', `--verify --load-ca-certificate root.pem --load-crl ${crls} --infile ${file}`);

describe.skipIf(lacks('openssl', 'certtool'))('verifiers whose clock is 30 s behind', () => {
  it.each(['p256', 'p384', 'p521', 'ed25519', 'rsa2048'])(
    'accept what a %s CA signs, and see its revocations',
    async (type) => {
      const askOcsp = await publish(type, 30_000);
      const verify = (options) => run('openssl', `${VERIFY} ${options}`).text;
      expect(verify('-purpose sslclient good.pem')).toBe('good.pem: OK\n');
      expect(verify('-purpose sslclient held.pem')).toContain('0 depth lookup: certificate revoked');
      expect(verify('-purpose sslserver -verify_hostname nas.example server.pem')).toBe('server.pem: OK\n');

      expect(certtool('good.pem')).toMatchObject({
        status: 0,
        text: expect.stringContaining('The certificate is trusted'),
      });
      expect(run('certtool', '--verify-crl --load-ca-certificate issuer.pem --infile issuer.crl').text).toMatch(
        /output: Verified/,
      );
      expect(certtool('held.pem')).toMatchObject({ status: 1, text: expect.stringContaining('revoked') });

      for (const digest of ['-sha1', '-sha256']) {
        const { nonce, statuses } = await askOcsp(digest);
        expect(nonce).toBe('Response verify OK\n');
        expect(statuses).toMatch(
          /good.pem: good[\s\S]*held.pem: revoked[\s\S]*certificateHold[\s\S]*0x1234: unknown[\s\S]*verify OK/,
        );
        expect(statuses).not.toMatch(/warning|error/i);
      }
    },
  );

  it('keep each certificate to its purpose, and end all under a revoked intermediate', async () => {
    await publish('p256', 30_000);
    expect(run('openssl', `${VERIFY} -purpose sslserver good.pem`).text).toMatch(/certificate purpose/);
    expect(run('openssl', `${VERIFY} -purpose sslclient server.pem`).text).toMatch(/certificate purpose/);
    expect(run('openssl', `${VERIFY.replace('crls', 'ended')} good.pem`).text).toContain(
      '1 depth lookup: certificate revoked',
    );
  });

  it('would refuse, were they an hour behind', async () => {
    const askOcsp = await publish('p256', 3_600_000);
    expect(run('openssl', `${VERIFY} good.pem`).text).toContain('not yet valid');
    expect(certtool('good.pem').status).toBe(1);
    expect((await askOcsp('-sha1')).statuses).toContain('not yet valid');
  });
});
