import { exec } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { copyFileSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { SYSTEM } from '../../../../src/core/callers/caller.js';
import { certificates } from '../../../../src/core/db/entity-tables.js';
import { scratchDir } from '../../../support/command.js';
import { lacks } from '../../../support/programs.js';
import { newKey, startServer } from '../../../support/server.js';
import { attach } from '../acme/client.js';

const EST = '/.well-known/est';
const PKCS10 = { 'content-type': 'application/pkcs10' };
let server;
let scratch;

beforeAll(async () => {
  server = await startServer({ mtlsOnly: true });
  scratch = scratchDir();
});

afterAll(async () => {
  await server?.stop();
  rmSync(scratch, { recursive: true, force: true });
});

const base64Of = (pem) => pem.replace(/-----.*-----\n/g, '');
const basic = (password) => ({ authorization: `Basic ${btoa(`estuser:${password}`)}` });
const newToken = async (fields) => (await server.admin.ok.post('/v1/enrollment-tokens', fields)).token;
const enroll = (body, headers = {}, root = EST) =>
  server.anonymous.post(`${root}/simpleenroll`, body, { ...PKCS10, ...headers });
const reenroll = async (caller, name = 'any') =>
  caller.post(`${EST}/simplereenroll`, base64Of((await newKey(name)).csr), PKCS10);

function refusal({ status, headers, body }) {
  expect(headers['content-type']).toBe('text/plain; charset=utf-8');
  return `${status} ${body.split(':')[0]}`;
}

describe.skipIf(lacks('curl', 'openssl'))('curl and openssl', () => {
  const shell = async (script) => {
    const env = { PATH: process.env.PATH, EST: server.urls.public + EST, MTLS: server.urls.mtls };
    return (await promisify(exec)(`set -e\n${script}`, { cwd: scratch, env })).stdout;
  };
  const UNPACK = 'openssl base64 -d | openssl pkcs7 -inform DER -print_certs';
  const POST = 'curl -sS --cacert trust.pem -H "Content-Type: application/pkcs10"';
  const request = (file, subject) =>
    shell(`openssl req -new -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout ${file}.key -subj '${subject}' \
      -outform DER | openssl base64 > ${file}.b64`);
  const leafIn = (file) => new X509Certificate(readFileSync(join(scratch, file)));

  beforeAll(async () => {
    copyFileSync(join(server.dataDir, 'ca.pem'), join(scratch, 'ca.pem'));
    await shell(`curl -fsS --cacert ca.pem $EST/cacerts | ${UNPACK} > trust.pem`);
  });

  it('fetch the CAs, enrol, wait for approval, collect, and re-enrol with a new key', async () => {
    const blocks = (text) => text.match(/-----BEGIN[^-]+-----[^-]+/g);
    expect(blocks(readFileSync(join(scratch, 'trust.pem'), 'utf8'))).toEqual(blocks(server.ca));

    await request('first', '/O=Example/CN=switch-1');
    const waiting = await shell(`${POST} -i --data-binary @first.b64 $EST/simpleenroll`);
    expect(waiting).toMatch(/^HTTP\/1.1 202 .*^retry-after: 30\r$/ms);
    const [fingerprint] = /[0-9a-f]{64}/.exec(waiting);
    await server.admin.ok.post('/v1/identities/switch-1/approve', { fingerprint });
    await shell(`${POST} -f --data-binary @first.b64 $EST/simpleenroll | ${UNPACK} > first.pem`);
    expect(await shell('openssl verify -CAfile trust.pem -purpose sslclient first.pem')).toBe('first.pem: OK\n');

    await request('second', '/CN=switch-1');
    await shell(`${POST} -f --cert first.pem --key first.key -d @second.b64 $MTLS${EST}/simplereenroll \
      | ${UNPACK} > second.pem`);
    expect(leafIn('second.pem').publicKey.equals(leafIn('first.pem').publicKey)).toBe(false);
    const whoami = await shell('curl -fsS --cacert trust.pem --cert second.pem --key second.key $MTLS/v1/whoami');
    expect(JSON.parse(whoami)).toMatchObject({ name: 'switch-1', kind: 'machine' });
  });

  it('enrol at once with a token, also when it is sent only after a challenge', async () => {
    const token = await newToken({ maxUses: 2 });
    for (const [name, how] of [
      ['eager', '$EST/simpleenroll'],
      ['asked', '--anyauth $EST/token/simpleenroll'],
    ]) {
      await request(name, `/CN=${name}`);
      await shell(`${POST} -f -u est:${token} --data-binary @${name}.b64 ${how} | ${UNPACK} > ${name}.pem`);
      expect(leafIn(`${name}.pem`).subject).toBe(`CN=${name}`);
    }
  });

  it.each(['/O=Example', '/CN=alice/CN=admin', '/CN=a*'])(
    'are told that the subject %s names nobody',
    async (subject) => {
      await request('bad', subject);
      const text = await shell(`${POST} -w '%{http_code}' --data-binary @bad.b64 $EST/simpleenroll`);
      expect(text).toMatch(/^INVALID_NAME: the CSR.*\n400$/);
    },
  );
});

describe('EST', () => {
  it('serves cacerts and csrattrs on both TLS listeners, and nothing over plain HTTP', async () => {
    for (const caller of [server.anonymous, server.admin]) {
      expect((await caller.get(`${EST}/cacerts`)).headers['content-type']).toBe('application/pkcs7-mime');
      expect((await caller.get(`${EST}/csrattrs`)).status).toBe(204);
    }
    expect((await server.http.get(`${EST}/cacerts`)).status).toBe(404);
    expect(refusal(await server.anonymous.post(`${EST}/serverkeygen`, 'AAAA', PKCS10))).toBe('404 ROUTE_NOT_FOUND');
  });
});

describe('simpleenroll', () => {
  it('takes the same CSR however a client writes it', async () => {
    const { csr } = await newKey('spelling');
    const lines = base64Of(csr);
    const { body: expected, headers } = await enroll(lines, basic(await newToken()));
    expect(headers['content-type']).toBe('application/pkcs7-mime; smime-type=certs-only');
    for (const [body, extra] of [
      [lines.replaceAll('\n', '')],
      [lines.replaceAll('\n', '\r\n'), { 'content-transfer-encoding': 'base64' }],
      [lines.replaceAll('\n', ' \t'), { 'content-transfer-encoding': 'binary' }],
      [lines, { 'content-type': 'application/x-www-form-urlencoded' }],
      [lines, basic('')],
      [csr],
      [Buffer.from(lines, 'base64')],
      [Buffer.from(`\uFEFF${lines}`, 'utf16le')],
    ]) {
      expect((await enroll(body, extra)).body).toBe(expected);
    }
  });

  it('names what is wrong with a body, and does not echo a private key', async () => {
    const { key } = await newKey();
    expect(refusal(await enroll(''))).toBe('400 CSR_MALFORMED');
    expect(refusal(await enroll('not base64!'))).toBe('400 CSR_MALFORMED');
    const pasted = await enroll(base64Of(key));
    expect(refusal(pasted)).toBe('400 NOT_A_CSR');
    expect(pasted.body).not.toContain(base64Of(key).slice(0, 60));
  });

  it('refuses a wrong token with a challenge, and enrols nobody', async () => {
    const { csr } = await newKey('guess');
    for (const headers of [basic('wrong'), { authorization: 'Bearer x' }, { authorization: 'Basic !' }]) {
      const refused = await enroll(csr, headers);
      expect([refusal(refused), refused.headers['www-authenticate']]).toEqual([
        '401 INVALID_TOKEN',
        'Basic realm="certgate"',
      ]);
    }
    expect(refusal(await enroll(csr, {}, `${EST}/token`))).toBe('401 UNAUTHENTICATED');
    expect(refusal(await enroll(csr, basic(await newToken({ namePattern: 'nas-*' }))))).toBe('403 TOKEN_NAME_MISMATCH');
    expect((await server.admin.get('/v1/identities/guess')).status).toBe(404);
  });

  it('keeps a name for the key that asked first', async () => {
    expect((await enroll((await newKey('contested')).csr)).status).toBe(202);
    for (const name of ['contested', 'admin']) expect(refusal(await enroll((await newKey(name)).csr))).toMatch(/^409 /);
  });

  it('gives no certificate that is on hold or revoked', async () => {
    const { csr } = await newKey('paused');
    await enroll(csr, basic(await newToken()));
    await server.admin.ok.post('/v1/identities/paused/suspend');
    expect(refusal(await enroll(csr))).toBe('403 IDENTITY_SUSPENDED');
    await server.admin.ok.post('/v1/identities/paused/resume');
    expect((await enroll(csr)).status).toBe(200);
    const [{ serial }] = (await server.admin.ok.get('/v1/certificates?identity=paused')).items;
    await server.admin.ok.post(`/v1/certificates/${serial}/revoke`);
    expect(refusal(await enroll(csr))).toBe('409 ENROLLMENT_ENDED');
  });

  it('stops a waiting client for good once its identity is revoked', async () => {
    const { csr } = await newKey('unwanted');
    await enroll(csr);
    await server.admin.ok.post('/v1/identities/unwanted/revoke');
    expect(refusal(await enroll(csr))).toMatch(/^409 /);
  });
});

describe('simplereenroll', () => {
  it("issues to the caller's identity, whatever the CSR is named", async () => {
    expect((await reenroll(await server.identity('modest'), 'admin')).status).toBe(200);
    const count = async (name) => (await server.admin.ok.get(`/v1/certificates?identity=${name}`)).items.length;
    expect([await count('modest'), await count('admin')]).toEqual([2, 1]);
  });

  it('points a caller on the public listener to the other', async () => {
    expect(refusal(await reenroll(server.anonymous))).toBe('403 CERTIFICATE_REQUIRED');
  });

  const fromLogin = ({ serial }) =>
    server.core.write(SYSTEM, (unit) => {
      unit.put(certificates, { ...unit.entities.certificates.get(serial), renewable: false });
      unit.audit('iam:IssueCertificate', serial);
    });

  it.each([
    ['403 IDENTITY_SUSPENDED', ({ name }) => server.admin.ok.post(`/v1/identities/${name}/suspend`)],
    ['401 CERTIFICATE_REVOKED', ({ serial }) => server.admin.ok.post(`/v1/certificates/${serial}/revoke`)],
    ['403 EXPLICIT_DENY', ({ name }) => attach(server, name, { Effect: 'Deny', Action: 'self:Renew*', Resource: '*' })],
    ['403 NOT_RENEWABLE', fromLogin],
  ])('is refused like any renewal: %s', async (expected, change) => {
    const machine = await server.identity(expected.slice(4));
    expect((await reenroll(machine)).status).toBe(200);
    await change(machine);
    expect(refusal(await reenroll(server.withCertificate(machine)))).toBe(expected);
  });
});
