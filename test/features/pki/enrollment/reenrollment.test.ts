import { describe, expect, test } from 'vitest';
import { attachStatements } from '../../../support/documents.js';
import { newKey, outcome, unique } from '../../../support/server.js';
import { sharedServer } from '../../../support/shared-server.js';
import { aGrant, aGroup, anIdentity, aVolume, certifiedBy, reasonFor } from '../../../support/things.js';

const DAY = 86_400_000;
const server = sharedServer();
const at = (name) => `/v1/identities/${name}`;
const whoami = (one) => outcome(one.get('/v1/whoami'));
const post = (csr, name, fields) => server.anonymous.post('/v1/enrollments', { csr, name, ...fields });
const answer = (verb, { identity, fingerprint }, by = server.admin) =>
  by.post(`${at(identity)}/${verb}`, { fingerprint });
const progress = ({ id }) => server.anonymous.get(`/v1/enrollments/${id}`);
const waitingFor = async (name) => (await server.admin.ok.get(`/v1/reenrollments?identity=${name}`)).items;
const bind = (identity, by = server.admin) => by.post('/v1/enrollment-tokens', { identity });

async function ask(name, fields = { reenroll: true }, pair = undefined) {
  const { csr, key } = pair ?? (await newKey());
  const { status, body } = await post(csr, name, fields);
  return { ...body, status, csr, key };
}

async function collect(request) {
  const { certificate, chain } = (await progress(request)).body;
  return server.withCertificate({ cert: certificate + chain, key: request.key });
}

async function aMachine() {
  const request = await ask(unique('web'), {});
  await answer('approve', request);
  const running = await collect(request);
  return { ...running, name: request.identity, request, serial: (await running.ok.get('/v1/whoami')).credential.id };
}

describe('a reinstalled machine', () => {
  test('comes back under its name with its groups and grants, and its old certificate is superseded', async () => {
    const [old, group, volume] = [await aMachine(), await aGroup(server), await aVolume(server)];
    await server.admin.ok.put(`/v1/groups/${group}/members/${old.name}`);
    await aGrant(server, { identity: old.name }, { scope: 'volume', target: volume });
    await server.admin.ok.patch(at(old.name), { dnsNames: [`${old.name}.test`] });
    const serving = await certifiedBy(server, server.admin, old.name, { usage: 'server' });
    expect(await ask(old.name, {})).toMatchObject({
      code: 'NAME_TAKEN',
      detail: expect.stringContaining('--reenroll'),
    });

    const request = await ask(old.name);
    expect(request).toMatchObject({ status: 202, state: 'PENDING_APPROVAL' });
    expect(await whoami(old), 'meanwhile').toBe('200');
    expect(await outcome(server.admin.post(`${at(old.name)}/approve`))).toBe('409 FINGERPRINT_REQUIRED');
    expect(await outcome(answer('approve', old.request))).toBe('409 FINGERPRINT_MISMATCH');
    expect((await answer('approve', request)).body).toMatchObject({
      state: 'ACTIVE',
      fingerprint: request.fingerprint,
    });

    const { groups, credential } = await (await collect(request)).ok.get('/v1/whoami');
    expect(groups).toEqual([group]);
    expect(await reasonFor(server, { serial: credential.id }, volume)).toBe('GRANTED');
    expect((await server.admin.ok.get(`/v1/certificates/${old.serial}`)).revocationReason).toBe('superseded');
    expect((await server.admin.ok.get(`/v1/certificates/${serving.serial}`)).status).toBe('valid');
    expect((await ask(old.name, { reenroll: true }, request)).id, 'asking again').toBe(request.id);
  });

  test("is not disturbed by an impostor's requests, which are rejected one by one", async () => {
    const machine = await aMachine();
    const [before, real, after] = [await ask(machine.name), await ask(machine.name), await ask(machine.name)];
    expect((await answer('reject', before)).body).toMatchObject({ name: machine.name, state: 'ACTIVE' });
    expect(await outcome(progress(before))).toBe('404 ENROLLMENT_NOT_FOUND');
    expect(await whoami(machine)).toBe('200');
    await answer('approve', real);
    expect(await whoami(await collect(real))).toBe('200');
    expect((await progress(after)).body).toEqual({
      id: after.id,
      identity: machine.name,
      state: 'PENDING_APPROVAL',
      fingerprint: after.fingerprint,
    });
  });

  test('gets past a queue that impostors filled: from its own network, with its own key, or with a token', async () => {
    const machine = await aMachine();
    for (let count = 0; count < 8; count++) await ask(machine.name);
    expect(await ask(machine.name)).toMatchObject({
      status: 429,
      detail: expect.stringContaining('token create --identity'),
    });
    expect(
      (await ask(machine.name, { reenroll: true }, machine.request)).certificate,
      'while it is valid',
    ).toBeDefined();
    const renewed = await newKey();
    await server.later(2000, () => machine.ok.post('/v1/certificates/renew', { csr: renewed.csr }));
    expect((await ask(machine.name, { reenroll: true }, renewed)).status).toBe(202);
    await server.core.db.updateTable('reenrollments').set({ network: '192.0.2.1' }).execute();
    expect((await ask(machine.name)).status).toBe(202);
    expect((await ask(machine.name, { token: (await bind(machine.name)).body.token })).status).toBe(201);
  });

  test('stops waiting after seven days, and when its identity is revoked', async () => {
    const [forgotten, revoked] = [await ask(await anIdentity(server)), await ask(await anIdentity(server))];
    await server.admin.ok.post(`${at(revoked.identity)}/revoke`);
    expect((await progress(revoked)).status).toBe(404);
    await server.later(6 * DAY, () => server.runJob('drop re-enrolments that waited too long'));
    expect((await progress(forgotten)).status).toBe(200);
    await server.later(7 * DAY + 1000, () => server.runJob('drop re-enrolments that waited too long'));
    expect((await progress(forgotten)).status).toBe(404);
  });
});

describe('the manager sees', () => {
  test('whether the key is the one that the machine had', async () => {
    const [name, replaced, latest, revoked] = [
      await anIdentity(server),
      await newKey(),
      await newKey(),
      await newKey(),
    ];
    const issue = ({ csr }) => server.admin.ok.post(`${at(name)}/certificates`, { csr });
    await server.admin.ok.post(`/v1/certificates/${(await issue(replaced)).serial}/revoke`, { reason: 'superseded' });
    await server.later(2000, () => issue(latest));
    await server.admin.ok.post(`/v1/certificates/${(await issue(revoked)).serial}/revoke`);
    const expected = {};
    for (const [key, pair] of Object.entries({ earlier: replaced, same: latest, revoked, new: await newKey() })) {
      expected[(await ask(name, { reenroll: true }, pair)).fingerprint] = key;
    }
    expect(Object.fromEntries((await waitingFor(name)).map(({ fingerprint, key }) => [fingerprint, key]))).toEqual(
      expected,
    );
  });

  test('whether the old certificate is still in use, here or at a storage service', async () => {
    const name = await anIdentity(server);
    const old = await certifiedBy(server, server.admin, name);
    await ask(name);
    expect(await waitingFor(name)).toMatchObject([{ validCertificates: 1, lastUsedAt: null, from: '127.0.0.1' }]);
    await reasonFor(server, { serial: old.serial }, 'any');
    await server.runJob('store the last use of certificates in checks');
    expect(await waitingFor(name)).toMatchObject([{ lastUsedAt: expect.any(String), lastUsedFrom: null }]);
    await server.later(10, () => whoami(old));
    expect(await waitingFor(name)).toMatchObject([{ lastUsedFrom: '127.0.0.1' }]);
    expect((await (await server.identity(unique())).ok.get('/v1/reenrollments')).items, 'a member').toEqual([]);
  });
});

describe('each refusal leads to a step that works', () => {
  test('for a name that was revoked', async () => {
    const { name } = await aMachine();
    await server.admin.ok.post(`${at(name)}/revoke`);
    for (const fields of [{}, { reenroll: true }]) {
      expect(await ask(name, fields)).toMatchObject({
        code: 'NAME_REVOKED',
        detail: expect.stringMatching(/--reuse-name.*--reenroll/),
      });
    }
    await server.admin.ok.post('/v1/identities', { name, reuseName: true });
    const request = await ask(name);
    await answer('approve', request);
    expect(await whoami(await collect(request))).toBe('200');
  });

  test('for a name that nobody has', async () => {
    expect(await ask(unique())).toMatchObject({
      code: 'IDENTITY_NOT_FOUND',
      detail: expect.stringContaining('as a new one'),
    });
  });

  test('for a suspended identity', async () => {
    const request = await ask(await anIdentity(server, 'SUSPENDED'));
    expect((await answer('approve', request)).body).toMatchObject({
      code: 'WRONG_STATE',
      detail: expect.stringContaining('resumes it first'),
    });
    await server.admin.ok.post(`${at(request.identity)}/resume`);
    expect(await outcome(answer('approve', request))).toBe('200');
  });

  test('for a name that an impostor enrolled first', async () => {
    const impostor = await ask(unique(), {});
    const real = await ask(impostor.identity);
    await answer('approve', real);
    expect(await whoami(await collect(real))).toBe('200');
    expect((await progress(impostor)).status).toBe(404);
  });

  test('for an enrolment whose certificate was revoked', async () => {
    const { name, serial, request } = await aMachine();
    await server.admin.ok.post(`/v1/certificates/${serial}/revoke`);
    expect(await ask(name, {}, request)).toMatchObject({ id: request.id, certificateStatus: 'revoked' });
    expect(await ask(name, { reenroll: true }, request)).toMatchObject({ state: 'PENDING_APPROVAL' });
  });
});

describe('a re-enrolment is as good as a certificate for the identity, so', () => {
  test('a manager cannot take over one that has more than they have', async () => {
    const manager = await server.identity(unique(), { role: 'identity_manager' });
    for (const state of ['ACTIVE', 'PENDING_APPROVAL']) {
      const name = await anIdentity(server, state, { role: 'storage_admin' });
      expect(await outcome(answer('approve', await ask(name), manager)), state).toBe('403 ESCALATION');
      expect(await outcome(bind(name, manager)), state).toBe('403 ESCALATION');
    }
    expect((await answer('approve', await ask('admin'), manager)).status).toBe(403);
  });

  test('it is not for one who may only approve, or for temporary credentials', async () => {
    const [clerk, request] = [await server.identity(unique()), await ask(await anIdentity(server))];
    const actions = ['iam:ApproveIdentity', 'iam:CreateEnrollmentToken'];
    await attachStatements(server.admin, { username: clerk.name }, [
      { Effect: 'Allow', Action: actions, Resource: '*' },
    ]);
    expect(await outcome(answer('approve', request, clerk))).toBe('403 NOT_ALLOWED');
    expect(await outcome(bind(request.identity, clerk))).toBe('403 NOT_ALLOWED');
    const { sessionToken } = await server.admin.ok.post('/admin/api/sts/assume-role', {});
    const temporary = server.withAuthorization(`Bearer ${sessionToken}`);
    expect(await outcome(answer('approve', request, temporary))).toBe('403 TEMPORARY_CREDENTIALS');
  });

  test('a token for a pattern of names does not approve one', async () => {
    const [machine, { token }] = [await aMachine(), await server.admin.ok.post('/v1/enrollment-tokens')];
    expect(await ask(machine.name, { token })).toMatchObject({ code: 'NAME_TAKEN' });
    expect(await ask(machine.name, { token, reenroll: true })).toMatchObject({
      status: 202,
      state: 'PENDING_APPROVAL',
    });
    expect(await whoami(machine)).toBe('200');
  });
});

describe('a bound token', () => {
  test.each(['ACTIVE', 'PENDING_APPROVAL'])('enrols its %s identity at once, once, and no other', async (state) => {
    const name = await anIdentity(server, state);
    const { status, body: made } = await bind(name);
    expect({ status, identity: made.identity }).toEqual({ status: 201, identity: name });
    const { token } = made;
    for (const other of [unique(), await anIdentity(server)])
      expect((await ask(other, { token })).code).toBe('TOKEN_NAME_MISMATCH');
    const request = await ask(name, { token });
    expect(request).toMatchObject({ status: 201, state: 'ACTIVE' });
    expect(await whoami(await collect(request))).toBe('200');
    expect((await ask(name, { token }, request)).certificate, 'after a lost reply').toBe(request.certificate);
    expect((await ask(name, { token })).code).toBe('TOKEN_USED_UP');
  });

  test('dies with a reset, does not pass to a new holder of the name, and cannot outgrow its maker', async () => {
    const manager = await server.identity(unique(), { role: 'identity_manager' });
    const [reset, reused, raised] = [await anIdentity(server), await anIdentity(server), await anIdentity(server)];
    const tokens = {};
    for (const name of [reset, reused, raised]) tokens[name] = (await bind(name, manager)).body.token;
    await server.admin.ok.post(`${at(reset)}/reset-credentials`);
    await server.admin.ok.post(`${at(reused)}/revoke`);
    await server.admin.ok.post('/v1/identities', { name: reused, reuseName: true });
    await server.admin.ok.patch(at(raised), { role: 'storage_admin' });
    const refusal = async (name) => (await ask(name, { token: tokens[name] })).code;
    expect(await refusal(reset)).toBe('INVALID_TOKEN');
    expect(await refusal(reused)).toBe('TOKEN_NAME_MISMATCH');
    expect(await refusal(raised)).toBe('ESCALATION');
  });
});

describe('through EST', () => {
  const simpleEnroll = (csr, label = '', headers = {}) =>
    server.anonymous.post(`/.well-known/est/${label}simpleenroll`, csr, {
      'content-type': 'application/pkcs10',
      ...headers,
    });

  test('a machine is told of the label, waits under it, and collects its certificate', async () => {
    const { name } = await aMachine();
    const { csr } = await newKey(name);
    expect(await simpleEnroll(csr)).toMatchObject({
      status: 409,
      body: expect.stringContaining('est/reenroll/simpleenroll'),
    });
    expect((await simpleEnroll(csr, 'reenroll/')).status).toBe(202);
    await answer('approve', (await waitingFor(name))[0]);
    expect((await simpleEnroll(csr, 'reenroll/')).status).toBe(200);
  });

  test('a bound token is the password', async () => {
    const machine = await aMachine();
    const authorization = `Basic ${btoa(`est:${(await bind(machine.name)).body.token}`)}`;
    expect((await simpleEnroll((await newKey(machine.name)).csr, '', { authorization })).status).toBe(200);
    expect(await whoami(machine)).toBe('401 CERTIFICATE_REVOKED');
  });
});

test("the use of a token is audited with its user's address, and not its maker's", async () => {
  const [{ id, token }, name] = [await server.admin.ok.post('/v1/enrollment-tokens'), unique()];
  await server.core.db
    .updateTable('enrollmentTokens')
    .set({ makerAddress: '192.0.2.7' })
    .where('id', '=', id)
    .execute();
  await ask(name, { token });
  const { items } = await server.admin.ok.get(`/v1/audit?target=identity:${name}`);
  expect(new Set(items.map(({ actor, address }) => `${actor} from ${address}`))).toEqual(
    new Set(['admin from 127.0.0.1']),
  );
});

describe('a manager who is denied revoking the certificates of an identity', () => {
  test('cannot supersede them by an approval or a bound token', async () => {
    const [guarded, other] = [await aMachine(), await aMachine()];
    const manager = await server.identity(unique('manager'), { role: 'identity_manager' });
    const denial = { Effect: 'Deny', Action: 'iam:RevokeCertificate', Resource: `identity:${guarded.name}` };
    await attachStatements(server.admin, { username: manager.name }, [denial]);
    expect(await outcome(answer('approve', await ask(guarded.name), manager))).toBe('403 EXPLICIT_DENY');
    const { token } = (await bind(guarded.name, manager)).body;
    expect((await ask(guarded.name, { token })).status).toBe(403);
    expect(await whoami(guarded)).toBe('200');
    expect(await outcome(answer('approve', await ask(other.name), manager))).toBe('200');
  });
});
