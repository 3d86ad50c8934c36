import { X509Certificate } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { newKey, startServer } from '../../../support/server.js';
import { desk, refusal } from '../authority/peers.js';

const tools = desk();
let [one, two] = [];

beforeAll(async () => {
  one = await startServer({ reservedHostname: ['Balancer.example'] });
  two = await startServer({ hostname: ['two.example'] }, { beside: one });
});
afterAll(async () => {
  await two?.stop();
  await one?.stop();
});

async function ask(who, fields = {}) {
  const { key, csr } = await newKey();
  return { key, ...(await who.post('/v1/certificates/renew', { csr, usage: 'server', ...fields })) };
}

const statusOf = async ({ body }) => (await one.admin.ok.get(`/v1/certificates/${body.serial}`)).status;

describe('a server certificate', () => {
  it("passes for the identity's names and for no other, whatever the identity is called", async () => {
    const { body } = await ask(await one.identity('two.example', { dnsNames: ['nas.example', 'NAS2.example'] }));
    tools.write({ ...(await tools.published(one)), 'server.pem': body.certificate });
    const verify = async (host) =>
      (await tools.run('openssl', `verify -purpose sslserver -verify_hostname ${host} -CAfile ca.pem server.pem`))
        .status;
    expect([await verify('nas.example'), await verify('nas2.example'), await verify('two.example')]).toEqual([0, 0, 2]);
    expect(new X509Certificate(body.certificate).checkHost('two.example', { subject: 'always' })).toBeUndefined();
    expect((await one.admin.ok.get(`/v1/certificates/${body.serial}`)).dnsNames).toEqual([
      'nas.example',
      'nas2.example',
    ]);
  });

  it('needs names that a manager gave, and may have only some of them', async () => {
    const plain = await one.identity('plain');
    expect(refusal(await ask(plain))).toBe('409 NO_DNS_NAMES');
    expect((await plain.patch('/v1/identities/plain', { dnsNames: ['mine.example'] })).status).toBe(403);
    const long = `${'a'.repeat(60)}.example`;
    await one.admin.ok.patch('/v1/identities/plain', { dnsNames: [long, 'mine.example'] });
    expect(refusal(await ask(plain, { dnsNames: ['nas.example'] }))).toBe('403 NAME_NOT_ALLOWED');
    expect(refusal(await ask(plain, { dnsNames: ['mine.example'], usage: 'client' }))).toBe('400 INVALID_REQUEST');
    const path = `/v1/certificates/renew?usage=server&dnsNames=${long.toUpperCase()}`;
    const { certificate } = await plain.ok.post(path, (await newKey()).csr, { 'content-type': 'application/pkcs10' });
    expect(new X509Certificate(certificate)).toMatchObject({
      subject: 'CN=certgate server',
      subjectAltName: `DNS:${long}`,
    });
  });

  it('is no credential', async () => {
    const { body, key } = await ask(await one.identity('store', { dnsNames: ['store.example'] }));
    await expect(one.withCertificate({ cert: body.certificate + body.chain, key }).get('/v1/whoami')).rejects.toThrow();
    const check = await one.admin.ok.post('/v1/access/check', {
      serial: body.serial,
      volume: 'any',
      permission: 'read',
    });
    expect(check.reason).toBe('CERTIFICATE_UNKNOWN');
  });

  it.each(['localhost', 'two.example', 'balancer.example'])(
    'is refused for %s, which is kept for some node',
    async (name) => {
      const { status, body } = await ask(await one.identity(`wants ${name}`, { dnsNames: ['fine.example', name] }));
      expect([status, body.detail]).toEqual([
        403,
        expect.stringContaining(`${name}, which is kept for certgate's own nodes`),
      ]);
    },
  );

  it('is revoked when one of its names is taken from the identity', async () => {
    const mover = await one.identity('mover', { dnsNames: ['stays.example', 'goes.example'] });
    const neighbour = await ask(await one.identity('neighbour', { dnsNames: ['goes.example'] }));
    const [both, staying] = [await ask(mover), await ask(mover, { dnsNames: ['stays.example'] })];
    await one.admin.ok.patch('/v1/identities/mover', { dnsNames: ['stays.example'] });
    expect(await Promise.all([both, staying, neighbour].map(statusOf))).toEqual(['revoked', 'valid', 'valid']);
  });

  it('keeps a later node from taking its name, unless the operator reclaims that', async () => {
    const holder = await one.identity('holder', { dnsNames: ['three.example'] });
    const held = await ask(holder);
    const start = (more = {}) => startServer({ hostname: ['three.example'], ...more }, { beside: one });
    await expect(start()).rejects.toThrow('"holder" holds a server certificate for three.example');
    expect(await statusOf(held)).toBe('valid');
    await (await start({ reclaimHostnames: true })).stop();
    expect(await statusOf(held)).toBe('revoked');
    expect(refusal(await ask(holder))).toBe('403 NAME_NOT_ALLOWED');
  });

  it('can be had for a name that was released, which a name in use cannot be', async () => {
    const names = async () => (await one.admin.ok.get('/v1/node-names')).items.map(({ name }) => name);
    expect(await names()).toEqual(['127.0.0.1', 'balancer.example', 'localhost', 'three.example', 'two.example']);
    expect(refusal(await one.admin.delete('/v1/node-names/two.example'))).toBe('409 NAME_IN_USE');
    await one.admin.ok.delete('/v1/node-names/balancer.example');
    expect((await ask(await one.identity('heir', { dnsNames: ['balancer.example'] }))).status).toBe(201);
  });
});
