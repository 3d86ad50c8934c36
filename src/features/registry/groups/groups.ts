import { randomUUID } from 'node:crypto';
import type { QueryOf } from '../../../api/endpoint.js';
import { type Page, showTime } from '../../../api/fields.js';
import type { Group, groupEndpoints } from '../../../api/groups.js';
import { judgedBy, type Visibility } from '../../../core/callers/visibility.js';
import { groups, identities } from '../../../core/db/entity-tables.js';
import { contains, listRecords } from '../../../core/db/listing.js';
import type { Db } from '../../../core/db/tables.js';
import { conflict, found, notFound } from '../../../core/errors/refusal.js';
import { countVisible, listVisible, settled, shownOf } from '../../../core/plugin/visible-lists.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { ApiAction } from '../../../policy/model/actions.js';
import type { Entities } from '../../../policy/model/entities.js';
import { foldName } from '../../../policy/model/names.js';
import type { GroupRecord, IdentityRecord } from '../../../policy/model/records.js';
import { resourceOfGroup } from '../../../policy/model/resources.js';
import { unrevoked } from '../identities/lookup.js';

export function groupNamed(entities: Entities, name: string): GroupRecord {
  return found(entities.groupNamed(name), 'group', name);
}

/** For the reply to `action`. It counts only the members that the caller may see. */
export async function showGroup(visibility: Visibility, action: ApiAction, group: GroupRecord): Promise<Group> {
  const { entities } = visibility;
  const { id, name, policyIds, builtIn, createdAt } = group;
  const visible = visibility.identitiesIn(action);
  const memberCount = visible
    ? await countVisible(visibility, entities.identities.each('group', id), visible)
    : entities.identities.count('group', id);
  const description = group.description ?? '';
  return {
    id,
    name,
    description,
    memberCount,
    policies: entities.policyNames(policyIds),
    builtIn,
    createdAt: showTime(createdAt),
  };
}

export async function showGroupWithMembers(visibility: Visibility, group: GroupRecord) {
  const members = visibility.entities.identities.each('group', group.id);
  const names = (await listVisible(visibility, members, visibility.identitiesIn('iam:GetGroup'))).map(
    ({ name }) => name,
  );
  return { ...(await showGroup(visibility, 'iam:GetGroup', group)), members: names.sort() };
}

export function listGroups(
  db: Db,
  visibility: Visibility,
  { search, ...page }: QueryOf<typeof groupEndpoints.listGroups>,
): Promise<Page<Group>> {
  return listRecords(db, groups, {
    page,
    orderBy: 'nameKey',
    where: [contains('nameKey', search && foldName(search))],
    shown: shownOf(
      visibility,
      groups,
      judgedBy<GroupRecord, string>(visibility.listed('iam:ListGroups'), resourceOfGroup),
    ),
    show: (group) => showGroup(visibility, 'iam:ListGroups', group),
  }).then(settled);
}

export function createGroup(unit: UnitOfWork, name: string, description?: string): GroupRecord {
  if (unit.entities.groupNamed(name)) throw conflict('NAME_TAKEN', `there is already a group "${name}"`);
  unit.audit('iam:CreateGroup', `group:${name}`, { description });
  const fields = { name, description: description || null, policyIds: [], builtIn: false };
  return unit.put(groups, { id: randomUUID(), ...fields, createdAt: unit.now });
}

export function describeGroup(unit: UnitOfWork, group: GroupRecord, description: string | null): GroupRecord {
  unit.audit('iam:CreateGroup', `group:${group.name}`, { description, existed: true });
  return unit.put(groups, { ...group, description: description || null });
}

function leave(unit: UnitOfWork, identity: IdentityRecord, group: GroupRecord): IdentityRecord {
  const without = (ids: readonly string[]) => ids.filter((id) => id !== group.id);
  const { groupIds, sourceGroupIds } = identity;
  return unit.put(identities, { ...identity, groupIds: without(groupIds), sourceGroupIds: without(sourceGroupIds) });
}

export function deleteGroup(unit: UnitOfWork, group: GroupRecord): void {
  if (group.builtIn) throw conflict('BUILT_IN', `the group "${group.name}" is built in, and cannot be deleted`);
  const members = unit.entities.identities.findAll('group', group.id);
  for (const member of members) leave(unit, member, group);
  unit.remove(groups, group.id);
  unit.audit('iam:DeleteGroup', `group:${group.name}`, { members: members.length });
}

/** A membership that a source had added becomes the manager's, which no sync takes away. */
export function addMember(unit: UnitOfWork, group: GroupRecord, identity: IdentityRecord): IdentityRecord {
  unit.audit('iam:AddGroupMember', `group:${group.name}`, { identity: identity.name });
  return unit.put(identities, {
    ...unrevoked(identity),
    groupIds: [...new Set([...identity.groupIds, group.id])],
    sourceGroupIds: identity.sourceGroupIds.filter((id) => id !== group.id),
  });
}

export function removeMember(unit: UnitOfWork, group: GroupRecord, identity: IdentityRecord): IdentityRecord {
  if (!identity.groupIds.includes(group.id)) {
    throw notFound('MEMBER_NOT_FOUND', `"${identity.name}" is not in the group "${group.name}"`);
  }
  unit.audit('iam:RemoveGroupMember', `group:${group.name}`, { identity: identity.name });
  return leave(unit, identity, group);
}
