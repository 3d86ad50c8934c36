import { randomUUID } from 'node:crypto';
import fc from 'fast-check';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { grants, volumes as volumeTable } from '../../../src/core/db/entity-tables.js';
import { MOST_PARTIAL_CHANGES } from '../../../src/features/authz/feed/selection.js';
import { createGuard } from '../../../src/sdk/guard/index.js';
import { loadSnapshot } from '../../../src/sdk/guard/snapshot.js';
import { outcome, startServer, unique } from '../../support/server.js';
import { issue, serviceFiles } from '../../support/storage-service.js';
import { createVolumes, eventually, holder, startGuarded } from './service.js';

let server;
let files;

beforeAll(async () => {
  server = await startServer({ maxGuardLeaseMs: 600_000 });
  await createVolumes(server, { media: ['photos'], home: ['ann'] });
  files = await serviceFiles(server, 'store');
});
afterAll(() => server.stop());

async function serving(volumeGroups, mode = 'synchronous') {
  const service = await startGuarded(server, { ...files, mode, volumeGroups });
  onTestFinished(service.stop);
  const decide = async (who, volume) => {
    const { socket, client } = await service.dial(who);
    return service.guard.authorize(socket, volume, 'read').finally(() => client.destroy());
  };
  return { ...service, decide };
}

test.each(['local', 'synchronous'])(
  'in %s mode a guard knows only its volumes, and those who can reach them',
  async (mode) => {
    const [inside, outside] = [await holder(server, 'photos', ['read']), await holder(server, 'ann', ['read'])];
    const { decide, guard } = await serving(['media'], mode);
    expect((await decide(inside, 'photos')).reason).toBe('GRANTED');
    expect((await decide(inside, 'ann')).reason).toBe('VOLUME_UNKNOWN');
    expect((await decide(outside, 'ann')).reason).toBe('NO_GRANT');

    const { entities } = await loadSnapshot(guard.client, ['media']);
    expect([...entities.volumes.values()].map(({ name }) => name)).toEqual(['photos']);
    expect(entities.identityNamed(inside.name)).toBeDefined();
    expect(entities.identityNamed(outside.name)).toBeUndefined();
    expect(entities.certificates.get(outside.serial)).toBeUndefined();
    expect(entities.grants.get(outside.grant.id)).toBeUndefined();
  },
);

const who = fc.nat(2);
const subject = fc.oneof(who, fc.constant('group'));
const step = fc.oneof(
  { weight: 3, arbitrary: fc.tuple(fc.constant('grant'), subject, fc.constantFrom('system', 'near', 'far', 0, 1)) },
  fc.tuple(fc.constant('document'), subject, fc.constantFrom('Allow', 'Allow', 'Deny')),
  { weight: 2, arbitrary: fc.tuple(fc.constant('join'), who) },
  { weight: 2, arbitrary: fc.tuple(fc.constant('move'), fc.nat(1), fc.constantFrom('near', 'far')) },
  { weight: 2, arbitrary: fc.tuple(fc.constant('undo'), fc.nat()) },
  fc.tuple(fc.constant('lifecycle'), who, fc.constantFrom('suspend', 'resume')),
  fc.tuple(fc.constant('renew'), who),
);

async function smallWorld() {
  const { admin } = server;
  const [pools, volumes, group] = [
    { near: unique('near'), far: unique('far') },
    [unique('v'), unique('v')],
    unique('g'),
  ];
  await createVolumes(server, { [pools.near]: [volumes[0]], [pools.far]: [volumes[1]] });
  await admin.ok.post('/v1/groups', { name: group });
  const people = await Promise.all([0, 1, 2].map(() => server.identity(unique('p'))));
  const undo = [];
  const steps = {
    async grant(to, place) {
      const subject = to === 'group' ? { group } : { identity: people[to].name };
      const scope = place === 'system' ? 'system' : place in pools ? 'volumegroup' : 'volume';
      const target = pools[place] ?? volumes[place];
      const { body } = await admin.post('/v1/access-policies', { subject, scope, target, permissions: ['read'] });
      undo.push(() => admin.delete(`/v1/access-policies/${body.id}`));
    },
    async document(to, Effect) {
      const policyName = unique('document');
      const document = { Statement: [{ Effect, Action: 'volume:Read', Resource: '*' }] };
      await admin.ok.post('/admin/api/iam/policies', { name: policyName, document });
      const [kind, whose] = to === 'group' ? ['group', { groupName: group }] : ['user', { username: people[to].name }];
      await admin.ok.post(`/admin/api/iam/attach-${kind}-policy`, { ...whose, policyName });
      undo.push(() => admin.post(`/admin/api/iam/detach-${kind}-policy`, { ...whose, policyName }));
    },
    join(at) {
      undo.push(() => admin.delete(`/v1/groups/${group}/members/${people[at].name}`));
      return admin.put(`/v1/groups/${group}/members/${people[at].name}`);
    },
    move: (at, pool) => admin.ok.patch(`/v1/volumes/${volumes[at]}`, { volumeGroup: pools[pool] }),
    undo: (which) => undo[which % undo.length]?.(),
    lifecycle: (at, action) => admin.post(`/v1/identities/${people[at].name}/${action}`),
    renew: (at) =>
      issue(server, people[at].name).then(
        (issued) => Object.assign(people[at], issued),
        () => {},
      ),
  };
  return { pools, volumes, people, steps };
}

test('on its volumes a guard allows just what certgate does, whether it followed the changes or began after them', async () => {
  const seen = { allows: 0, refusals: 0 };
  const agree = async (plan) => {
    const { pools, volumes, people, steps } = await smallWorld();
    const follower = await serving([pools.near]);
    for (const [kind, ...args] of plan) await steps[kind](...args);
    // Its reply waits until the follower has all that came before.
    await server.admin.ok.post(`/v1/identities/${(await server.identity(unique('marker'))).name}/suspend`);
    const latecomer = await serving([pools.near]);
    for (const volume of volumes) {
      const isNear = (await server.admin.ok.get(`/v1/volumes/${volume}`)).volumeGroup === pools.near;
      for (const person of people) {
        const check = await server.admin.ok.post('/v1/access/check', {
          serial: person.serial,
          volume,
          permission: 'read',
        });
        for (const { decide } of [follower, latecomer])
          expect((await decide(person, volume)).allowed).toBe(isNear && check.allowed);
        if (isNear) seen[check.allowed ? 'allows' : 'refusals']++;
      }
    }
    await Promise.all([follower.guard.close(), latecomer.guard.close()]);
  };
  await fc.assert(fc.asyncProperty(fc.array(step, { minLength: 4, maxLength: 9 }), agree), {
    seed: 4,
    numRuns: 25,
    endOnFailure: true,
  });
  expect(seen.allows).toBeGreaterThan(10);
  expect(seen.refusals).toBeGreaterThan(10);
}, 120_000);

test('a change too large to follow is taken as a new snapshot', async () => {
  const who = await holder(server, 'photos', ['read']);
  const { decide } = await serving(['media']);
  const [home] = server.core.replica.entities.volumes.findAll(
    'volumeGroup',
    server.core.replica.entities.volumeGroups.find('name', 'home').id,
  );
  await server.core.write({ type: 'system', name: 'test' }, (unit) => {
    for (let at = 0; at <= MOST_PARTIAL_CHANGES; at++)
      unit.put(volumeTable, { ...home, id: randomUUID(), name: `bulk-${at}` });
    unit.remove(grants, who.grant.id);
    unit.audit('test:Load', 'system');
  });
  expect((await decide(who, 'photos')).reason).toBe('NO_GRANT');
}, 120_000);

test('a volume group that does not exist is reported, and followed once it does', async () => {
  const { decide, errors } = await serving(['media', 'later']);
  await eventually(() => errors.map(({ message }) => message)).toEqual([
    expect.stringContaining('no volume group later'),
  ]);
  await createVolumes(server, { later: ['fresh'] });
  const who = await holder(server, 'fresh', ['read']);
  await eventually(async () => (await decide(who, 'fresh')).reason).toBe('GRANTED');
});

test.each([
  [{ mode: 'strict', volumeGroups: ['media'] }, /needs the mode/],
  [{ mode: 'local', volumeGroups: [] }, /1 to 100/],
  [{ mode: 'local', volumeGroups: 'media' }, /a list/],
  [{ mode: 'local', volumeGroups: ['a,b'] }, /names/],
])('%j is refused', async (options, message) => {
  await expect(createGuard({ ...files, ...options })).rejects.toThrow(message);
});

test('the feed refuses a malformed list', async () => {
  expect(await outcome(server.admin.get('/v1/feed/snapshot?volumeGroups=a,,b'))).toBe('400 INVALID_REQUEST');
});
