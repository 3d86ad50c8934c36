import { spawnSync } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { newKey } from '../support/server.js';
import { failing, modeOf, SAVED_FORMS, useServer } from './harness.js';

const world = useServer();
const x509 = (file) => new X509Certificate(readFileSync(file));
const pairIn = (folder) => `--cert ${join(folder, 'cert.pem')} --key ${join(folder, 'key.pem')}`;

it('issues for a CSR or for a key of its own, lists by expiry, shows and revokes', async () => {
  const { admin } = world;
  await admin.ok('identity create nas --approve');
  const out = world.path('nas');
  const long = await admin.json(`cert issue nas --out ${out} --key-type ed25519`);
  expect(modeOf(join(out, 'key.pem'))).toBe(0o600);
  const csr = world.file('nas.csr', SAVED_FORMS['UTF-16']((await newKey()).csr));
  const { stdout: pem } = await admin.ok(`cert issue nas --csr ${csr} --ttl 2d`);
  const short = new X509Certificate(pem).serialNumber.toLowerCase();

  const serials = async (flags) => (await admin.json(`cert list --identity nas${flags}`)).items.map((c) => c.serial);
  expect(await serials('')).toEqual([short, long.serial]);
  expect(await serials(' --expires-before 7d')).toEqual([short]);
  expect((await admin.ok(`cert show ${short} --pem`)).stdout).toBe(pem);

  await admin.ok(`whoami ${pairIn(out)}`);
  await admin.ok(`cert revoke ${long.serial} --reason keyCompromise`);
  expect(await admin(`whoami ${pairIn(out)}`)).toMatchObject(failing(4, /CERTIFICATE_REVOKED/));
  expect((await admin.ok('cert list --status revoked --csv')).stdout).toBe(
    `SERIAL,IDENTITY,USAGE,STATUS,NOT AFTER,REASON\n${long.serial},nas,client,revoked,${long.notAfter},keyCompromise\n`,
  );
  expect(await admin(`cert issue admin --out ${out}`)).toMatchObject(failing(2, /certificate of "nas"/));
});

it('renews in place with a new key of the same kind, and puts a server certificate beside it', async () => {
  await world.admin.ok('identity create filer --approve --dns-name filer.example');
  const out = world.folder();
  await world.admin.ok(`cert issue filer --out ${out} --key-type p384`);
  const before = x509(join(out, 'cert.pem'));
  const { serial } = await world.admin.json(`cert renew ${pairIn(out)}`);
  const after = x509(join(out, 'cert.pem'));
  expect(after.publicKey.equals(before.publicKey)).toBe(false);
  expect(after.publicKey.asymmetricKeyDetails.namedCurve).toBe('secp384r1');

  await world.admin.ok(`cert renew --usage server ${pairIn(out)}`);
  expect(x509(join(out, 'server.pem')).subjectAltName).toBe('DNS:filer.example');
  expect((await world.admin.json(`whoami ${pairIn(out)}`)).credential.id).toBe(serial);
});

it('names an expired certificate, and a key that is not its own', async () => {
  const cli = await world.machine('brief');
  expect(await cli(`whoami --key ${world.admin.env.CERTGATE_KEY}`)).toMatchObject(failing(1, /is not the key of/));
  const { notAfter } = await cli.json('cert renew --ttl 1s');
  await sleep(Date.parse(notAfter) + 1100 - Date.now());
  expect(await cli('whoami')).toMatchObject(failing(4, /certificate (ended|has expired|expired)/));
});

it('inspects each certificate of a file, as PEM or DER', async () => {
  const file = world.admin.env.CERTGATE_CERT;
  const { items } = await world.admin.json(`cert inspect ${file}`);
  expect(items).toMatchObject([{ subject: 'CN=admin', isCa: false, validity: 'valid' }, { isCa: true }]);
  expect((await world.admin.json(`cert inspect ${world.file('a.cer', x509(file).raw)}`)).items).toEqual([items[0]]);
  const key = world.admin.env.CERTGATE_KEY;
  expect(await world.admin(`cert inspect ${key}`)).toMatchObject(failing(1, /this is a private key/));
});

describe('export', () => {
  it.each([
    ['', /AES-256-CBC/],
    [' --legacy', /3-KeyTripleDES/],
  ])('writes PKCS#12%s that OpenSSL opens, with the whole chain', async (flag, cipher) => {
    const out = world.path('admin.p12');
    const passwordFile = world.file('password.txt', SAVED_FORMS['a BOM and CRLF']('two words\n'));
    await world.admin.ok(`cert export --out ${out} --password-file ${passwordFile}${flag}`);
    const open = (password) =>
      spawnSync('openssl', ['pkcs12', '-in', out, '-info', '-nodes', '-passin', `pass:${password}`], {
        encoding: 'utf8',
      });
    const { stdout, stderr } = open('two words');
    expect(stderr).toMatch(cipher);
    expect(stdout.match(/BEGIN CERTIFICATE/g)).toHaveLength(3);
    expect(stdout).toContain(readFileSync(world.admin.env.CERTGATE_KEY, 'utf8'));
    expect(open('other').status).toBe(1);
    expect(modeOf(out)).toBe(0o600);
  });

  it('needs a password', async () => {
    expect(await world.admin(`cert export --out ${world.path('a.p12')}`)).toMatchObject(failing(2, /--password-file/));
  });
});
