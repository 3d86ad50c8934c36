import { type ConnectionTest, type LdapSettings, serversOf } from '../../../../api/source-settings.js';
import { namedGroups } from '../group-keys.js';
import { type MissingGroup, type Person, SourceError } from '../person.js';
import { isDisabled, mustChangePassword, personOf, shownValues } from './accounts.js';
import { testServer } from './connection-test.js';
import type { Entry } from './entry.js';
import { findMissing, searchInventory } from './group-inventory.js';
import { searchGroupsOf } from './groups.js';
import { type Layout, layoutOf } from './layout.js';
import { type Listing, type ListingOptions, readListing } from './listing.js';
import { checkPassword, passwordMustChange, requireCredentials } from './login.js';
import { findUser } from './login-names.js';
import { findIds, pairIds, requireOwnId } from './people.js';
import type { Search } from './search.js';
import { withFailover } from './servers.js';

export interface Found {
  readonly person: Person;
  readonly missing: readonly MissingGroup[];
}

/** Each call has a connection of its own, so there is nothing to close. Failures are SourceErrors. */
export interface LdapDirectory {
  /** Never gives someone who is disabled. `onDisabled` hears of them whatever the password, as their bind may fail anyway. */
  authenticate(username: string, password: string, onDisabled?: (externalId: string) => void): Promise<Found>;
  /** What `authenticate` would find, given the right password. */
  lookUp(username: string): Promise<(Found & { readonly mustChangePassword: boolean }) | undefined>;
  /** It throws rather than give a part. */
  listPeople(options?: ListingOptions): Promise<Listing>;
  missingGroups(): Promise<MissingGroup[]>;
  /** Those of these external ids that an entry has, whatever the filter and the bases say of it. */
  findIds(externalIds: readonly string[]): Promise<string[]>;
  /** The present external id of each entry, by its value of another attribute. */
  pairIds(formerAttribute: string): Promise<Map<string, string>>;
  test(): Promise<ConnectionTest>;
}

export function ldapDirectory(settings: LdapSettings, now: () => number): LdapDirectory {
  const onAnyServer = withFailover(settings, now);
  const externals = namedGroups(settings);

  async function describeUser(user: Entry, search: Search, layout: Layout): Promise<Found> {
    await requireOwnId(user, search, layout);
    const groups = await searchGroupsOf(user, search, layout);
    const inventory = await searchInventory(externals, groups, search, layout);
    return {
      person: personOf(user, groups.own.map(inventory.describe), layout, now()),
      missing: await findMissing(externals, inventory, search, layout),
    };
  }

  return {
    async authenticate(username, password, onDisabled) {
      requireCredentials(username, password);
      const layout = layoutOf(settings);
      return onAnyServer({ patience: 'login' }, async ({ connection, search, bindReader }) => {
        const found = await findUser(username, search, layout);
        if (found && isDisabled(found, now())) {
          const [externalId, another] = shownValues(found, layout.idAttribute);
          if (externalId && another === undefined) onDisabled?.(externalId);
        }
        const user = await checkPassword(connection, found, password, layout);
        if (isDisabled(user, now())) throw new SourceError('refused', 'the account is disabled in the directory');
        if (mustChangePassword(user, now())) throw passwordMustChange();
        // The user may be allowed to see other groups than a sync does.
        await bindReader();
        return describeUser(user, search, layout);
      });
    },

    lookUp: (username) =>
      onAnyServer({ patience: 'login' }, async ({ search }) => {
        const layout = layoutOf(settings);
        const user = await findUser(username, search, layout);
        if (!user) return undefined;
        return { ...(await describeUser(user, search, layout)), mustChangePassword: mustChangePassword(user, now()) };
      }),

    listPeople: ({ onProgress, signal } = {}) =>
      onAnyServer({ patience: 'listing', signal }, ({ search }) =>
        readListing(externals, search, layoutOf(settings), now(), onProgress),
      ),

    missingGroups: () =>
      onAnyServer({ patience: 'login' }, async ({ search }) => {
        const layout = layoutOf(settings);
        const inventory = await searchInventory(externals, { own: [], dynamic: [] }, search, layout);
        return findMissing(externals, inventory, search, layout);
      }),

    findIds: (ids) => onAnyServer({ patience: 'listing' }, ({ search }) => findIds(ids, search, layoutOf(settings))),

    pairIds: (former) =>
      onAnyServer({ patience: 'listing' }, ({ search }) => pairIds(former, search, layoutOf(settings))),

    async test() {
      const urls = serversOf(settings.url);
      const steps: ConnectionTest['steps'] = [];
      for (const url of urls) {
        for (const step of (await testServer(settings, url, now)).steps) {
          steps.push(urls.length > 1 ? { ...step, detail: `${url}: ${step.detail}` } : step);
        }
      }
      return { ok: steps.every(({ ok }) => ok), steps };
    },
  };
}
