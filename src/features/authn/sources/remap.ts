import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { matching, matchingAmbiguously } from './group-keys.js';
import { knownKeys } from './known-groups.js';
import { groupIdsIn, roleUnder, withSourceGroups } from './mapping.js';
import { ofAttribute, ofGroup, ofRole, restrictingAmong } from './restrictions.js';
import type { LinkRecord, SourceRecord } from './tables.js';

export interface Remapped {
  readonly identity: IdentityRecord;
  readonly link: LinkRecord;
  /** No choice of groups, role and attributes is safe until the source has spoken again. */
  readonly unsafe: boolean;
}

/** A value goes once its key is no longer read from where the value came. */
function remapAttributes(unit: UnitOfWork, { settings }: SourceRecord, was: IdentityRecord, link: LinkRecord) {
  const mapped = new Map(Object.entries(settings.attributeMappings));
  const origins = Object.entries(link.attributeOrigins);
  const gone = new Set(origins.filter(([key, origin]) => mapped.get(key) !== origin).map(([key]) => key));
  // Conditions read keys without regard to case.
  const stillMapped = (key: string) => [...mapped.keys()].some((other) => other.toLowerCase() === key.toLowerCase());
  const values = Object.entries(was.attributes);
  return {
    attributes: Object.fromEntries(values.filter(([key]) => !gone.has(key))),
    attributeOrigins: Object.fromEntries(origins.filter(([key]) => !gone.has(key))),
    unsafe: values.some(([key, value]) => gone.has(key) && stillMapped(key) && ofAttribute(unit, key, value).takes),
  };
}

/** Gives a function that applies a source's present mappings to what it last said of someone. */
export function remapper(unit: UnitOfWork, source: SourceRecord) {
  const { entities } = unit;
  const { groupMappings } = source.settings;
  const binding = restrictingAmong(unit, groupMappings);
  const restricting = new Set(groupIdsIn(entities, binding).filter((id) => ofGroup(unit, id).takes));
  const restrictingRoles = new Set(binding.flatMap(({ role }) => (role && ofRole(unit, role).takes ? role : [])));

  return (was: IdentityRecord, link: LinkRecord): Remapped => {
    const keys = knownKeys(source, link);
    const mappings = matching(groupMappings, keys ?? []);
    const given = groupIdsIn(entities, mappings);
    // One that a manager removed comes back only when the source itself says so again.
    const wanted = given.filter((id) => was.groupIds.includes(id) || !link.groups?.given.includes(id));
    // The mapping may have been changed to follow a rename, of which the keys know nothing.
    const unsure = was.sourceGroupIds.filter((id) => restricting.has(id) && !given.includes(id));
    const role = roleUnder(was, mappings);
    const unsafeGroups = keys
      ? unsure.some((id) => ofGroup(unit, id).gives) ||
        (role !== was.role && restrictingRoles.has(was.role)) ||
        matchingAmbiguously(binding, keys).length > 0
      : binding.length > 0;
    const { attributes, attributeOrigins, unsafe } = remapAttributes(unit, source, was, link);
    return {
      identity: { ...withSourceGroups(was, [...wanted, ...unsure]), role, attributes },
      link: { ...link, attributeOrigins, groups: link.groups && { ...link.groups, given } },
      unsafe: unsafe || unsafeGroups,
    };
  };
}
