import { groupKeys, matching } from '../group-keys.js';
import type { MissingGroup, Person } from '../person.js';
import { accountAttributes } from './accounts.js';
import type { Entry } from './entry.js';
import { findMissing, inventoryOf } from './group-inventory.js';
import { groupFinder, groupsWithMembers } from './groups.js';
import type { Layout } from './layout.js';
import { readPeople, type Unreadable } from './people.js';
import type { Query, Search } from './search.js';

export interface ListingProgress {
  readonly phase: 'people' | 'groups';
  /** Entries read so far. A directory does not say how many will follow. */
  readonly count: number;
}

export interface ListingOptions {
  readonly onProgress?: (progress: ListingProgress) => void;
  readonly signal?: AbortSignal;
}

export interface Listing {
  /** Everyone, the disabled included. */
  readonly people: Person[];
  readonly unreadable: Unreadable[];
  readonly missing: readonly MissingGroup[];
  /** The groups in the settings that are in sight, and that none of these people is in. */
  readonly empty: readonly string[];
}

export const userQuery = (layout: Layout): Query => ({
  bases: layout.userBases,
  filter: layout.userFilter,
  attributes: accountAttributes(layout),
});

export const returnedNobody = ({ userFilter, userBases }: Layout) =>
  `the directory returned nobody for ${userFilter} under ${userBases.join(' and ')}`;

/** Reads every person with their groups. `externals` are the groups that the settings name. */
export async function readListing(
  externals: readonly string[],
  search: Search,
  layout: Layout,
  now: number,
  onProgress?: ListingOptions['onProgress'],
): Promise<Listing> {
  const progress = (phase: ListingProgress['phase']) => (count: number) => onProgress?.({ phase, count });
  const users = await search({ ...userQuery(layout), onProgress: progress('people') });
  const groups = await search({ ...groupsWithMembers(layout), onProgress: progress('groups') });
  const inventory = inventoryOf(groups, layout);
  const missing = await findMissing(externals, inventory, search, layout);
  const find = await groupFinder(users, groups, search, layout);
  const groupsOf = async (user: Entry) => (await find(user)).map(inventory.describe);
  const { people, unreadable } = await readPeople(users, groupsOf, layout, now);

  const inUse = groupKeys([...new Set(people.flatMap(({ groups = [] }) => groups))]);
  const wanted = externals.map((external) => ({ external }));
  const accountedFor = new Set([...missing, ...matching(wanted, inUse)].map(({ external }) => external));
  return { people, unreadable, missing, empty: externals.filter((external) => !accountedFor.has(external)) };
}
