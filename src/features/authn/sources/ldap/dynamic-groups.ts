import type { Filter } from 'ldapts';
import { depthBelow, parseDn } from '../dn.js';
import { SourceError } from '../person.js';
import { type Entry, textsOf } from './entry.js';
import { allOf, anyOf, having, type Layout, parseFilter } from './layout.js';
import type { Query, Scope, Search } from './search.js';

// A dynamic group names its members by LDAP URLs. OpenLDAP's dynlist overlay lists them when the group is read, and
// 389 Directory Server leaves that to the client. Both the listed members and the selected ones count.

const REACHES: Record<Scope, (depth: number) => boolean> = {
  base: (depth) => depth === 0,
  one: (depth) => depth === 1,
  sub: () => true,
};

/** RFC 4511 section 4.5.1.8. */
const NO_ATTRIBUTES = ['1.1'];

interface Selection {
  readonly base: string;
  readonly scope: Scope;
  readonly filter: Filter;
}

/** RFC 4516. Undefined if it is malformed or names another server. */
function parseUrl(url: string): Selection | undefined {
  const parts = /^ldap:\/\/\/(.*)$/is.exec(url.trim())?.[1]?.split('?');
  try {
    const [base = '', , written, text = ''] = (parts ?? []).map(decodeURIComponent);
    const scope = written?.toLowerCase() || 'base';
    if (!parseDn(base) || !Object.hasOwn(REACHES, scope)) return undefined;
    return { base, scope: scope as Scope, filter: text ? parseFilter('memberURL', text) : having('objectClass') };
  } catch (error) {
    if (error instanceof URIError || error instanceof SourceError) return undefined;
    throw error;
  }
}

const selectionsOf = (group: Entry) => textsOf(group, 'memberURL').map(parseUrl);

export const isDynamic = (group: Entry) => selectionsOf(group).length > 0;

export const hasUnreadableUrl = (group: Entry) => selectionsOf(group).includes(undefined);

/** The overlay is often set to expand `labeledURI`, which any kind of group can be given. */
export async function searchDynamicGroups(search: Search, query: Query, layout: Layout): Promise<Entry[]> {
  if (layout.activeDirectory) return [];
  return search({ ...query, filter: allOf(query.filter, anyOf(having('memberURL'), having('labeledURI'))) });
}

/** The entries that a group's URLs select: all of them, or those among `candidates`. */
export async function dynamicMembers(group: Entry, search: Search, candidates?: readonly Entry[]): Promise<Entry[]> {
  const found: Entry[][] = [];
  for (const selection of selectionsOf(group)) {
    if (!selection) continue;
    const { base, scope, filter } = selection;
    const inReach = candidates?.filter(({ dn }) => {
      const depth = depthBelow(dn, base);
      return depth !== undefined && REACHES[scope](depth);
    });
    const where = inReach ? { bases: inReach.map(({ dn }) => dn), scope: 'base' as const } : { bases: [base], scope };
    found.push(await search({ ...where, filter, attributes: NO_ATTRIBUTES, optional: true }));
  }
  return found.flat();
}
