import { describe, expect, it } from 'vitest';
import { SYSTEM } from '../../../../src/core/callers/caller.js';
import { certificates } from '../../../../src/core/db/entity-tables.js';
import { newKey } from '../../../support/server.js';
import { attach } from '../acme/client.js';
import { EST, estServer } from './est-server.js';

const PKCS10 = { 'content-type': 'application/pkcs10' };
const { server, newToken } = estServer();

const base64Of = (pem) => pem.replace(/-----.*-----\n/g, '');
const basic = (password) => ({ authorization: `Basic ${btoa(`estuser:${password}`)}` });
const enroll = (body, headers = {}, root = EST) =>
  server.anonymous.post(`${root}/simpleenroll`, body, { ...PKCS10, ...headers });
const reenroll = async (caller, name = 'any') =>
  caller.post(`${EST}/simplereenroll`, base64Of((await newKey(name)).csr), PKCS10);

function refusal({ status, headers, body }) {
  expect(headers['content-type']).toBe('text/plain; charset=utf-8');
  return `${status} ${body.split(':')[0]}`;
}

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
