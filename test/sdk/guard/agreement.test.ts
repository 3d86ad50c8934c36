import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { packEverything } from '../../support/packed.js';
import { startServer } from '../../support/server.js';
import { grant, serviceFiles } from '../../support/storage-service.js';
import { createVolumes, eventually, startGuarded } from './service.js';

const VOLUMES = { media: ['photos', 'films'], home: ['ann'] };
const ASKED = ['photos', 'films', 'ann', 'nowhere'];
const PERMISSIONS = ['read', 'write', 'delete'];
const GROUPS = ['red', 'blue'];
const PEOPLE = 3;

let server;
let guards;
let marker;

beforeAll(async () => {
  server = await startServer();
  // The guard's copy holds objects, so this also compares the decisions over the two forms.
  packEverything(server.core.replica.entities);
  await createVolumes(server, VOLUMES);
  const files = await serviceFiles(server, 'store');
  const tls = { rejectUnauthorized: false };
  guards = await Promise.all(['strict', 'local'].map((mode) => startGuarded(server, { ...files, mode }, tls)));
  marker = await server.identity('marker');
  marker.socket = (await guards[1].dial(marker)).socket;
});
afterAll(async () => {
  await Promise.all(guards.map(({ stop }) => stop()));
  await server.stop();
});

const person = fc.nat(PEOPLE - 1);
const group = fc.constantFrom(...GROUPS);
const statement = fc.record(
  {
    Effect: fc.constantFrom('Allow', 'Allow', 'Deny'),
    Action: fc.constantFrom('volume:*', 'volume:Read', ['volume:Write', 'volume:Delete']),
    Resource: fc.constantFrom('*', 'volume:media/*', 'volume:*/photos', 'volume:home/${user.attr.home}'),
    Condition: fc.constantFrom(
      { StringEquals: { 'user.attr.home': 'ann' } },
      { StringEquals: { 'user.kind': 'machine', 'user.source': 'local', 'user.role': 'member' } },
      { StringLike: { 'aws:username': '*-0' } },
      { 'ForAnyValue:StringLike': { 'user.groups': 'red*' } },
      { IpAddress: { 'aws:SourceIp': '127.0.0.0/8' } },
      { NotIpAddress: { 'aws:SourceIp': '127.0.0.0/8' } },
      { DateGreaterThan: { 'aws:CurrentTime': '2020-01-01T00:00:00Z' } },
      { NumericLessThan: { size: 100 } },
    ),
  },
  { requiredKeys: ['Effect', 'Action', 'Resource'] },
);
const scope = fc.constantFrom(['system'], ['volumegroup', 'media'], ['volume', 'photos'], ['volume', 'ann']);
const subject = fc.oneof(person, group);
const step = fc.oneof(
  { weight: 4, arbitrary: fc.tuple(fc.constant('grant'), subject, scope, fc.subarray(PERMISSIONS, { minLength: 1 })) },
  {
    weight: 4,
    arbitrary: fc.tuple(fc.constant('document'), subject, fc.array(statement, { minLength: 1, maxLength: 3 })),
  },
  { weight: 3, arbitrary: fc.tuple(fc.constant('join'), person, group) },
  { weight: 2, arbitrary: fc.tuple(fc.constant('undo'), fc.nat()) },
  fc.tuple(fc.constant('attribute'), person),
  fc.tuple(fc.constant('lifecycle'), person, fc.constantFrom('suspend', 'revoke')),
  fc.tuple(fc.constant('revokeCertificate'), person),
  fc.tuple(fc.constant('readOnly'), fc.boolean()),
  fc.tuple(fc.constant('move'), fc.constantFrom('media', 'home')),
);

/** Each step is a call that an admin might make. Some are refused, such as a grant to a revoked identity. */
function stepsOn(people, run) {
  const { admin } = server;
  const undo = [];
  const groupName = (name) => `${name}-${run}`;
  let documents = 0;
  return {
    async grant(to, [scope, target], permissions) {
      const subject = GROUPS.includes(to) ? { group: groupName(to) } : { identity: people[to].name };
      const { body } = await admin.post('/v1/access-policies', { subject, scope, target, permissions });
      undo.push(() => admin.delete(`/v1/access-policies/${body.id}`));
    },
    async document(to, Statement) {
      const policyName = `document-${run}-${documents++}`;
      await admin.ok.post('/admin/api/iam/policies', { name: policyName, document: { Statement } });
      const [kind, who] = GROUPS.includes(to)
        ? ['group', { groupName: groupName(to) }]
        : ['user', { username: people[to].name }];
      await admin.post(`/admin/api/iam/attach-${kind}-policy`, { ...who, policyName });
      undo.push(() => admin.post(`/admin/api/iam/detach-${kind}-policy`, { ...who, policyName }));
    },
    join(who, name) {
      const path = `/v1/groups/${groupName(name)}/members/${people[who].name}`;
      undo.push(() => admin.delete(path));
      return admin.put(path);
    },
    undo: (which) => undo[which % undo.length]?.(),
    attribute: (who) => admin.patch(`/v1/identities/${people[who].name}`, { attributes: { home: 'ann' } }),
    lifecycle: (who, action) => admin.post(`/v1/identities/${people[who].name}/${action}`),
    revokeCertificate: (who) => admin.post(`/v1/certificates/${people[who].serial}/revoke`),
    readOnly: (readOnly) => admin.ok.put('/v1/settings/storage', { readOnly }),
    move: (volumeGroup) => admin.ok.patch('/v1/volumes/films', { volumeGroup }),
  };
}

/** The feed keeps the order of commits, so a guard that has seen this one has seen all before it. */
async function localCaughtUp() {
  const { id } = await grant(server, 'marker', 'photos', ['read']);
  await eventually(async () => (await guards[1].guard.authorize(marker.socket, 'photos', 'read')).policy?.id).toBe(id);
  await server.admin.ok.delete(`/v1/access-policies/${id}`);
}

const essence = ({ allowed, reason, policy }) => ({ allowed, reason, policy });

/** A review's permissions are the check's without context, and any that a context changes is marked conditional. */
async function expectReviewToAgree(identity, questions, context) {
  const admin = server.admin.ok;
  const checks = questions.flatMap((question) =>
    [{}, context].map((given) => ({ ...question, identity, context: given })),
  );
  const { results } = await admin.post('/v1/access/check-batch', { checks });
  const { items } = await admin.get(`/v1/identities/${identity}/access`);
  for (const [at, { volume, permission }] of questions.entries()) {
    const [plain, withContext] = results.slice(at * 2);
    const { permissions = [], conditional = [] } = items.find((item) => item.volume === volume) ?? {};
    expect(permissions.includes(permission)).toBe(plain.allowed);
    if (plain.allowed !== withContext.allowed) expect(conditional).toContain(permission);
  }
}

/** These know the subject by name alone, so they are held to the check by name. */
async function expectExplainAndAuthzenToAgree(identity, questions, context) {
  const { post } = server.admin.ok;
  const checks = questions.map((question) => ({ ...question, identity, context }));
  const expected = (await post('/v1/access/check-batch', { checks })).results.map(essence);
  const explained = await Promise.all(checks.map((check) => post('/v1/access/explain', check)));
  expect(explained.map(essence)).toEqual(expected);

  const subject = { type: 'identity', id: identity };
  const items = questions.map(({ volume, permission }) => ({
    action: { name: permission },
    resource: { type: 'volume', id: volume },
  }));
  const { evaluations } = await post('/access/v1/evaluations', { subject, context, evaluations: items });
  expect(evaluations.map((one) => essence({ ...one.context, allowed: one.decision }))).toEqual(expected);

  const allowed = questions.filter((_, at) => expected[at].allowed);
  const find = async (what, question) =>
    (await post(`/access/v1/search/${what}`, { subject, context, ...question })).results;
  const [action, resource] = [{ name: 'write' }, { type: 'volume', id: 'photos' }];
  const writable = allowed.filter(({ permission }) => permission === 'write').map(({ volume }) => volume);
  const onPhotos = allowed.filter(({ volume }) => volume === 'photos').map(({ permission }) => permission);
  expect((await find('resource', { action, resource })).map(({ id }) => id)).toEqual(writable.sort());
  expect((await find('action', { resource })).map(({ name }) => name)).toEqual(onPhotos.sort());
  expect((await find('subject', { action, resource })).some(({ id }) => id === identity)).toBe(
    writable.includes('photos'),
  );
}

test('reviews, explanations, AuthZEN, both guard modes and the check route give the same decision, by the same rule', async () => {
  const seen = new Set();
  let run = 0;
  const agree = async (steps, size) => {
    run++;
    await server.admin.ok.put('/v1/settings/storage', { readOnly: false });
    const people = await Promise.all(Array.from({ length: PEOPLE }, (_, n) => server.identity(`p${run}-${n}`)));
    for (const name of GROUPS) await server.admin.ok.post('/v1/groups', { name: `${name}-${run}` });
    const take = stepsOn(people, run);
    for (const [kind, ...args] of steps) await take[kind](...args);
    await localCaughtUp();

    const questions = ASKED.flatMap((volume) => PERMISSIONS.map((permission) => ({ volume, permission })));
    const context = { size, 'aws:SourceIp': '127.0.0.1', 'aws:SecureTransport': true };
    for (const who of people) {
      const checks = questions.map((question) => ({ ...question, certificate: who.certificate, context }));
      const expected = (await server.admin.ok.post('/v1/access/check-batch', { checks })).results.map(essence);
      for (const { guard, dial } of guards) {
        const { socket, client } = await dial(who);
        const asked = questions.map(({ volume, permission }) => guard.authorize(socket, volume, permission, { size }));
        expect((await Promise.all(asked)).map(essence)).toEqual(expected);
        client.destroy();
      }
      await expectReviewToAgree(who.name, questions, context);
      await expectExplainAndAuthzenToAgree(who.name, questions, context);
      for (const { reason, policy } of expected) seen.add(policy ? `${reason} by ${policy.type}` : reason);
    }
  };
  const steps = fc.array(step, { minLength: 8, maxLength: 14 });
  const property = fc.asyncProperty(steps, fc.constantFrom(5, 500, 'not a number'), agree);
  await fc.assert(property, { seed: 6, numRuns: 15, endOnFailure: true });

  expect([...seen].sort()).toEqual([
    'CERTIFICATE_REVOKED',
    'EVALUATION_ERROR by document',
    'EXPLICIT_DENY by document',
    'GRANTED by accessPolicy',
    'GRANTED by document',
    'IDENTITY_REVOKED',
    'IDENTITY_SUSPENDED',
    'NO_GRANT',
    'READ_ONLY',
    'VOLUME_UNKNOWN',
  ]);
});
