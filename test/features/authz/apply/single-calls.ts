import { isDeepStrictEqual } from 'node:util';

// A plain model of apply: the requests that a person would send to get from one configuration to another.

export const grantName = ({ subject, scope, target, permissions }) =>
  `${Object.entries(subject)[0].join(' ')} on ${scope} ${target}: ${permissions.join(', ')}`;

export const grantKey = ({ subject, scope, target }) => JSON.stringify([subject, scope, target]);

const without = (list = [], others = []) => list.filter((one) => !others.includes(one)).sort();
const only = (list = [], others = []) => list.filter((one) => !others.includes(one));
const replacing = (old = {}, wanted = {}) => ({
  ...Object.fromEntries(Object.keys(old).map((key) => [key, null])),
  ...wanted,
});
const IAM = '/admin/api/iam';

function* attachments(kind, holder, old, wanted) {
  for (const policyName of only(wanted, old)) yield ['POST', `${IAM}/attach-${kind}-policy`, { ...holder, policyName }];
  for (const policyName of without(old, wanted))
    yield ['POST', `${IAM}/detach-${kind}-policy`, { ...holder, policyName }];
}

function* changes(before, after, idOf) {
  const pairs = (section) =>
    after[section].map((item) => [item, before[section].find(({ name }) => name === item.name)]);
  for (const [item, old] of pairs('roles')) {
    if (!old) yield ['POST', '/v1/roles', item];
    else if (!isDeepStrictEqual(item, old)) yield ['PATCH', `/v1/roles/${item.name}`, { actions: item.actions }];
  }
  for (const [item, old] of pairs('policies'))
    if (!isDeepStrictEqual(item, old)) yield ['POST', `${IAM}/policies`, item];
  for (const [section, path] of [
    ['volumeGroups', '/v1/volume-groups'],
    ['volumes', '/v1/volumes'],
  ]) {
    for (const [item, old] of pairs(section)) {
      const { name, ...fields } = item;
      if (!old) yield ['POST', path, item];
      else if (!isDeepStrictEqual(item, old)) {
        yield ['PATCH', `${path}/${name}`, { ...fields, labels: replacing(old.labels, item.labels) }];
      }
    }
  }
  for (const [{ name, role, attributes, policies }, old] of pairs('identities')) {
    if (!old) yield ['POST', '/v1/identities', { name, role, attributes }];
    else if (role !== old.role || !isDeepStrictEqual(attributes, old.attributes)) {
      yield ['PATCH', `/v1/identities/${name}`, { role, attributes: replacing(old.attributes, attributes) }];
    }
    yield* attachments('user', { username: name }, old?.policies, policies);
  }
  for (const [{ name, members, policies }, old] of pairs('groups')) {
    if (!old) yield ['POST', '/v1/groups', { name }];
    yield* attachments('group', { groupName: name }, old?.policies, policies);
    for (const member of only(members, old?.members)) yield ['PUT', `/v1/groups/${name}/members/${member}`];
    for (const member of without(old?.members, members)) yield ['DELETE', `/v1/groups/${name}/members/${member}`];
  }
  for (const item of after.accessPolicies) {
    const old = before.accessPolicies.find((one) => grantKey(one) === grantKey(item));
    if (!old) yield ['POST', '/v1/access-policies', item];
    else if (!isDeepStrictEqual(item, old)) {
      yield ['PATCH', `/v1/access-policies/${idOf(old)}`, { permissions: item.permissions }];
    }
  }
}

function* deletions(before, after, idOf) {
  const kept = after.accessPolicies.map(grantKey);
  const dropped = before.accessPolicies.filter((one) => !kept.includes(grantKey(one)));
  for (const grant of dropped.sort((a, b) => (grantName(a) < grantName(b) ? -1 : 1))) {
    yield ['DELETE', `/v1/access-policies/${idOf(grant)}`];
  }
  const paths = {
    groups: '/v1/groups',
    volumes: '/v1/volumes',
    volumeGroups: '/v1/volume-groups',
    policies: `${IAM}/policies`,
    roles: '/v1/roles',
  };
  for (const [section, path] of Object.entries(paths)) {
    const [had, has] = [before, after].map((config) => config[section].map(({ name }) => name));
    for (const name of without(had, has)) yield ['DELETE', `${path}/${name}`];
  }
}

/** Each is a method, a path and a body. `idOf` gives the id of a grant of `before`. */
export function singleCalls(before, after, prune, idOf) {
  return [...changes(before, after, idOf), ...(prune ? deletions(before, after, idOf) : [])];
}
