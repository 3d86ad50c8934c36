import { execFileSync } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { generateKey, spkiOf, toPem } from '../../../ca/index.js';
import { issuingAuthority } from '../../../src/features/pki/authority/authority.js';
import { authorityKeys, openAuthorityKey } from '../../../src/features/pki/authority/keys.js';
import { callerOnConnection } from '../../../src/server/http/client-certificate.js';
import { newKey, outcome, unique } from '../../support/server.js';
import { sharedServer } from '../../support/shared-server.js';
import { anIdentity, certifiedBy, reasonFor } from '../../support/things.js';

const server = sharedServer();
const step = (name, verb) => server.admin.ok.post(`/v1/identities/${name}/${verb}`);

/** One TLS connection. `whoami` gives the outcome of a request on it, or 'closed'. */
async function open({ cert, key } = {}, options = {}) {
  const port = server.config.mtlsPort;
  const socket = connect({ host: '127.0.0.1', port, ca: server.ca, cert, key, ...options });
  onTestFinished(() => socket.destroy());
  const closed = new Promise((resolve) => socket.on('error', () => {}).on('close', () => resolve('closed')));
  const session = new Promise((resolve) => socket.once('session', resolve));
  await Promise.race([new Promise((resolve) => socket.once('secureConnect', resolve)), closed]);
  const whoami = () => {
    const reply = new Promise((resolve) => {
      let text = '';
      socket.removeAllListeners('data').on('data', (bytes) => {
        text += bytes;
        if (text.endsWith('}'))
          resolve(outcome({ status: Number(text.slice(9, 12)), body: JSON.parse(text.split('\r\n\r\n')[1]) }));
      });
    });
    socket.write('GET /v1/whoami HTTP/1.1\r\nHost: localhost\r\n\r\n');
    return Promise.race([reply, closed]);
  };
  return { socket, session, closed, whoami };
}

const tryOnce = async (...how) => (await open(...how)).whoami();

describe.each(['TLSv1.2', 'TLSv1.3'])('over %s', (maxVersion) => {
  test('the leaf alone works, and so does the leaf with its chain', async () => {
    const { cert, certificate, key } = await server.identity(unique());
    expect(await tryOnce({ cert, key }, { maxVersion })).toBe('200');
    expect(await tryOnce({ cert: certificate, key }, { maxVersion })).toBe('200');
  });

  test('a client without a certificate gets no answer, not even by resuming a session of the public listener', async () => {
    expect(await tryOnce({}, { maxVersion })).toBe('closed');
    const port = server.config.publicPort;
    const first = await open({}, { maxVersion, port });
    expect(await first.whoami()).toBe('401 UNAUTHENTICATED');
    const session = await first.session;
    const resumed = await open({}, { maxVersion, port, session });
    expect([await resumed.whoami(), resumed.socket.isSessionReused()]).toEqual(['401 UNAUTHENTICATED', true]);
    expect(await tryOnce({}, { maxVersion, session })).toBe('closed');
  });

  test('a revoked certificate is refused when it resumes a session from before', async () => {
    const client = await server.identity(unique());
    const first = await open(client, { maxVersion });
    await first.whoami();
    const options = { maxVersion, session: await first.session };
    const resumed = await open({}, options);
    expect([await resumed.whoami(), resumed.socket.isSessionReused()]).toEqual(['200', true]);
    await server.admin.ok.post(`/v1/certificates/${client.serial}/revoke`);
    expect(await tryOnce({}, options)).toBe('401 CERTIFICATE_REVOKED');
  });
});

test('the flag `authorized` alone authenticates nobody', async () => {
  const { socket } = await open({}, { port: server.config.publicPort });
  socket.getPeerX509Certificate = () => undefined;
  expect(socket.authorized).toBe(true);
  expect(() => callerOnConnection(server.core.replica.entities, socket, null)).toThrow('not issued to any identity');
});

test.each([
  ['a suspension', ({ name }) => step(name, 'suspend'), '403 IDENTITY_SUSPENDED'],
  ['a revocation', ({ name }) => step(name, 'revoke'), '401 IDENTITY_REVOKED'],
  [
    "its certificate's revocation",
    ({ serial }) => server.admin.ok.post(`/v1/certificates/${serial}/revoke`),
    '401 CERTIFICATE_REVOKED',
  ],
  ["its certificate's end", () => server.advance(31 * 86_400_000), '401 CERTIFICATE_EXPIRED'],
])('an open connection is refused and closed after %s', async (_, change, refusal) => {
  onTestFinished(() => server.advance(-server.advance(0)));
  const client = await server.identity(unique());
  const connection = await open(client);
  expect([await connection.whoami(), await connection.whoami()]).toEqual(['200', '200']);
  await change(client);
  expect([await connection.whoami(), await connection.closed]).toEqual([refusal, 'closed']);
});

test('a connection cannot renegotiate', async () => {
  const connection = await open(await server.identity(unique()), { maxVersion: 'TLSv1.2' });
  await connection.whoami();
  connection.socket.renegotiate({}, () => {});
  expect((await once(connection.socket, 'error'))[0].code).toMatch(/NO_RENEGOTIATION/);
});

test('the public listener takes no notice of a certificate', async () => {
  expect(await tryOnce(server.admin, { port: server.config.publicPort })).toBe('401 UNAUTHENTICATED');
});

test('the mTLS listener refuses an Authorization header, and calls from web pages', async () => {
  const ask = (headers) => outcome(server.admin.get('/v1/whoami', undefined, headers));
  expect(await ask({ authorization: 'Bearer x' })).toBe('400 AUTHORIZATION_ON_MTLS');
  expect(await ask({ origin: 'https://example.org' })).toBe('403 CROSS_SITE');
});

test('the CN "admin, John" is not admin', async () => {
  const { key, csr } = await newKey('admin, John');
  const { token } = await server.admin.ok.post('/v1/enrollment-tokens');
  const { certificate } = await server.anonymous.ok.post('/v1/enrollments', { csr, token });
  const known = await server.withCertificate({ cert: certificate, key }).ok.get('/v1/whoami');
  expect(known).toMatchObject({ name: 'admin, John', role: 'member' });
});

test("a certificate that our CA's key signed, but that was never issued, names nobody", async () => {
  const { authority, replica } = server.core;
  const key = generateKey();
  const request = { spki: spkiOf(key), commonName: 'admin', usage: 'client', now: Date.now(), ttlMs: 3_600_000 };
  const cert = toPem('CERTIFICATE', (await authority.sign(replica.entities, request)).der);
  expect(await tryOnce({ cert, key: key.export({ format: 'pem', type: 'pkcs8' }) })).toBe('401 CERTIFICATE_UNKNOWN');
});

test('a server certificate is no client certificate', async () => {
  const name = await anIdentity(server, 'ACTIVE', { dnsNames: ['a.example'] });
  expect(await tryOnce(await certifiedBy(server, server.admin, name, { usage: 'server' }))).toBe('closed');
});

describe('with what OpenSSL makes', () => {
  const folder = mkdtempSync(join(tmpdir(), 'certgate-'));
  afterAll(() => rmSync(folder, { recursive: true }));
  const openssl = (...args) => execFileSync('openssl', args, { cwd: folder, encoding: 'utf8', stdio: 'pipe' });
  const file = (name, content) => {
    writeFileSync(join(folder, name), content);
    return name;
  };

  async function request(subject) {
    const { key } = await newKey();
    return { key, csr: openssl('req', '-new', '-key', file('leaf.key', key), '-subj', subject) };
  }

  const signed = (csr, issuer, issuerKey, serial) =>
    openssl(
      'x509',
      '-req',
      '-in',
      file('leaf.csr', csr),
      '-set_serial',
      `0x${serial}`,
      '-days',
      '1',
      ...['-CA', file('ca.pem', issuer), '-CAkey', file('ca.key', issuerKey)],
    );

  test('two CNs are refused as an enrolment, unless a name is given', async () => {
    const { csr } = await request('/CN=alice/CN=admin');
    const { body } = await server.anonymous.post('/v1/enrollments', { csr });
    expect(body).toMatchObject({ status: 400, detail: expect.stringContaining('several CNs ("alice", "admin")') });
    expect((await server.anonymous.ok.post('/v1/enrollments', { csr, name: 'alice' })).identity).toBe('alice');
  });

  test("two CNs never authenticate, even under our CA's signature and the admin's serial", async () => {
    const { replica, keyring } = server.core;
    const issuer = issuingAuthority(replica.entities);
    const issuerKey = openAuthorityKey(keyring, authorityKeys.in(replica.entities).get(issuer.id));
    const { key, csr } = await request('/CN=alice/CN=admin');
    const { serialNumber } = new X509Certificate(server.admin.cert);
    const cert = signed(csr, issuer.certificate, issuerKey.export({ format: 'pem', type: 'pkcs8' }), serialNumber);
    expect(await tryOnce({ cert, key })).toBe('401 CERTIFICATE_UNKNOWN');
  });

  test("another CA that copies our issuer's name and the admin's serial gets nowhere", async () => {
    const real = new X509Certificate(server.admin.cert);
    const { key: issuerKey } = await newKey();
    const issuer = openssl(
      'req',
      '-new',
      '-x509',
      '-key',
      file('ca.key', issuerKey),
      '-subj',
      `/${real.issuer.replaceAll('\n', '/')}`,
    );
    const { key, csr } = await request('/CN=admin');
    const cert = signed(csr, issuer, issuerKey, real.serialNumber);
    expect(new X509Certificate(cert)).toMatchObject({ issuer: real.issuer, serialNumber: real.serialNumber });
    expect([await tryOnce({ cert, key }), await tryOnce({ cert: cert + issuer, key })]).toEqual(['closed', 'closed']);
    expect(await reasonFor(server, { certificate: cert }, 'any')).toBe('CERTIFICATE_UNKNOWN');
  });
});
