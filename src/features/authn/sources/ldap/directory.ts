import type { ConnectionTest, LdapSettings } from '../../../../api/source-settings.js';
import { testConnection } from '../connection-test.js';
import { type GroupFaults, type Person, SourceError } from '../person.js';
import { accountAttributes, isDisabled, personOf, shownValues } from './accounts.js';
import { type Connection, openConnection } from './connection.js';
import type { Entry } from './entry.js';
import { describeFaults, searchGroupInventory, takeGroupInventory } from './group-inventory.js';
import { allGroups, indexGroups, searchGroupsOf } from './groups.js';
import { type Layout, layoutOf } from './layout.js';
import { proveUser, requireCredentials } from './login.js';
import { readPeople, type Unreadable } from './people.js';
import { describeResult, RESULT } from './results.js';
import { type Search, searcher } from './search.js';

/** How many times `timeoutSeconds` a whole call may take. */
const PATIENCE = { login: 3, listing: 360 };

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
  readonly faults: GroupFaults;
}

/** Each call has a connection of its own, so there is nothing to close. Failures are SourceErrors. */
export interface LdapDirectory {
  /** Never gives someone who is disabled. `onDisabled` hears of them whatever the password, as their bind may fail anyway. */
  authenticate(
    username: string,
    password: string,
    onDisabled?: (externalId: string) => void,
  ): Promise<{ person: Person; faults: GroupFaults }>;
  /** It throws rather than give a part, or nobody. */
  listPeople(options?: ListingOptions): Promise<Listing>;
  test(): Promise<ConnectionTest>;
}

export function ldapDirectory(settings: LdapSettings, now: () => number): LdapDirectory {
  async function bindService(connection: Connection): Promise<void> {
    const result = await connection.bind(settings.bindDn, settings.bindPassword);
    if (result.status === RESULT.success) return;
    throw new SourceError('unavailable', `the directory refuses bindDn and bindPassword: ${describeResult(result)}`);
  }

  /** Runs `work` with a way to connect, and closes what it opened. */
  async function within<T>(
    call: keyof typeof PATIENCE,
    signal: AbortSignal | undefined,
    work: (connect: () => Promise<Connection>) => Promise<T>,
  ): Promise<T> {
    const seconds = settings.timeoutSeconds * PATIENCE[call];
    const stop = new AbortController();
    const cancel = () => stop.abort('it was cancelled');
    const timer = setTimeout(() => stop.abort(`not finished within ${seconds} s`), seconds * 1000);
    if (signal?.aborted) cancel();
    signal?.addEventListener('abort', cancel);
    let connection: Connection | undefined;
    try {
      return await work(async () => {
        connection = await openConnection(settings, stop.signal);
        return connection;
      });
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener('abort', cancel);
      connection?.close();
    }
  }

  async function readUsers(search: Search, layout: Layout, onProgress?: (count: number) => void): Promise<Entry[]> {
    const { userBaseDn: base, userFilter: filter } = layout;
    const users = await search({ base, filter, attributes: accountAttributes(layout), onProgress });
    if (users.length > 0) return users;
    throw new SourceError('unavailable', `the directory returned nobody for ${filter} under ${base}`);
  }

  return {
    async authenticate(username, password, onDisabled) {
      requireCredentials(username, password);
      const layout = layoutOf(settings);
      return within('login', undefined, async (connect) => {
        const connection = await connect();
        const search = searcher(connection, settings);
        await bindService(connection);
        const user = await proveUser(connection, search, layout, username, password, (found) => {
          const [externalId, another] = shownValues(found, layout.idAttribute);
          if (externalId && another === undefined && isDisabled(found, now())) onDisabled?.(externalId);
        });
        // The user may be allowed to see fewer groups than a sync does.
        await bindService(connection);
        const groups = await searchGroupsOf(user, search, layout);
        const { own, faults } = await searchGroupInventory(groups, search, layout, settings.groupMappings);
        const person = personOf(user, own, layout, now());
        if (person.disabled) throw new SourceError('refused', 'the account is disabled in the directory');
        return { person, faults };
      });
    },

    async listPeople({ onProgress, signal } = {}) {
      const layout = layoutOf(settings);
      const progress = (phase: ListingProgress['phase']) => (count: number) => onProgress?.({ phase, count });
      const { users, groups } = await within('listing', signal, async (connect) => {
        const connection = await connect();
        const search = searcher(connection, settings);
        await bindService(connection);
        return {
          users: await readUsers(search, layout, progress('people')),
          groups: await search({ ...allGroups(layout), onProgress: progress('groups') }),
        };
      });
      const { groups: shown, faults } = takeGroupInventory(groups, layout, settings.groupMappings);
      const groupsOf = await indexGroups(users, groups, shown, layout);
      return { ...(await readPeople(users, groupsOf, layout, now())), faults };
    },

    test: () =>
      testConnection((step) =>
        within('listing', undefined, async (connect) => {
          const encrypted = settings.startTls || new URL(settings.url).protocol === 'ldaps:';
          const connection = await step('connect', connect, () =>
            encrypted ? "connected, and verified the server's certificate" : 'connected without encryption',
          );
          const search = searcher(connection, settings);
          await step(
            'bind',
            () => bindService(connection),
            () => `bound as ${settings.bindDn}`,
          );
          await step(
            'users',
            async () => {
              const layout = layoutOf(settings);
              return (await readUsers(search, layout)).map((user) => personOf(user, [], layout, now()));
            },
            (people) => `found ${people.length}, ${people.filter(({ disabled }) => disabled).length} of them disabled`,
          );
          const layout = layoutOf(settings);
          const { faults } = await step(
            'groups',
            async () => takeGroupInventory(await search(allGroups(layout)), layout, settings.groupMappings),
            ({ groups }) => `found ${groups.length}`,
          );
          await step(
            'mappings',
            () => {
              const fault = describeFaults(faults, layout.groupBaseDn);
              if (fault) throw new SourceError('unavailable', fault);
            },
            () => 'every mapping matches a group',
          );
        }),
      ),
  };
}
