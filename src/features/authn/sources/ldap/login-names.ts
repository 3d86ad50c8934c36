import type { LdapSettings } from '../../../../api/source-settings.js';
import { foldName } from '../../../../policy/model/names.js';
import { canonicalDn, domainOf } from '../dn.js';
import { accountAttributes } from './accounts.js';
import { type Entry, textsOf } from './entry.js';
import { allOf, equal, having, type Layout, withPreset } from './layout.js';
import type { Search } from './search.js';

/** Splits `EXAMPLE\kim` and `kim@example.test`. */
function splitDomain(username: string): { account: string; domain?: string } {
  const [, before, after] = /^([^\\]+)\\(.+)$/s.exec(username) ?? [];
  if (before && after) return { account: after, domain: before };
  const [, account = username, domain] = /^(.+)@([^@]+)$/s.exec(username) ?? [];
  return { account, domain };
}

/** What the spellings of one login name have in common, so that they share one allowance of wrong passwords. */
export const accountNameIn = (settings: LdapSettings, username: string): string =>
  withPreset(settings).principalAttribute ? splitDomain(username).account : username;

const same = (a: string, b: string) => foldName(a.normalize('NFC')) === foldName(b.normalize('NFC'));

async function usersWith(attribute: string, name: string, search: Search, layout: Layout): Promise<Entry[]> {
  const filter = allOf(layout.userFilter, equal(attribute, name.normalize('NFC')));
  const attributes = [...new Set([...accountAttributes(layout), attribute])];
  const matches = await search({ bases: layout.userBases, filter, attributes });
  // Servers also match padded and look-alike spellings, each of which would get its own allowance of guesses.
  return matches.filter((entry) => textsOf(entry, attribute).some((value) => same(value, name)));
}

/** The naming contexts of the Active Directory domains with this NetBIOS name (MS-ADTS 6.1.1.2.1.1). */
async function domainsCalled(netbiosName: string, search: Search): Promise<(string | undefined)[]> {
  const attribute = 'configurationNamingContext';
  const roots = await search({ bases: [''], scope: 'base', filter: having('objectClass'), attributes: [attribute] });
  const bases = roots.flatMap((root) => textsOf(root, attribute)).map((dn) => `CN=Partitions,${dn}`);
  const filter = equal('nETBIOSName', netbiosName);
  const references = await search({ bases, scope: 'one', filter, attributes: ['nCName'], optional: true });
  return references.flatMap((reference) => textsOf(reference, 'nCName')).map(canonicalDn);
}

async function usersInDomain(username: string, search: Search, layout: Layout): Promise<Entry[]> {
  const { account, domain } = splitDomain(username);
  if (domain === undefined) return [];
  const contexts = username.includes('\\') ? await domainsCalled(domain, search) : [];
  return (await usersWith('sAMAccountName', account, search, layout)).filter(({ dn }) => {
    const own = domainOf(dn);
    return same(own.name, domain) || contexts.includes(canonicalDn(own.dn));
  });
}

/** The one entry that a login name stands for: by its own name, else by its principal name, else with its domain. */
export async function findUser(username: string, search: Search, layout: Layout): Promise<Entry | undefined> {
  const { nameAttribute, principalAttribute, activeDirectory } = layout;
  let users = await usersWith(nameAttribute, username, search, layout);
  if (users.length === 0 && principalAttribute && username.includes('@')) {
    users = await usersWith(principalAttribute, username, search, layout);
  }
  if (users.length === 0 && activeDirectory) users = await usersInDomain(username, search, layout);
  return users.length === 1 ? users[0] : undefined;
}
