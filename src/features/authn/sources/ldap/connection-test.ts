import type { ConnectionTest, LdapSettings } from '../../../../api/source-settings.js';
import { nameFault } from '../../../../policy/model/names.js';
import { testConnection } from '../connection-test.js';
import { namedGroups } from '../group-keys.js';
import { describeMissing } from '../missing-groups.js';
import { SourceError } from '../person.js';
import { findMissing, inventoryOf } from './group-inventory.js';
import { groupsWithMembers } from './groups.js';
import { layoutOf } from './layout.js';
import { returnedNobody, userQuery } from './listing.js';
import { readPeople } from './people.js';
import type { Search } from './search.js';
import { onServer } from './servers.js';

async function countUsers(search: Search, settings: LdapSettings, now: number): Promise<string> {
  const layout = layoutOf(settings);
  const users = await search(userQuery(layout));
  if (users.length === 0) throw new SourceError('unavailable', returnedNobody(layout));
  const { people, unreadable } = await readPeople(users, async () => [], layout, now);
  if (unreadable[0]) throw new SourceError('unavailable', unreadable[0].why);
  const counts = `found ${people.length}, ${people.filter(({ disabled }) => disabled).length} of them disabled`;
  const misnamed = people.filter(({ name }) => nameFault(name));
  if (!misnamed[0]) return counts;
  return `${counts}; ${misnamed.length} cannot be identities, such as ${JSON.stringify(misnamed[0].name)}`;
}

export function testServer(settings: LdapSettings, url: string, now: () => number): Promise<ConnectionTest> {
  const encrypted = settings.startTls || new URL(url).protocol === 'ldaps:';
  return testConnection((step) =>
    onServer(settings, url, { patience: 'listing' }, async (connect) => {
      const { search, bindReader } = await step('connect', connect, () =>
        encrypted ? "connected, and verified the server's certificate" : 'connected without encryption',
      );
      await step('bind', bindReader, () => (settings.bindDn ? `bound as ${settings.bindDn}` : 'bound anonymously'));
      await step('users', () => countUsers(search, settings, now()), String);
      const layout = layoutOf(settings);
      const readGroups = () => search(groupsWithMembers(layout));
      const groups = await step('groups', readGroups, ({ length }) => `found ${length}`);
      const requireMapped = async () => {
        const missing = await findMissing(namedGroups(settings), inventoryOf(groups, layout), search, layout);
        if (missing.length > 0) throw new SourceError('unavailable', describeMissing(missing).join('; '));
      };
      await step('mappings', requireMapped, () => 'every mapping matches a group');
    }),
  );
}
