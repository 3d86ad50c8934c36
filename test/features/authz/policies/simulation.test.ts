import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { runInSlices } from '../../../../src/features/authz/policies/simulation/route.js';
import { noFindings, simulate } from '../../../../src/features/authz/policies/simulation/simulate.js';
import { checkVolume, subjectNamed } from '../../../../src/policy/decide/volume-access.js';
import { allow, deny } from '../../../policy/documents/decide.js';
import {
  BY_IDENTITY,
  BY_REQUEST,
  entitiesOf,
  NOW,
  PERMISSIONS,
  statementsUnder,
  USERS,
  VOLUMES,
  worldsUnder,
} from './worlds.js';

/** Supposes that `p1` has these statements. `steps` counts the units of work. */
function run(entities, Statement, attachments = {}, limit = 1000) {
  const proposal = {
    policy: { id: 'p1', name: 'p1', document: { Statement } },
    attachments: new Map(Object.entries(attachments)),
  };
  const scope = {
    identities: [...entities.identities.values()],
    volumes: entities.volumes.values(),
    limit,
    now: NOW,
  };
  const findings = noFindings();
  let steps = 0;
  for (const _ of simulate(entities, proposal, scope, findings)) steps++;
  return { ...findings, steps };
}

function applied(world, draft, attachments) {
  const edit = (id, policyIds) =>
    id in attachments ? [...policyIds.filter((p) => p !== 'p1'), ...(attachments[id] ? ['p1'] : [])] : policyIds;
  const map = (record, change) =>
    Object.fromEntries(Object.entries(record).map(([key, value]) => [key, change(key, value)]));
  return entitiesOf({
    ...world,
    policies: { ...world.policies, p1: draft },
    groups: map(world.groups, edit),
    users: map(world.users, (name, user) => ({ ...user, policyIds: edit(`id-${name}`, user.policyIds) })),
  });
}

/** Each change that applying the draft really makes, as `identity volume permission change`. */
function realChanges(before, after, context = {}) {
  return USERS.flatMap((name) =>
    Object.keys(VOLUMES).flatMap((volume) =>
      PERMISSIONS.flatMap((permission) => {
        const [was, is] = [before, after].map(
          (d) => checkVolume(d, subjectNamed(d, name), { volume, permission, context }, NOW).allowed,
        );
        return was === is ? [] : `${name} ${volume} ${permission} ${is ? 'gain' : 'loss'}`;
      }),
    ),
  );
}

const line = ({ identity, volume, permission, change }) => `${identity} ${volume} ${permission} ${change}`;
const attachmentChanges = fc.dictionary(fc.constantFrom('g1', 'g2', 'id-ana', 'id-bo'), fc.boolean(), { maxKeys: 2 });

describe('a simulation', () => {
  it('lists and counts exactly what applying the draft changes', () => {
    let total = 0;
    const property = fc.property(
      worldsUnder(BY_IDENTITY),
      statementsUnder(BY_IDENTITY),
      attachmentChanges,
      (world, draft, attachments) => {
        const real = realChanges(entitiesOf(world), applied(world, draft, attachments));
        const { changes, totals } = run(entitiesOf(world), draft, attachments);
        expect(changes.map(line).sort()).toEqual(real.sort());
        const gain = real.filter((text) => text.endsWith('gain')).length;
        const identities = new Set(real.map((text) => text.split(' ')[0])).size;
        expect(totals).toEqual({ identities, gain, loss: real.length - gain, altered: 0, conditional: 0 });
        const short = run(entitiesOf(world), draft, attachments, 2);
        expect(short.totals).toEqual(totals);
        expect(short.changes.length).toBeLessThanOrEqual(2);
        total += real.length;
      },
    );
    fc.assert(property, { seed: 3, numRuns: 300 });
    expect(total).toBeGreaterThan(1000);
  });

  it('misses no change that shows only in some context, and calls none certain that is not', () => {
    const conditions = [...BY_IDENTITY, ...BY_REQUEST];
    const property = fc.property(
      worldsUnder(conditions),
      statementsUnder(conditions),
      attachmentChanges,
      (world, draft, attachments) => {
        const { changes } = run(entitiesOf(world), draft, attachments);
        const certain = changes.filter(({ before, after }) => ![before, after].includes('conditional')).map(line);
        const possible = changes.flatMap((row) =>
          row.change === 'altered' ? ['gain', 'loss'].map((change) => line({ ...row, change })) : line(row),
        );
        for (const site of ['office', 'home']) {
          const real = realChanges(entitiesOf(world), applied(world, draft, attachments), { site });
          expect(possible).toEqual(expect.arrayContaining(real));
          expect(real).toEqual(expect.arrayContaining(certain));
        }
      },
    );
    fc.assert(property, { seed: 4, numRuns: 200 });
  });

  const readDb = (more) => allow({ Action: 'volume:Read', Resource: 'volume:prod/db', ...more });
  const from = (block) => ({ Condition: { IpAddress: { 'aws:SourceIp': block } } });

  it.each([
    [[readDb()], [readDb(from('10.0.0.0/8'))], 'loss', 'allowed', 'conditional'],
    [[readDb(from('10.0.0.0/8'))], [readDb(from('10.1.0.0/16'))], 'altered', 'conditional', 'conditional'],
    [
      [deny()],
      [readDb({ Condition: { DateGreaterThan: { 'aws:CurrentTime': '2040-01-01' } } })],
      'gain',
      'denied',
      'conditional',
    ],
    [[deny()], [readDb({ Resource: 'volume:${job:group}/db' })], 'gain', 'denied', 'conditional'],
    [
      [readDb()],
      [readDb(), deny({ NotResource: 'volume:${job:group}/*', Resource: undefined })],
      'loss',
      'allowed',
      'conditional',
    ],
  ])('says when a change depends on the request (%#)', (current, draft, change, before, after) => {
    const entities = entitiesOf({ policies: { p1: current }, users: { ana: { policyIds: ['p1'] } } });
    const { changes, totals } = run(entities, JSON.parse(JSON.stringify(draft)));
    expect(changes).toEqual([{ identity: 'ana', volume: 'db', permission: 'read', change, before, after }]);
    expect(totals.conditional).toBe(1);
  });

  it('does work in proportion to identities plus volumes, not to their product', () => {
    const names = Array.from({ length: 5000 }, (_, at) => `m${at}`);
    const entities = entitiesOf({
      groups: { fleet: [] },
      users: Object.fromEntries(names.map((name) => [name, { groupIds: ['fleet'] }])),
      volumes: Object.fromEntries(names.slice(0, 500).map((name) => [name, 'home'])),
      grants: names.map((name, at) => ({ subjectId: `id-${name}`, targetId: `v-m${at % 500}`, permissions: ['read'] })),
    });
    for (const [draft, counts] of [
      [allow({ Action: 'volume:Read' }), { identities: 5000, gain: 5000 * 499 }],
      [deny(), { identities: 5000, loss: 5000 }],
      [allow({ Resource: 'volume:home/${user.name}' }), { identities: 500, gain: 1000 }],
    ]) {
      const { totals, steps } = run(entities, [draft], { fleet: true });
      expect(totals).toMatchObject(counts);
      expect(steps).toBeLessThan(4 * 5500);
    }
  });

  it('lets other work in as it runs, and is cut short when its time is up', async () => {
    let otherWorkRan = false;
    setImmediate(() => (otherWorkRan = true));
    function* until(done) {
      while (!done()) yield;
    }
    expect(
      await runInSlices(
        'owner',
        until(() => otherWorkRan),
        30_000,
      ),
    ).toBe(true);
    expect(
      await runInSlices(
        'owner',
        until(() => false),
        10,
      ),
    ).toBe(false);
  });
});
