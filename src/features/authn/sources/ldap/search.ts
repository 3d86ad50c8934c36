import { type Filter, LessThanEqualsFilter, NotFilter, PagedResultsControl, SearchRequest } from 'ldapts';
import type { LdapSettings } from '../../../../api/source-settings.js';
import { SourceError } from '../person.js';
import type { Connection } from './connection.js';
import { type Entry, textsOf } from './entry.js';
import { allOf, anyOf, having } from './layout.js';
import { describeResult, RESULT } from './results.js';

const PAGE_SIZE = 500;
const TERMS_PER_SEARCH = 100;
const UUID = 'entryUUID';

/** Active Directory refers every search of a domain's root to these partitions, which hold no people or groups. */
const SYSTEM_PARTITION = /^ldaps?:\/\/[^/]*\/(?:CN=Configuration|DC=DomainDnsZones|DC=ForestDnsZones),DC=/i;

export type Scope = 'base' | 'one' | 'sub';

export interface Query {
  /** Each is searched, and an entry under several is given once. */
  readonly bases: readonly string[];
  /** The whole subtree unless given. */
  readonly scope?: Scope;
  /** A base that is not there holds nothing, instead of being a fault. */
  readonly optional?: boolean;
  readonly filter: Filter;
  readonly attributes: readonly string[];
  /** Asks only whether any entry matches. */
  readonly justOne?: boolean;
  /** Told how many different entries have been read so far. */
  readonly onProgress?: (count: number) => void;
}

/** Gives every entry that matches, with all of its values, or throws. */
export type Search = (query: Query) => Promise<Entry[]>;

type OneBase = Omit<Query, 'bases'> & { readonly base: string };

/** The entries that match the query and any of `terms`, of which there may be more than fit one filter. */
export async function searchAny(search: Search, query: Query, terms: readonly Filter[]): Promise<Entry[]> {
  const found = new Map<string, Entry>();
  for (let at = 0; at < terms.length; at += TERMS_PER_SEARCH) {
    const filter = allOf(query.filter, anyOf(...terms.slice(at, at + TERMS_PER_SEARCH)));
    for (const entry of await search({ ...query, filter })) found.set(entry.dn, entry);
  }
  return [...found.values()];
}

const uuidOf = (entry: Entry): string => textsOf(entry, UUID)[0]?.toLowerCase() ?? '';
const keyOf = (entry: Entry): string => uuidOf(entry) || entry.dn;
const upTo = (value: string) => new LessThanEqualsFilter({ attribute: UUID, value });
const incomplete = (base: string, why: string) => new SourceError('unavailable', `cannot read all of ${base}: ${why}`);

export function searcher(connection: Connection, settings: Pick<LdapSettings, 'preset' | 'ignoreReferrals'>): Search {
  const activeDirectory = settings.preset === 'active-directory';
  let paging = true;

  async function ask({ base, scope = 'sub', filter, attributes, justOne }: OneBase, controls: PagedResultsControl[]) {
    const request = { messageId: 0, baseDN: base, scope, filter, attributes: [...attributes], controls, timeLimit: 0 };
    const response = await connection.search(new SearchRequest({ ...request, sizeLimit: justOne ? 1 : 0 }));
    const referral = response.searchReferences
      .flatMap(({ uris }) => uris)
      .find((uri) => !(activeDirectory && SYSTEM_PARTITION.test(uri)));
    if (referral !== undefined && !settings.ignoreReferrals) {
      throw incomplete(base, `part of it is at ${referral}; narrow the base DN, or set ignoreReferrals`);
    }
    const entries: Entry[] = response.searchEntries.map(({ name, attributes }) => ({
      dn: name,
      values: new Map(attributes.map(({ type, parsedBuffers }) => [type.toLowerCase(), parsedBuffers])),
    }));
    return { response, entries };
  }

  /** RFC 2696. Only an empty cookie ends the pages: a page itself may be empty. */
  async function readPages(query: OneBase, onPage: (entries: Entry[]) => void) {
    const all: Entry[] = [];
    let cookie: Buffer | undefined;
    for (;;) {
      const controls = paging ? [new PagedResultsControl({ value: { size: PAGE_SIZE, cookie } })] : [];
      const { response, entries } = await ask(query, controls);
      if (response.status === RESULT.adminLimitExceeded && paging && !cookie) {
        // How slapd refuses paging, or pages of this size.
        paging = false;
        continue;
      }
      if (query.optional && response.status === RESULT.noSuchObject) return { entries: [], cutShort: false };
      const cutShort = response.status === RESULT.sizeLimitExceeded;
      if (!cutShort && response.status !== RESULT.success) throw incomplete(query.base, describeResult(response));
      for (const entry of entries) all.push(entry);
      onPage(entries);
      cookie = response.controls?.find((control) => control instanceof PagedResultsControl)?.value?.cookie;
      if (cutShort || !cookie?.length) return { entries: all, cutShort };
    }
  }

  /**
   * slapd counts all pages against its size limit, so a search that is cut short is split at the median of the
   * entryUUIDs that it did give. Each part then holds half a limit or more, so at most three times the entries travel.
   */
  async function readEntries(query: OneBase): Promise<Entry[]> {
    const seen = new Set<string>();
    const found = new Map<string, Entry>();
    const attributes = activeDirectory ? query.attributes : [...new Set([...query.attributes, UUID])];
    const stuck = () => incomplete(query.base, "it is over the server's size limit; raise the limit for bindDn");

    async function readRange(after?: string, last?: string): Promise<void> {
      const bounds = [...(after ? [new NotFilter({ filter: upTo(after) })] : []), ...(last ? [upTo(last)] : [])];
      const filter = allOf(query.filter, ...bounds);
      const { entries, cutShort } = await readPages({ ...query, filter, attributes }, (page) => {
        for (const entry of page) seen.add(keyOf(entry));
        query.onProgress?.(seen.size);
      });
      const uuids = [...new Set(entries.map(uuidOf))].sort();
      if (uuids.some((uuid) => (after && uuid <= after) || (last && uuid > last))) throw stuck();
      if (!cutShort) {
        for (const entry of entries) found.set(keyOf(entry), entry);
        return;
      }
      if (uuids.length < 2 || uuids[0] === '') throw stuck();
      const median = uuids[(uuids.length - 1) >> 1];
      await readRange(after, median);
      await readRange(median, last);
    }

    await readRange();
    // A server that cannot order entryUUIDs finds nothing in either part, and calls that success.
    if (found.size < seen.size) throw stuck();
    return [...found.values()];
  }

  /** Active Directory gives a long attribute in parts, as `member;range=0-1499` (MS-ADTS 3.1.1.3.1.3.3). */
  async function readRemainingValues(entry: Entry, attribute: string): Promise<void> {
    const parts: Buffer[][] = [];
    const filter = having('objectClass');
    let holder: Entry | undefined = entry;
    for (let next = 0; ; ) {
      const prefix = `${attribute};range=${next}-`;
      const [description, values = []] = [...(holder?.values ?? [])].find(([key]) => key.startsWith(prefix)) ?? [];
      parts.push(values);
      const last = description?.slice(prefix.length);
      if (last === '*') break;
      if (!(Number(last) >= next)) throw incomplete(entry.dn, `the values of ${attribute} from ${next} on are missing`);
      next = Number(last) + 1;
      const attributes = [`${attribute};range=${next}-*`];
      const reply = await ask({ base: entry.dn, scope: 'base', filter, attributes }, []);
      if (reply.response.status !== RESULT.success) throw incomplete(entry.dn, describeResult(reply.response));
      holder = reply.entries[0];
    }
    entry.values.set(attribute, parts.flat());
  }

  async function searchBase(query: OneBase): Promise<Entry[]> {
    if (query.justOne) return (await ask(query, [])).entries;
    const entries = await readEntries(query);
    for (const entry of entries) {
      for (const description of [...entry.values.keys()]) {
        const at = description.indexOf(';range=');
        if (at > 0) await readRemainingValues(entry, description.slice(0, at));
      }
    }
    return entries;
  }

  return async ({ bases, onProgress, ...query }) => {
    const found = new Map<string, Entry>();
    for (const base of bases) {
      const entries = await searchBase({ ...query, base, onProgress: (count) => onProgress?.(found.size + count) });
      for (const entry of entries) found.set(entry.dn, entry);
    }
    return [...found.values()];
  };
}
