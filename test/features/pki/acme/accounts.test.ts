import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { generateKey } from '../../../../ca/index.js';
import { SYSTEM } from '../../../../src/core/callers/caller.js';
import { certificates } from '../../../../src/core/db/entity-tables.js';
import { callerOf, findAccount, writeAs } from '../../../../src/features/pki/acme/accounts.js';
import { startServer } from '../../../support/server.js';
import { AcmeClient, attach, bind, createActive, jwkOf, newAccount, outcome, signJws } from './client.js';

const DAY_MS = 86_400_000;
let server;
let manager;

beforeAll(async () => {
  server = await startServer();
  manager = await server.identity('manager', { role: 'identity_manager' });
  await createActive(server, 'web', { dnsNames: ['web.test'] });
});

afterAll(() => server?.stop());

const listed = async (identity) => (await server.admin.ok.get(`/v1/acme-bindings?identity=${identity}`)).items;
const refusal = ({ status, body }) => `${status} ${body.code}`;

describe('a binding', () => {
  it('shows its key once, and keeps it out of the database and the audit log', async () => {
    const binding = await bind(manager, 'WEB');
    expect(binding).toMatchObject({
      identity: 'web',
      usage: 'server',
      status: 'unused',
      createdBy: 'manager',
      names: ['web.test'],
      directoryUrl: `${server.urls.public}/acme/directory`,
    });
    const { db } = server.core;
    const tables = ['acmeBindings', 'auditRecords'].map((table) => db.selectFrom(table).selectAll().execute());
    for (const kept of [await listed('web'), ...(await Promise.all(tables))].map((rows) => JSON.stringify(rows))) {
      expect(kept).toContain(binding.id);
      expect(kept).not.toContain(binding.hmacKey);
    }
  });

  it('is for client certificates when the identity has no dnsNames', async () => {
    await createActive(server, 'plain');
    expect(await bind(manager, 'plain')).toMatchObject({ usage: 'client', names: ['plain'] });
  });

  it('is listed in pages', async () => {
    await createActive(server, 'paged');
    const made = await Promise.all([1, 2, 3].map(() => bind(manager, 'paged')));
    const first = await manager.ok.get('/v1/acme-bindings?identity=paged&limit=2');
    const rest = await manager.ok.get(`/v1/acme-bindings?identity=paged&limit=2&cursor=${first.nextCursor}`);
    expect([...first.items, ...rest.items].map(({ id }) => id).sort()).toEqual(made.map(({ id }) => id).sort());
    expect(rest.nextCursor).toBeNull();
    expect(refusal(await manager.get(`/v1/acme-bindings?cursor=${btoa('xy\nabc')}`))).toBe('400 INVALID_CURSOR');
  });

  it('is not for a member to make, list or delete, even its own', async () => {
    const member = await server.identity('member');
    const { id } = await bind(manager, 'member');
    expect(refusal(await member.post('/v1/acme-bindings', { identity: 'member' }))).toBe('403 NOT_ALLOWED');
    expect(refusal(await member.get('/v1/acme-bindings?identity=member'))).toBe('403 NOT_ALLOWED');
    expect(refusal(await member.delete(`/v1/acme-bindings/${id}`))).toBe('403 NOT_ALLOWED');
  });

  it('is not for an identity_manager to make for a stronger identity, nor to take from a super_admin', async () => {
    await createActive(server, 'auditor', { role: 'auditor' });
    expect(refusal(await manager.post('/v1/acme-bindings', { identity: 'auditor' }))).toBe('403 ESCALATION');
    const { id } = await bind(server.admin, 'admin');
    expect(refusal(await manager.delete(`/v1/acme-bindings/${id}`))).toBe('403 SUPER_ADMIN_ONLY');
    expect(await listed('admin')).toHaveLength(1);
  });

  it("cannot be had with a login's certificate", async () => {
    const person = await server.identity('person', { role: 'identity_manager', kind: 'user' });
    await server.core.write(SYSTEM, (unit) => {
      unit.put(certificates, { ...unit.entities.certificates.get(person.serial), renewable: false });
      unit.audit('iam:IssueCertificate', 'identity:person');
    });
    expect(refusal(await person.post('/v1/acme-bindings', { identity: 'person' }))).toBe('403 NOT_RENEWABLE');
  });

  it('follows a policy that is scoped to some identities', async () => {
    const scoped = await server.identity('scoped');
    await attach(server, 'scoped', { Effect: 'Allow', Action: 'iam:*AcmeBinding', Resource: 'identity:web' });
    const [own, other] = [await bind(scoped, 'web'), await bind(manager, 'manager')];
    expect((await scoped.delete(`/v1/acme-bindings/${other.id}`)).status).toBe(403);
    expect((await scoped.delete(`/v1/acme-bindings/${own.id}`)).status).toBe(204);
    expect((await scoped.delete(`/v1/acme-bindings/${own.id}`)).status).toBe(404);
  });

  it('opens no account while its identity waits, and goes when that is rejected', async () => {
    await manager.ok.post('/v1/identities', { name: 'waiting' });
    const binding = await bind(manager, 'waiting');
    expect(refusal(await new AcmeClient(server).register(binding))).toBe('403 IDENTITY_PENDING');
    await manager.ok.post('/v1/identities/waiting/reject');
    expect(refusal(await new AcmeClient(server).register(binding))).toBe('401 INVALID_BINDING');
  });
});

describe('a new account', () => {
  it('is opened once by a binding, and found again by its key', async () => {
    const binding = await bind(manager, 'web');
    const client = new AcmeClient(server);
    const contact = ['mailto:ops@example.test'];
    const opened = await client.register(binding, { contact, unknown: 1 });
    expect(opened.status).toBe(201);
    const account = { status: 'valid', contact, orders: `${client.kid}/orders` };
    expect(opened.body).toEqual({ ...account, externalAccountBinding: client.binding(binding) });
    expect((await listed('web')).at(-1)).toMatchObject({ status: 'bound', account: { contact } });

    const again = await new AcmeClient(server, client.key).register(binding, { contact: ['tel:1'] });
    expect([again.status, again.headers.location, again.body]).toEqual([200, client.kid, account]);
    expect(refusal(await new AcmeClient(server).register(binding))).toBe('401 BINDING_USED');
  });

  it('goes to one of several keys that race for a binding', async () => {
    const binding = await bind(manager, 'web');
    const replies = await Promise.all([1, 2, 3].map(() => new AcmeClient(server).register(binding)));
    expect(replies.map(({ status }) => status).sort()).toEqual([201, 401, 401]);
  });

  it('is refused without the right binding, which is then still good', async () => {
    const binding = await bind(manager, 'web');
    const client = new AcmeClient(server);
    const attempt = async (fields) => outcome(await client.post('new-account', fields));
    const using = (...args) => attempt({ externalAccountBinding: client.binding(...args) });
    expect(await attempt({})).toBe('400 externalAccountRequired');
    expect(await attempt({ onlyReturnExisting: true })).toBe('400 accountDoesNotExist');
    expect(await using({ ...binding, hmacKey: 'A'.repeat(64) })).toBe('401 unauthorized');
    expect(await using({ ...binding, id: 'unknown' })).toBe('401 unauthorized');
    expect(await using(binding, { alg: 'none' })).toBe('401 unauthorized');
    expect(await using(binding, {}, generateKey())).toBe('401 unauthorized');
    expect(await using(binding, { url: 'https://other.test/acme/new-account' })).toBe('400 malformed');
    expect(await using(binding, { nonce: 'AAAA' })).toBe('400 malformed');
    expect(outcome(await client.register(binding, { contact: ['tel:1'] }))).toBe('400 unsupportedContact');
    for (const address of ['mailto:a@b.test,c@d.test', 'mailto:a@b.test?subject=x', 'mailto:']) {
      expect(outcome(await client.register(binding, { contact: [address] }))).toBe('400 invalidContact');
    }
    expect((await client.register(binding)).status).toBe(201);
  });
});

describe('an account', () => {
  const rollover = (client, key, claims = {}, header = {}) => {
    const payload = { account: client.kid, oldKey: jwkOf(client.key), ...claims };
    return client.post(
      'key-change',
      signJws(key, { jwk: jwkOf(key), url: client.url('key-change'), ...header }, payload),
    );
  };

  it("changes its own contact, and not another's", async () => {
    const [client, other] = [await newAccount(server, 'contact'), await newAccount(server, 'neighbour')];
    const contact = ['mailto:root@localhost'];
    await client.post(client.kid, { contact, status: 'revoked' });
    expect((await client.post(client.kid)).body).toMatchObject({ contact, status: 'valid' });
    expect(outcome(await other.post(client.kid, { status: 'deactivated' }))).toBe('403 unauthorized');
    expect(outcome(await other.post(`${client.kid}/orders`))).toBe('403 unauthorized');
  });

  it('changes its key, keeps its orders, and no longer answers to the old key', async () => {
    const client = await newAccount(server, 'rolling');
    const order = await client.order(client.names);
    const key = generateKey('ed25519');
    expect((await rollover(client, key)).status).toBe(200);
    expect((await client.post(client.kid)).body.code).toBe('BAD_SIGNATURE');
    client.key = key;
    expect((await client.finalize(order, client.names)).body.status).toBe('valid');
  });

  it('keeps its key unless both keys agree on this very change', async () => {
    const [client, other] = [await newAccount(server, 'steady'), await newAccount(server, 'holder')];
    const key = generateKey();
    for (const [claims, header] of [
      [{ account: other.kid }],
      [{ oldKey: jwkOf(other.key) }],
      [{}, { jwk: jwkOf(generateKey()) }],
      [{}, { url: client.url('new-account') }],
      [{}, { nonce: await client.nonce() }],
    ]) {
      expect(outcome(await rollover(client, key, claims, header))).toBe('400 malformed');
    }
    const taken = await rollover(client, other.key);
    expect([taken.status, taken.headers.location]).toEqual([409, other.kid]);
    expect((await client.post(client.kid)).status).toBe(200);
  });

  it('is deactivated for good, and leaves its certificates valid', async () => {
    const client = await newAccount(server, 'leaving');
    const { serial } = await client.obtain(client.names);
    expect((await client.post(client.kid, { status: 'deactivated' })).body.status).toBe('deactivated');
    expect(outcome(await client.order(client.names))).toBe('401 unauthorized');
    expect(outcome(await client.post(client.kid, { status: 'valid' }))).toBe('401 unauthorized');
    expect(outcome(await new AcmeClient(server, client.key).post('new-account', {}))).toBe('401 unauthorized');
    expect(await listed('leaving')).toMatchObject([{ status: 'deactivated' }]);
    expect((await manager.ok.get(`/v1/certificates/${serial}`)).status).toBe('valid');
  });

  it('ends with its binding, and its key can then be bound again', async () => {
    const client = await newAccount(server, 'unbound');
    await client.order(client.names);
    await manager.ok.delete(`/v1/acme-bindings/${client.bindingId}`);
    expect(outcome(await client.order(client.names))).toBe('400 accountDoesNotExist');
    expect((await new AcmeClient(server, client.key).register(await bind(manager, 'unbound'))).status).toBe(201);
  });

  it('ends when its identity is revoked', async () => {
    const client = await newAccount(server, 'revoked');
    await manager.ok.post('/v1/identities/revoked/revoke');
    expect(await listed('revoked')).toEqual([]);
    expect(refusal(await manager.post('/v1/acme-bindings', { identity: 'revoked' }))).toBe('409 WRONG_STATE');
    await createActive(server, 'revoked', { reuseName: true, dnsNames: client.names });
    expect(outcome(await client.order(client.names))).toBe('400 accountDoesNotExist');
  });

  it("ends, with its certificates, when its identity's power passes that of the binding's maker", async () => {
    const client = await newAccount(server, 'promoted', { manager, usage: 'client' });
    const kept = await bind(server.admin, 'promoted');
    const path = `/v1/certificates/${(await client.obtain(['promoted'])).serial}`;
    expect(await manager.ok.get(path)).toMatchObject({
      status: 'valid',
      obtainedBy: expect.arrayContaining(['manager']),
    });
    await server.admin.ok.patch('/v1/identities/promoted', { role: 'storage_admin' });
    expect(outcome(await client.order(['promoted']))).toBe('400 accountDoesNotExist');
    expect((await manager.ok.get(path)).status).toBe('revoked');
    expect(await listed('promoted')).toMatchObject([{ id: kept.id }]);
  });

  it.each([
    ['ACCOUNT_UNKNOWN', (client) => manager.ok.delete(`/v1/acme-bindings/${client.bindingId}`)],
    ['ACCOUNT_DEACTIVATED', (client) => client.post(client.kid, { status: 'deactivated' })],
    ['ACCOUNT_KEY_CHANGED', (client) => rollover(client, generateKey())],
    ['IDENTITY_SUSPENDED', (_, name) => manager.ok.post(`/v1/identities/${name}/suspend`)],
    ['EXPLICIT_DENY', (_, name) => attach(server, name, { Effect: 'Deny', Action: 'self:Renew*', Resource: '*' })],
  ])('is checked again under the lock: %s', async (code, meanwhile) => {
    const name = code.toLowerCase().replaceAll('_', '-');
    const client = await newAccount(server, name);
    const account = await findAccount(server.core.db, 'id', client.bindingId);
    const admitted = { account, caller: callerOf(account, null), action: 'self:RenewCertificate' };
    expect(await writeAs(server.core, admitted, () => 'written')).toBe('written');
    await meanwhile(client, name);
    await expect(writeAs(server.core, admitted, () => 'written')).rejects.toMatchObject({ code });
  });

  it('outlives the deadline of its binding, while an unused binding expires and is purged', async () => {
    const client = await newAccount(server, 'lasting');
    const unused = await bind(manager, 'lasting', { ttlSeconds: 60 });
    server.advance(61_000);
    expect(refusal(await new AcmeClient(server).register(unused))).toBe('401 BINDING_EXPIRED');
    expect((await listed('lasting')).map(({ status }) => status)).toEqual(['bound', 'expired']);
    server.advance(30 * DAY_MS);
    await server.runJob('delete old ACME nonces, orders and bindings');
    expect((await client.order(client.names)).status).toBe(201);
    expect(refusal(await new AcmeClient(server).register(unused))).toBe('401 INVALID_BINDING');
  });
});
