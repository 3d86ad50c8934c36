import fc from 'fast-check';
import { expect, test } from 'vitest';
import { restricts } from '../../../src/policy/decide/restricting.js';
import { checkVolume, subjectWithHash } from '../../../src/policy/decide/volume-access.js';
import { Entities } from '../../../src/policy/model/entities.js';
import { PERMISSIONS } from '../../../src/policy/model/records.js';

const NOW = 1000;
const one = fc.constantFrom;
const seldom = (usual, ...others) => fc.oneof({ weight: 5, arbitrary: fc.constant(usual) }, one(...others));
const document = (Effect, Condition = undefined) => ({
  Statement: [{ Effect, Action: 'volume:*', Resource: '*', Condition }],
});
const DOCUMENTS = [
  document('Allow'),
  document('Deny', { StringEquals: { 'user.attr.site': 'away' } }),
  document('Deny', { StringEquals: { 'user.role': 'viewer' } }),
  document('Deny', { 'ForAnyValue:StringEquals': { 'user.groups': 'blue' } }),
];

/** One record or two of each table, and the values that each of their fields can have. */
const FIELDS = [
  [
    'identities',
    'ann',
    {
      name: fc.constant('ann'),
      state: seldom('ACTIVE', 'SUSPENDED', 'PENDING_APPROVAL'),
      vouchedUntil: seldom(null, NOW - 1, NOW + 1, NOW + 9),
      role: one('member', 'viewer'),
      groupIds: fc.subarray(['red', 'blue']),
      policyIds: seldom([], ['rules']),
      attributes: one({}, { site: 'away' }),
    },
  ],
  ...['red', 'blue'].map((id) => ['groups', id, { name: fc.constant(id), policyIds: seldom([], ['rules']) }]),
  ['policies', 'rules', { name: fc.constant('rules'), document: one(...DOCUMENTS) }],
  ['volumes', 'data', { name: fc.constant('data'), volumeGroupId: one('pool', 'other') }],
  [
    'grants',
    'grant',
    {
      subjectId: seldom('ann', 'red', 'blue'),
      targetId: one(null, 'pool', 'data'),
      permissions: fc.subarray([...PERMISSIONS], { minLength: 1 }),
      expiresAt: seldom(null, NOW - 1, NOW + 1, NOW + 9),
    },
  ],
  [
    'certificates',
    'serial',
    {
      hash: fc.constant('hash'),
      identityId: fc.constant('ann'),
      authorityId: fc.constant('ca'),
      usage: seldom('client', 'server'),
      notAfter: fc.constant(NOW + 99),
      revokedAt: seldom(null, 1),
    },
  ],
  ['authorities', 'ca', { state: seldom('active', 'pending', 'retired', 'revoked') }],
  ['settings', 'storage', { readOnly: seldom(false, true) }],
];

const records = fc.tuple(...FIELDS.map(([, id, fields]) => fc.record({ id: fc.constant(id), ...fields })));
/** The record's index, and a new value of one of its fields, or its creation or deletion. */
const edit = fc.oneof(
  ...FIELDS.flatMap(([, , fields], at) => [
    ...Object.entries(fields).map(([field, values]) => values.map((value) => [at, { [field]: value }])),
    one([at, 'create'], [at, 'delete']),
  ]),
);

function entitiesOf(rows) {
  const entities = new Entities();
  for (const id of ['pool', 'other']) entities.volumeGroups.put({ id, name: id });
  for (const [at, record] of rows.entries()) if (record) entities[FIELDS[at][0]].put({ ...record });
  return entities;
}

const allowsIn = (entities) =>
  [NOW, NOW + 5].flatMap((now) =>
    PERMISSIONS.filter(
      (permission) =>
        checkVolume(entities, subjectWithHash(entities, 'hash'), { volume: 'data', permission }, now).allowed,
    ).map((permission) => `${permission} at ${now}`),
  );

test('a commit of which no change restricts takes no access away', () => {
  const seen = { harmless: 0, harmful: 0 };
  const holds = (rows, edits) => {
    const [before, after] = [[...rows], [...rows]];
    for (const [at, how] of edits) {
      if (how === 'create') before[at] = undefined;
      else after[at] = how === 'delete' ? undefined : after[at] && { ...after[at], ...how };
    }
    // A group is a member's from the commit that creates it at the earliest.
    const exists = (rows, id) => rows.some((record) => record?.id === id);
    before[0] &&= { ...before[0], groupIds: before[0].groupIds.filter((id) => exists(before, id)) };
    const [was, is] = [entitiesOf(before), entitiesOf(after)];
    const lost = allowsIn(was).filter((allow) => !allowsIn(is).includes(allow));
    for (const entities of [was, is]) {
      const restricting = FIELDS.some(([table], at) => restricts(entities, table, before[at], after[at]));
      if (!restricting) expect(lost).toEqual([]);
      if (!restricting && allowsIn(was).length > 0) seen.harmless++;
    }
    if (lost.length > 0) seen.harmful++;
  };
  fc.assert(fc.property(records, fc.array(edit, { minLength: 1, maxLength: 2 }), holds), { seed: 21, numRuns: 8000 });
  expect(seen.harmless).toBeGreaterThan(300);
  expect(seen.harmful).toBeGreaterThan(300);
}, 60_000);
