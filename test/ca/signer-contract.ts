import { createPublicKey, randomBytes, verify } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { buildCrl, createCaCsr, createIntermediate, createRoot, toPem } from '../../ca/index.js';
import { DAY, makeLeaf, NOW, pemOf, workshop } from './fixtures.js';

/** What the CA asks of a `Signer`, wherever its key is kept. `newSigner` takes a curve. */
export function signerContract(newSigner) {
  const { run, write } = workshop();

  describe.each([
    ['p256', 'sha256', 'prime256v1'],
    ['p384', 'sha384', 'secp384r1'],
  ])('on %s', (curve, hash, namedCurve) => {
    const publicKeyOf = ({ spki }) => createPublicKey({ key: spki, format: 'der', type: 'spki' });

    it('has a new key on that curve each time', async () => {
      const [one, other] = [await newSigner(curve), await newSigner(curve)];
      expect(publicKeyOf(one).asymmetricKeyDetails.namedCurve).toBe(namedCurve);
      expect(one.spki.equals(other.spki)).toBe(false);
    });

    // Of so many signatures, some have an r or an s that begins with a zero byte.
    it('gives each of many callers at once the DER signature of their own data, from none to megabytes', async () => {
      const signer = await newSigner(curve);
      const messages = [Buffer.alloc(0), randomBytes(4_000_000), ...Array.from({ length: 400 }, () => randomBytes(40))];
      const signatures = await Promise.all(messages.map((message) => signer.sign(message)));
      const key = publicKeyOf(signer);
      expect(messages.filter((message, index) => !verify(hash, message, key, signatures[index]))).toEqual([]);
    });

    it('signs certificates, CRLs and requests that OpenSSL accepts', async () => {
      const life = { now: NOW, notAfter: NOW + 30 * DAY };
      const [rootSigner, signer] = [await newSigner(curve), await newSigner(curve)];
      const root = {
        signer: rootSigner,
        certificate: await createRoot({ commonName: 'Root', signer: rootSigner, ...life }),
      };
      const certificate = await createIntermediate(root, { commonName: 'Issuing', spki: signer.spki, ...life });
      const crlOf = async (issuer) =>
        toPem('X509 CRL', await buildCrl(issuer, { number: 1n, now: NOW, nextUpdate: NOW + DAY, entries: [] }));
      write({
        'ca.pem': pemOf(root, certificate),
        'crls.pem': (await crlOf(root)) + (await crlOf({ certificate, signer })),
        'leaf.pem': pemOf(await makeLeaf({ certificate, signer })),
        'ca.csr': await createCaCsr(signer, 'Next'),
      });
      const check = 'verify -x509_strict -check_ss_sig -crl_check_all -CAfile ca.pem -CRLfile crls.pem leaf.pem';
      expect(run('openssl', check).text).toBe('leaf.pem: OK\n');
      expect(run('openssl', 'req -in ca.csr -verify -noout').text).toContain('verify OK');
    });
  });
}
