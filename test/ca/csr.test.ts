import 'reflect-metadata';
import { createPublicKey, sign } from 'node:crypto';
import * as x509 from '@peculiar/x509';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { bitString, context, integer, NULL, oid, sequence } from '../../ca/der-write.js';
import * as ca from '../../ca/index.js';
import {
  DAY,
  expectRefusal,
  leafKey,
  makeLeaf,
  makeRoot,
  mutationsOf,
  NOW,
  outcome,
  seeded,
  workshop,
} from './fixtures.js';

const { readCsr, CaError } = ca;
const root = await makeRoot();
const rsaKey = ca.generateKey('rsa2048');
const derOf = (pem) => Buffer.from(pem.replace(/-----.*-----/g, ''), 'base64');

describe('requests from OpenSSL', () => {
  const { openssl, run, write } = workshop();
  const pkcs8 = (key) => key.export({ type: 'pkcs8', format: 'pem' });
  write({ 'ec.key': pkcs8(leafKey), 'rsa.key': pkcs8(rsaKey) });
  const request = (options, subject = '/CN=a') =>
    openssl(['req', '-new', '-nodes', '-utf8', '-subj', subject, ...options.split(' ')]);

  it.each([
    ['/CN=alice/CN=admin', ['alice', 'admin']],
    ['/CN=alice+CN=admin', ['admin', 'alice']],
    ['/CN=admin, John', ['admin, John']],
    ['/O=x, CN=admin/CN=Zoë 山田', ['Zoë 山田']],
    ['/', []],
  ])('reads the common names of %s', (subject, names) => {
    expect(readCsr(request('-key ec.key -multivalue-rdn', subject)).commonNames).toEqual(names);
  });

  it('reports the names asked for, and issues without them, CA:TRUE or other usages', async () => {
    const wishes = [
      'basicConstraints=CA:TRUE',
      'keyUsage=keyCertSign',
      'extendedKeyUsage=codeSigning',
      'subjectAltName=DNS:bank.example,IP:::1,email:a@example.org',
    ];
    const csr = readCsr(request(`-key ec.key -addext ${wishes.join(' -addext ')}`));
    expect(csr).toMatchObject({ dnsNames: ['bank.example'], ipAddresses: ['::1'], otherSanCount: 2 });
    write({ 'leaf.der': (await makeLeaf(root, { spki: csr.spki })).der });
    const text = String(openssl('x509 -in leaf.der -inform DER -noout -text'));
    expect(text).toContain('CA:FALSE');
    expect(text).not.toMatch(/bank|Alternative|Certificate Sign|Code Signing/);
  });

  it('accepts an RSA-PSS signature, and a text dump before the block', () => {
    expect(readCsr(request('-key rsa.key -sigopt rsa_padding_mode:pss -text')).spki).toEqual(ca.spkiOf(rsaKey));
  });

  it.each([
    ['-key rsa.key -md5', /MD5/],
    ['-key rsa.key -sha1', /SHA-1/],
    ['-key rsa.key -sha1 -sigopt rsa_padding_mode:pss', /SHA-1/],
    ['-key ec.key -sha1', /SHA-1/],
  ])('refuses the signature of %s by name', (options, name) => {
    expectRefusal(() => readCsr(request(options)), 'CSR_WEAK_SIGNATURE', name);
  });

  it.each([
    ['rsa:1024', /RSA of 1024 bits/],
    ['rsa-pss -pkeyopt rsa_keygen_bits:1024', /RSA-PSS/],
    ['ec -pkeyopt ec_paramgen_curve:secp256k1', /secp256k1/],
    ['ec -pkeyopt ec_paramgen_curve:P-224', /P-224/],
    ['ec -pkeyopt ec_paramgen_curve:brainpoolP256r1', /brainpoolP256r1/],
    ['ec -pkeyopt ec_paramgen_curve:sect283k1', /unsupported curve/],
    ['ec -pkeyopt ec_paramgen_curve:P-256 -pkeyopt ec_param_enc:explicit', /spells out its curve/],
    ['ed448', /Ed448/],
  ])('refuses a key of type %s by name', (type, name) => {
    expectRefusal(() => readCsr(request(`-keyout new.key -newkey ${type}`)), 'CSR_WEAK_KEY', name);
  });

  it.each(['p256', 'p384', 'p521', 'ed25519', 'rsa2048'])('writes a %s request that OpenSSL verifies', async (type) => {
    const key = type === 'rsa2048' ? rsaKey : ca.generateKey(type);
    const pem = await ca.createCsr(key, 'Zoë', ['nas.example']);
    write({ 'own.csr': pem });
    expect(run('openssl', 'req -in own.csr -verify -noout -text').text).toMatch(/DNS:nas.example[\s\S]*verify OK/);
    expect(readCsr(pem)).toMatchObject({
      keyType: type,
      commonNames: ['Zoë'],
      fingerprint: ca.sha256Hex(ca.spkiOf(key)),
    });
  });
});

describe('keys that prove nothing', () => {
  const unsigned = (spki) =>
    sequence(
      sequence(integer(0), sequence(), spki, context(0)),
      sequence(oid('1.3.101.112')),
      bitString(Buffer.alloc(64)),
    );
  const rsa = (n, e) =>
    sequence(sequence(oid('1.2.840.113549.1.1.1'), NULL), bitString(sequence(integer(n), integer(e))));
  const ed25519 = (point) =>
    sequence(sequence(oid('1.3.101.112')), bitString(Buffer.from(point.padEnd(64, '0'), 'hex')));

  it.each([
    ['RSA of 2047 bits', rsa(2n ** 2046n + 1n, 65537), /2047 bits/],
    ['RSA of 8193 bits', rsa(2n ** 8192n + 1n, 65537), /8193 bits/],
    ['an even modulus', rsa(2n ** 2047n, 65537), /modulus is even/],
    ['an exponent of 1', rsa(2n ** 2047n + 1n, 1), /exponent/],
    ['a huge exponent', rsa(2n ** 2047n + 1n, 2n ** 2000n + 1n), /exponent/],
    ['the Ed25519 identity', ed25519('01'), /anyone can sign/],
    ['an Ed25519 point of order 4', ed25519('00'), /anyone can sign/],
    [
      'an Ed25519 point of order 8',
      ed25519('26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05'),
      /anyone can sign/,
    ],
  ])('refuses %s', (_, spki, cause) => expectRefusal(() => readCsr(unsigned(spki)), 'CSR_WEAK_KEY', cause));

  it('refuses a request for one key that another key signed', () => {
    const body = sequence(integer(0), sequence(), root.signer.spki, context(0));
    const der = sequence(body, sequence(oid('1.2.840.10045.4.3.2')), bitString(sign('sha256', body, leafKey)));
    expectRefusal(() => readCsr(der), 'CSR_BAD_SIGNATURE');
  });
});

describe('something else in place of a request', async () => {
  const crl = await ca.buildCrl(root, { number: 1n, now: NOW, nextUpdate: NOW + DAY, entries: [] });

  it.each([
    ['PRIVATE KEY', leafKey.export({ type: 'pkcs8', format: 'der' }), /a private key/],
    ['EC PRIVATE KEY', leafKey.export({ type: 'sec1', format: 'der' }), /a private key/],
    ['RSA PRIVATE KEY', rsaKey.export({ type: 'pkcs1', format: 'der' }), /a private key/],
    [
      'ENCRYPTED PRIVATE KEY',
      leafKey.export({ type: 'pkcs8', format: 'der', cipher: 'aes-128-cbc', passphrase: 'x' }),
      /a private key/,
    ],
    ['PUBLIC KEY', ca.spkiOf(leafKey), /a public key/],
    ['RSA PUBLIC KEY', createPublicKey(rsaKey).export({ type: 'pkcs1', format: 'der' }), /a public key/],
    ['CERTIFICATE', root.certificate.der, /is a certificate$/],
    ['X509 CRL', crl, /a CRL/],
    ['PKCS7', ca.encodeCertsOnly([root.certificate.der]), /PKCS#7/],
  ])('says that a %s is one, without repeating it', (label, der, kind) => {
    for (const input of [ca.toPem(label, der), der, der.toString('base64'), ca.toPem('CERTIFICATE REQUEST', der)]) {
      expectRefusal(() => readCsr(input), 'NOT_A_CSR', kind);
      expect(outcome(() => readCsr(input)).message).not.toMatch(/[\w+/]{16}/);
    }
  });

  it('refuses nothing, prose, two requests and a huge file', async () => {
    const pem = await ca.createCsr(leafKey, 'a');
    expectRefusal(() => readCsr(' \n'), 'CSR_MALFORMED', /empty/);
    expectRefusal(() => readCsr('see the attachment.'), 'CSR_MALFORMED', /not PEM/);
    expectRefusal(() => readCsr(pem + pem), 'CSR_MALFORMED', /several/);
    expectRefusal(() => readCsr(pem + ' '.repeat(200_000)), 'CSR_MALFORMED', /larger/);
  });
});

describe.each([
  ['P-256', leafKey],
  ['RSA', rsaKey],
  ['Ed25519', ca.generateKey('ed25519')],
])('a mutated %s request', async (_, key) => {
  const pem = await ca.createCsr(key, 'node-1', ['nas.example']);
  const original = readCsr(pem);

  it.each([
    ['DER', derOf(pem)],
    ['PEM', Buffer.from(pem)],
  ])('in %s is refused cleanly, or says what the original said', (_, bytes) => {
    const codes = new Set();
    const property = fc.property(mutationsOf(bytes), (mutant) => {
      const result = outcome(() => readCsr(mutant));
      if (result instanceof CaError) codes.add(result.code);
      else expect(result).toEqual(original);
    });
    fc.assert(property, seeded(600));
    expect([...codes]).toEqual(expect.arrayContaining(['CSR_MALFORMED', 'CSR_BAD_SIGNATURE']));
  });
});

it('reads a request that @peculiar/x509 made', async () => {
  const algorithm = { name: 'ECDSA', namedCurve: 'P-384', hash: 'SHA-384' };
  const keys = await crypto.subtle.generateKey(algorithm, false, ['sign', 'verify']);
  const made = await x509.Pkcs10CertificateRequestGenerator.create({
    name: 'CN=node-1',
    keys,
    signingAlgorithm: algorithm,
  });
  expect(readCsr(made.toString('pem'))).toMatchObject({
    commonNames: ['node-1'],
    spki: Buffer.from(made.publicKey.rawData),
  });
});
