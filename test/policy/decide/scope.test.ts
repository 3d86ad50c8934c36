import fc from 'fast-check';
import { expect, test } from 'vitest';
import { checkApiAction } from '../../../src/policy/decide/api-access.js';
import { Scope } from '../../../src/policy/decide/scope.js';
import { compileDocument } from '../../../src/policy/documents/compile.js';
import { resourceTypesOf } from '../../../src/policy/model/action-resources.js';
import { LIST_ACTIONS } from '../../../src/policy/model/actions.js';
import { Entities } from '../../../src/policy/model/entities.js';
import { typeOf } from '../../../src/policy/model/resources.js';

const oneOf = (...values) => fc.constantFrom(...values);
const RESOURCES = ['*', 'volume:lab/a', 'volume:lab/b', 'volume:ops/a', 'volumegroup:lab', 'identity:Ana'];

const statement = fc
  .tuple(
    oneOf('Allow', 'Deny'),
    oneOf('*', 'storage:*', 'storage:GetVolume', 'iam:*'),
    oneOf('Resource', 'Resource', 'NotResource'),
    oneOf(
      '*',
      'volume:lab/*',
      '*/a',
      'volumegroup:*',
      'identity:a*',
      'volume:${user.attr.team}/*',
      'volume:${user.attr.none}/a',
    ),
    oneOf(
      undefined,
      undefined,
      { StringEquals: { 'user.attr.team': 'lab' } },
      { StringEquals: { 'user.kind': 'service' } },
      { NumericEquals: { 'user.attr.team': 1 } },
    ),
  )
  .map(([Effect, Action, key, pattern, Condition]) => ({
    Effect,
    Action,
    [key]: pattern,
    ...(Condition && { Condition }),
  }));
const document = fc.array(statement, { minLength: 1, maxLength: 3 }).map((Statement) => ({ Statement }));

test('a scope allows exactly what checkApiAction does, and its summaries never say too little', () => {
  const action = 'storage:GetVolume';
  const given = [oneOf('member', 'viewer', 'super_admin'), document, fc.option(document, { nil: undefined, freq: 2 })];
  const property = fc.property(...given, (role, attached, session) => {
    const entities = new Entities();
    entities.policies.put({ id: 'p', name: 'p', document: attached });
    const identity = {
      id: 'i',
      name: 'lead',
      kind: 'user',
      source: 'local',
      role,
      groupIds: [],
      policyIds: ['p'],
      attributes: { team: 'lab' },
    };
    const asker = { identity, context: {}, now: 0, sessionPolicy: session && compileDocument(session) };
    const scope = new Scope(entities, asker, action);
    for (const resource of RESOURCES) {
      const allowed = checkApiAction(entities, { ...asker, action, resource }).effect === 'allow';
      expect(scope.allows(resource), resource).toBe(allowed);
      if (scope.isUnlimited) expect(allowed, resource).toBe(true);
      if (allowed) expect(scope.reaches(typeOf(resource)), resource).toBe(true);
      if (allowed || !scope.hasExceptions) expect(scope.exceptionFor(resource), resource).toBeUndefined();
    }
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});

test('every list action has types of resource, and actions on the whole installation have none', () => {
  expect(Object.keys(LIST_ACTIONS).filter((action) => resourceTypesOf(action).length === 0)).toEqual([]);
  expect(resourceTypesOf('iam:AddGroupMember')).toEqual(['group:']);
  expect(resourceTypesOf('iam:DeleteAccessPolicy')).toEqual(['volume:', 'volumegroup:']);
  expect(resourceTypesOf('storage:GetSettings')).toEqual([]);
});
