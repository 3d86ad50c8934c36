import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { sql } from 'kysely';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { MIGRATIONS } from '../../migrations/index.js';
import { SYSTEM } from '../../src/core/callers/caller.js';
import { loadConfig } from '../../src/core/config/load.js';
import { credentialFilters, findCredentials, showCredential } from '../../src/core/lineage/credentials.js';
import { pruneLineage } from '../../src/core/lineage/prune.js';
import { deleteKey, keyWithId } from '../../src/features/authn/access-keys/keys.js';
import { revokeLeakedKey } from '../../src/features/authn/access-keys/leaked-key.js';
import { offboard } from '../../src/features/authn/incidents/offboard.js';
import { endWhatPasswordsObtained } from '../../src/features/authn/logins/leaked-password.js';
import { revokeOnRequest } from '../../src/features/pki/certificates/revocation-request.js';
import { revokeToken } from '../../src/features/pki/enrollment/revoke-token.js';
import { openNode } from '../../src/server/node.js';
import { restoreBackup } from '../../src/server/restore.js';
import { scratchDir } from '../support/command.js';
import { credentialsWithoutLineage } from '../support/lineage.js';
import { createDatabase } from '../support/postgres.js';
import { PASSPHRASE, RELEASES } from './release.js';

// The release that had no lineage, seen on the day of its backup, while its credentials worked.

const RELEASE = join(RELEASES, '010-operations');
const [token] = JSON.parse(readFileSync(`${RELEASE}.json`, 'utf8')).replies['/v1/enrollment-tokens'].items;
const thatDay = Date.parse(token.createdAt) + 60_000;
const dataDir = scratchDir();
let database;
let node;
let credentials;

// Two keys that the backup lacks. The first is older than the person's present password. The second was obtained by
// "paused", whose own certificate the admin obtained.
const [BEFORE_PASSWORD_CHANGE, AT_TWO_REMOVES] = ['AKIABEFOREPASSWORD00', 'AKIAATTWOREMOVES0000'];
const MORE_HISTORY = `
  update identities set created_at = created_at - interval '2 days' where name = 'person';
  insert into access_keys
  select more.id, owner.id, '', more.id, '', false, array(select id from identities where name = more.obtainer), true,
    null, owner.created_at + more.age
  from (values
    ('${BEFORE_PASSWORD_CHANGE}', 'person', null, interval '1 day'),
    ('${AT_TWO_REMOVES}', 'person', 'paused', interval '2 days 30 seconds')
  ) more (id, owner, obtainer, age) join identities owner on owner.name = more.owner;
  set constraints all immediate;
  set constraints all deferred;`;

beforeAll(async () => {
  const lineage = MIGRATIONS['011-lineage'];
  MIGRATIONS['011-lineage'] = {
    up: (db) =>
      sql
        .raw(MORE_HISTORY)
        .execute(db)
        .then(() => lineage.up(db)),
  };
  database = await createDatabase();
  const config = loadConfig({ dataDir, databaseUrl: database.url, logLevel: 'error' }, {});
  // Other test files share this list of migrations.
  await restoreBackup(config, `${RELEASE}.backup`, PASSPHRASE).finally(() => {
    MIGRATIONS['011-lineage'] = lineage;
  });
  node = await openNode(config, 'borrow', { clock: () => thatDay });
  const { db, credentialKinds, replica } = node.core;
  const working = await findCredentials(db, credentialKinds, thatDay, { where: [credentialFilters.works(thatDay)] });
  credentials = working.map((credential) => showCredential(replica.entities, credential));
});
afterAll(async () => {
  await node?.stop();
  await database.drop();
  rmSync(dataDir, { recursive: true, force: true });
});

const label = ({ kind, identity }) => `${kind} of ${identity}`;
const find = (wanted) => credentials.find((credential) => label(credential) === wanted);

/** Runs a remedy without the rules, which would keep the only admin, and takes it back. */
async function rehearse(remedy) {
  let result;
  const takenBack = new Error('only a rehearsal');
  const write = node.core.write(SYSTEM, async (unit) => {
    result = await remedy(unit, node.core.credentialKinds);
    throw takenBack;
  });
  await expect(write).rejects.toBe(takenBack);
  return result;
}
const compromise = (what) =>
  rehearse((unit, kinds) => revokeOnRequest(unit, kinds, find(what).id, { reason: 'keyCompromise' }));

test('every stored credential is in the inventory, with the parent that was known', async () => {
  expect(await credentialsWithoutLineage(node.core)).toEqual([]);
  expect(find('certificate of node-1')).toMatchObject({ parent: token.id, obtainedBy: ['admin'] });
  expect(find('login of person').parent).toBe(find('password of person').id);
});

test("a compromise takes all that the key's identity obtained later, for itself or for others", async () => {
  const { ended } = await compromise('certificate of admin');
  const later = credentials.filter(({ id }) => id !== BEFORE_PASSWORD_CHANGE);
  expect(ended.map(({ id }) => id)).toEqual(expect.arrayContaining(later.map(({ id }) => id)));
});

test('a credential names those who had a hand in the credentials of its obtainer', () => {
  expect(credentials.find(({ id }) => id === AT_TWO_REMOVES).obtainedBy).toEqual(['paused', 'admin']);
});

test('a guessed password takes what the person obtained before it was last changed', async () => {
  const { ended } = await rehearse((unit, kinds) =>
    endWhatPasswordsObtained(unit, kinds, unit.entities.identityNamed('person'), undefined),
  );
  expect(ended.map(({ id }) => id)).toContain(BEFORE_PASSWORD_CHANGE);
});

test('and nothing of those whom it had no hand in', async () => {
  const { ended } = await compromise('certificate of node-1');
  expect(ended.map(label).sort()).toEqual(['acmeBinding of node-1', 'certificate of node-1']);
});

test('a token still knows whom it enrolled', async () => {
  expect((await rehearse((unit, kinds) => revokeToken(unit, kinds, token.id, {}))).suspended).toEqual(['node-1']);
});

test('the audit log tells who gave the grants, memberships and roles', async () => {
  const { changes, remaining } = await rehearse((unit, kinds) =>
    offboard(unit, kinds, unit.entities.identityNamed('admin'), {}),
  );
  expect(changes.map(({ subject, description }) => `${Object.values(subject)}: ${description}`)).toEqual([
    'fleet: read, delete on the volume group ops',
    'node-1: membership of the group fleet',
    'paused: the role deployer',
  ]);
  expect(remaining.map(label).sort()).toEqual(['certificate of node-1', 'certificate of paused']);
});

// It changes the installation, so it comes last.
test('a key that was deleted and pruned still leads to what its identity obtained later', async () => {
  const { db, write, credentialKinds } = node.core;
  await write(SYSTEM, (unit) => deleteKey(unit, keyWithId(unit.entities, BEFORE_PASSWORD_CHANGE)));
  await pruneLineage(db, credentialKinds, thatDay);
  const { ended } = await rehearse((unit, kinds) => revokeLeakedKey(unit, kinds, BEFORE_PASSWORD_CHANGE, undefined));
  expect(ended.map(label)).toContain('login of person');
});
