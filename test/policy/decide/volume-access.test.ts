import fc from 'fast-check';
import { expect, test } from 'vitest';
import { checkVolume, REASONS, subjectHolding, subjectNamed } from '../../../src/policy/decide/volume-access.js';
import { compileDocument } from '../../../src/policy/documents/compile.js';
import { Entities } from '../../../src/policy/model/entities.js';
import { modelCheck } from './reference-model.js';

const any = (...values) => fc.constantFrom(...values);
const mostly = (usual, rare) => fc.oneof({ weight: 6, arbitrary: usual }, { weight: 1, arbitrary: rare });
const seldom = (rare, usual = null) => mostly(fc.constant(usual), rare);
const record = (fields) => fc.record(fields, { noNullPrototype: true });

const IDENTITIES = { i1: 'a', i2: 'ab', i3: 'Cy' };
const GROUPS = { g1: 'dev', g2: 'ops' };
const POLICIES = { p1: 'one', p2: 'two', p3: 'three' };
const POOLS = { vg1: 'prod', vg2: 'prod2' };
const VOLUMES = { v1: 'a', v2: 'ab', v3: 'A' };
const idIn = (names) => any(...Object.keys(names));
const idsIn = (names) => fc.subarray(Object.keys(names));
const time = fc.integer({ min: 0, max: 6 });
const permissions = ['read', 'write', 'delete'];

const patterns = (...all) => fc.oneof(any(...all), fc.subarray(all, { minLength: 1, maxLength: 2 }));
const actions = patterns(
  '*',
  'volume:*',
  'volume:Read',
  'VOLUME:WRITE',
  'volume:D*',
  'volume:?ead',
  'volume:*te',
  'iam:*',
);
const resources = patterns(
  '*',
  'volume:prod/*',
  'volume:prod*',
  'volume:*/a',
  'volume:*/a?',
  'volume:prod2/A',
  'volume:*/${user.name}',
);
const condition = any(
  { StringEquals: { 'user.attr.team': 'red' } },
  { StringNotEquals: { 'user.attr.team': 'red' } },
  { 'ForAnyValue:StringEquals': { 'user.groups': 'ops' } },
  { StringEqualsIfExists: { job: 'backup' } },
  { NumericLessThan: { size: 5 } },
);
const statement = fc
  .tuple(
    record({ Effect: any('Allow', 'Allow', 'Deny') }),
    fc.oneof(record({ Action: actions }), record({ NotAction: actions })),
    fc.oneof(record({ Resource: resources }), record({ NotResource: resources })),
    fc.oneof(fc.constant({}), record({ Condition: condition })),
  )
  .map((parts) => Object.assign({}, ...parts));
const document = record({ Statement: fc.array(statement, { minLength: 1, maxLength: 2 }) });

const named = (names, fields) => record({ id: idIn(names), ...fields }).map((row) => ({ ...row, name: names[row.id] }));

const RECORDS = {
  identities: named(IDENTITIES, {
    state: seldom(any('PENDING_APPROVAL', 'SUSPENDED', 'REVOKED'), 'ACTIVE'),
    vouchedUntil: seldom(time),
    superseded: seldom(fc.boolean(), false),
    role: any('member', 'super_admin'),
    groupIds: idsIn(GROUPS),
    policyIds: fc.subarray(Object.keys(POLICIES), { maxLength: 1 }),
    attributes: any({}, { team: 'red' }, { team: 'blue' }),
  }),
  groups: named(GROUPS, { policyIds: fc.subarray(Object.keys(POLICIES), { maxLength: 1 }) }),
  policies: named(POLICIES, { document }),
  volumes: named(VOLUMES, { volumeGroupId: idIn(POOLS) }),
  grants: fc
    .tuple(
      record({
        id: any('a1', 'a2', 'a3', 'a4', 'a5', 'a6'),
        subjectId: idIn({ ...IDENTITIES, ...GROUPS }),
        permissions: fc.subarray(permissions, { minLength: 1 }),
        expiresAt: fc.option(time, { freq: 2 }),
      }),
      fc.oneof(
        fc.constant({ scope: 'system', targetId: null }),
        record({ scope: any('volumegroup'), targetId: idIn(POOLS) }),
        record({ scope: any('volume'), targetId: idIn(VOLUMES) }),
      ),
    )
    .map(([grant, reach]) => ({ ...grant, ...reach })),
  certificates: record({
    id: any('c1', 'c2'),
    identityId: idIn(IDENTITIES),
    authorityId: any('ca'),
    usage: seldom(any('server'), 'client'),
    notAfter: seldom(time, 100),
    revokedAt: seldom(time),
  }).map((certificate) => ({ ...certificate, hash: `hash of ${certificate.id}` })),
  authorities: record({ id: any('ca'), state: seldom(any('retired', 'revoked'), 'active') }),
  settings: record({ id: any('storage'), readOnly: seldom(fc.boolean(), false) }),
};

const change = (table, removing) => record({ table: any(table), row: RECORDS[table], removing });
const putting = (table) => change(table, any(false));
const REMOVABLE = ['identities', 'groups', 'volumes', 'grants', 'grants', 'grants', 'certificates'];
const anyChange = fc.oneof(
  ...['policies', 'authorities', 'settings'].map(putting),
  ...REMOVABLE.map((table) => change(table, seldom(any(true), false))),
);

const question = record({
  subject: fc.oneof(record({ name: any('a', 'AB', 'ab', 'cy') }), record({ serial: any('c1', 'c2') })),
  volume: any(...Object.values(VOLUMES)),
  permission: any(...permissions),
  context: any({}, { size: 1, job: 'backup' }, { size: 9, job: 'scan' }, { size: 'ten' }, { 'user.attr.team': 'red' }),
  session: seldom(document, undefined).map((session) => session ?? undefined),
  now: time,
});

const steps = fc.array(fc.tuple(anyChange, fc.array(question, { minLength: 4, maxLength: 4 })), {
  minLength: 1,
  maxLength: 120,
  size: 'max',
});

/** The same records twice: in the indexed entities, and in plain maps. */
function twoWorlds() {
  const entities = new Entities();
  const world = Object.fromEntries([...Object.keys(RECORDS), 'volumeGroups'].map((table) => [table, new Map()]));
  const apply = ({ table, row, removing = false }) => {
    if (removing) {
      entities[table].delete(row.id);
      world[table].delete(row.id);
    } else {
      entities[table].put(row);
      world[table].set(row.id, row);
    }
  };
  const unrelated = { Statement: [{ Effect: 'Allow', Action: 'iam:*', Resource: '*' }] };
  for (const [id, name] of Object.entries(POOLS)) apply({ table: 'volumeGroups', row: { id, name } });
  for (const [id, name] of Object.entries(POLICIES))
    apply({ table: 'policies', row: { id, name, document: unrelated } });
  for (const [id, name] of Object.entries(VOLUMES))
    apply({ table: 'volumes', row: { id, name, volumeGroupId: 'vg1' } });
  apply({ table: 'authorities', row: { id: 'ca', state: 'active' } });
  apply({ table: 'settings', row: { id: 'storage', readOnly: false } });
  return { entities, world, apply };
}

test('the indexed evaluator agrees with the reference model under random changes', () => {
  const seen = Object.fromEntries(REASONS.map((reason) => [reason, 0]));
  const property = fc.property(steps, (sequence) => {
    const { entities, world, apply } = twoWorlds();
    for (const [next, questions] of sequence) {
      apply(next);
      // Deleting a group ends its memberships in the same commit, and nobody joins one that does not exist.
      for (const identity of world.identities.values()) {
        const groupIds = identity.groupIds.filter((id) => world.groups.has(id));
        if (groupIds.length < identity.groupIds.length) apply({ table: 'identities', row: { ...identity, groupIds } });
      }
      for (const asked of questions) {
        const { subject, session, now } = asked;
        const who = subject.serial
          ? subjectHolding(entities, entities.certificates.find('hash', `hash of ${subject.serial}`))
          : subjectNamed(entities, subject.name);
        const got = checkVolume(entities, who, { ...asked, sessionPolicy: session && compileDocument(session) }, now);
        const { reason, rules } = modelCheck(world, asked);
        const namesARule = rules.length === 0 ? got.policy === undefined : rules.includes(got.policy?.id);
        if (got.reason !== reason || got.allowed !== (reason === 'GRANTED') || !namesARule) {
          throw new Error(JSON.stringify({ asked, got, expected: { reason, rules } }));
        }
        seen[reason]++;
      }
    }
  });
  fc.assert(property, { seed: 20_260_101, numRuns: 150, unbiased: true });
  expect(Object.entries(seen).filter(([, count]) => count < 50)).toEqual([]);
});
