import { describe, expect, it } from 'vitest';
import * as ca from '../../ca/index.js';
import { lacks } from '../support/programs.js';
import { expectRefusal, leafKey, makeIntermediate, makeLeaf, makeRoot, workshop } from './fixtures.js';

const root = await makeRoot();
const issuer = await makeIntermediate(root);
const chain = [issuer.certificate.der, root.certificate.der];
const leaf = { key: leafKey, certificate: (await makeLeaf(issuer)).der, password: 'open sesame' };
const { openssl, run, write } = workshop();
const opening = (password) => ['pkcs12', '-in', 'bundle.p12', '-nodes', '-passin', `pass:${password}`];

describe.skipIf(lacks('openssl', 'keytool')).each([
  ['modern', false, /MAC: sha256.*(PBKDF2, AES-256-CBC, Iteration 10000, PRF hmacWithSHA256.*){2}/s],
  ['legacy', true, /MAC: sha1.*(pbeWithSHA1And3-KeyTripleDES-CBC.*){2}/s],
])('a %s PKCS#12 file', (_, legacy, algorithms) => {
  it.each(['p256', 'rsa2048', 'ed25519'])('gives a %s key and its chain to OpenSSL and keytool', async (type) => {
    const key = ca.generateKey(type);
    const { der } = await makeLeaf(issuer, { spki: ca.spkiOf(key) });
    write({ 'bundle.p12': await ca.exportPkcs12({ key, certificate: der, chain, password: leaf.password, legacy }) });
    const { stdout, text } = run('openssl', [...opening(leaf.password), '-info']);
    expect(text).toMatch(algorithms);
    expect(ca.readPrivateKey(stdout).equals(key)).toBe(true);
    expect(ca.readCertificates(stdout)).toEqual([der, ...chain]);
    expect(run('openssl', opening('other')).text).toContain('invalid password');

    // Unlike a listing, a request needs the key to be decrypted.
    const store = ['-J-XX:TieredStopAtLevel=1', '-keystore', 'bundle.p12', '-storepass', leaf.password];
    expect(ca.readCsr(run('keytool', [...store, '-certreq', '-alias', 'node-1']).stdout).spki).toEqual(ca.spkiOf(key));
    if (type !== 'p256') return;
    expect(ca.readCertificates(run('keytool', [...store, '-list', '-rfc']).stdout)).toEqual([der, ...chain]);
  });

  it('opens in OpenSSL with a password and a name that are not ASCII', async () => {
    const password = 'pässwörd 密码 🔑';
    write({ 'bundle.p12': await ca.exportPkcs12({ ...leaf, password, friendlyName: 'Zoë', legacy }) });
    const opened = openssl(opening(password));
    expect(ca.readPrivateKey(opened).equals(leafKey)).toBe(true);
    expect(opened.toString('latin1')).toContain('friendlyName: Zoë');
  });
});

describe('exporting', () => {
  it.each(['', 'a\0b', 'line\r', 'lone \ud800'])('refuses the password %j', async (password) => {
    await expect(ca.exportPkcs12({ ...leaf, password })).rejects.toMatchObject({ code: 'PASSWORD_UNSUITABLE' });
  });

  it("refuses a key that is not the certificate's, and a chain of something else", async () => {
    await expect(ca.exportPkcs12({ ...leaf, key: ca.generateKey() })).rejects.toMatchObject({ code: 'KEY_MISMATCH' });
    await expect(ca.exportPkcs12({ ...leaf, chain: [ca.spkiOf(leafKey)] })).rejects.toMatchObject({
      code: 'CERTIFICATE_MALFORMED',
    });
  });

  it('writes a file that is named when it is sent in place of a request', async () => {
    const bundle = await ca.exportPkcs12(leaf);
    expectRefusal(() => ca.readCsr(bundle), 'NOT_A_CSR', /PKCS#12/);
  });
});
