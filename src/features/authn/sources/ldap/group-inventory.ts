import { type Filter, NotFilter } from 'ldapts';
import { foldValue, parseDn } from '../dn.js';
import { groupKeys, matching, matchingAmbiguously } from '../group-keys.js';
import type { ExternalGroup, MissingGroup } from '../person.js';
import { hasUnreadableUrl, isDynamic } from './dynamic-groups.js';
import { bytesOf, type Entry, nameOf } from './entry.js';
import { groupQuery } from './groups.js';
import { allOf, anyOf, equal, having, type Layout } from './layout.js';
import { type Search, searchAny } from './search.js';

// A directory hides what bindDn may not read without any error, so "in no such group" needs the group to be in sight.

/** Groups that were read, among them all that bear the name of one of them or of a group in the settings. */
export interface Inventory {
  readonly entries: readonly Entry[];
  /** The DNs of those that list a member. */
  readonly populated: ReadonlySet<string>;
  describe(entry: Entry): ExternalGroup;
}

const nameOfGroup = (entry: Entry, layout: Layout) => nameOf(entry, layout.groupNameAttribute) ?? entry.dn;

const listsMembers = (entry: Entry, layout: Layout) =>
  layout.memberAttributes.some((name) => bytesOf(entry, name).length > 0);

const dnsOf = (entries: readonly Entry[]) => new Set(entries.map(({ dn }) => dn));

const hasMembers = (layout: Layout) => anyOf(...layout.memberAttributes.map(having));

/** Finds at least the groups of this name or DN. */
function termsFor(external: string, layout: Layout): Filter[] {
  const spellings = [[layout.groupNameAttribute, external], ...(parseDn(external)?.[0]?.slice(0, 1) ?? [])];
  // Servers and JavaScript differ on the lower case of some letters, such as the dotted I and the final sigma.
  return spellings.flatMap(([attribute = '', name = '']) =>
    [...new Set([name, foldValue(name)])].map((value) => equal(attribute, value)),
  );
}

/** `entries` were read with their members, or else those that have any are among `populated`. */
export function inventoryOf(entries: readonly Entry[], layout: Layout, populated: readonly Entry[] = []): Inventory {
  // Whoever may create a group anywhere under groupBaseDn could otherwise name it after a mapped one.
  const bearers = new Map<string, number>();
  for (const entry of entries) {
    const name = foldValue(nameOfGroup(entry, layout));
    bearers.set(name, (bearers.get(name) ?? 0) + 1);
  }
  const described = new Map<string, ExternalGroup>();
  return {
    entries,
    populated: dnsOf([...populated, ...entries.filter((entry) => listsMembers(entry, layout))]),
    describe(entry) {
      const { dn } = entry;
      const known = described.get(dn);
      if (known) return known;
      const name = nameOfGroup(entry, layout);
      const group = bearers.get(foldValue(name)) === 1 ? { name, dn } : { name, dn, ambiguous: true };
      described.set(dn, group);
      return group;
    },
  };
}

/** Reads only what bears on `externals` and on a user's `own` groups, and no member lists. */
export async function searchInventory(
  externals: readonly string[],
  { own, dynamic }: { own: readonly Entry[]; dynamic: readonly Entry[] },
  search: Search,
  layout: Layout,
): Promise<Inventory> {
  const query = groupQuery(layout);
  const mapped = externals.flatMap((external) => termsFor(external, layout));
  // A name that is not mapped yet counts too, since a later put maps what this login stores.
  const namesakes = own.flatMap((entry) => termsFor(nameOfGroup(entry, layout), layout));
  const named = await searchAny(search, query, [...mapped, ...namesakes]);
  const populated = await searchAny(search, { ...query, filter: allOf(query.filter, hasMembers(layout)) }, mapped);
  const entries = new Map([...own, ...named, ...dynamic].map((entry) => [entry.dn, entry]));
  return inventoryOf([...entries.values()], layout, populated);
}

/** With no sign of any member of any group, bindDn has more likely lost its rights than everyone their groups. */
async function showsNoMembers(mapped: readonly Entry[], inventory: Inventory, search: Search, layout: Layout) {
  if (inventory.populated.size > 0 || mapped.some(isDynamic)) return false;
  const query = { ...groupQuery(layout), justOne: true };
  if ((await search({ ...query, filter: allOf(query.filter, hasMembers(layout)) })).length > 0) return false;
  const users = { bases: layout.userBases, filter: layout.userFilter, attributes: ['1.1'], justOne: true };
  const primary = mapped.flatMap((entry) =>
    layout.activeDirectory
      ? bytesOf(entry, 'objectSid').map((sid) => equal('primaryGroupID', `${sid.readUInt32LE(sid.length - 4)}`))
      : bytesOf(entry, 'gidNumber').map((gid) => equal('gidNumber', gid)),
  );
  return (await searchAny(search, users, primary)).length === 0;
}

/** The DNs of those among the mapped groups whose members cannot be told. */
async function hiddenAmong(mapped: readonly Entry[], inventory: Inventory, search: Search, layout: Layout) {
  const bare = mapped.filter((entry) => !inventory.populated.has(entry.dn) && !isDynamic(entry));
  const unusable = mapped.filter(hasUnreadableUrl);
  if (bare.length === 0 || (await showsNoMembers(mapped, inventory, search, layout))) {
    return dnsOf([...bare, ...unusable]);
  }
  // A filter on an attribute that may not be searched is neither true nor false (RFC 4511 section 4.5.1.7), so this
  // finds only the groups that really lack it.
  const query = groupQuery(layout);
  async function hiding(attribute: string, groups: readonly Entry[]): Promise<Entry[]> {
    if (!layout.memberAttributes.includes(attribute)) return [];
    const filter = allOf(query.filter, new NotFilter({ filter: having(attribute) }));
    const terms = groups.flatMap(({ dn }) => termsFor(dn, layout));
    const lacking = dnsOf(await searchAny(search, { ...query, filter }, terms));
    return groups.filter(({ dn }) => !lacking.has(dn));
  }
  // A server may not know the other member attributes, but one that has POSIX groups knows memberUid.
  const posix = bare.filter((entry) => bytesOf(entry, 'gidNumber').length > 0);
  return dnsOf([...unusable, ...(await hiding('member', bare)), ...(await hiding('memberuid', posix))]);
}

/** Those of the groups named in the settings whose members the directory does not show. */
export async function findMissing(
  externals: readonly string[],
  inventory: Inventory,
  search: Search,
  layout: Layout,
): Promise<MissingGroup[]> {
  const wanted = externals.map((external) => ({ external }));
  const entryOf = new Map<string, Entry>();
  for (const entry of inventory.entries) {
    for (const { external } of matching(wanted, groupKeys([inventory.describe(entry)]))) entryOf.set(external, entry);
  }
  const ambiguous = matchingAmbiguously(wanted, groupKeys(inventory.entries.map(inventory.describe)));
  const hidden = await hiddenAmong([...entryOf.values()], inventory, search, layout);
  return wanted.flatMap((one): MissingGroup[] => {
    const entry = entryOf.get(one.external);
    if (entry) return hidden.has(entry.dn) ? [{ ...one, why: 'hidden' }] : [];
    return [{ ...one, why: ambiguous.includes(one) ? 'ambiguous' : 'absent' }];
  });
}
