import 'reflect-metadata';
import { createPublicKey, X509Certificate } from 'node:crypto';
import * as x509 from '@peculiar/x509';
import fc from 'fast-check';
import { describe, expect, it, vi } from 'vitest';
import { open } from '../../ca/der-read.js';
import { ABSENT, context, element, integer, octetString, oid, sequence, TRUE, time } from '../../ca/der-write.js';
import { authorityKeyId, caExtensions, extension, keyUsage } from '../../ca/extensions.js';
import * as ca from '../../ca/index.js';
import { lintAndSign } from '../../ca/lint.js';
import { altNames, leafName } from '../../ca/names.js';
import { OID_DER } from '../../ca/oids.js';
import {
  DAY,
  expectRefusal,
  hex,
  leafKey,
  makeIntermediate,
  makeLeaf,
  makeRoot,
  NOW,
  seeded,
  times,
} from './fixtures.js';

const root = await makeRoot();

describe('issuing', () => {
  const PURPOSES = { client: ['clientAuth'], server: ['serverAuth'], 'client+server': ['serverAuth', 'clientAuth'] };

  it('writes what @peculiar/x509 and OpenSSL read back, for random requests', async () => {
    const keys = ['p256', 'p384', 'p521', 'ed25519', 'rsa2048'].map((type) => ({ type, key: ca.generateKey(type) }));
    const issuers = [];
    for (const { key } of keys) {
      const signer = ca.keySigner(key);
      const certificate = await ca.createRoot({ commonName: 'Root', signer, now: 1e12, notAfter: 5e12 });
      issuers.push({ certificate, signer });
    }
    const requests = fc.record({
      commonName: fc.string({ unit: 'grapheme', minLength: 1, maxLength: 16 }).filter((name) => [...name].length <= 64),
      usage: fc.constantFrom(...Object.keys(PURPOSES)),
      dnsNames: fc.uniqueArray(fc.domain(), { minLength: 1, maxLength: 8 }),
      ipAddresses: fc.uniqueArray(fc.oneof(fc.ipV4(), fc.ipV6()), { maxLength: 3 }),
      now: times,
      ttlMs: fc.integer({ min: 1, max: 1e8 }).map((seconds) => seconds * 1000),
      crlUrl: fc.option(
        fc.domain().map((host) => `http://${host}/a.crl`),
        { nil: undefined },
      ),
      ocspUrl: fc.option(
        fc.domain().map((host) => `http://${host}/ocsp`),
        { nil: undefined },
      ),
    });
    const index = fc.nat(keys.length - 1);
    const property = fc.asyncProperty(index, index, requests, async (by, of, request) => {
      const [issuer, spki] = [issuers[by], issuers[of].signer.spki];
      const issued = await ca.issueLeaf(issuer, { ...request, spki });
      const read = new x509.X509Certificate(issued.der);
      const dates = { notBefore: request.now - 60_000, notAfter: request.now + request.ttlMs };
      const decrypts = keys[of].type === 'rsa2048' && request.usage !== 'client';
      expect({
        serial: read.serialNumber,
        subject: read.subjectName.getField('CN'),
        issuer: read.issuer,
        notBefore: read.notBefore.getTime(),
        notAfter: read.notAfter.getTime(),
        spki: hex(read.publicKey.rawData),
        isCa: read.getExtension(x509.BasicConstraintsExtension).ca,
        usages: read.getExtension(x509.KeyUsagesExtension).usages,
        purposes: [...read.getExtension(x509.ExtendedKeyUsageExtension).usages],
        dnsNames: read
          .getExtension(x509.SubjectAlternativeNameExtension)
          .names.items.filter(({ type }) => type === 'dns')
          .map(({ value }) => value),
        keyId: read.getExtension(x509.SubjectKeyIdentifierExtension).keyId,
        authorityKeyId: read.getExtension(x509.AuthorityKeyIdentifierExtension).keyId,
        crlUrl: read.getExtension(x509.CRLDistributionPointsExtension)?.distributionPoints[0].distributionPoint
          .fullName[0].uniformResourceIdentifier,
        ocspUrl: read.getExtension(x509.AuthorityInfoAccessExtension)?.ocsp[0].value,
      }).toEqual({
        serial: issued.serial,
        subject: [request.commonName],
        issuer: 'O=certgate, CN=Root',
        ...dates,
        spki: hex(spki),
        isCa: false,
        usages: x509.KeyUsageFlags.digitalSignature | (decrypts ? x509.KeyUsageFlags.keyEncipherment : 0),
        purposes: PURPOSES[request.usage].map((name) => x509.ExtendedKeyUsage[name]),
        dnsNames: request.dnsNames,
        keyId: hex(await read.publicKey.getKeyIdentifier()),
        authorityKeyId: hex(issuer.certificate.keyId),
        crlUrl: request.crlUrl,
        ocspUrl: request.ocspUrl,
      });
      const native = new X509Certificate(issued.der);
      expect(native.verify(createPublicKey(keys[by].key))).toBe(true);
      const own = ca.parseCertificate(issued.der);
      for (const address of [...request.ipAddresses, ...own.ipAddresses]) expect(native.checkIP(address)).toBe(address);
      expect(own).toMatchObject({
        ...dates,
        serial: issued.serial,
        commonNames: [request.commonName],
        dnsNames: request.dnsNames,
      });
      expect(issued).toMatchObject(dates);
    });
    await fc.assert(property, seeded(80));
  });

  it('gives each certificate its own positive serial of 32 digits', async () => {
    const serials = new Set();
    for (let count = 0; count < 200; count++) serials.add((await makeLeaf(root)).serial);
    expect([...serials].filter((serial) => /^[1-7][0-9a-f]{31}$/.test(serial))).toHaveLength(200);
  });

  it("never goes past the issuer's end", async () => {
    const issuer = await makeIntermediate(root, { notAfter: NOW + 9999 * DAY });
    expect(issuer.certificate.notAfter).toBe(NOW + 3650 * DAY);
    expect((await makeLeaf(issuer, { ttlMs: 9999 * DAY })).notAfter).toBe(NOW + 3650 * DAY);
    await expect(makeLeaf(issuer, { now: NOW + 3650 * DAY })).rejects.toThrow(/has expired/);
  });

  it.each([0, -1, Number.NaN])('refuses a life of %d ms', async (ttlMs) => {
    await expect(makeLeaf(root, { ttlMs })).rejects.toThrow(/must end in the future/);
  });

  it.each([
    { commonName: '' },
    { commonName: 'a'.repeat(65) },
    { commonName: 'admin\0x' },
    { commonName: 'lone \ud800' },
    ...['a..example', 'a.example.', '-a.example', 'a.*.example', '*', 'zoë.example', '10.0.0.1', 'a.example\n'].map(
      (name) => ({ dnsNames: [name] }),
    ),
    { ipAddresses: ['10.0.0.256'] },
    { ipAddresses: ['fe80::1%eth0'] },
    { crlUrl: 'ldap://a.example/' },
    { ocspUrl: 'a.example/ocsp' },
  ])('refuses %j', async (request) => {
    await expect(makeLeaf(root, request)).rejects.toMatchObject({ code: 'NAME_MALFORMED' });
  });

  it('loads an issuer only with its own key, and only if it is a CA', async () => {
    const signer = ca.keySigner(leafKey);
    const leaf = await makeLeaf(root);
    expectRefusal(() => ca.loadIssuer(root.certificate.der, signer), 'KEY_MISMATCH');
    expectRefusal(() => ca.loadIssuer(leaf.der, signer), 'CHAIN_INVALID', /not a CA/);
  });
});

describe('the linter', async () => {
  const [version, serial, algorithm, issuer, validity, subject, spki] = open((await makeLeaf(root)).der)
    .next()
    .rest()
    .map(({ raw }) => raw);
  const purposes = (...ids) => extension('extendedKeyUsage', sequence(...ids));
  const LEAF = {
    ...{ version, serial, algorithm, issuer, validity, subject, spki },
    constraints: extension('basicConstraints', sequence(), true),
    usage: keyUsage('digitalSignature'),
    purposes: purposes(OID_DER.clientAuth),
    keyId: extension('subjectKeyIdentifier', octetString(Buffer.of(1))),
    authority: authorityKeyId(root.certificate.keyId),
  };
  const [constraints, usage] = caExtensions(0);
  const GOOD = { leaf: LEAF, intermediate: { ...LEAF, constraints, usage, purposes: ABSENT } };

  function lint(profile, changes, { signer = root.signer, parent = root.certificate } = {}) {
    const parts = Object.values({ ...GOOD[profile], ...changes });
    return lintAndSign(sequence(...parts.slice(0, 7), context(3, sequence(...parts.slice(7)))), profile, signer, [
      parent,
    ]);
  }

  it.each(Object.keys(GOOD))('lets a good %s be signed', async (profile) => {
    expect(ca.isIssuedBy(ca.parseCertificate(await lint(profile, {})), root.certificate)).toBe(true);
  });

  const san = (value) => extension('subjectAltName', value);
  const twoNames = sequence(open(leafName('a')).content, open(leafName('admin')).content);

  it.each([
    ['leaf', 'version 3', { version: ABSENT }],
    ['leaf', 'positive serial of 16 to 20 bytes', { serial: integer(1) }],
    ['leaf', 'positive serial of 16 to 20 bytes', { serial: element(2, [Buffer.alloc(16, 0x90)]) }],
    ['leaf', 'ends after it starts', { validity: sequence(time(NOW), time(NOW)) }],
    ['leaf', 'ends no later than its issuer', { validity: sequence(time(NOW), time(NOW + 3651 * DAY)) }],
    ['leaf', 'acceptable key', { spki: Buffer.from(`302a300506032b656e032100${'09'.repeat(32)}`, 'hex') }],
    ['leaf', 'names its issuer', { issuer: leafName('Other') }],
    ['leaf', "names its issuer's key", { authority: authorityKeyId(Buffer.of(2)) }],
    ['leaf', "names its signer's algorithm", { algorithm: sequence(OID_DER.ed25519) }],
    ['leaf', 'has a subject key identifier', { keyId: ABSENT }],
    ['leaf', 'only constraints and key usage are critical', { constraints: extension('basicConstraints', sequence()) }],
    [
      'leaf',
      'only constraints and key usage are critical',
      { more: sequence(oid('1.2.3'), TRUE, octetString(ABSENT)) },
    ],
    ['leaf', "subject is not its issuer's", { subject: issuer }],
    ['leaf', 'is not a CA', { constraints }],
    ['leaf', 'may not sign certificates or CRLs', { usage: keyUsage('cRLSign') }],
    ['leaf', 'exactly one valid common name', { subject: twoNames }],
    ['leaf', 'exactly one valid common name', { subject: sequence() }],
    ['leaf', 'for TLS only', { purposes: ABSENT }],
    ['leaf', 'for TLS only', { purposes: purposes(OID_DER.clientAuth, oid('1.3.6.1.5.5.7.3.9')) }],
    ['leaf', 'only valid DNS names and IP addresses', { more: san(sequence(element(0x82, [Buffer.from('a\0.b')]))) }],
    ['leaf', 'only valid DNS names and IP addresses', { more: san(sequence(element(0x81, [Buffer.from('a@b')]))) }],
    ['leaf', 'a server has an alternative name', { purposes: purposes(OID_DER.serverAuth) }],
    ['intermediate', 'is a CA', { constraints: extension('basicConstraints', sequence(integer(0)), true) }],
    ['intermediate', 'may sign certificates and CRLs', { usage: keyUsage('keyCertSign') }],
    ['intermediate', "key is not its issuer's", { spki: root.signer.spki }],
    ['intermediate', 'issues leaves only', { constraints: caExtensions(1)[0] }],
  ])('keeps from the signer a %s that fails "%s"', async (profile, name, changes) => {
    const signer = { spki: root.signer.spki, sign: vi.fn() };
    await expect(lint(profile, changes, { signer })).rejects.toThrow(new RegExp(`lints: ${name}$`));
    expect(signer.sign).not.toHaveBeenCalled();
  });

  it('refuses a repeated extension', async () => {
    const names = san(altNames(['a.example']));
    await expect(lint('leaf', { first: names, second: names })).rejects.toThrow(/appears twice/);
  });

  it('refuses an issuer that may not sign this', async () => {
    await expect(lint('leaf', {}, { signer: ca.keySigner(leafKey) })).rejects.toThrow(/signed with its issuer's key/);
    await expect(lint('leaf', {}, { parent: { ...root.certificate, isCa: false } })).rejects.toThrow(/issuer may sign/);
    await expect(lint('intermediate', {}, { parent: { ...root.certificate, pathLength: 0 } })).rejects.toThrow(
      /path length/,
    );
  });
});
