import type { GroupMapping } from '../../../api/source-settings.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { DEFAULT_ROLE } from '../../../policy/model/roles.js';
import { groupKeys, keysOfMapping, matching, matchingAmbiguously } from './group-keys.js';
import { knownKeys } from './known-groups.js';
import { type Assertion, groupIdsIn, roleUnder } from './mapping.js';
import { livingIdentity } from './people.js';
import type { GroupFaults, Person } from './person.js';
import { anyGives, ofGroup, ofRole, restrictingAmong } from './restrictions.js';
import type { LinkRecord, SourceRecord } from './tables.js';

/** A lost group that only allows is simply taken away. */
export const graveFaults = (unit: UnitOfWork, faults: GroupFaults): GroupFaults => ({
  ...faults,
  lost: restrictingAmong(unit, faults.lost),
});

/** Those of `unclear` that would keep someone from the role which the mappings in sight give them. */
function outranking(all: readonly GroupMapping[], unclear: readonly GroupMapping[], inSight: readonly GroupMapping[]) {
  const first = inSight.find(({ role }) => role !== undefined);
  if (!first || first.role === DEFAULT_ROLE) return [];
  const names = new Set(unclear.map(({ external }) => external));
  const before = all.slice(0, all.indexOf(first));
  return before.filter(({ external, role }) => role !== undefined && role !== first.role && names.has(external));
}

/**
 * Undefined unless the faults may hide a Deny on this person. Otherwise as much of the assertion as only takes access
 * away.
 */
export function withIncompleteGroups(
  unit: UnitOfWork,
  source: SourceRecord,
  { groups = [] }: Person,
  faults: GroupFaults,
  link: LinkRecord | undefined,
): Assertion | undefined {
  const { groupMappings, attributeMappings } = source.settings;
  const lost = faults.blind ? groupMappings : faults.lost;
  if (lost.length === 0 && faults.ambiguous.length === 0) return undefined;
  const seen = groupKeys(groups);
  const inSight = matching(groupMappings, seen);
  const earlier = link && knownKeys(source, link);
  const had = matching(groupMappings, earlier ?? []);
  const namesakes = matchingAmbiguously(faults.ambiguous, seen);
  const shown = [...restrictingAmong(unit, namesakes), ...outranking(groupMappings, namesakes, inSight)];
  const hidden = outranking(groupMappings, lost, inSight).filter((mapping) => had.includes(mapping));
  const unsure = [...restrictingAmong(unit, lost), ...hidden, ...shown];
  if (unsure.length === 0) return undefined;

  const nothing = { keys: undefined, attributes: {}, unsaid: Object.keys(attributeMappings) };
  const known = livingIdentity(unit.entities, link);
  if (!earlier || !known) return nothing;
  const stillPossible = new Set([...seen, ...unsure.flatMap(keysOfMapping)]);
  const binding = new Set(restrictingAmong(unit, inSight).flatMap(keysOfMapping));
  const keys = [
    ...new Set([...earlier.filter((key) => stillPossible.has(key)), ...seen.filter((key) => binding.has(key))]),
  ];
  const mappings = matching(groupMappings, keys);
  const given = groupIdsIn(unit.entities, mappings);
  const staying = known.sourceGroupIds.filter((id) => !given.includes(id) && ofGroup(unit, id).takes);
  const unconfirmedOrNew = mappings.filter((mapping) => !inSight.includes(mapping) || !had.includes(mapping));
  const role = roleUnder(known, mappings);
  const unsafe =
    shown.some(({ external }) => !had.some((mapping) => mapping.external === external)) ||
    anyGives(unit, unconfirmedOrNew) ||
    staying.some((id) => ofGroup(unit, id).gives) ||
    (role !== known.role && (role !== DEFAULT_ROLE || ofRole(unit, known.role).takes));
  return { ...nothing, keys, staying, unsafe };
}
