import { setImmediate as breathe } from 'node:timers/promises';
import { canonicalDn } from '../dn.js';
import { dynamicMembers, searchDynamicGroups } from './dynamic-groups.js';
import { bytesOf, type Entry, textsOf } from './entry.js';
import { equal, type Layout } from './layout.js';
import { type Query, type Search, searchAny } from './search.js';

// Logins and syncs find groups by one walk. A sync has read every group and looks in an index. A login asks the
// server, so that it need not read member lists.

const MEMBERS_PER_SLICE = 2000;

/** A group has this member if its `attribute`, which is in lower case, has this value. */
type Term = readonly [attribute: string, value: string | Buffer];

/** The groups that any of the terms leads to. */
type GroupsWith = (terms: readonly Term[]) => Entry[] | Promise<Entry[]>;

/** Stands for the members that a group's `memberURL` selects. No server is asked for it. */
const SELECTED = 'memberurl';

const dnAttributes = (layout: Layout) => layout.memberAttributes.filter((name) => name !== 'memberuid');
const primaryAttribute = (layout: Layout) => (layout.activeDirectory ? 'objectsid' : 'gidnumber');

/** Active Directory leaves a user out of their primary group's members. Its SID is theirs with another last part. */
function primaryGroupSids(user: Entry): Buffer[] {
  const [own] = bytesOf(user, 'objectSid');
  const [rid] = textsOf(user, 'primaryGroupID');
  if (!own || own.length < 12 || rid === undefined) return [];
  const sid = Buffer.from(own);
  sid.writeUInt32LE(Number(rid) >>> 0, sid.length - 4);
  return [sid];
}

const termsOfEntry = ({ dn }: Entry, layout: Layout): Term[] =>
  [...dnAttributes(layout), SELECTED].map((attribute) => [attribute, dn]);

function termsOfUser(user: Entry, layout: Layout): Term[] {
  const uids = layout.memberAttributes.includes('memberuid') ? textsOf(user, 'uid') : [];
  const primary = layout.activeDirectory ? primaryGroupSids(user) : bytesOf(user, 'gidNumber');
  return [
    ...termsOfEntry(user, layout),
    ...uids.map((uid): Term => ['memberuid', uid]),
    ...primary.map((id): Term => [primaryAttribute(layout), id]),
  ];
}

/** A user's groups, direct and inherited. None is visited twice, so a cycle ends. */
async function walk(user: Entry, layout: Layout, groupsWith: GroupsWith): Promise<Entry[]> {
  const found = new Map<string, Entry>();
  for (let terms = termsOfUser(user, layout); terms.length > 0; ) {
    const level = await groupsWith(terms);
    terms = [];
    for (const group of level) {
      if (!found.has(group.dn)) terms.push(...termsOfEntry(group, layout));
      found.set(group.dn, group);
    }
  }
  return [...found.values()];
}

const keyOf = ([attribute, value]: Term) => `${attribute}:${typeof value === 'string' ? value : value.toString('hex')}`;

/** Turns the member lists of `groups` round. Members are known by their DNs as `entries` spell them. */
async function indexMembers(
  groups: readonly Entry[],
  entries: readonly Entry[],
  selectedBy: (group: Entry) => Promise<readonly Entry[]>,
  layout: Layout,
) {
  let work = 0;
  const exact = new Set<string>();
  const spellings = new Map<string | undefined, string>();
  for (const { dn } of entries) {
    exact.add(dn);
    spellings.set(canonicalDn(dn) ?? dn, dn);
    if (++work % MEMBERS_PER_SLICE === 0) await breathe();
  }

  const index = new Map<string, Entry[]>();
  for (const group of groups) {
    const add = (...term: Term) => index.get(keyOf(term))?.push(group) ?? index.set(keyOf(term), [group]);
    for (const attribute of dnAttributes(layout)) {
      for (const written of textsOf(group, attribute)) {
        // The exact spelling comes first, in case the server tells apart two DNs that read alike here.
        add(attribute, exact.has(written) ? written : (spellings.get(canonicalDn(written)) ?? written));
        if (++work % MEMBERS_PER_SLICE === 0) await breathe();
      }
    }
    for (const uid of textsOf(group, 'memberUid')) add('memberuid', uid);
    for (const id of bytesOf(group, primaryAttribute(layout))) add(primaryAttribute(layout), id);
    for (const { dn } of await selectedBy(group)) add(SELECTED, dn);
  }
  return (terms: readonly Term[]) => terms.flatMap((term) => index.get(keyOf(term)) ?? []);
}

/** Asks for groups without their member lists. */
export const groupQuery = (layout: Layout): Query => ({
  bases: layout.groupBases,
  filter: layout.groupFilter,
  attributes: [layout.groupNameAttribute, primaryAttribute(layout), 'memberURL'],
});

export function groupsWithMembers(layout: Layout): Query {
  const query = groupQuery(layout);
  return { ...query, attributes: [...query.attributes, ...layout.memberAttributes] };
}

/** For a sync, which has read all users and all groups with their members. */
export async function groupFinder(users: readonly Entry[], groups: readonly Entry[], search: Search, layout: Layout) {
  const groupsWith = await indexMembers(groups, [...users, ...groups], (one) => dynamicMembers(one, search), layout);
  return (user: Entry) => walk(user, layout, groupsWith);
}

/** For a login. Dynamic groups are read as a sync reads them, since no search by member is sure to find one. */
export async function searchGroupsOf(user: Entry, search: Search, layout: Layout) {
  const dynamic = await searchDynamicGroups(search, groupsWithMembers(layout), layout);
  let newest = [user];
  const own = await walk(user, layout, async (terms) => {
    const candidates = newest;
    const inDynamic = await indexMembers(dynamic, candidates, (one) => dynamicMembers(one, search, candidates), layout);
    const filters = terms.flatMap(([attribute, value]) => (attribute === SELECTED ? [] : equal(attribute, value)));
    newest = [...(await searchAny(search, groupQuery(layout), filters)), ...inDynamic(terms)];
    return newest;
  });
  return { own, dynamic };
}
