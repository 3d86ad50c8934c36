import { sql } from 'kysely';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { SYSTEM } from '../../../../src/core/callers/caller.js';
import { MAX_KEYS_PER_IDENTITY } from '../../../../src/features/authn/access-keys/keys.js';
import { Table } from '../../../../src/policy/model/table.js';
import { attach, KEYS, newAccessKey, newSession, outcome, SESSIONS, send, sign } from '../../../support/keys.js';
import { newKey, startServer } from '../../../support/server.js';

let server;
let second;
let admin;
let alice;
let manager;

beforeAll(async () => {
  server = await startServer();
  second = await startServer({}, { beside: server });
  admin = server.admin;
  alice = await server.identity('alice', { kind: 'user' });
  manager = await server.identity('manager', { role: 'identity_manager' });
});

afterAll(async () => {
  await second?.stop();
  await server?.stop();
});

const whoami = (caller) => outcome(caller.get('/v1/whoami'));
const pathOf = ({ accessKeyId }) => `${KEYS}/${accessKeyId}`;

describe('making a key', () => {
  it('gives an AKIA id, a secret and an OTOK token, once', async () => {
    const { status, body } = await admin.post(KEYS, { username: 'ALICE', description: 'backups' });
    expect(status).toBe(201);
    const { secretAccessKey, token, ...shown } = body;
    expect(`${shown.accessKeyId} ${secretAccessKey} ${token}`).toMatch(/^AKIA[A-Z2-7]{16} \w{40} OTOK\w{44}$/);
    expect(shown).toMatchObject({ username: 'alice', description: 'backups', status: 'active', lastUsedAt: null });
    expect(await admin.ok.get(pathOf(shown))).toEqual(shown);
    expect((await admin.ok.get(KEYS)).items).toContainEqual(shown);
  });

  it("takes an id or a name as userId, also at Ontul's path", async () => {
    const { id } = await alice.ok.get('/v1/whoami');
    for (const userId of [id, 'alice']) {
      expect(await alice.ok.post('/admin/iam/keys', { userId })).toMatchObject({ username: 'alice', userId: id });
    }
  });

  it('refuses what makes no sense', async () => {
    await admin.ok.post('/v1/identities', { name: 'waiting' });
    const create = (body) => outcome(admin.post(KEYS, body));
    expect(await create({})).toBe('400 INVALID_REQUEST');
    expect(await create({ username: 'alice', userId: 'manager' })).toBe('400 INVALID_REQUEST');
    expect(await create({ username: 'alice', expiresAt: '2020-01-01T00:00:00Z' })).toBe('400 INVALID_REQUEST');
    expect(await create({ username: 'nobody' })).toBe('404 IDENTITY_NOT_FOUND');
    expect(await create({ username: 'waiting' })).toBe('409 WRONG_STATE');
  });

  it('bounds the keys of one identity, also when they are asked for at once', async () => {
    const hoarder = await server.identity('hoarder');
    const create = () => hoarder.post(KEYS, { username: 'hoarder' });
    const replies = await Promise.all(Array.from({ length: MAX_KEYS_PER_IDENTITY + 2 }, create));
    expect(replies.flatMap(({ body }) => body.code ?? [])).toEqual(['TOO_MANY_ACCESS_KEYS', 'TOO_MANY_ACCESS_KEYS']);
    const first = await hoarder.ok.get(`${KEYS}?limit=15`);
    const rest = await hoarder.ok.get(`${KEYS}?limit=15&cursor=${first.nextCursor}`);
    expect(new Set([...first.items, ...rest.items].map((key) => key.accessKeyId)).size).toBe(MAX_KEYS_PER_IDENTITY);
    await hoarder.ok.delete(pathOf(first.items[0]));
    expect(await outcome(create())).toBe('201');
  });

  it('leaves no usable secret anywhere in the database', async () => {
    const key = await newAccessKey(server, 'alice');
    const session = await newSession(server, key);
    await whoami(server.withAuthorization(`AccessKey ${key.secretAccessKey}:${key.accessKeyId}`));
    await server.core.refusals.flush();
    const { rows } = await sql`select database_to_xml(true, false, '')::text as dump`.execute(server.core.db);
    expect(rows[0].dump).toContain(session.accessKeyId);
    for (const secret of [key.secretAccessKey, key.token, session.secretAccessKey, session.sessionToken]) {
      expect(rows[0].dump.includes(secret)).toBe(false);
    }
  });
});

describe('proving a key', () => {
  let key;
  beforeAll(async () => {
    key = await newAccessKey(server, 'alice');
  });
  const signed = (request, options, credentials = key) => sign(server, credentials, request, options);
  const WHOAMI = { path: '/v1/whoami' };

  it('works by token, by secret, by signature and by presigned URL', async () => {
    const replies = [
      await key.get('/v1/whoami'),
      await server.withAuthorization(`accesskey ${key.accessKeyId}:${key.secretAccessKey}`).get('/v1/whoami'),
      await send(server, await signed(WHOAMI)),
      await send(server, await signed(WHOAMI, { expiresIn: 60 })),
    ];
    expect(replies.map(({ body }) => body.name)).toEqual(['alice', 'alice', 'alice', 'alice']);
  });

  it('refuses a wrong or misplaced secret', async () => {
    const other = await newAccessKey(server, 'manager');
    const as = (authorization) => whoami(server.withAuthorization(authorization));
    expect(await as(`Token ${key.token}x`)).toBe('401 ACCESS_KEY_UNKNOWN');
    expect(await as(`Bearer ${key.token}`)).toMatch(/^401/);
    expect(await as(`AccessKey ${other.accessKeyId}:${key.secretAccessKey}`)).toBe('401 INVALID_CREDENTIAL');
    expect(await as(`AccessKey ${key.accessKeyId}:`)).toBe('401 INVALID_CREDENTIAL');
    expect(await as('AWS4-HMAC-SHA256 nonsense')).toBe('401 SIGNATURE_MALFORMED');
    const forged = await signed(WHOAMI, {}, { ...other, secretAccessKey: key.secretAccessKey });
    expect(await outcome(send(server, forged))).toBe('401 SIGNATURE_MISMATCH');
  });

  it('binds a signature to its body, its time and our service', async () => {
    const post = await signed({ method: 'POST', path: KEYS, body: '{"username":"alice"}' });
    const result = async (request) => outcome(send(server, await request));
    expect(await result({ ...post, body: '{"username":"Alice"}' })).toBe('401 PAYLOAD_MISMATCH');
    expect(await result(post)).toBe('201');
    const unsigned = { ...WHOAMI, headers: { 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD' } };
    expect(await result(signed(unsigned))).toBe('401 PAYLOAD_UNSIGNED');
    expect(await result(signed(WHOAMI, { service: 's3' }))).toBe('401 SCOPE_MISMATCH');
    const signingDate = new Date(Date.now() - 16 * 60_000);
    expect(await result(signed(WHOAMI, { signingDate }))).toBe('401 CLOCK_SKEW');
    expect(await result(signed(WHOAMI, { signingDate, expiresIn: 60 }))).toBe('401 REQUEST_EXPIRED');
  });

  it('takes a session token only with the key that it belongs to', async () => {
    const [one, other] = [await newSession(server, alice), await newSession(server, alice)];
    const result = async (credentials) => outcome(send(server, await signed(WHOAMI, {}, credentials)));
    expect(await result(one)).toBe('200');
    expect(await result({ ...one, sessionToken: other.sessionToken })).toBe('401 SESSION_TOKEN_INVALID');
    expect(await result({ ...one, sessionToken: undefined })).toBe('401 SESSION_TOKEN_INVALID');
    expect(await result({ ...key, sessionToken: one.sessionToken })).toBe('401 SESSION_TOKEN_INVALID');
    const bySecret = server.withAuthorization(`AccessKey ${one.accessKeyId}:${one.secretAccessKey}`);
    expect(await whoami(bySecret)).toBe('401 SESSION_TOKEN_INVALID');
    const headers = { 'x-amz-security-token': one.sessionToken };
    expect(await outcome(bySecret.get('/v1/whoami', undefined, headers))).toBe('200');
  });

  it('notes the last use without a revision, and shares it between nodes', async () => {
    const fresh = await newAccessKey(server, 'alice');
    const { revision } = server.core.replica;
    await whoami(server.withAuthorization(`AccessKey ${fresh.accessKeyId}:wrong`));
    expect((await admin.ok.get(pathOf(fresh))).lastUsedAt).toBeNull();
    await whoami(second.withAuthorization(`Token ${fresh.token}`));
    const before = Date.now();
    await whoami(fresh);
    // The earlier use is stored last, and must not win.
    for (const node of [server, second]) await node.runJob('store the last use of credentials');
    const shown = await second.admin.ok.get(pathOf(fresh));
    expect(Date.parse(shown.lastUsedAt)).toBeGreaterThanOrEqual(before);
    expect(shown.lastUsedFrom).toBe('127.0.0.1');
    expect(second.core.replica.revision).toBe(revision);

    await admin.ok.delete(pathOf(fresh));
    await server.runJob('forget ended credentials');
    const kept = (await server.core.db.selectFrom('credentialUses').select('id').execute()).map(({ id }) => id);
    expect(kept).toContain(key.accessKeyId);
    expect(kept).not.toContain(fresh.accessKeyId);
  });
});

describe('ending a key', () => {
  it('is in force on another node when the call returns', async () => {
    const key = await newAccessKey(server, 'alice');
    const elsewhere = second.withAuthorization(`Token ${key.token}`);
    expect(await whoami(elsewhere)).toBe('200');
    await alice.ok.patch(pathOf(key), { status: 'disabled' });
    expect(await whoami(elsewhere)).toBe('401 ACCESS_KEY_DISABLED');
    expect(await alice.ok.patch(pathOf(key), { description: 'old' })).toMatchObject({ status: 'disabled' });
    await alice.ok.patch(pathOf(key), { status: 'active' });
    expect(await whoami(elsewhere)).toBe('200');
    await alice.ok.delete(pathOf(key));
    expect(await whoami(elsewhere)).toBe('401 ACCESS_KEY_UNKNOWN');
    expect(await outcome(admin.delete(pathOf(key)))).toBe('404 ACCESS_KEY_NOT_FOUND');
  });

  it('happens by itself at expiresAt', async () => {
    const key = await newAccessKey(server, 'alice', { expiresAt: new Date(Date.now() + 600_000).toISOString() });
    expect(await whoami(key)).toBe('200');
    server.advance(600_000);
    expect(await whoami(key)).toBe('401 ACCESS_KEY_EXPIRED');
    expect(await outcome(alice.patch(pathOf(key), { status: 'active' }))).toBe('409 WRONG_STATE');
    server.advance(-600_000);
  });

  it('follows its identity, and does not pass to a new one of that name', async () => {
    await server.identity('leaver');
    const key = await newAccessKey(server, 'leaver');
    await admin.ok.post('/v1/identities/leaver/suspend');
    expect(await whoami(key)).toBe('403 IDENTITY_SUSPENDED');
    await admin.ok.post('/v1/identities/leaver/resume');
    expect(await whoami(key)).toBe('200');
    await admin.ok.post('/v1/identities/leaver/revoke');
    const heir = await server.identity('leaver', { reuseName: true });
    expect(await whoami(key)).toBe('401 ACCESS_KEY_UNKNOWN');
    expect((await heir.ok.get(KEYS)).items).toEqual([]);
  });
});

describe('delegation', () => {
  it('lets a member see and manage only their own keys', async () => {
    const theirs = await newAccessKey(server, 'manager');
    const attempts = [
      alice.post(KEYS, { username: 'manager' }),
      alice.post(KEYS, { userId: theirs.userId }),
      alice.post(KEYS, { username: 'nobody' }),
      alice.get(`${KEYS}?username=manager`),
      alice.get(pathOf(theirs)),
      alice.patch(pathOf(theirs), { status: 'disabled' }),
      alice.delete(pathOf(theirs)),
      alice.delete(`${KEYS}/AKIAUNKNOWN`),
    ];
    expect(await Promise.all(attempts.map(outcome))).toEqual(attempts.map(() => '403 NOT_ALLOWED'));
    expect(new Set((await alice.ok.get(KEYS)).items.map(({ username }) => username))).toEqual(new Set(['alice']));
  });

  it('lets a document take that away', async () => {
    const detach = await attach(server, 'alice', { Effect: 'Deny', Action: 'iam:CreateAccessKey', Resource: '*' });
    expect(await outcome(alice.post(KEYS, { username: 'alice' }))).toBe('403 EXPLICIT_DENY');
    await detach();
  });

  it("gives a manager no key of anyone stronger, and no say over a super_admin's", async () => {
    await server.identity('auditor', { role: 'auditor' });
    for (const username of ['auditor', 'admin']) {
      expect(await outcome(manager.post(KEYS, { username }))).toBe('403 ESCALATION');
    }
    const ofAdmin = pathOf(await newAccessKey(server, 'admin'));
    expect(await outcome(manager.patch(ofAdmin, { status: 'disabled' }))).toBe('403 SUPER_ADMIN_ONLY');
    expect(await outcome(manager.delete(ofAdmin))).toBe('403 SUPER_ADMIN_ONLY');
    expect(await outcome(manager.delete(pathOf(await newAccessKey(server, 'auditor'))))).toBe('204');
  });

  it('ends what a manager had a hand in once its identity outranks them', async () => {
    const riser = await server.identity('riser');
    const handed = await newAccessKey(server, 'riser', { by: manager });
    const laundered = await newAccessKey(server, 'riser', { by: handed });
    const session = await newSession(server, laundered);
    const own = await newAccessKey(server, 'riser', { by: riser });
    await admin.ok.patch('/v1/identities/riser', { role: 'storage_admin' });
    const gone = '401 ACCESS_KEY_UNKNOWN';
    expect(await Promise.all([handed, laundered, session, own].map(whoami))).toEqual([gone, gone, gone, '200']);
  });

  it('lets temporary credentials make nothing that lasts', async () => {
    const key = await newAccessKey(server, 'manager');
    const readOnly = { Effect: 'Allow', Action: ['iam:List*', 'iam:Get*'], Resource: '*' };
    const [narrow, full] = [await newSession(server, manager, { policy: readOnly }), await newSession(server, manager)];
    const { csr } = await newKey();
    for (const session of [narrow, full]) {
      expect(await outcome(session.post(KEYS, { username: 'manager' }))).toBe('403 TEMPORARY_CREDENTIALS');
      expect(await outcome(session.post(KEYS, { username: 'alice' }))).toMatch(/^403/);
      expect(await outcome(session.post('/v1/identities/manager/certificates', { csr }))).toMatch(/^403/);
      expect(await outcome(session.post('/v1/certificates/renew', { csr }))).toMatch(/^403/);
      expect(await outcome(session.patch(pathOf(key), { status: 'active' }))).toBe('403 TEMPORARY_CREDENTIALS');
    }
    expect(await outcome(narrow.get(pathOf(key)))).toBe('200');
    expect(await outcome(narrow.patch(pathOf(key), { status: 'disabled' }))).toBe('403 TEMPORARY_CREDENTIALS');
    expect(await outcome(narrow.delete(pathOf(key)))).toBe('403 TEMPORARY_CREDENTIALS');
    expect(await outcome(full.delete(pathOf(key)))).toBe('204');
  });
});

it("lets a manager's change pass a queue of members' changes to their own keys and temporary credentials", async () => {
  const [member] = await Promise.all([server.identity('busy'), server.identity('target')]);
  const three = (make) => Promise.all([1, 2, 3].map(make));
  const keys = await three(() => newAccessKey(server, 'busy'));
  const sessions = await three(() => newSession(server, member));
  const leaked = await newAccessKey(server, 'target');
  let release;
  const held = server.core.write(SYSTEM, () => new Promise((resolve) => (release = resolve)));
  await vi.waitFor(() => expect(release).toBeDefined(), 20_000);

  // A route looks its key up, and joins the queue without waiting in between.
  const lookUp = vi.spyOn(Table.prototype, 'get');
  const replies = [];
  for (const [who, method, path, body] of [
    ...keys.map((key) => [member, 'PATCH', pathOf(key), {}]),
    ...keys.map((key) => [member, 'DELETE', pathOf(key)]),
    ...sessions.map(({ accessKeyId }) => [member, 'DELETE', `${SESSIONS}/${accessKeyId}`]),
    [manager, 'DELETE', pathOf(leaked)],
  ]) {
    lookUp.mockClear();
    replies.push(who.send(method, path, body));
    const queued = () => expect(lookUp.mock.calls.flat()).toContain(path.split('/').at(-1));
    await vi.waitFor(queued, { interval: 5, timeout: 20_000 });
  }
  lookUp.mockRestore();
  release();
  await Promise.all([held, ...replies]);
  const { rows } = await sql`select actor from audit_records order by seq desc limit 10`.execute(server.core.db);
  expect(rows.reverse().findIndex(({ actor }) => actor === 'manager')).toBeLessThan(2);
});

it('leaves out of a whole list what a Deny keeps the caller from reading', async () => {
  const [lister, hidden] = [
    await server.identity('lister', { role: 'identity_manager' }),
    await server.identity('hidden', { kind: 'service' }),
  ];
  for (const who of [lister, hidden, alice]) await newSession(server, who);
  for (const name of ['lister', 'hidden', 'manager']) await newAccessKey(server, name);
  const Resource = ['identity:hidden', 'identity:lister', 'policy:AdministratorAccess'];
  await attach(server, 'lister', { Effect: 'Deny', Action: ['iam:ListAccessKeys', 'iam:GetPolicy'], Resource });
  for (const [path, field, withheld] of [
    [KEYS, 'username', 'hidden'],
    [SESSIONS, 'heldBy', 'hidden'],
    ['/admin/api/iam/policies', 'name', 'AdministratorAccess'],
  ]) {
    const listedTo = async (who) => (await who.ok.get(`${path}?limit=1000`)).items.map((item) => item[field]);
    const all = await listedTo(admin);
    expect(all).toContain(withheld);
    expect.soft(await listedTo(lister)).toEqual(all.filter((name) => name !== withheld));
  }
  const { accessKeyId } = await newSession(server, admin, { role: 'hidden' });
  const shows = async (who) =>
    (await who.ok.get(`${SESSIONS}?limit=1000`)).items.some((item) => item.accessKeyId === accessKeyId);
  expect([await shows(admin), await shows(lister)]).toEqual([true, false]);
});
