import { execFileSync } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { rootCertificates } from 'node:tls';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import * as ca from '../../ca/index.js';
import { DAY, hex, leafKey, makeLeaf, makeRoot, mutationsOf, NOW, numberOf, seeded, workshop } from './fixtures.js';

const root = await makeRoot({ type: 'p384' });
const leaf = await makeLeaf(root, {
  usage: 'client+server',
  dnsNames: ['nas.example'],
  ipAddresses: ['10.0.0.1'],
  crlUrl: 'http://ca.example/a.crl',
  ocspUrl: 'http://ca.example/ocsp',
});
const fingerprintOf = (native) => native.fingerprint256.replaceAll(':', '').toLowerCase();

describe('inspecting a certificate', () => {
  it('describes a leaf in plain JSON', async () => {
    expect(await ca.inspectCertificate(leaf.der, NOW)).toStrictEqual({
      subject: 'CN=node-1',
      issuer: 'O=certgate, CN=Root',
      commonNames: ['node-1'],
      serial: leaf.serial,
      notBefore: new Date(NOW - 60_000).toISOString(),
      notAfter: new Date(NOW + DAY).toISOString(),
      validity: 'valid',
      key: 'ECDSA P-256',
      signatureAlgorithm: 'ECDSA SHA-384',
      fingerprint: fingerprintOf(new X509Certificate(leaf.der)),
      keyFingerprint: ca.readCsr(await ca.createCsr(leafKey, 'a')).fingerprint,
      isCa: false,
      pathLength: null,
      selfSigned: false,
      keyUsages: ['digitalSignature'],
      extendedKeyUsages: ['serverAuth', 'clientAuth'],
      altNames: ['dns:nas.example', 'ip:10.0.0.1'],
      crlUrls: ['http://ca.example/a.crl'],
      ocspUrls: ['http://ca.example/ocsp'],
      subjectKeyId: expect.stringMatching(/^[0-9a-f]{40}$/),
      authorityKeyId: hex(root.certificate.keyId),
    });
  });

  it('judges the dates', async () => {
    expect((await ca.inspectCertificate(leaf.der, NOW - DAY)).validity).toBe('not yet valid');
    expect((await ca.inspectCertificate(leaf.der, NOW + 2 * DAY)).validity).toBe('expired');
  });

  it("agrees with OpenSSL on Node's public roots", async () => {
    for (const pem of rootCertificates.filter((_, index) => index % 3 === 0)) {
      const native = new X509Certificate(pem);
      expect(await ca.inspectCertificate(native.raw)).toMatchObject({
        serial: numberOf(native.serialNumber),
        notAfter: new Date(native.validTo).toISOString(),
        fingerprint: fingerprintOf(native),
        isCa: true,
        selfSigned: true,
      });
    }
  });

  it('refuses a mutated one cleanly, or describes it', async () => {
    const property = fc.asyncProperty(mutationsOf(leaf.der), async (mutant) => {
      const result = await ca.inspectCertificate(mutant).catch((error) => error);
      expect(result).toMatchObject(
        result instanceof Error ? { code: 'CERTIFICATE_MALFORMED' } : { fingerprint: ca.sha256Hex(mutant) },
      );
    });
    await fc.assert(property, seeded(200));
  });
});

describe('inspecting a certificate that we would not issue', () => {
  const { openssl } = workshop();
  const inspect = (options) =>
    ca.inspectCertificate(openssl(`req -x509 -nodes -keyout key -subj /CN=a -outform DER ${options}`));

  it('shows that a name of an unknown kind is there', async () => {
    const names = 'subjectAltName=email:a@example.org,otherName:1.2.3;UTF8:x';
    expect(await inspect(`-newkey ed25519 -addext ${names} -addext extendedKeyUsage=1.2.4`)).toMatchObject({
      key: 'Ed25519',
      altNames: ['email:a@example.org', 'other:(not shown)'],
      extendedKeyUsages: ['1.2.4'],
    });
  });

  it.each([
    ['rsa:1024 -sha1', { key: 'RSA 1024', signatureAlgorithm: 'RSA SHA-1' }],
    ['ed448', { key: expect.stringMatching(/Ed448|1.3.101.113/) }],
  ])('describes a self-signed one made with %s', async (options, expected) => {
    expect(await inspect(`-newkey ${options}`)).toMatchObject({ ...expected, selfSigned: true });
  });
});

it('importing the CA loads no other package', () => {
  const hook = `export function resolve(name, context, next) {
    if (!/^(node:|file:|\\.)/.test(name)) throw new Error('loaded ' + name);
    return next(name, context);
  }`;
  const script = `(await import('node:module')).register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hook)}`)});
    const ca = await import(${JSON.stringify(new URL('../../dist/ca/index.js', import.meta.url))});
    await ca.inspectCertificate(ca.readCertificates(process.argv[1])[0]).catch((error) => console.log(error.message));`;
  const output = execFileSync(process.execPath, ['--input-type=module', '-e', script, leaf.der.toString('base64')]);
  expect(String(output)).toBe('loaded reflect-metadata\n');
});
