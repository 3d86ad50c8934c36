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
import { matching } from './group-keys.js';
import type { SourceRecord } from './tables.js';

/** What of an identity a source's mappings decide. */
export type Mapped = Pick<IdentityRecord, 'role' | 'roleSetByHand' | 'groupIds' | 'sourceGroupIds' | 'attributes'>;

export const UNMAPPED: Mapped = {
  role: DEFAULT_ROLE,
  roleSetByHand: false,
  groupIds: [],
  sourceGroupIds: [],
  attributes: {},
};

/** What a source's assertion about someone is taken to say. */
export interface Assertion {
  /** The keys of their groups. Without them, groups and role stay as they are. */
  readonly keys: readonly string[] | undefined;
  readonly attributes: Mapped['attributes'];
  /**
   * Only a partial assertion has it: the attributes that stay as they are. Such an assertion creates, resumes and
   * vouches for nobody.
   */
  readonly unsaid?: readonly string[] | undefined;
  /** Of a partial assertion: the ids of groups that stay although the keys do not give them. */
  readonly staying?: readonly string[];
  /** Of a partial assertion: keeping a group might give too much, and so might being without it. */
  readonly unsafe?: boolean;
}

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

/** Refuses rather than cut or drop a value, on which a Deny may depend. `earlierKeys` are those that it set before. */
function mapAttributes(was: Mapped, assertion: Assertion, earlierKeys: readonly string[]): Mapped['attributes'] {
  for (const [key, value] of Object.entries(assertion.attributes)) {
    if (labels.valueType.safeParse(value).success && !/\p{Surrogate}/u.test(value)) continue;
    throw invalid('INVALID_ATTRIBUTE', `the value for the attribute "${key}" is too long, or is not text`);
  }
  const said = earlierKeys.filter((key) => !assertion.unsaid?.includes(key));
  const replaced = new Set([...said, ...Object.keys(assertion.attributes)].map((key) => key.toLowerCase()));
  const kept = Object.entries(was.attributes).filter(([key]) => !replaced.has(key.toLowerCase()));
  return patchLabels(Object.fromEntries(kept), assertion.attributes, 'attributes');
}

/** The first mapping that names a role decides it, unless a manager has. */
export const roleUnder = (was: Mapped, mappings: readonly GroupMapping[]): string =>
  was.roleSetByHand ? was.role : (mappings.find(({ role }) => role !== undefined)?.role ?? DEFAULT_ROLE);

export function mapPerson<T extends Mapped>(
  entities: Entities,
  source: SourceRecord,
  assertion: Assertion,
  was: T,
  earlierKeys: readonly string[],
): T {
  const attributes = mapAttributes(was, assertion, earlierKeys);
  if (!assertion.keys) return { ...was, attributes };
  const mappings = matching(source.settings.groupMappings, assertion.keys);
  const wanted = [...groupIdsIn(entities, mappings), ...(assertion.staying ?? [])];
  return { ...withSourceGroups(was, wanted), role: roleUnder(was, mappings), attributes };
}

/** Whoever chose a source's settings can speak for its people, so none of them may hold more than they could give. */
export function overreach(unit: UnitOfWork, { obtainedBy }: SourceRecord, holder: Holder): boolean {
  return (
    obtainedBy.length > 0 && !couldBeObtained(unit, obtainedBy, effectivePermissionsOf(viewOf(unit.entities), holder))
  );
}

export const overreaching = () =>
  forbidden('ESCALATION', 'this person would hold more than whoever set up the source can pass on');

/** In words, for reports and the audit log. Empty if nothing that counts differs. */
function describeChange(entities: Entities, was: Mapped, is: Mapped): string {
  const only = (a: Mapped, b: Mapped) => entities.groupNames(a.groupIds.filter((id) => !b.groupIds.includes(id)));
  const keys = Object.keys({ ...was.attributes, ...is.attributes });
  const parts = {
    role: was.role === is.role ? [] : [is.role],
    joins: only(is, was),
    leaves: only(was, is),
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
  unit.audit('iam:UpdateIdentity', `identity:${is.name}`, { change, role, groups, attributes });
  return change;
}
