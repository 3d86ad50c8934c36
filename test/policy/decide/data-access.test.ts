import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { checkApiAction } from '../../../src/policy/decide/api-access.js';
import { decideAction } from '../../../src/policy/decide/data-access.js';
import { checkVolume } from '../../../src/policy/decide/volume-access.js';
import { compileDocument } from '../../../src/policy/documents/compile.js';
import {
  BY_IDENTITY,
  BY_REQUEST,
  entitiesOf,
  NOW,
  PERMISSIONS,
  USERS,
  VOLUMES,
  worldsUnder,
} from '../../features/authz/policies/worlds.js';
import { allow, deny, mask } from '../documents/decide.js';

const ORDERS = 'shop.public.orders';

function ask(statements, action, resource, { session = undefined, user = {}, change = (_) => {} } = {}) {
  const entities = entitiesOf({
    policies: { p: statements },
    users: { ana: { policyIds: ['p'], ...user }, Boss: {} },
  });
  change(entities);
  const sessionPolicy = session && compileDocument({ Statement: session });
  return decideAction(entities, entities.identityNamed('ana'), { action, resource, sessionPolicy }, NOW);
}

/** The rules as the manual states them, with regular expressions and no index. */
function model({ policies, groups, users, grants }, name, action, volume, site) {
  const user = users[name];
  if (user.state !== 'ACTIVE') return 'DENY';
  const resource = `volume:${VOLUMES[volume]}/${volume}`;
  const matches = (patterns, text, flags = '') =>
    patterns.some((pattern) => {
      const filled = pattern.replace('${user.name}', name).replace(/\$\{.*\}/, user.attributes.team ?? 'home');
      return new RegExp(`^${filled.replaceAll('*', '.*').replaceAll('?', '.')}$`, flags).test(text);
    });
  const values = {
    site: [site],
    'user.attr.team': [user.attributes.team],
    'user.groups': user.groupIds,
    'aws:userid': [`id-${name}`],
  };
  const holds = (condition = {}) =>
    Object.entries(condition).every(([operator, test]) =>
      Object.entries(test).every(([key, wanted]) => values[key].includes(wanted) === (operator === 'StringEquals')),
    );
  const effects = [...user.policyIds, ...user.groupIds.flatMap((id) => groups[id])]
    .flatMap((id) => policies[id])
    .filter((s) => matches(s.Action ?? s.NotAction, `volume:${action}`, 'i') === 'Action' in s)
    .filter((s) => matches(s.Resource ?? s.NotResource, resource) === 'Resource' in s && holds(s.Condition))
    .map(({ Effect }) => Effect);
  const granted = grants.some(
    ({ subjectId, targetId, permissions }) =>
      [`id-${name}`, ...user.groupIds].includes(subjectId) &&
      [null, `v-${volume}`, `vg-${VOLUMES[volume]}`].includes(targetId) &&
      permissions.includes(action),
  );
  return effects.includes('Deny') ? 'DENY' : granted || effects.includes('Allow') ? 'ALLOW' : 'ABSTAIN';
}

describe('on random documents, groups and AccessPolicies', () => {
  it('a decision is that of a naive model, of checkVolume and of checkApiAction', () => {
    const seen = new Set();
    const agree = (world, site) => {
      const entities = entitiesOf(world);
      const context = site ? { site } : {};
      for (const name of USERS) {
        const identity = entities.identityNamed(name);
        for (const [volume, group] of Object.entries(VOLUMES)) {
          for (const permission of PERMISSIONS) {
            const request = { action: `Volume:${permission}`, resource: `volume:${group}/${volume}`, context };
            const { decision, restriction: _, ...rest } = decideAction(entities, identity, request, NOW);
            expect(decision).toBe(model(world, name, permission, volume, site));
            expect(rest).toEqual(checkVolume(entities, { by: 'name', identity }, { volume, permission, context }, NOW));
            seen.add(decision);
          }
        }
        for (const action of identity.state === 'ACTIVE' ? ['iam:GetIdentity', 'system:Backup', 'self:Query'] : []) {
          const request = { resource: 'identity:bo', context };
          const { effect } = checkApiAction(entities, { ...request, action, identity, now: NOW });
          const { decision } = decideAction(entities, identity, { ...request, action: action.toUpperCase() }, NOW);
          expect(decision).toBe({ allow: 'ALLOW', none: 'ABSTAIN', deny: 'DENY' }[effect]);
        }
      }
    };
    const sites = fc.constantFrom(undefined, 'office', 'home');
    fc.assert(fc.property(worldsUnder([...BY_IDENTITY, ...BY_REQUEST]), sites, agree), { seed: 11, numRuns: 150 });
    expect(seen.size).toBe(3);
  });
});

describe('even under an Allow of everything', () => {
  const readOnly = (entities) => entities.settings.put({ id: 'storage', readOnly: true });

  it.each([
    ['volume:Read', 'volume:prod/db', { change: readOnly }, 'ALLOW', 'GRANTED'],
    ['volume:Write', 'volume:prod/db', { change: readOnly }, 'DENY', 'READ_ONLY'],
    ['volume:Read', 'volume:prod/gone', {}, 'DENY', 'VOLUME_UNKNOWN'],
    ['volume:Read', 'volume:home/db', {}, 'DENY', 'VOLUME_UNKNOWN'],
    ['volume:Read', 'db', {}, 'DENY', 'VOLUME_UNKNOWN'],
    ['volume:Writ', 'volume:prod/db', {}, 'DENY', 'EVALUATION_ERROR'],
    ['SELECT', ORDERS, { user: { state: 'PENDING_APPROVAL' } }, 'DENY', 'IDENTITY_PENDING'],
    ['iam:ListGroups', '*', { user: { vouchedUntil: NOW } }, 'DENY', 'IDENTITY_SUSPENDED'],
    ['SELECT', ORDERS, { user: { name: 'other' } }, 'DENY', 'IDENTITY_UNKNOWN'],
    ['volume:Read', 'volume:prod/db', { session: [allow({ Action: 'SELECT' })] }, 'ABSTAIN', 'NO_GRANT'],
    ['s3:GetObject', 'arn:aws:s3:::b/k', { session: [allow(), deny({ Action: 's3:*' })] }, 'DENY', 'EXPLICIT_DENY'],
  ])('%s on %s with %j is %s, %s', (action, resource, options, decision, reason) => {
    expect(ask([allow()], action, resource, options)).toMatchObject({
      decision,
      reason,
      allowed: decision === 'ALLOW',
    });
  });

  it('a name in another case does not escape a Deny on an identity', () => {
    const statements = [allow(), deny({ Sid: 'boss', Resource: 'identity:Boss' })];
    expect(ask(statements, 'iam:SuspendIdentity', 'identity:BOSS').policy).toEqual({
      type: 'document',
      id: 'p',
      sid: 'boss',
    });
  });
});

describe('on a table', () => {
  const own = [allow({ rowFilter: 'a = 1' }), deny({ Columns: ['card'] })];

  it("a session policy adds its restriction to the identity's", () => {
    expect(
      ask(own, 'select', `data:table:${ORDERS}`, { session: [allow({ rowFilter: 'b = 2' })] }).restriction,
    ).toEqual({
      rowFilter: '(CASE WHEN (a = 1) THEN (b = 2) ELSE false END) AND (a = 1)',
      deniedColumns: ['card'],
      withoutInlinePolicy: { rowFilter: 'a = 1', deniedColumns: ['card'] },
    });
  });

  it.each([
    ['a session filter on a hidden column', own, [allow({ rowFilter: "card LIKE '4%'" })]],
    ['a session filter on the whole row', own, [allow({ rowFilter: "orders::text LIKE '%4%'" })]],
    ['a missing attribute', [allow({ rowFilter: 'a = ${user.attr.region}' })], undefined],
  ])('%s denies', (_, statements, session) => {
    expect(ask(statements, 'SELECT', ORDERS, { session })).toMatchObject({
      decision: 'DENY',
      reason: 'EVALUATION_ERROR',
    });
  });

  it('a statement with a filter grants no action outside data:', () => {
    expect(ask([allow({ rowFilter: 'a = 1' })], 'read', ORDERS).allowed).toBe(false);
  });

  it.each([
    ['a filter', [allow({ rowFilter: 'a = 1' })], undefined],
    ['a mask', [mask({ a: '0' })], undefined],
    ['a Deny of columns for SELECT', [deny({ Action: 'SELECT', Columns: ['card'] })], undefined],
    ['a mask, where SELECT is denied', [mask({ a: '0' }), deny({ Action: 'SELECT' })], undefined],
    ['a session mask', [], [allow(), mask({ a: '0' })]],
  ])('a plain Allow of an action outside data: does not get round %s', (_, statements, session) => {
    const read = (resource) => ask([allow(), ...statements], 'read', resource, { session });
    expect(read(ORDERS)).toMatchObject({ decision: 'DENY', reason: 'EVALUATION_ERROR' });
    expect(read('note:1').decision).toBe('ALLOW');
  });

  it('a data: action that is no SQL verb gets the restrictions that cover it, and gets round no others', () => {
    const scan = (more) => ask([allow(), allow({ rowFilter: 'a = 1', ...more })], 'data:Scan', ORDERS);
    expect(scan({})).toMatchObject({ decision: 'ALLOW', restriction: { rowFilter: 'a = 1' } });
    const masked = ask(
      [allow(), allow({ rowFilter: 'a = 1', Action: 'SELECT' }), mask({ a: '0' })],
      'data:Scan',
      ORDERS,
    );
    expect(masked.decision).toBe('DENY');
    expect(scan({ Action: 'SELECT' })).toMatchObject({ decision: 'DENY', reason: 'EVALUATION_ERROR' });
  });

  it('an action outside data: is allowed where no restriction applies', () => {
    const elsewhere = deny({ Resource: 'shop.public.staff', Columns: ['pay'] });
    const unmet = deny({ Columns: ['card'], Condition: { StringEquals: { site: 'home' } } });
    expect(ask([allow(), elsewhere, unmet], 'read', ORDERS).decision).toBe('ALLOW');
  });

  it('a Deny of columns and a Mask grant nothing, and still bind what is read through a view', () => {
    expect(ask([deny({ Columns: ['card'] }), mask({ a: '0' })], 'SELECT', ORDERS)).toMatchObject({
      decision: 'ABSTAIN',
      restriction: { deniedColumns: ['card'], masks: { a: '0' } },
    });
  });

  it("a session policy that leaves the table out does not lift the identity's restriction on it", () => {
    expect(ask(own, 'SELECT', ORDERS, { session: [allow({ Resource: 'shop.public.a_view' })] })).toMatchObject({
      decision: 'ABSTAIN',
      restriction: { rowFilter: 'a = 1', deniedColumns: ['card'] },
    });
  });
});

it('a decision reads no policy that is not attached to the identity', () => {
  const read = [];
  const change = ({ policies }) => {
    for (let at = 0; at < 100; at++) policies.put({ id: `other${at}`, name: `other${at}`, document: deny() });
    const get = policies.get.bind(policies);
    Object.assign(policies, { values: () => read.push('all'), get: (id) => read.push(id) && get(id) });
  };
  expect(ask([allow()], 'SELECT', ORDERS, { change }).decision).toBe('ALLOW');
  expect(read).toEqual(['p']);
});
