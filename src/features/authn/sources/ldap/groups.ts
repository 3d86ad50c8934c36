import { setImmediate as breathe } from 'node:timers/promises';
import { EqualityFilter, type Filter, OrFilter } from 'ldapts';
import { canonicalDn } from '../dn.js';
import type { ExternalGroup } from '../person.js';
import { bytesOf, type Entry, nameOf, textsOf } from './entry.js';
import { allOf, type Layout } from './layout.js';
import type { Query, Search } from './search.js';

export const TERMS_PER_SEARCH = 100;
const MEMBERS_PER_SLICE = 2000;

export const groupOf = (entry: Entry, layout: Layout): ExternalGroup => ({
  name: nameOf(entry, layout.groupNameAttribute) ?? entry.dn,
  dn: entry.dn,
});

/** Active Directory leaves a user out of their primary group's members. Its SID is theirs with another last part. */
function primaryGroupSid(user: Entry): Buffer | undefined {
  const [own] = bytesOf(user, 'objectSid');
  const [rid] = textsOf(user, 'primaryGroupID');
  if (!own || own.length < 12 || rid === undefined) return undefined;
  const sid = Buffer.from(own);
  sid.writeUInt32LE(Number(rid) >>> 0, sid.length - 4);
  return sid;
}

/** One user's groups, asked for level by level, so that a login reads no member lists. */
export async function searchGroupsOf(user: Entry, search: Search, layout: Layout): Promise<ExternalGroup[]> {
  const equal = (attribute: string, value: string | Buffer) => new EqualityFilter({ attribute, value });
  const holding = ({ dn }: Entry) => layout.memberDnAttributes.map((attribute) => equal(attribute, dn));
  const sid = primaryGroupSid(user);
  const terms: Filter[] = [
    ...holding(user),
    ...(layout.usesMemberUid ? textsOf(user, 'uid').map((uid) => equal('memberUid', uid)) : []),
    ...(sid ? [equal('objectSid', sid)] : []),
  ];
  const groups = new Map<string, ExternalGroup>();
  while (terms.length > 0) {
    const filter = allOf(layout.groupFilter, new OrFilter({ filters: terms.splice(0, TERMS_PER_SEARCH) }));
    for (const entry of await search({ base: layout.groupBaseDn, filter, attributes: [layout.groupNameAttribute] })) {
      if (groups.has(entry.dn)) continue;
      groups.set(entry.dn, groupOf(entry, layout));
      terms.push(...holding(entry));
    }
  }
  return [...groups.values()];
}

export const allGroups = (layout: Layout): Query => ({
  base: layout.groupBaseDn,
  filter: layout.groupFilter,
  attributes: [
    layout.groupNameAttribute,
    ...layout.memberDnAttributes,
    ...(layout.usesMemberUid ? ['memberUid'] : []),
    ...(layout.activeDirectory ? ['objectSid'] : []),
  ],
});

/** Turns the member lists of all groups round, once, and gives a function that finds a user's groups in them. */
export async function indexGroups(users: Entry[], groups: Entry[], shown: readonly ExternalGroup[], layout: Layout) {
  let work = 0;
  const exact = new Set<string>();
  const spellings = new Map<string | undefined, string>();
  for (const { dn } of [...users, ...groups]) {
    exact.add(dn);
    spellings.set(canonicalDn(dn) ?? dn, dn);
    if (++work % MEMBERS_PER_SLICE === 0) await breathe();
  }

  const holders = new Map<string, ExternalGroup[]>();
  const byDn = new Map(shown.map((group) => [group.dn, group]));
  for (const entry of groups) {
    const group = byDn.get(entry.dn);
    if (!group) continue;
    const hold = (key: string) => holders.get(key)?.push(group) ?? holders.set(key, [group]);
    for (const member of layout.memberDnAttributes.flatMap((attribute) => bytesOf(entry, attribute))) {
      // The exact spelling comes first, in case the server tells apart two DNs that read alike here.
      const written = member.toString();
      const dn = exact.has(written) ? written : spellings.get(canonicalDn(written));
      if (dn !== undefined) hold(`dn:${dn}`);
      if (++work % MEMBERS_PER_SLICE === 0) await breathe();
    }
    for (const uid of textsOf(entry, 'memberUid')) hold(`uid:${uid}`);
    for (const sid of bytesOf(entry, 'objectSid')) hold(`sid:${sid.toString('hex')}`);
  }

  return (user: Entry): ExternalGroup[] => {
    const keys = [`dn:${user.dn}`, ...textsOf(user, 'uid').map((uid) => `uid:${uid}`)];
    const sid = primaryGroupSid(user);
    if (sid) keys.push(`sid:${sid.toString('hex')}`);
    // Iterating a Set visits what is added meanwhile, and nothing twice, so a cycle ends.
    const found = new Set(keys.flatMap((key) => holders.get(key) ?? []));
    for (const { dn } of found) for (const parent of holders.get(`dn:${dn}`) ?? []) found.add(parent);
    return [...found];
  };
}
