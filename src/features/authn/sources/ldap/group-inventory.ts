import { EqualityFilter, OrFilter, PresenceFilter } from 'ldapts';
import type { GroupMapping } from '../../../../api/source-settings.js';
import { foldValue, parseDn } from '../dn.js';
import { groupKeys, matching, matchingAmbiguously } from '../group-keys.js';
import type { ExternalGroup, GroupFaults } from '../person.js';
import { bytesOf, type Entry } from './entry.js';
import { groupOf, TERMS_PER_SEARCH } from './groups.js';
import { allOf, type Layout } from './layout.js';
import type { Search } from './search.js';

// A directory hides what bindDn may not read without any error, so "in no such group" needs the group to be in sight.

const memberAttributes = (layout: Layout) => [
  ...layout.memberDnAttributes,
  ...(layout.usesMemberUid ? ['memberUid'] : []),
];

/** Whoever may create a group anywhere under groupBaseDn could otherwise name it after a mapped one. */
function withNamesakesMarked(groups: readonly ExternalGroup[]): ExternalGroup[] {
  const bearers = new Map<string, number>();
  for (const { name } of groups) bearers.set(foldValue(name), (bearers.get(foldValue(name)) ?? 0) + 1);
  return groups.map((group) => (bearers.get(foldValue(group.name)) === 1 ? group : { ...group, ambiguous: true }));
}

function faultsAmong(
  groups: readonly ExternalGroup[],
  anyMember: boolean,
  mappings: readonly GroupMapping[],
): GroupFaults {
  const keys = groupKeys(groups);
  const ambiguous = matchingAmbiguously(mappings, keys);
  const matched = new Set([...matching(mappings, keys), ...ambiguous]);
  return {
    blind: mappings.length > 0 && !anyMember,
    lost: mappings.filter((mapping) => !matched.has(mapping)),
    ambiguous,
  };
}

/** From every group, with its members. */
export function takeGroupInventory(entries: readonly Entry[], layout: Layout, mappings: readonly GroupMapping[]) {
  const groups = withNamesakesMarked(entries.map((entry) => groupOf(entry, layout)));
  const anyMember = entries.some((entry) => memberAttributes(layout).some((name) => bytesOf(entry, name).length > 0));
  return { groups, faults: faultsAmong(groups, anyMember, mappings) };
}

/** For a login: reads only the groups that bear on the user's `own` and on the mappings, and no member lists. */
export async function searchGroupInventory(
  own: readonly ExternalGroup[],
  search: Search,
  layout: Layout,
  mappings: readonly GroupMapping[],
) {
  const { groupBaseDn: base, groupFilter, groupNameAttribute } = layout;
  const query = { base, attributes: [groupNameAttribute] };
  const named = (name: string): [string, string] => [groupNameAttribute, name];
  // A name that is not mapped yet counts too, since a later put maps what this login stores.
  const terms = [
    ...mappings.map(({ external }) => parseDn(external)?.[0]?.[0] ?? named(external)),
    ...own.map(({ name }) => named(name)),
  ].flatMap(([attribute, name]) =>
    // Servers and JavaScript differ on the lower case of some letters, such as the dotted I and the final sigma.
    [...new Set([name, foldValue(name)])].map((value) => new EqualityFilter({ attribute, value })),
  );
  const seen = new Map(own.map((group) => [group.dn, group]));
  while (terms.length > 0) {
    const filter = allOf(groupFilter, new OrFilter({ filters: terms.splice(0, TERMS_PER_SEARCH) }));
    for (const entry of await search({ ...query, filter })) seen.set(entry.dn, groupOf(entry, layout));
  }
  const filters = memberAttributes(layout).map((attribute) => new PresenceFilter({ attribute }));
  const filter = allOf(groupFilter, new OrFilter({ filters }));
  const anyMember = mappings.length > 0 && (await search({ ...query, filter, justOne: true })).length > 0;
  const groups = withNamesakesMarked([...seen.values()]);
  return { own: groups.slice(0, own.length), faults: faultsAmong(groups, anyMember, mappings) };
}

/** Empty if there are none. */
export function describeFaults({ blind, lost, ambiguous }: GroupFaults, base: string): string {
  const names = (mappings: readonly GroupMapping[]) =>
    [...new Set(mappings.map(({ external }) => `"${external}"`))].join(', ');
  return [
    blind && `no group under ${base} shows a member; check groupBaseDn, groupFilter and bindDn's rights`,
    lost.length > 0 && `no group under ${base} matches ${names(lost)}`,
    ambiguous.length > 0 && `several groups under ${base} are called ${names(ambiguous)}; map the right one by its DN`,
  ]
    .filter(Boolean)
    .join('; ');
}
