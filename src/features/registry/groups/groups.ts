import { randomUUID } from 'node:crypto';
import { showTime } from '../../../api/fields.js';
import type { Group } from '../../../api/groups.js';
import { groups, identities } from '../../../core/db/entity-tables.js';
import { conflict, found, notFound } from '../../../core/errors/refusal.js';
import type { Unit } from '../../../core/writes/unit-of-work.js';
import type { Directory } from '../../../policy/model/entities.js';
import type { GroupRecord, IdentityRecord } from '../../../policy/model/records.js';
import { unrevoked } from '../identities/lookup.js';

export function groupNamed(directory: Directory, name: string): GroupRecord {
  return found(directory.groupNamed(name), 'group', name);
}

export function showGroup(directory: Directory, { id, name, policyIds, builtIn, createdAt }: GroupRecord): Group {
  const memberCount = directory.identities.count('group', id);
  return { id, name, memberCount, policies: directory.policyNames(policyIds), builtIn, createdAt: showTime(createdAt) };
}

export function memberNames(directory: Directory, group: GroupRecord): string[] {
  const members = directory.identities.findAll('group', group.id);
  return members.map(({ name }) => name).sort();
}

export function createGroup(unit: Unit, name: string): GroupRecord {
  if (unit.directory.groupNamed(name)) throw conflict('NAME_TAKEN', `there is already a group "${name}"`);
  unit.audit('iam:CreateGroup', `group:${name}`);
  return unit.put(groups, { id: randomUUID(), name, policyIds: [], builtIn: false, createdAt: unit.now });
}

function leave(unit: Unit, identity: IdentityRecord, group: GroupRecord): IdentityRecord {
  const without = (ids: readonly string[]) => ids.filter((id) => id !== group.id);
  const { groupIds, sourceGroupIds } = identity;
  return unit.put(identities, { ...identity, groupIds: without(groupIds), sourceGroupIds: without(sourceGroupIds) });
}

export function deleteGroup(unit: Unit, group: GroupRecord): void {
  if (group.builtIn) throw conflict('BUILT_IN', `the group "${group.name}" is built in, and cannot be deleted`);
  const members = unit.directory.identities.findAll('group', group.id);
  for (const member of members) leave(unit, member, group);
  unit.remove(groups, group.id);
  unit.audit('iam:DeleteGroup', `group:${group.name}`, { members: members.length });
}

/** A membership that a source had added becomes the manager's, which no sync takes away. */
export function addMember(unit: Unit, group: GroupRecord, identity: IdentityRecord): IdentityRecord {
  unit.audit('iam:AddGroupMember', `group:${group.name}`, { identity: identity.name });
  return unit.put(identities, {
    ...unrevoked(identity),
    groupIds: [...new Set([...identity.groupIds, group.id])],
    sourceGroupIds: identity.sourceGroupIds.filter((id) => id !== group.id),
  });
}

export function removeMember(unit: Unit, group: GroupRecord, identity: IdentityRecord): IdentityRecord {
  if (!identity.groupIds.includes(group.id)) {
    throw notFound('MEMBER_NOT_FOUND', `"${identity.name}" is not in the group "${group.name}"`);
  }
  unit.audit('iam:RemoveGroupMember', `group:${group.name}`, { identity: identity.name });
  return leave(unit, identity, group);
}
