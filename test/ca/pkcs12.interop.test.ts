import { describe, expect, it } from 'vitest';
import * as ca from '../../ca/index.js';
import { lacks } from '../support/programs.js';
import { makeLeaf, workshop } from './fixtures.js';
import { chain, FORMS, issuer, leaf, opening } from './pkcs12-fixtures.js';

const { run, write } = workshop();

describe.skipIf(lacks('openssl', 'keytool')).each(FORMS)('a %s PKCS#12 file', (_, legacy, algorithms) => {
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
});
