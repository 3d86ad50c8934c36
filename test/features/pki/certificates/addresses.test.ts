import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { useServer } from '../../../cli/harness.js';
import { attachStatements } from '../../../support/documents.js';
import { newKey, outcome, startServer, unique } from '../../../support/server.js';

const world = useServer({ hostname: ['localhost', '2001:DB8:0::1'], reservedHostname: ['192.0.2.1'] });

const holding = (ipAddresses, more = {}) => world.server.identity(unique('nas'), { ipAddresses, ...more });
const ask = async (who, fields = {}) =>
  who.post('/v1/certificates/renew', { csr: (await newKey()).csr, usage: 'server', ...fields });
const namesIn = async (reply) => new X509Certificate((await reply).body.certificate).subjectAltName;
const stored = ({ body }) => world.server.admin.ok.get(`/v1/certificates/${body.serial}`);
const create = (caller, ipAddresses) => outcome(caller.post('/v1/identities', { name: unique('team'), ipAddresses }));

describe("an identity's IP addresses", () => {
  it('are kept in one spelling', async () => {
    const { name } = await holding(['192.0.2.10', '2001:0DB8:0:0::0A', '2001:db8::a', '::1']);
    const { ipAddresses } = await world.server.admin.ok.get(`/v1/identities/${name}`);
    expect(ipAddresses).toEqual(['192.0.2.10', '2001:db8::a', '::1']);
  });

  it('are each the address of one host, which no client could read as another', async () => {
    const malformed = [
      '',
      'nas.example',
      '127.1',
      '0177.0.0.1',
      '2130706433',
      '192.0.2.0/24',
      '192.0.2.1 ',
      '[::1]',
      'fe80::1%lo',
    ];
    for (const address of [...malformed, '0.0.0.0', '::', '::ffff:127.0.0.1', '::FFFF:7f00:1', '::127.0.0.1']) {
      expect(await create(world.server.admin, [address]), address).toBe('400 INVALID_REQUEST');
    }
  });

  it('come from a manager, and not from the identity itself', async () => {
    const [member, manager] = [await holding([]), await holding([], { role: 'identity_manager' })];
    const give = (by, to) => outcome(by.patch(`/v1/identities/${to.name}`, { ipAddresses: ['192.0.2.20'] }));
    expect(await give(member, member)).toMatch(/^403/);
    expect(await give(manager, manager)).toBe('403 SUPER_ADMIN_ONLY');
    expect(await give(manager, member)).toBe('200');
  });

  it('are not shared by a lead who may not manage the identity that has them', async () => {
    const [holder, lead] = [await holding(['2001:db8::30']), await holding([])];
    const scope = { Effect: 'Allow', Action: 'iam:*', Resource: 'identity:team-*' };
    await attachStatements(world.server.admin, { username: lead.name }, [scope]);
    expect(await create(lead, ['2001:DB8:0::30'])).toBe('403 NAME_NOT_ALLOWED');
    expect(await create(lead, ['2001:db8::31'])).toBe('201');
    await world.server.admin.ok.post(`/v1/identities/${holder.name}/revoke`);
    expect(await create(lead, ['2001:db8::30'])).toBe('201');
  });
});

describe('a server certificate for addresses', () => {
  it('passes for those, and for no name, whatever the identity is called', async () => {
    const reply = await ask(await world.server.identity('localhost', { ipAddresses: ['192.0.2.40', '2001:db8::40'] }));
    const certificate = new X509Certificate(reply.body.certificate);
    expect(certificate.checkIP('192.0.2.40')).toBe('192.0.2.40');
    expect(certificate.checkIP('2001:db8::40')).toBe('2001:db8::40');
    expect(certificate.checkIP('192.0.2.41')).toBeUndefined();
    expect(certificate.checkHost('localhost', { subject: 'always' })).toBeUndefined();
    expect(await stored(reply)).toMatchObject({ dnsNames: [], ipAddresses: ['192.0.2.40', '2001:db8::40'] });
  });

  it('has all names and addresses, or just those asked for', async () => {
    const nas = await holding(['192.0.2.50', '192.0.2.51'], { dnsNames: ['nas.example'] });
    expect(await namesIn(ask(nas))).toBe('DNS:nas.example, IP Address:192.0.2.50, IP Address:192.0.2.51');
    expect(await namesIn(ask(nas, { dnsNames: ['nas.example'] }))).toBe('DNS:nas.example');
    expect(await namesIn(ask(nas, { ipAddresses: ['192.0.2.51'] }))).toBe('IP Address:192.0.2.51');
    expect(await namesIn(ask(nas, { usage: 'client' }))).toBeUndefined();
    expect(await outcome(ask(nas, { ipAddresses: ['192.0.2.52'] }))).toBe('403 NAME_NOT_ALLOWED');
    expect(await outcome(ask(nas, { dnsNames: ['192.0.2.50'] }))).toBe('400 INVALID_REQUEST');
    expect(await outcome(ask(nas, { ipAddresses: ['192.0.2.50'], usage: 'client' }))).toBe('400 INVALID_REQUEST');
  });

  it.each(['127.0.0.1', '::1', '2001:db8:0:0::1', '192.0.2.1'])(
    'is refused for %s, which is kept for a node',
    async (address) => {
      const { status, body } = await ask(await holding([address]));
      expect({ status, detail: body.detail }).toEqual({ status: 403, detail: expect.stringContaining('own nodes') });
    },
  );

  it('is revoked when one of its addresses is taken from the identity', async () => {
    const nas = await holding(['192.0.2.60', '192.0.2.61']);
    const [both, staying] = [await ask(nas), await ask(nas, { ipAddresses: ['192.0.2.60'] })];
    await world.server.admin.ok.patch(`/v1/identities/${nas.name}`, { ipAddresses: ['192.0.2.60'] });
    expect((await stored(both)).status).toBe('revoked');
    expect((await stored(staying)).status).toBe('valid');
  });

  it('keeps a later node from taking its address, unless the operator reclaims that', async () => {
    const held = await ask(await holding(['192.0.2.70']));
    const start = (more) => startServer({ hostname: ['192.0.2.70'], ...more }, { beside: world.server });
    await expect(start()).rejects.toThrow('holds a server certificate for 192.0.2.70');
    await (await start({ reclaimHostnames: true })).stop();
    expect((await stored(held)).status).toBe('revoked');
  });

  it('is kept current by the agent', async () => {
    const cli = await world.machine('by-address');
    const renew = async () => (await cli.ok('agent --once --server')).stderr;
    const served = () => new X509Certificate(readFileSync(cli.saved('server.pem'))).subjectAltName;
    await world.admin.ok('identity update by-address --ip-address 192.0.2.80,2001:DB8:0:0:1:0:0:80');
    await renew();
    expect(await renew()).not.toContain('renewed');
    await world.admin.ok('identity update by-address --ip-address 192.0.2.80,2001:db8::1:0:0:80,192.0.2.81');
    expect(await renew()).toContain('as its IP addresses have changed');
    expect(served()).toContain('192.0.2.81');
    await world.admin.ok('identity update by-address --clear-ip-addresses --dns-name named.example');
    await renew();
    expect(served()).toBe('DNS:named.example');
  });
});
