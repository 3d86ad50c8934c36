import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { generateKey, readCertificates, spkiOf } from '../../../../ca/index.js';
import { SYSTEM } from '../../../../src/core/callers/caller.js';
import { identities } from '../../../../src/core/db/entity-tables.js';
import { startServer } from '../../../support/server.js';
import { AcmeClient, attach, bind, createActive, csrFor, derOf, newAccount, outcome } from './client.js';

const HOUR_MS = 3_600_000;
let server;
let nas;
let other;

beforeAll(async () => {
  server = await startServer({ hostname: ['localhost', 'ca.test'] });
  nas = await newAccount(server, 'nas');
  other = await newAccount(server, 'other');
});

afterAll(() => server?.stop());

const inventory = (serial) => server.admin.ok.get(`/v1/certificates/${serial}`);
const calling = ({ pem, key }) =>
  server.withCertificate({ cert: pem, key: key.export({ format: 'pem', type: 'pkcs8' }) });

describe('an order', () => {
  it('is ready at once, with valid authorizations and no challenge', async () => {
    const order = await nas.order(['NAS.test', 'nas.test']);
    expect([order.status, order.body.status]).toEqual([201, 'ready']);
    expect(order.body.identifiers).toEqual([{ type: 'dns', value: 'nas.test' }]);
    expect((await nas.post(order.body.authorizations[0])).body).toEqual({
      status: 'valid',
      expires: order.body.expires,
      identifier: { type: 'dns', value: 'nas.test' },
      challenges: [],
    });
    expect((await nas.post(order.headers.location)).body).toEqual(order.body);
    expect(outcome(await nas.post(order.headers.location, {}))).toBe('400 malformed');
    expect(outcome(await nas.post(`${order.headers.location}/authz/length`))).toBe('404 malformed');
  });

  it('gives a server certificate for just its names, which is no client certificate', async () => {
    const obtained = await nas.obtain(['www.nas.test']);
    expect([obtained.leaf.subject, obtained.leaf.subjectAltName]).toEqual(['CN=www.nas.test', 'DNS:www.nas.test']);
    expect(obtained.leaf.keyUsage).toEqual(['1.3.6.1.5.5.7.3.1']);
    expect(readCertificates(obtained.pem)).toHaveLength(2);
    expect(await inventory(obtained.serial)).toMatchObject({ identity: 'nas', usage: 'server', obtainedBy: ['admin'] });
    await expect(calling(obtained).ok.get('/v1/whoami')).rejects.toThrow();
  });

  it("gives a client certificate for the identity's own name, under a binding for that", async () => {
    const client = await newAccount(server, 'reader', { usage: 'client' });
    const obtained = await client.obtain(['Reader']);
    expect(obtained.leaf.keyUsage).toEqual(['1.3.6.1.5.5.7.3.2']);
    expect((await calling(obtained).ok.get('/v1/whoami')).name).toBe('reader');
    for (const name of ['reader.test', 'admin'])
      expect(outcome(await client.order([name]))).toBe('403 rejectedIdentifier');
  });

  it.each(['other.test', 'sub.nas.test', '*.nas.test', 'nas.test.', 'nas', 'localhost'])(
    'is refused for %s',
    async (name) => {
      const refused = await nas.order(['nas.test', name]);
      expect(outcome(refused)).toBe('403 rejectedIdentifier');
      expect(refused.body.detail).toContain(`"${name}" may not be ordered`);
    },
  );

  it("is refused for the authority's host name, even to an identity of that name", async () => {
    await createActive(server, 'CA.test');
    const client = new AcmeClient(server);
    await client.register(await bind(server.admin, 'CA.test'));
    expect(outcome(await client.order(['ca.test']))).toBe('403 rejectedIdentifier');

    const claimant = await newAccount(server, 'claimant');
    await server.core.write(SYSTEM, (unit) => {
      unit.put(identities, { ...unit.entities.identityNamed('claimant'), dnsNames: ['ca.test'] });
      unit.audit('iam:UpdateIdentity', 'identity:claimant');
    });
    expect(outcome(await claimant.order(['ca.test']))).toBe('403 rejectedIdentifier');
  });

  it('is refused when no name can be the CN, as clients could not renew that certificate', async () => {
    const client = await newAccount(server, 'long');
    const long = `${'a'.repeat(60)}.long.test`;
    await server.admin.ok.patch('/v1/identities/long', { dnsNames: [long, 'long.test'] });
    expect(outcome(await client.order([long]))).toBe('403 rejectedIdentifier');
    expect((await client.obtain(['long.test', long])).leaf.checkHost(long)).toBe(long);
  });

  it('is refused for an address, or for no name', async () => {
    const identifiers = [{ type: 'ip', value: '192.0.2.1' }];
    expect(outcome(await nas.post('new-order', { identifiers }))).toBe('400 unsupportedIdentifier');
    expect(outcome(await nas.order([]))).toBe('400 malformed');
  });

  it('ends its certificate at the second asked for, and never gives another period', async () => {
    const inHours = (hours) => new Date(Math.floor(Date.now() / 1000) * 1000 + hours * HOUR_MS).toISOString();
    const notAfter = inHours(2);
    expect((await inventory((await nas.obtain(nas.names, { notAfter })).serial)).notAfter).toBe(notAfter);
    expect(outcome(await nas.order(nas.names, { notAfter: inHours(-1) }))).toBe('400 malformed');
    expect(outcome(await nas.order(nas.names, { notBefore: inHours(1) }))).toBe('400 malformed');
    expect(outcome(await nas.order(nas.names, { notAfter: inHours(10_000) }))).toBe('400 malformed');
  });

  it('stays ready after a CSR that does not fit, and is finalized only once', async () => {
    const order = await nas.order(nas.names);
    for (const names of [['nas.test'], [...nas.names, 'other.test'], ['nas.test', 'other.test']]) {
      expect(outcome(await nas.finalize(order, names))).toBe('400 badCSR');
    }
    for (const key of [nas.key, other.key])
      expect(outcome(await nas.finalize(order, nas.names, key))).toBe('400 badCSR');
    const forged = Buffer.from(await csrFor(nas.names), 'base64url');
    forged[forged.length - 1] ^= 1;
    for (const csr of ['AAAA', forged.toString('base64url'), derOf(server.ca)]) {
      expect(outcome(await nas.post(order.body.finalize, { csr }))).toBe('400 badCSR');
    }
    const replies = await Promise.all([nas.finalize(order, nas.names), nas.finalize(order, nas.names)]);
    expect(replies.map(({ body }) => body.code ?? body.status).sort()).toEqual(['ORDER_NOT_READY', 'valid']);
    expect(outcome(await nas.finalize(order, nas.names))).toBe('403 orderNotReady');
  });

  it('is hidden from other accounts, as is its certificate', async () => {
    const order = await nas.order(nas.names);
    const { url } = await nas.obtain(nas.names);
    for (const path of [order.headers.location, order.body.authorizations[0], url]) {
      expect((await other.post(path)).status).toBe(404);
    }
    expect((await other.finalize(order, nas.names)).status).toBe(404);
  });

  it('is no good once a name has been withdrawn', async () => {
    const client = await newAccount(server, 'shrinking');
    const order = await client.order(client.names);
    await server.admin.ok.patch('/v1/identities/shrinking', { dnsNames: [client.names[0]] });
    expect(outcome(await client.finalize(order, client.names))).toBe('403 rejectedIdentifier');
    expect((await client.post(order.headers.location)).body.status).toBe('invalid');
    expect((await client.post(order.body.authorizations[1])).body.status).toBe('revoked');
  });

  it('is no good once an authorization has been given up', async () => {
    const order = await nas.order(nas.names);
    const [first, second] = order.body.authorizations;
    expect((await nas.post(second, { status: 'deactivated' })).body.status).toBe('deactivated');
    expect((await nas.post(first)).body.status).toBe('valid');
    expect(outcome(await nas.finalize(order, nas.names))).toBe('403 orderNotReady');
    expect((await nas.post(`${nas.kid}/orders`)).body.orders).not.toContain(order.headers.location);
  });

  it('gets a suspended identity nothing until it is resumed, and the refusal is recorded', async () => {
    const client = await newAccount(server, 'paused');
    const { url, pem } = await client.obtain(client.names);
    const order = await client.order(client.names);
    const spare = await bind(server.admin, 'paused');
    await server.admin.ok.post('/v1/identities/paused/suspend');
    for (const refused of [
      await client.order(client.names),
      await client.finalize(order, client.names),
      await client.post(url),
      await client.post(client.kid),
      await client.post('revoke-cert', { certificate: derOf(pem) }),
      await new AcmeClient(server).register(spare),
      await new AcmeClient(server, client.key).post('new-account', { onlyReturnExisting: true }),
    ]) {
      expect([outcome(refused), refused.body.code]).toEqual(['403 unauthorized', 'IDENTITY_SUSPENDED']);
    }
    await server.core.refusals.flush();
    const { items } = await server.admin.ok.get('/v1/audit?target=identity:paused');
    expect(items).toContainEqual(expect.objectContaining({ action: 'POST /acme/new-order', outcome: 'denied' }));
    await server.admin.ok.post('/v1/identities/paused/resume');
    expect((await client.finalize(order, client.names)).body.status).toBe('valid');
  });

  it('is stopped by a Deny of renewal, which leaves revocation alone', async () => {
    const client = await newAccount(server, 'denied');
    const { pem } = await client.obtain(client.names);
    const order = await client.order(client.names);
    await attach(server, 'denied', { Effect: 'Deny', Action: 'self:RenewCertificate', Resource: '*' });
    expect((await client.order(client.names)).body.code).toBe('EXPLICIT_DENY');
    expect((await client.finalize(order, client.names)).body.code).toBe('EXPLICIT_DENY');
    expect((await client.post('revoke-cert', { certificate: derOf(pem) })).status).toBe(200);
  });
});

describe('revocation', () => {
  const revoke = (client, { pem }, reason = undefined) =>
    client.post('revoke-cert', { certificate: derOf(pem), reason });

  it('by the account records the reason, once', async () => {
    const obtained = await nas.obtain(nas.names);
    for (const reason of [2, 6, 7, 8, 10, -1])
      expect(outcome(await revoke(nas, obtained, reason))).toBe('400 badRevocationReason');
    expect((await revoke(nas, obtained, 4)).status).toBe(200);
    expect(await inventory(obtained.serial)).toMatchObject({ status: 'revoked', revocationReason: 'superseded' });
    expect(outcome(await revoke(nas, obtained))).toBe('400 alreadyRevoked');
  });

  it("by the certificate's key ends its access at once, also for a super_admin's", async () => {
    const client = new AcmeClient(server);
    await client.register(await bind(server.admin, 'admin'));
    const obtained = await client.obtain(['admin']);
    const connection = calling(obtained);
    await connection.ok.get('/v1/whoami');
    expect((await revoke(new AcmeClient(server, obtained.key), obtained, 1)).status).toBe(200);
    expect((await connection.get('/v1/whoami')).body.code).toBe('CERTIFICATE_REVOKED');
    expect((await inventory(obtained.serial)).revocationReason).toBe('keyCompromise');
  });

  it('does not join the urgent queue when it is bound to fail', async () => {
    const [gone, kept] = [await nas.obtain(nas.names), await nas.obtain(nas.names)];
    await revoke(nas, gone);
    const write = vi.spyOn(server.core, 'write');
    onTestFinished(() => write.mockRestore());
    expect(outcome(await revoke(nas, gone))).toBe('400 alreadyRevoked');
    expect(outcome(await revoke(new AcmeClient(server, gone.key), gone))).toBe('400 alreadyRevoked');
    expect(outcome(await revoke(other, kept))).toBe('403 unauthorized');
    expect(write).not.toHaveBeenCalled();
    expect((await revoke(nas, kept)).status).toBe(200);
    expect(write).toHaveBeenCalledOnce();
  });

  it('is refused to other accounts, other keys and forgeries', async () => {
    const obtained = await nas.obtain(nas.names);
    expect(outcome(await revoke(other, obtained))).toBe('403 unauthorized');
    expect(outcome(await revoke(new AcmeClient(server), obtained))).toBe('403 unauthorized');
    const forger = new AcmeClient(server, generateKey());
    const forged = Buffer.from(obtained.leaf.raw);
    spkiOf(forger.key).copy(forged, forged.indexOf(spkiOf(obtained.key)));
    expect(outcome(await forger.post('revoke-cert', { certificate: forged.toString('base64url') }))).toBe(
      '404 malformed',
    );
    expect((await inventory(obtained.serial)).status).toBe('valid');
  });

  it("by a server's account does not reach its identity's client certificates", async () => {
    const machine = await server.identity('both', { dnsNames: ['both.test'] });
    const client = new AcmeClient(server);
    await client.register(await bind(server.admin, 'both'));
    expect(outcome(await revoke(client, { pem: machine.certificate }))).toBe('403 unauthorized');
  });
});

describe('unfinished orders', () => {
  it('are bounded, listed in pages, and expire; the purge leaves certificates to download', async () => {
    const client = await newAccount(server, 'eager');
    const { url } = await client.obtain(client.names);
    const replies = await Promise.all(Array.from({ length: 102 }, () => client.order(client.names)));
    const refused = replies.filter(({ status }) => status !== 201);
    expect(refused.map(outcome)).toEqual(['429 rateLimited', '429 rateLimited']);
    expect(refused[0].headers['retry-after']).toBe('60');
    expect((await other.order(other.names)).status).toBe(201);

    const first = await client.post(`${client.kid}/orders`);
    const rest = await client.post(/<([^>]+)>;rel="next"/.exec(first.headers.link)[1]);
    expect(new Set([...first.body.orders, ...rest.body.orders]).size).toBe(101);
    expect(rest.headers.link).not.toContain('next');

    const old = replies.find(({ status }) => status === 201);
    server.advance(HOUR_MS + 1000);
    expect(outcome(await client.finalize(old, client.names))).toBe('403 orderNotReady');
    expect((await client.post(old.body.authorizations[0])).body.status).toBe('expired');
    server.advance(24 * HOUR_MS);
    const fresh = await client.order(client.names);
    await server.runJob('delete old ACME nonces, orders and bindings');
    expect((await client.post(old.headers.location)).status).toBe(404);
    expect((await client.post(fresh.headers.location)).body.status).toBe('ready');
    expect((await client.post(url)).headers['content-type']).toBe('application/pem-certificate-chain');
  });
});
