import type { Attachment } from '../../../api/policies.js';
import { onlyVisible, type Visibility } from '../../../core/callers/visibility.js';
import { groups, identities } from '../../../core/db/entity-tables.js';
import { conflict, notFound } from '../../../core/errors/refusal.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { ApiAction } from '../../../policy/model/actions.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { GroupRecord, IdentityRecord, PolicyRecord } from '../../../policy/model/records.js';
import { unrevoked } from '../../registry/identities/lookup.js';

/** What a policy can be attached to. */
export type Holder = GroupRecord | IdentityRecord;

export const isGroup = (holder: Holder): holder is GroupRecord => 'builtIn' in holder;
const resourceOf = (holder: Holder) => `${isGroup(holder) ? 'group' : 'identity'}:${holder.name}`;

/** A revoked identity keeps the ids of its policies, but can never use them. */
export const isLive = (holder: Holder) => isGroup(holder) || holder.state !== 'REVOKED';

export function holdersOf(entities: Entities, { id }: PolicyRecord): Holder[] {
  return [...entities.groups.findAll('policy', id), ...entities.identities.findAll('policy', id)];
}

/** The live holders that the reply to `action` may name or count. */
export function visibleHolders(visibility: Visibility, action: ApiAction, { id }: PolicyRecord): Holder[] {
  const { entities } = visibility;
  return [
    ...onlyVisible(entities.groups.findAll('policy', id), visibility.groupsIn(action)),
    ...onlyVisible(entities.identities.findAll('policy', id), visibility.identitiesIn(action)),
  ].filter(isLive);
}

export function showAttachment(holder: Holder): Attachment {
  return { type: isGroup(holder) ? 'group' : 'user', name: holder.name };
}

function setPolicies(unit: UnitOfWork, holder: Holder, policyIds: string[]): void {
  if (!isGroup(holder)) unit.put(identities, { ...holder, policyIds });
  else if (holder.builtIn) throw conflict('BUILT_IN', `the group "${holder.name}" is built in, and keeps its policies`);
  else unit.put(groups, { ...holder, policyIds });
}

export function dropPolicy(unit: UnitOfWork, policy: PolicyRecord, holder: Holder): void {
  setPolicies(
    unit,
    holder,
    holder.policyIds.filter((id) => id !== policy.id),
  );
}

/** The action is needed on the policy and on the holder alike, so that a scope or a Deny can name either. */
function begin(
  unit: UnitOfWork,
  action: 'iam:AttachPolicy' | 'iam:DetachPolicy',
  policy: PolicyRecord,
  holder: Holder,
) {
  unit.require(action, `policy:${policy.name}`);
  unit.require(action, resourceOf(holder));
  unit.audit(action, resourceOf(holder), { policy: policy.name, version: policy.version });
}

export function attachPolicy(unit: UnitOfWork, policy: PolicyRecord, holder: Holder): void {
  begin(unit, 'iam:AttachPolicy', policy, holder);
  if (!isGroup(holder)) unrevoked(holder);
  if (!holder.policyIds.includes(policy.id)) setPolicies(unit, holder, [...holder.policyIds, policy.id]);
}

export function detachPolicy(unit: UnitOfWork, policy: PolicyRecord, holder: Holder): void {
  begin(unit, 'iam:DetachPolicy', policy, holder);
  if (!holder.policyIds.includes(policy.id)) {
    throw notFound('ATTACHMENT_NOT_FOUND', `the policy "${policy.name}" is not attached to "${holder.name}"`);
  }
  dropPolicy(unit, policy, holder);
}
