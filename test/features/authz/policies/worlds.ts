import fc from 'fast-check';
import { Entities } from '../../../../src/policy/model/entities.js';

export const NOW = Date.parse('2030-06-15T12:00:00Z');
export const PERMISSIONS = ['read', 'write', 'delete'];
export const USERS = ['ana', 'bo', 'cy', 'di'];
export const VOLUMES = { ana: 'home', bo: 'home', db: 'prod', logs: 'prod' };

export const identityRecord = (name, more = {}) => ({
  ...{ id: `id-${name}`, name, kind: 'user', source: 'local', state: 'ACTIVE', vouchedUntil: null, role: 'member' },
  ...{ attributes: {}, groupIds: [], policyIds: [], ...more },
});

/** Entities from plain lists. The ids of groups and policies are their names. */
export function entitiesOf({ policies = {}, groups = {}, users = {}, grants = [], volumes = VOLUMES }) {
  const entities = new Entities();
  for (const [id, Statement] of Object.entries(policies))
    entities.policies.put({ id, name: id, document: { Statement } });
  for (const [id, policyIds] of Object.entries(groups)) entities.groups.put({ id, name: id, policyIds });
  for (const [name, more] of Object.entries(users)) entities.identities.put(identityRecord(name, more));
  for (const [name, group] of Object.entries(volumes)) {
    entities.volumeGroups.put({ id: `vg-${group}`, name: group });
    entities.volumes.put({ id: `v-${name}`, name, volumeGroupId: `vg-${group}` });
  }
  for (const [at, grant] of grants.entries()) {
    const subjectType = grant.subjectId.startsWith('id-') ? 'identity' : 'group';
    entities.grants.put({ id: `grant-${at}`, subjectType, expiresAt: null, ...grant });
  }
  return entities;
}

const some = (...values) => fc.subarray(values, { minLength: 1, maxLength: 2 });

export const BY_IDENTITY = [
  { StringEquals: { 'user.attr.team': 'prod' } },
  { StringEquals: { 'user.groups': 'g1' } },
  { StringEquals: { 'aws:userid': 'id-bo' } },
];
export const BY_REQUEST = [{ StringEquals: { site: 'office' } }, { StringNotEquals: { site: 'office' } }];

export const statementsUnder = (conditions) =>
  fc.array(
    fc
      .record({
        Effect: fc.constantFrom('Allow', 'Allow', 'Deny'),
        actionKey: fc.constantFrom('Action', 'Action', 'Action', 'NotAction'),
        actions: some('*', 'volume:*', 'volume:Read', 'VOLUME:w?ite', 'iam:Get*', 'SELECT'),
        resourceKey: fc.constantFrom('Resource', 'Resource', 'Resource', 'NotResource'),
        resources: some(
          '*',
          'volume:prod/*',
          'volume:*/db',
          'volume:home/${user.name}',
          "volume:${user.attr.team, 'home'}/*",
        ),
        Condition: fc.constantFrom(undefined, undefined, undefined, ...conditions),
      })
      .map(({ Effect, actionKey, actions, resourceKey, resources, Condition }) => ({
        ...{ Effect, [actionKey]: actions, [resourceKey]: resources },
        ...(Condition && { Condition }),
      })),
    { minLength: 1, maxLength: 3 },
  );

/** Input for `directoryOf`. */
export function worldsUnder(conditions) {
  const policyIds = fc.subarray(['p1', 'p2']);
  const user = fc.record({
    policyIds,
    groupIds: fc.subarray(['g1', 'g2']),
    attributes: fc.constantFrom({}, { team: 'prod' }),
    state: fc.constantFrom('ACTIVE', 'ACTIVE', 'ACTIVE', 'ACTIVE', 'SUSPENDED'),
    role: fc.constantFrom('member', 'member', 'viewer', 'super_admin'),
  });
  const grant = fc.record({
    subjectId: fc.constantFrom('g1', ...USERS.map((name) => `id-${name}`)),
    targetId: fc.constantFrom(null, 'vg-prod', 'v-db', 'v-ana'),
    permissions: some(...PERMISSIONS),
  });
  return fc.record({
    policies: fc.record({ p1: statementsUnder(conditions), p2: statementsUnder(conditions) }),
    groups: fc.record({ g1: policyIds, g2: policyIds }),
    users: fc.record(Object.fromEntries(USERS.map((name) => [name, user]))),
    grants: fc.array(grant, { maxLength: 4 }),
  });
}
