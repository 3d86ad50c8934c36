import { X509Certificate } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { newKey, outcome, unique } from '../../../support/server.js';
import { sharedServer } from '../../../support/shared-server.js';
import { anIdentity } from '../../../support/things.js';

const server = sharedServer();
const enroll = (body, at = server) => at.anonymous.post('/v1/enrollments', body);
const collect = (id) => server.anonymous.get(`/v1/enrollments/${id}`);
const step = (name, verb, body) => server.admin.post(`/v1/identities/${name}/${verb}`, body);

async function waiting() {
  const { key, csr } = await newKey(unique());
  return { key, csr, ...(await enroll({ csr })).body };
}

test('a machine waits, is approved, collects its certificate and is known by it', async () => {
  const { key, id, identity, state, fingerprint } = await waiting();
  expect((await collect(id)).body).toEqual({ id, identity, state: 'PENDING_APPROVAL', fingerprint });
  const seen = await server.admin.ok.get(`/v1/identities/${identity}`);
  expect(seen).toMatchObject({ state, fingerprint, kind: 'machine', role: 'member', enrolledFrom: '127.0.0.1' });
  await step(identity, 'approve');
  const { certificate, chain } = (await collect(id)).body;
  const known = await server.withCertificate({ cert: certificate + chain, key }).ok.get('/v1/whoami');
  expect(known).toMatchObject({ name: identity, state: 'ACTIVE', actions: [] });
});

test('approval by fingerprint refuses a key that has taken the place of the one that was compared', async () => {
  const { identity, fingerprint } = await waiting();
  await step(identity, 'reject');
  const other = (await enroll({ csr: (await newKey(identity)).csr })).body;
  expect(await outcome(step(identity, 'approve', { fingerprint }))).toBe('409 FINGERPRINT_MISMATCH');
  const asCopied = `SHA256:${other.fingerprint.toUpperCase().match(/../g).join(':')}`;
  expect(await outcome(step(identity, 'approve', { fingerprint: asCopied }))).toBe('200');
});

test('a null fingerprint decides an identity without a key, and never a key that has taken its name', async () => {
  const name = await anIdentity(server, 'PENDING_APPROVAL');
  expect(await outcome(step(name, 'reject', { fingerprint: null }))).toMatch(/^20/);
  await enroll({ csr: (await newKey(name)).csr });
  for (const verb of ['approve', 'reject']) {
    expect(await outcome(step(name, verb, { fingerprint: null }))).toBe('409 FINGERPRINT_MISMATCH');
  }
  expect(await outcome(step(await anIdentity(server, 'PENDING_APPROVAL'), 'approve', { fingerprint: null }))).toBe(
    '200',
  );
});

test('the same key gets the same enrolment, also when it asks several times at once', async () => {
  const { csr } = await newKey(unique());
  const replies = await Promise.all([enroll({ csr }), enroll({ csr }), enroll({ csr })]);
  expect(replies.map(({ status }) => status)).toEqual([202, 202, 202]);
  expect(new Set(replies.map(({ body }) => body.id)).size).toBe(1);
});

test('another key never gets a taken name, even one that has no key yet', async () => {
  const keyless = [await anIdentity(server, 'PENDING_APPROVAL'), await anIdentity(server)];
  const { csr } = await newKey();
  for (const name of [(await waiting()).identity, ...keyless, 'ADMIN']) {
    expect(await outcome(enroll({ csr, name }))).toBe('409 NAME_TAKEN');
  }
});

test('no certificate is handed out after a suspension or a revocation, and the key cannot start again', async () => {
  const { csr, id, identity, fingerprint } = await waiting();
  await step(identity, 'approve');
  await step(identity, 'suspend');
  expect((await enroll({ csr })).body).toEqual({ id, identity, fingerprint, state: 'SUSPENDED' });
  await step(identity, 'revoke');
  expect((await collect(id)).body).toEqual({ id, identity, fingerprint, state: 'REVOKED' });
  expect(await outcome(enroll({ csr }))).toBe('409 NAME_REVOKED');
});

test('a rejected enrolment is gone', async () => {
  const { id, identity } = await waiting();
  await step(identity, 'reject');
  expect(await outcome(collect(id))).toBe('404 ENROLLMENT_NOT_FOUND');
});

test('a given name and kind go before the CSR, which may come as a file', async () => {
  const [name, { csr }] = [unique(), await newKey('admin')];
  const headers = { 'content-type': 'application/pkcs10' };
  const { id } = await server.anonymous.ok.post(`/v1/enrollments?name=${name}&kind=service`, csr, headers);
  expect((await step(name, 'approve')).body.kind).toBe('service');
  expect(new X509Certificate((await collect(id)).body.certificate).subject).toBe(`CN=${name}`);
});

test('an enrolment cannot choose its role, or break the rules for names through its CN', async () => {
  expect(await outcome(enroll({ csr: (await newKey(unique())).csr, role: 'viewer' }))).toBe('400 INVALID_REQUEST');
  expect(await outcome(enroll({ csr: (await newKey('a/*')).csr }))).toBe('400 INVALID_NAME');
});

describe('at the waiting limit', () => {
  const full = sharedServer({ maxWaitingEnrollments: 2 });

  test('newcomers are turned away, but not those who wait or have a token', async () => {
    const { csr } = await newKey();
    const ask = (name, token) => outcome(enroll({ csr, name, token }, full));
    const names = ['a', 'b', 'c', 'd'];
    const outcomes = await Promise.all(names.map((name) => ask(name)));
    expect([...outcomes].sort()).toEqual(['202', '202', '429 TOO_MANY_WAITING', '429 TOO_MANY_WAITING']);
    const admitted = names[outcomes.indexOf('202')];
    expect(await ask(admitted)).toBe('202');
    expect(await ask('e', (await full.admin.ok.post('/v1/enrollment-tokens')).token)).toBe('201');
    await full.admin.ok.post(`/v1/identities/${admitted}/approve`);
    expect(await ask('f')).toBe('202');
  });
});
