import type { IdentityRecord } from '../policy/records.js';
import type { Unit } from '../writes/unit.js';
import { matching, matchingAmbiguously } from './group-keys.js';
import { knownKeys } from './known-groups.js';
import { groupIdsIn, roleUnder, withSourceGroups } from './mapping.js';
import { allows, restrictingAmong } from './restrictions.js';
import type { LinkRecord, SourceRecord } from './tables.js';

export interface Remapped {
  readonly identity: IdentityRecord;
  readonly link: LinkRecord;
  /** No choice of groups is safe until the source has spoken again. */
  readonly unsafe: boolean;
}

/** Gives a function that applies a source's present mappings to what it last said of someone. */
export function remapper(unit: Unit, source: SourceRecord) {
  const { directory } = unit;
  const { groupMappings, attributeMappings } = source.settings;
  const binding = restrictingAmong(unit, groupMappings);
  const restricting = new Set(groupIdsIn(directory, binding));

  return (was: IdentityRecord, link: LinkRecord): Remapped => {
    const keys = knownKeys(source, link);
    const mappings = matching(groupMappings, keys ?? []);
    const given = groupIdsIn(directory, mappings);
    // One that a manager removed comes back only when the source itself says so again.
    const wanted = given.filter((id) => was.groupIds.includes(id) || !link.groups?.given.includes(id));
    // The mapping may have been changed to follow a rename, of which the keys know nothing.
    const unsure = was.sourceGroupIds.filter((id) => restricting.has(id) && !given.includes(id));
    const attributeKeys = link.attributeKeys.filter((key) => Object.hasOwn(attributeMappings, key));
    const stays = ([key]: [string, string]) => attributeKeys.includes(key) || !link.attributeKeys.includes(key);
    return {
      identity: {
        ...withSourceGroups(was, [...wanted, ...unsure]),
        role: roleUnder(was, mappings),
        attributes: Object.fromEntries(Object.entries(was.attributes).filter(stays)),
      },
      link: { ...link, attributeKeys, groups: link.groups && { ...link.groups, given } },
      unsafe: keys
        ? unsure.some((id) => allows(directory, id)) || matchingAmbiguously(binding, keys).length > 0
        : restricting.size > 0,
    };
  };
}
