import { describe, expect, it } from 'vitest';
import * as ca from '../../ca/index.js';
import { DAY, expectRefusal, makeIntermediate, makeLeaf, makeRoot, NOW, pemOf, workshop } from './fixtures.js';

const root = await makeRoot();
const issuer = await makeIntermediate(root);
const dersOf = (...items) => items.map((item) => (item.certificate ?? item).der);
const ordered = (ders, now = NOW) => dersOf(...ca.verifyCaChain(ders, now));
const { openssl, run, write } = workshop();

describe('a chain of CAs', () => {
  it('is put in order, without repeats', () => {
    expect(ordered(dersOf(root, issuer, root))).toEqual(dersOf(issuer, root));
    expect(ordered(dersOf(root))).toEqual(dersOf(root));
  });

  it('is refused when it is incomplete, mixed, out of date or holds a leaf', async () => {
    const [twin, leaf] = [await makeRoot(), await makeLeaf(issuer)];
    expectRefusal(() => ordered([]), 'CHAIN_INVALID', /1 to 10/);
    expectRefusal(() => ordered(dersOf(issuer)), 'CHAIN_INVALID', /add the root/);
    expectRefusal(() => ordered(dersOf(issuer, twin)), 'CHAIN_INVALID', /one chain/);
    expectRefusal(() => ordered(dersOf(issuer, root, twin)), 'CHAIN_INVALID', /one chain/);
    expectRefusal(() => ordered(dersOf(leaf, issuer, root)), 'CHAIN_INVALID', /not a CA/);
    expectRefusal(() => ordered(dersOf(issuer, root), NOW + 366 * DAY), 'CHAIN_INVALID', /expired/);
    expectRefusal(() => ordered(dersOf(issuer, root), NOW - DAY), 'CHAIN_INVALID', /not valid until/);
  });

  it("is refused when a forger copies the root's name and key identifier", async () => {
    const { signer } = await makeRoot();
    const forged = await makeIntermediate({ signer, certificate: { ...root.certificate, spki: signer.spki } });
    expectRefusal(() => ordered(dersOf(forged, root)), 'CHAIN_INVALID', /does not verify/);
    expect(ca.isIssuedBy(forged.certificate, root.certificate)).toBe(false);
    expect(ca.isIssuedBy(issuer.certificate, root.certificate)).toBe(true);
  });
});

describe('with OpenSSL', () => {
  it('a cross-signed root lets either root vouch for new certificates', async () => {
    const next = await makeRoot({ name: 'Root 2', type: 'p384' });
    const nextIssuer = await makeIntermediate(next);
    const cross = await ca.crossSign(root, next.certificate, { now: NOW });
    write({
      old: pemOf(root),
      new: pemOf(next),
      plain: pemOf(nextIssuer),
      crossed: pemOf(nextIssuer, cross),
      leaf: pemOf(await makeLeaf(nextIssuer)),
    });
    const verify = (trusted, sent) =>
      run('openssl', `verify -x509_strict -CAfile ${trusted} -untrusted ${sent} leaf`).text;
    expect(verify('old', 'crossed')).toBe('leaf: OK\n');
    expect(verify('new', 'crossed')).toBe('leaf: OK\n');
    expect(verify('old', 'plain')).toContain('unable to get local issuer');
    expect(ordered(dersOf(root, nextIssuer, cross))).toEqual(dersOf(nextIssuer, cross, root));
    await expect(ca.crossSign(root, (await makeRoot()).certificate, { now: NOW })).rejects.toThrow(/subject is not/);
  });

  it('a certs-only message opens, in order', () => {
    write({ p7: ca.encodeCertsOnly(dersOf(issuer, root)) });
    expect(ca.readCertificates(openssl('pkcs7 -inform DER -in p7 -print_certs'))).toEqual(dersOf(issuer, root));
  });

  describe("under a company's root", async () => {
    const signer = ca.keySigner(ca.generateKey());
    const request = await ca.createCaCsr(signer, 'Storage CA');
    const CA = 'basicConstraints=critical,CA:TRUE';

    function certify({
      rootExtensions = CA,
      rootOptions = '',
      extensions,
      options = '',
      key = 'ec -pkeyopt ec_paramgen_curve:P-256',
    }) {
      write({
        request,
        cnf: `[req]\ndistinguished_name=dn\n[dn]\nO=Company\n[root]\n${rootExtensions}\n[sub]\n${extensions ?? ''}\n`,
      });
      const company = openssl(
        `req -x509 -config cnf -extensions root -newkey ${key} -nodes -keyout key -subj /O=Company${rootOptions}`,
      );
      write({ company });
      const source = extensions === undefined ? '-copy_extensions copy' : '-extfile cnf -extensions sub';
      const own = openssl(`x509 -req -in request -CA company -CAkey key ${source}${options}`);
      return () => ca.verifyCaChain(ca.readCertificates(Buffer.concat([company, own])), Date.now() + 60_000);
    }

    it.each([
      ['as our request asks', {}],
      ['with no key identifiers', { extensions: `${CA}\nsubjectKeyIdentifier=none\nauthorityKeyIdentifier=none` }],
      ['by a root that signed itself with SHA-1', { rootOptions: ' -sha1' }],
    ])('an intermediate signed %s issues leaves that verify', async (_, settings) => {
      const [own] = certify(settings)();
      write({ own: pemOf(own), leaf: pemOf(await makeLeaf(ca.loadIssuer(own.der, signer))) });
      expect(run('openssl', 'verify -purpose sslclient -CAfile company -untrusted own leaf').text).toBe('leaf: OK\n');
    });

    it.each([
      ['CA:TRUE', { extensions: 'basicConstraints=CA:FALSE' }],
      ['needs keyCertSign', { extensions: `${CA}\nkeyUsage=cRLSign` }],
      ['needs cRLSign', { extensions: `${CA}\nkeyUsage=keyCertSign` }],
      ['not for TLS', { extensions: `${CA}\nextendedKeyUsage=serverAuth` }],
      ['critical extension 1.2.3', { extensions: `${CA}\n1.2.3=critical,ASN1:NULL` }],
      ['name constraints', { extensions: `${CA}\nnameConstraints=permitted;dirName:dn` }],
      ['path length', { rootExtensions: `${CA},pathlen:0` }],
      ['SHA-1', { options: ' -sha1' }],
      ['RSA of 1024 bits', { key: 'rsa:1024' }],
    ])('an unusable chain is refused, naming "%s"', (cause, settings) => {
      expectRefusal(certify(settings), 'CHAIN_INVALID', new RegExp(cause));
    });
  });
});
