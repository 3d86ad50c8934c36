import type { Visibility } from '../../../../core/callers/visibility.js';
import type { Entities } from '../../../../policy/model/entities.js';
import type { GroupRecord, IdentityRecord } from '../../../../policy/model/records.js';
import { groupResource, resourceOfGroup } from '../../../../policy/model/resources.js';
import { addMember, groupNamed, removeMember } from '../../../registry/groups/groups.js';
import { identityNamed } from '../../../registry/identities/lookup.js';
import { type Call, type Kind, sees } from '../kind.js';
import { membershipId, partiesOf } from '../ownership.js';

const OPERATIONS = { 'iam:AddGroupMember': addMember, 'iam:RemoveGroupMember': removeMember };

export function membershipCall(action: keyof typeof OPERATIONS, group: string, identity: string, field = ''): Call {
  return {
    action,
    field,
    resource: (entities) => groupResource(entities, group),
    run: (unit) => OPERATIONS[action](unit, groupNamed(unit.entities, group), identityNamed(unit.entities, identity)),
  };
}

/** What a source added is the source's, and no business of a file. */
const addedByHand = (group: GroupRecord, { groupIds, sourceGroupIds }: IdentityRecord) =>
  groupIds.includes(group.id) && !sourceGroupIds.includes(group.id);

/** Gives a test for the memberships that a manager added and the caller may see. To a plan, no others exist. */
export function knownMemberships(visibility: Visibility): (group: GroupRecord, identity: IdentityRecord) => boolean {
  const [groups, members] = [visibility.allowed('iam:GetGroup'), visibility.identitiesIn('iam:GetGroup')];
  return (group, identity) =>
    addedByHand(group, identity) && sees(members, identity) && sees(groups, resourceOfGroup(group));
}

function partiesIn(entities: Entities, names: { group: string; identity: string }) {
  const [group, identity] = [entities.groupNamed(names.group), entities.identityNamed(names.identity)];
  return group && identity && { group, identity };
}

export const memberships: Kind<'memberships'> = {
  section: 'memberships',
  type: 'membership',
  *plan({ config, visibility }, current) {
    const isKnown = knownMemberships(visibility);
    for (const item of config.memberships) {
      const parties = partiesIn(current, item);
      const isNew = !(parties && isKnown(parties.group, parties.identity));
      yield {
        name: `${item.identity} in ${item.group}`,
        isNew,
        calls: isNew ? [membershipCall('iam:AddGroupMember', item.group, item.identity)] : [],
        idIn(after) {
          const found = partiesIn(after, item);
          return found && membershipId(found.group.id, found.identity.id);
        },
      };
    }
  },
  removal(entities, id, visibility) {
    const { group, identity } = partiesOf(entities, id);
    if (!group || !identity || identity.state === 'REVOKED') return undefined;
    if (!knownMemberships(visibility)(group, identity)) return undefined;
    const call = membershipCall('iam:RemoveGroupMember', group.name, identity.name);
    return { name: `${identity.name} in ${group.name}`, call };
  },
};
