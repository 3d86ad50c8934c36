import type { Item } from '../../../../api/apply.js';
import { allOf, type Visibility } from '../../../../core/callers/visibility.js';
import type { Entities } from '../../../../policy/model/entities.js';
import { foldName } from '../../../../policy/model/names.js';
import type { GroupRecord } from '../../../../policy/model/records.js';
import { groupResource, resourceOfGroup } from '../../../../policy/model/resources.js';
import { createGroup, deleteGroup, describeGroup, groupNamed } from '../../../registry/groups/groups.js';
import { type Call, differences, type Kind, sees, unreadable, withoutEmpty } from '../kind.js';
import { byName, listed } from '../listing.js';
import { knownMemberships, membershipCall } from './memberships.js';
import { planAttachments } from './policies.js';

const on = (name: string, action: Call['action'], run: Call['run']): Call => ({
  action,
  resource: (entities) => groupResource(entities, name),
  run,
});

function knownMembers(visibility: Visibility, entities: Entities, group: GroupRecord | undefined) {
  const isKnown = knownMemberships(visibility);
  return group ? entities.identities.findAll('group', group.id).filter((member) => isKnown(group, member)) : [];
}

/** What leaves the group with exactly its `members`, and those that the section `memberships` puts in it. */
function planMembers(
  { name: group, members }: Item<'groups'>,
  current: readonly { name: string; state: string }[],
  alsoWanted: readonly string[],
) {
  const [calls, details]: [Call[], string[]] = [[], []];
  if (!members) return { calls, details };
  const present = new Set(current.map(({ name }) => foldName(name)));
  for (const [index, name] of members.entries()) {
    if (present.has(foldName(name))) continue;
    present.add(foldName(name));
    calls.push(membershipCall('iam:AddGroupMember', group, name, `.members[${index}]`));
    details.push(`add ${name}`);
  }
  const wanted = new Set([...members, ...alsoWanted].map(foldName));
  const unwanted = current.filter(({ name, state }) => state !== 'REVOKED' && !wanted.has(foldName(name)));
  for (const name of unwanted.map(byName).sort()) {
    calls.push(membershipCall('iam:RemoveGroupMember', group, name, '.members'));
    details.push(`remove ${name}`);
  }
  return { calls, details };
}

function planDescription({ name, description }: Item<'groups'>, group: GroupRecord) {
  const { details } = differences({ description }, group);
  const update = on(name, 'iam:CreateGroup', (unit) =>
    describeGroup(unit, groupNamed(unit.entities, name), description ?? null),
  );
  return { calls: details.length > 0 ? [update] : [], details };
}

function membersByGroup(memberships: readonly Item<'memberships'>[]): Map<string, string[]> {
  const byGroup = new Map<string, string[]>();
  for (const { group, identity } of memberships) {
    if (!byGroup.get(foldName(group))?.push(identity)) byGroup.set(foldName(group), [identity]);
  }
  return byGroup;
}

export const groups: Kind<'groups'> = {
  section: 'groups',
  type: 'group',
  *plan({ config, entities, visibility }, current) {
    const visible = visibility.allowed('iam:GetGroup');
    const further = membersByGroup(config.memberships);
    for (const item of config.groups) {
      const { name } = item;
      const group = entities.groupNamed(name);
      const creation = on(name, 'iam:CreateGroup', (unit) => createGroup(unit, name, item.description));
      if (group && !sees(visible, resourceOfGroup(group))) {
        yield unreadable(name, creation, 'iam:GetGroup');
        continue;
      }
      const members = item.members ? knownMembers(visibility, current, group) : [];
      const parts = [
        group ? planDescription(item, group) : { calls: [creation], details: [] },
        planAttachments(entities, group, item.policies, (after) => groupNamed(after, name)),
        planMembers(item, members, further.get(foldName(name)) ?? []),
      ];
      yield {
        name,
        isNew: !group,
        calls: parts.flatMap(({ calls }) => calls),
        details: parts.flatMap(({ details }) => details),
        idIn: group?.builtIn ? undefined : (after) => after.groupNamed(name)?.id,
      };
    }
  },
  removal(entities, id, visibility) {
    const group = entities.groups.get(id);
    if (!group || !sees(visibility.allowed('iam:GetGroup'), resourceOfGroup(group))) return undefined;
    return { name: group.name, call: on(group.name, 'iam:DeleteGroup', (unit) => deleteGroup(unit, group)) };
  },
  export(visibility) {
    const { entities } = visibility;
    const visible = allOf(visibility.listed('iam:ListGroups'), visibility.allowed('iam:GetGroup'));
    const exported = (group: GroupRecord) => ({
      ...withoutEmpty({
        name: group.name,
        description: group.description ?? '',
        policies: entities.policyNames(group.policyIds),
      }),
      members: knownMembers(visibility, entities, group)
        .filter(({ state }) => state !== 'REVOKED')
        .map(byName)
        .sort(),
    });
    return listed(
      entities.groups.values(),
      (group) => sees(visible, resourceOfGroup(group)) && exported(group),
      byName,
    );
  },
};
