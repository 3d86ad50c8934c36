import { describe, expect, it } from 'vitest';
import { lacks } from '../support/programs.js';
import { workshop } from './fixtures.js';
import { publish, VERIFY } from './published-files.js';

const tools = workshop();
const { run } = tools;
const certtool = (file, crls = 'crls.pem') =>
  run('certtool', `--verify --load-ca-certificate root.pem --load-crl ${crls} --infile ${file}`);

describe.skipIf(lacks('openssl', 'certtool'))('verifiers whose clock is 30 s behind', () => {
  it.each(['p256', 'p384', 'p521', 'ed25519', 'rsa2048'])(
    'accept what a %s CA signs, and see its revocations',
    async (type) => {
      const askOcsp = await publish(tools, type, 30_000);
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

  it('would refuse, were they an hour behind', async () => {
    const askOcsp = await publish(tools, 'p256', 3_600_000);
    expect(run('openssl', `${VERIFY} good.pem`).text).toContain('not yet valid');
    expect(certtool('good.pem').status).toBe(1);
    expect((await askOcsp('-sha1')).statuses).toContain('not yet valid');
  });
});
