import type { Unit } from '../writes/unit.js';
import { groupKeys, keysOfMapping, matching, matchingAmbiguously } from './group-keys.js';
import { knownKeys } from './known-groups.js';
import type { Word } from './mapping.js';
import type { GroupFaults, Person } from './person.js';
import { restrictingAmong } from './restrictions.js';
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
  const { blind, lost, ambiguous } = graveFaults(unit, faults);
  const seen = groupKeys(groups);
  const unsure = [...lost, ...matchingAmbiguously(restrictingAmong(unit, ambiguous), seen)];
  if (!blind && unsure.length === 0) return undefined;
  const nothing = { keys: undefined, attributes: {}, unsaid: Object.keys(source.settings.attributeMappings) };
  const earlier = link && knownKeys(source, link);
  if (blind || !earlier) return nothing;
  const standing = new Set([...seen, ...unsure.flatMap(keysOfMapping)]);
  const binding = new Set(restrictingAmong(unit, matching(source.settings.groupMappings, seen)).flatMap(keysOfMapping));
  const keys = [...earlier.filter((key) => standing.has(key)), ...seen.filter((key) => binding.has(key))];
  return { ...nothing, keys: [...new Set(keys)] };
}
