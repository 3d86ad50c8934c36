import type { Unit } from '../writes/unit.js';
import { groupKeys, keysOfMapping, matching, matchingAmbiguously } from './group-keys.js';
import { knownKeys } from './known-groups.js';
import type { Word } from './mapping.js';
import type { GroupFaults, Person } from './person.js';
import { anyGives, restrictingAmong } from './restrictions.js';
import type { LinkRecord, SourceRecord } from './tables.js';

/** A lost group that only allows is simply taken away. */
export const graveFaults = (unit: Unit, faults: GroupFaults): GroupFaults => ({
  ...faults,
  lost: restrictingAmong(unit, faults.lost),
});

/** Undefined unless the faults may hide a Deny on this person. Otherwise as much of the word as only takes access away. */
export function doubtedWord(
  unit: Unit,
  source: SourceRecord,
  { groups = [] }: Person,
  faults: GroupFaults,
  link: LinkRecord | undefined,
): Word | undefined {
  const { groupMappings, attributeMappings } = source.settings;
  const seen = groupKeys(groups);
  const shown = matchingAmbiguously(restrictingAmong(unit, faults.ambiguous), seen);
  const unsure = [...restrictingAmong(unit, faults.blind ? groupMappings : faults.lost), ...shown];
  if (unsure.length === 0) return undefined;
  const nothing = { keys: undefined, attributes: {}, unsaid: Object.keys(attributeMappings) };
  const earlier = link && knownKeys(source, link);
  if (!earlier) return nothing;
  const standing = new Set([...seen, ...unsure.flatMap(keysOfMapping)]);
  const binding = new Set(restrictingAmong(unit, matching(groupMappings, seen)).flatMap(keysOfMapping));
  const keys = [...earlier.filter((key) => standing.has(key)), ...seen.filter((key) => binding.has(key))];
  const had = new Set(matching(groupMappings, earlier));
  // One key can stand for several mappings, and all of them stay with it.
  const kept = matching(groupMappings, unsure.filter((mapping) => had.has(mapping)).flatMap(keysOfMapping));
  const unsafe = shown.some((mapping) => !had.has(mapping)) || anyGives(unit, kept);
  return { ...nothing, keys: [...new Set(keys)], unsafe };
}
