import fc from 'fast-check';
import { expect, test } from 'vitest';
import { checkVolume, subjectWithHash } from '../../../src/policy/decide/volume-access.js';
import { Entities } from '../../../src/policy/model/entities.js';
import { applyChanges } from '../../../src/sdk/guard/changes.js';
import { Copy } from '../../../src/sdk/guard/copy.js';

const one = fc.constantFrom;
const seldom = (usual, ...others) => fc.oneof({ weight: 4, arbitrary: fc.constant(usual) }, one(...others));
const PEOPLE = ['ann', 'bob'];
const PERMISSIONS = ['read', 'write'];
const end = (never) => seldom(never, 3000, 12_000, 25_000);
const denyIf = (Condition) => ({ Statement: [{ Effect: 'Deny', Action: 'volume:*', Resource: '*', Condition }] });

/** Each record's table and id, and the values that its fields can have. */
const RECORDS = [
  ...PEOPLE.map((id) => [
    'identities',
    id,
    {
      name: one(id, `${id}-renamed`),
      state: seldom('ACTIVE', 'SUSPENDED'),
      vouchedUntil: end(null),
      groupIds: one([], ['team']),
      policyIds: seldom([], ['rules']),
    },
  ]),
  ...PEOPLE.map((id) => [
    'certificates',
    `serial-${id}`,
    {
      hash: one(`hash-${id}`),
      identityId: seldom(id, ...PEOPLE),
      authorityId: one('ca'),
      usage: one('client'),
      notAfter: end(1e9),
      revokedAt: seldom(null, 1),
    },
  ]),
  ...['first', 'second'].map((id) => [
    'grants',
    id,
    {
      subjectId: one(...PEOPLE, 'team'),
      targetId: one(null, 'pool', 'data'),
      permissions: fc.subarray(PERMISSIONS, { minLength: 1 }),
      expiresAt: end(null),
    },
  ]),
  ['groups', 'team', { name: one('team'), policyIds: seldom([], ['rules']) }],
  ['policies', 'rules', { name: one('rules'), document: one(denyIf({ StringEquals: { site: 'away' } }), denyIf()) }],
  ['volumes', 'data', { name: seldom('data', 'moved'), volumeGroupId: seldom('pool', 'other') }],
  ['authorities', 'ca', { state: seldom('active', 'revoked') }],
  ['settings', 'storage', { readOnly: seldom(false, true) }],
];

const puts = RECORDS.map(([table, id, fields]) => fc.tuple(one(table), one(id), fc.record({ id: one(id), ...fields })));
const deletion = one(...RECORDS.map(([table, id]) => [table, id, null]));
const step = fc.oneof(
  { weight: 4, arbitrary: fc.record({ changes: fc.array(fc.oneof(...puts, deletion), { maxLength: 2 }) }) },
  { weight: 2, arbitrary: fc.record({ ms: one(1, 2999, 3000, 5000, 10_000) }) },
  fc.record({ snapshot: fc.tuple(...puts) }),
);

const QUESTIONS = ['data', 'moved'].flatMap((volume) =>
  PERMISSIONS.flatMap((permission) => ['home', 'away'].map((site) => ({ volume, permission, context: { site } }))),
);

function entitiesWith(changes) {
  const entities = new Entities();
  applyChanges(entities, JSON.parse(JSON.stringify(changes)));
  return entities;
}

test('a connection that repeats its requests gets what the evaluator says, whatever changes or expires', () => {
  const reasons = new Set();
  const agrees = (snapshot, steps) => {
    let [now, history] = [0, []];
    const copy = new Copy({ clock: { now: () => now } });
    copy.extendLease(Number.POSITIVE_INFINITY);
    const peers = PEOPLE.map((id) => ({ hash: `hash-${id}` }));
    for (const { changes = [], ms = 0, snapshot: loaded } of [{ snapshot }, ...steps]) {
      if (loaded) copy.replace(entitiesWith(loaded));
      copy.apply(JSON.parse(JSON.stringify(changes)));
      history = loaded ?? [...history, ...changes];
      now += ms;
      const truth = entitiesWith(history);
      for (const peer of peers) {
        const subject = subjectWithHash(truth, peer.hash);
        const expected = QUESTIONS.map((question) => {
          const decision = checkVolume(truth, subject, question, now);
          reasons.add(decision.reason);
          return { ...decision, identity: decision.allowed ? subject.identity.name : undefined };
        });
        expect(QUESTIONS.map((question) => copy.decide(peer, question))).toEqual(expected);
      }
    }
  };
  const steps = fc.array(step, { minLength: 8, maxLength: 16 });
  fc.assert(fc.property(fc.tuple(...puts), steps, agrees), { seed: 7, numRuns: 400 });
  expect([...reasons]).toEqual(expect.arrayContaining(['GRANTED', 'NO_GRANT', 'EXPLICIT_DENY', 'CERTIFICATE_EXPIRED']));
}, 60_000);
