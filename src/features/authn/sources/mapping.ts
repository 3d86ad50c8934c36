import { labels } from '../../../api/fields.js';
import type { GroupMapping } from '../../../api/source-settings.js';
import { identities } from '../../../core/db/entity-tables.js';
import { couldBeObtained } from '../../../core/delegation/credentials.js';
import { forbidden, invalid } from '../../../core/errors/refusal.js';
import { patchLabels } from '../../../core/writes/labels.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { effectivePermissionsOf, type Holder, viewOf } from '../../../policy/decide/effective-permissions.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { DEFAULT_ROLE } from '../../../policy/model/roles.js';
import type { SourceRecord } from './tables.js';

/** What of an identity a source's mappings decide. */
export type Mapped = Pick<IdentityRecord, 'role' | 'roleSetByHand' | 'groupIds' | 'sourceGroupIds' | 'attributes'>;

type Attributes = Mapped['attributes'];

export const UNMAPPED: Mapped = {
  role: DEFAULT_ROLE,
  roleSetByHand: false,
  groupIds: [],
  sourceGroupIds: [],
  attributes: {},
};

export function groupIdsIn(entities: Entities, mappings: readonly GroupMapping[]): string[] {
  const ids = mappings.flatMap(({ group }) => (group === undefined ? [] : (entities.groupNamed(group)?.id ?? [])));
  return [...new Set(ids)];
}

/** Makes `wanted` the groups that the source gives. What a manager gave by hand stays theirs. */
export function withSourceGroups<T extends Mapped>(was: T, wanted: readonly string[]): T {
  const kept = was.groupIds.filter((id) => wanted.includes(id) || !was.sourceGroupIds.includes(id));
  const added = wanted.filter((id) => !was.groupIds.includes(id));
  const sourceGroupIds = [...was.sourceGroupIds.filter((id) => wanted.includes(id)), ...added];
  return { ...was, groupIds: [...kept, ...added], sourceGroupIds };
}

/** Puts `values` in the place of the keys `replaced`. It never cuts or drops one, since a Deny may depend on it. */
export function mapAttributes(was: Attributes, replaced: readonly string[], values: Attributes): Attributes {
  for (const [key, value] of Object.entries(values)) {
    if (labels.valueType.safeParse(value).success && !/\p{Surrogate}/u.test(value)) continue;
    throw invalid('INVALID_ATTRIBUTE', `the value for the attribute "${key}" is too long, or is not text`);
  }
  const gone = new Set([...replaced, ...Object.keys(values)].map((key) => key.toLowerCase()));
  const kept = Object.entries(was).filter(([key]) => !gone.has(key.toLowerCase()));
  return patchLabels(Object.fromEntries(kept), values, 'attributes');
}

/** Whoever chose a source's settings can speak for its people, so none of them may hold more than they could give. */
export function overreach(unit: UnitOfWork, { obtainedBy }: SourceRecord, holder: Holder): boolean {
  return (
    obtainedBy.length > 0 && !couldBeObtained(unit, obtainedBy, effectivePermissionsOf(viewOf(unit.entities), holder))
  );
}

export const overreaching = () =>
  forbidden('ESCALATION', 'this person would hold more than whoever set up the source can pass on');

const groupsOnlyOf = (entities: Entities, one: Mapped, other: Mapped) =>
  entities.groupNames(one.groupIds.filter((id) => !other.groupIds.includes(id)));

/** In words, for reports and the audit log. Empty if nothing that counts differs. */
function describeChange(entities: Entities, was: Mapped, is: Mapped): string {
  const keys = Object.keys({ ...was.attributes, ...is.attributes });
  const parts = {
    role: was.role === is.role ? [] : [is.role],
    joins: groupsOnlyOf(entities, is, was),
    leaves: groupsOnlyOf(entities, was, is),
    attributes: keys.filter((key) => was.attributes[key] !== is.attributes[key]),
  };
  return Object.entries(parts)
    .flatMap(([label, names]) => (names.length > 0 ? `${label} ${names.join(', ')}` : []))
    .join('; ');
}

/** Stages what mappings have changed, and says what that is. */
export function storeMapped(unit: UnitOfWork, was: IdentityRecord, is: IdentityRecord): string {
  const change = describeChange(unit.entities, was, is);
  if (change === '') return change;
  unit.put(identities, is);
  const { role, attributes, groupIds } = is;
  const groups = unit.entities.groupNames(groupIds);
  const [joined, left] = [groupsOnlyOf(unit.entities, is, was), groupsOnlyOf(unit.entities, was, is)];
  unit.audit('iam:UpdateIdentity', `identity:${is.name}`, { change, role, groups, joined, left, attributes });
  return change;
}
