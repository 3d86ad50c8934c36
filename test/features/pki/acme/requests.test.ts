import { generateKeyPairSync } from 'node:crypto';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { generateKey } from '../../../../ca/index.js';
import { loadConfig } from '../../../../src/core/config/load.js';
import { urlsFor } from '../../../../src/features/pki/acme/urls.js';
import { startServer } from '../../../support/server.js';
import { AcmeClient, bind, createActive, encode, jwkOf, newAccount, outcome } from './client.js';

let server;
let second;
let client;

beforeAll(async () => {
  server = await startServer({ mtlsOnly: true, hostname: ['localhost', 'ca.example.test'] });
  second = await startServer({ hostname: ['localhost', 'ca.example.test'] }, { beside: server });
  client = await newAccount(server, 'nas');
});

afterAll(async () => {
  await second?.stop();
  await server?.stop();
});

describe('the directory', () => {
  it('is on the public listener alone, also under --mtls-only, and requires a binding', async () => {
    const base = `${server.urls.public}/acme`;
    expect(await server.anonymous.ok.get('/acme/directory')).toEqual({
      newNonce: `${base}/new-nonce`,
      newAccount: `${base}/new-account`,
      renewalInfo: `${base}/renewal-info`,
      newOrder: `${base}/new-order`,
      revokeCert: `${base}/revoke-cert`,
      keyChange: `${base}/key-change`,
      meta: { externalAccountRequired: true },
    });
    expect((await server.admin.get('/acme/directory')).status).toBe(404);
    expect((await server.http.get('/acme/directory')).status).toBe(404);
    expect((await client.post('directory')).body.newOrder).toBe(`${base}/new-order`);
  });

  it.each([
    ['ca.example.test', 'https://ca.example.test'],
    ['CA.example.test:443', 'https://ca.example.test'],
    ['ca.example.test:9443', 'https://ca.example.test:9443'],
    ['127.0.0.1:7', 'https://127.0.0.1:7'],
    ['[::1]:7', 'https://[::1]:7'],
    ['other.test:7', 'https://first.test:8444'],
    ['ca.example.test.other.test', 'https://first.test:8444'],
    ['other.test@ca.example.test', 'https://ca.example.test'],
    ['ca.example.test@other.test', 'https://first.test:8444'],
    ['ca.example.test/x', 'https://ca.example.test'],
    ['ca.example.test:99999', 'https://first.test:8444'],
    [undefined, 'https://first.test:8444'],
  ])('answers the Host %s with URLs under %s', (host, origin) => {
    const config = loadConfig({ dataDir: 'unused', hostname: ['first.test', 'ca.example.test', '0:0::1'] }, {});
    expect(urlsFor(config, host).to('newOrder')).toBe(`${origin}/acme/new-order`);
  });

  it("serves an account under another of our names and a load balancer's port", async () => {
    const url = 'https://ca.example.test:9443/acme/new-order';
    const jws = await client.sign('new-order', { identifiers: [{ type: 'dns', value: 'nas.test' }] }, { url });
    const order = await client.send('new-order', jws, { host: 'ca.example.test:9443' });
    expect(order.status).toBe(201);
    expect(order.body.finalize).toMatch(/^https:\/\/ca\.example\.test:9443\/acme\/order\//);
  });

  it('gives 405 for a GET of anything else, and an ACME error for an unknown resource', async () => {
    expect(outcome(await server.anonymous.get(new URL(client.kid).pathname))).toBe('405 malformed');
    expect(outcome(await client.post('new-authz', {}))).toBe('404 malformed');
  });
});

describe('a nonce', () => {
  const spent = async () => (await server.core.db.selectFrom('acmeSpentNonces').select('nonce').execute()).length;

  it('comes with HEAD and GET, uncached, and is not stored until a verified request uses it', async () => {
    const before = await spent();
    const head = await server.anonymous.send('HEAD', '/acme/new-nonce');
    const get = await server.anonymous.get('/acme/new-nonce');
    expect([head.status, get.status]).toEqual([200, 204]);
    expect(head.headers).toMatchObject({
      'cache-control': 'no-store',
      link: `<${server.urls.public}/acme/directory>;rel="index"`,
    });
    expect(head.headers['replay-nonce']).not.toBe(get.headers['replay-nonce']);
    await client.send(client.kid, { ...(await client.sign(client.kid)), signature: 'AAAA' });
    expect(await spent()).toBe(before);
    await client.post(client.kid);
    expect(await spent()).toBe(before + 1);
  });

  it('works once, on any node, and the refusal brings one that works', async () => {
    const nonce = await client.nonce();
    const there = Object.assign(new AcmeClient(second, client.key), { kid: client.kid });
    const path = new URL(client.kid).pathname;
    expect((await there.post(path, undefined, { nonce })).status).toBe(200);
    const again = await client.post(path, undefined, { nonce });
    expect(outcome(again)).toBe('400 badNonce');
    expect(outcome(await client.post(path, undefined, { nonce: `${nonce}A` }))).toBe('400 badNonce');
    expect((await client.post(path, undefined, { nonce: again.headers['replay-nonce'] })).status).toBe(200);
  });

  it('lets one of several copies of a request through', async () => {
    const jws = await client.sign(client.kid);
    const replies = await Promise.all([1, 2, 3, 4].map(() => client.send(client.kid, jws)));
    expect(replies.map(({ status }) => status).sort()).toEqual([200, 400, 400, 400]);
  });

  it('is refused when missing or altered', async () => {
    const altered = Buffer.from(await client.nonce(), 'base64url');
    altered[10] ^= 1;
    for (const nonce of [undefined, '', 'AAAA', altered.toString('base64url')]) {
      expect(outcome(await client.post(client.kid, undefined, { nonce }))).toBe('400 badNonce');
    }
    expect(outcome(await client.post(client.kid, undefined, { nonce: 'a=' }))).toBe('400 malformed');
  });

  it('expires, and is kept as spent until well after that', async () => {
    const unused = await client.nonce();
    server.advance(11 * 60_000);
    expect((await client.post(client.kid, undefined, { nonce: unused })).body.detail).toBe('the nonce has expired');
    await server.runJob('delete old ACME nonces, orders and bindings');
    expect(await spent()).toBeGreaterThan(0);
    server.advance(30 * 60_000);
    await server.runJob('delete old ACME nonces, orders and bindings');
    expect(await spent()).toBe(0);
  });
});

describe('a signed request', () => {
  it.each(['p384', 'p521', 'ed25519', 'rsa2048'])('can be signed with a %s account key', async (type) => {
    const other = await newAccount(server, `key-${type}`, { key: generateKey(type) });
    expect((await other.post(other.kid)).body.status).toBe('valid');
  });

  it.each([
    ['another URL', { url: 'https://localhost/acme/new-order' }, '401 unauthorized'],
    ['no URL', { url: undefined }, '400 malformed'],
    ['alg none', { alg: 'none' }, '400 badSignatureAlgorithm'],
    ['a MAC', { alg: 'HS256' }, '400 badSignatureAlgorithm'],
    ["an alg that is not its key's", { alg: 'RS256' }, '400 malformed'],
    ['both kid and jwk', { jwk: jwkOf(generateKey()) }, '400 malformed'],
    ['neither', { kid: undefined }, '400 malformed'],
    ['an unknown account', { kid: 'https://localhost/acme/account/none' }, '400 accountDoesNotExist'],
    ['an unencoded payload', { b64: false, crit: ['b64'] }, '400 malformed'],
  ])('is refused with %s', async (_, header, expected) => {
    expect(outcome(await client.post(client.kid, undefined, header))).toBe(expected);
  });

  it('is told the algorithms that would do', async () => {
    expect((await client.post(client.kid, undefined, { alg: 'none' })).body.algorithms).toContain('ES256');
  });

  it('is refused when signed by another key, altered, or not flattened', async () => {
    const outsider = Object.assign(new AcmeClient(server), { kid: client.kid });
    expect((await outsider.post(client.kid)).body.code).toBe('BAD_SIGNATURE');
    const jws = await client.sign(client.kid, {});
    const altered = await client.send(client.kid, { ...jws, payload: encode({ status: 'deactivated' }) });
    expect(altered.body.code).toBe('BAD_SIGNATURE');
    for (const body of [{ ...jws, header: {} }, { payload: '', signatures: [jws] }, '{', '']) {
      expect(outcome(await client.send(client.kid, body))).toBe('400 malformed');
    }
    expect(outcome(await client.send(client.kid, jws, { 'content-type': 'application/json' }))).toBe('415 malformed');
    expect((await client.send(client.kid, jws)).body.status).toBe('valid');
  });

  it('is refused with a weak, broken or private key', async () => {
    const weak = new AcmeClient(server, generateKeyPairSync('rsa', { modulusLength: 1024 }).privateKey);
    expect((await weak.post('new-account', {})).body.detail).toMatch(/RSA of 1024 bits/);
    const fresh = new AcmeClient(server);
    const good = jwkOf(fresh.key);
    const empty = { kty: 'RSA', n: '', e: '' };
    for (const jwk of [jwkOf(weak.key), { ...good, y: good.x }, fresh.key.export({ format: 'jwk' }), empty, 'x']) {
      expect(outcome(await fresh.post('new-account', {}, { jwk }))).toBe('400 badPublicKey');
    }
  });

  it('gets an ACME error, never a 500, whatever its payload', async () => {
    await createActive(server, 'unbound');
    const fresh = new AcmeClient(server);
    const binding = fresh.binding(await bind(server.admin, 'unbound'), {}, client.key);
    const { finalize, authorizations } = (await client.order(['nas.test'])).body;
    const junk = fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.constantFrom('\0', '\ud800', 'MAA', [{}], binding));
    const fields = 'identifiers csr certificate reason contact status notAfter externalAccountBinding'.split(' ');
    const payload = fc.oneof(junk, fc.dictionary(fc.constantFrom(...fields), junk));
    const path = fc.constantFrom('new-account', 'new-order', 'revoke-cert', 'key-change', finalize, ...authorizations);
    const refused = async (to, value) => {
      const { status, body } = await (to === 'new-account' ? fresh : client).post(to, value);
      expect([400, 401]).toContain(status);
      expect(body.type).toMatch(/^urn:ietf:params:acme:error:/);
    };
    await fc.assert(fc.asyncProperty(path, payload, refused), { seed: 8555, numRuns: 120 });
  });
});
