import { describe, expect, it } from 'vitest';
import * as ca from '../../ca/index.js';
import { DAY, expectRefusal, leafKey, makeIntermediate, makeRoot, NOW, pemOf } from './fixtures.js';

const root = await makeRoot();
const intermediate = await makeIntermediate(root);
const csr = await ca.createCsr(leafKey, 'node-1');
const crl = await ca.buildCrl(root, { number: 1n, now: NOW, nextUpdate: NOW + DAY, entries: [] });
const keyPem = leafKey.export({ type: 'pkcs8', format: 'pem' });

const crlf = (text) => text.replaceAll('\n', '\r\n');
const utf16 = (text) => Buffer.from(text, 'utf16le');
const base64Of = (pem) => pem.replace(/-----.*-----\n/g, '');

const ENCODINGS = {
  'as it is': (text) => Buffer.from(text),
  'with CRLF': (text) => Buffer.from(crlf(text)),
  'with CR': (text) => Buffer.from(text.replaceAll('\n', '\r')),
  'with a BOM': (text) => Buffer.from(`\uFEFF${crlf(text)}`),
  'in UTF-16LE': (text) => utf16(`\uFEFF${crlf(text)}`),
  'in UTF-16BE': (text) => utf16(`\uFEFF${text}`).swap16(),
  'in UTF-16LE with no BOM': utf16,
  'in UTF-16BE with no BOM': (text) => utf16(text).swap16(),
};

const SAVED = {
  ...ENCODINGS,
  'as a string with a BOM': (pem) => `\uFEFF${pem}`,
  'on one line': (pem) => pem.replaceAll('\n', ''),
  'with spaces for line ends': (pem) => pem.replaceAll('\n', ' '),
  'with escaped line ends': (pem) => JSON.stringify(crlf(pem)),
  indented: (pem) => pem.replace(/^/gm, '\t  '),
  'between other text': (pem) => Buffer.from(`Grüße,\n-----\n${pem}\nBye`, 'latin1'),
  'after text that starts like DER': (pem) => Buffer.from(`001 node-1\n${pem}`),
  'with NEW in its label': (pem) => pem.replaceAll('CERTIFICATE REQUEST', 'NEW CERTIFICATE REQUEST'),
  'as bare base64': base64Of,
  'as DER': (pem) => Buffer.from(base64Of(pem), 'base64'),
  'as DER with a line end': (pem) => Buffer.concat([Buffer.from(base64Of(pem), 'base64'), Buffer.from('\r\n')]),
  'as DER inside a larger array': (pem) => Uint8Array.of(0, ...Buffer.from(base64Of(pem), 'base64')).subarray(1),
};

describe('a file reads like the clean one', () => {
  it.each(Object.entries(SAVED))('saved %s', (_, save) => {
    expect(ca.readCsr(save(csr))).toMatchObject({ commonNames: ['node-1'], spki: ca.spkiOf(leafKey) });
    expect(ca.readCertificates(save(pemOf(root)))).toEqual([root.certificate.der]);
    expect(ca.readCrls(save(ca.toPem('X509 CRL', crl)))).toEqual([crl]);
    expect(ca.readPrivateKey(save(keyPem)).equals(leafKey)).toBe(true);
  });

  it.each(Object.entries(ENCODINGS))('as text saved %s', (_, save) => {
    expect(ca.decodeText(save('name: Zoë 山田\nport: 1\n'))).toBe('name: Zoë 山田\nport: 1\n');
  });
});

describe('files of several objects', () => {
  const both = [intermediate.certificate.der, root.certificate.der];

  it('gives each reader its own kind, in order', () => {
    const file = `${keyPem}${pemOf(intermediate)}\uFEFF${pemOf(root)}${csr}`;
    expect(ca.readCertificates(file)).toEqual(both);
    expect(ca.readCertificates(Buffer.concat(both))).toEqual(both);
    expect(ca.readPrivateKey(file).equals(leafKey)).toBe(true);
    expect(ca.readCsr(file).commonNames).toEqual(['node-1']);
  });

  it('refuses a bundle whose last certificate is cut short', () => {
    expectRefusal(() => ca.readCertificates(pemOf(intermediate, root).slice(0, -90)), 'CERTIFICATE_MALFORMED', /END/);
    expectRefusal(() => ca.readCertificates(Buffer.concat(both).subarray(0, -9)), 'CERTIFICATE_MALFORMED', /cut short/);
  });

  it('says what a file holds instead', () => {
    expectRefusal(() => ca.readCertificates(keyPem), 'CERTIFICATE_MALFORMED', /this is a private key/);
    expectRefusal(() => ca.readCrls(pemOf(root)), 'CRL_MALFORMED', /this is a certificate/);
    expectRefusal(() => ca.readPrivateKey(csr), 'KEY_MALFORMED', /this is a certificate request/);
    expectRefusal(() => ca.readPrivateKey(keyPem + keyPem), 'KEY_MALFORMED', /several/);
  });
});

describe('private keys', () => {
  it('reads SEC 1 and PKCS#1', () => {
    for (const [key, type] of [
      [leafKey, 'sec1'],
      [ca.generateKey('rsa2048'), 'pkcs1'],
    ]) {
      for (const format of ['pem', 'der'])
        expect(ca.readPrivateKey(key.export({ type, format })).equals(key)).toBe(true);
    }
  });

  const encrypted = (type) => leafKey.export({ type, format: 'pem', cipher: 'aes-256-cbc', passphrase: 'sésame' });

  it.each(Object.entries(SAVED))('opens an encrypted key saved %s with its passphrase only', (_, save) => {
    const file = save(encrypted('pkcs8'));
    expect(ca.readPrivateKey(file, 'sésame').equals(leafKey)).toBe(true);
    expectRefusal(() => ca.readPrivateKey(file), 'KEY_MALFORMED', /encrypted/);
    expectRefusal(() => ca.readPrivateKey(file, 'other'), 'KEY_MALFORMED', /passphrase is wrong/);
  });

  it("opens a key in OpenSSL's traditional encryption", () => {
    const file = ENCODINGS['in UTF-16LE'](encrypted('sec1'));
    expect(ca.readPrivateKey(file, 'sésame').equals(leafKey)).toBe(true);
    expectRefusal(() => ca.readPrivateKey(file), 'KEY_MALFORMED', /encrypted/);
  });
});

describe('serials', () => {
  it.each(['a1b', '0A1B', '0a:1B', '0x0a1b', 'serial=0A1B\r\n'])('reads %j', (text) => {
    expect(ca.parseSerial(text)).toBe('a1b');
  });

  it.each(['', '-1', 'xyz', '0a::1b', 'f'.repeat(41)])('refuses %j', (text) => {
    expectRefusal(() => ca.parseSerial(text), 'SERIAL_MALFORMED');
  });
});
