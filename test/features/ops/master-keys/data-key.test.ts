import { copyFileSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { sql } from 'kysely';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { SYSTEM } from '../../../../src/core/callers/caller.js';
import { loadConfig } from '../../../../src/core/config/load.js';
import { readMasterKey } from '../../../../src/core/data-dir/master-key.js';
import { openKeyring } from '../../../../src/core/db/keyring.js';
import { unsealWith } from '../../../../src/core/db/sealing.js';
import { unfinishedLogins } from '../../../../src/features/authn/logins/unfinished.js';
import { secretOf as sourceSecretOf } from '../../../../src/features/authn/sources/connectors.js';
import {
  beginTry,
  continueTry,
  keepRefreshToken,
  refreshTokensOf,
} from '../../../../src/features/authn/sources/refresh-tokens.js';
import { sourceRecords } from '../../../../src/features/authn/sources/tables.js';
import { catalogRows, putCatalog, urlOf } from '../../../../src/features/authz/catalogs/catalogs.js';
import { relationsIn } from '../../../../src/features/ops/backup/tables.js';
import { beginReplacement } from '../../../../src/features/ops/master-keys/replace-data-key.js';
import { SEALED_COLUMNS, unlistedColumns } from '../../../../src/features/ops/master-keys/sealed-columns.js';
import { openNode } from '../../../../src/server/node.js';
import { restoreBackup } from '../../../../src/server/restore.js';
import { runHere } from '../../../cli/harness.js';
import { adminEnv, scratchDir, toFlags } from '../../../support/command.js';
import { newAccessKey, newSession, send, sign } from '../../../support/keys.js';
import { startOidc } from '../../../support/oidc.js';
import { createDatabase } from '../../../support/postgres.js';
import { outcome } from '../../../support/server.js';
import { enrollFactor } from '../../authn/logins/authenticator.js';
import { startLoginServer } from '../../authn/logins/people.js';
import { AcmeClient, outcome as acmeOutcome, bind, createActive } from '../../pki/acme/client.js';

const scratch = scratchDir();
const [newKeyFile, secondFile, oldKeyFile] = ['new.key', 'second.key', 'old.key'].map((name) => join(scratch, name));
const CATALOG_URL = 'postgres://reader:secret@127.0.0.1:1/lake';
const PASSPHRASE = 'a passphrase of its own';
let [one, two, oidc, accessKey, session, binding, login, phone] = [];

const masterKey = (...args) =>
  runHere(
    ['master-key', ...args, '--json', ...toFlags({ dataDir: one.dataDir, databaseUrl: one.config.databaseUrl })],
    {},
  );
const signedCall = async (node, key) => outcome(send(node, await sign(node, key, { path: '/v1/whoami' })));
const warnings = async (node) => (await node.admin.ok.get('/v1/status')).warnings.map(({ code }) => code);
const report = (node) => node.runJob("report this node's master key");
const sourceOf = ({ replica }) => sourceRecords.in(replica.entities).get('sso');

async function tryProviderToken(core) {
  const [{ linkId }] = await refreshTokensOf(core, sourceOf(core));
  return beginTry(core, sourceOf(core), linkId);
}

/** By column, how many secrets there are, and how many of them this key opens. */
async function census(db, key) {
  const counts = {};
  for (const { table, column, key: id = 'id', place = `'${table}/' || ${id}` } of SEALED_COLUMNS) {
    const query = `select ${place} as place, ${column} as sealed from ${table} where ${column} is not null`;
    const { rows } = await sql.raw(query).execute(db);
    counts[table] = { all: rows.length, opened: rows.filter((row) => unsealWith(key, row.place, row.sealed)).length };
  }
  return counts;
}

async function expectAllUnder(db, key) {
  for (const [table, { all, opened }] of Object.entries(await census(db, key))) {
    expect(all, `this test must put a secret into ${table}`).toBeGreaterThan(0);
    expect(opened, `the secrets in ${table}`).toBe(all);
  }
}

beforeAll(async () => {
  one = await startLoginServer();
  for (const copy of [secondFile, oldKeyFile]) copyFileSync(join(one.dataDir, 'master.key'), copy);
  two = await startLoginServer({ masterKeyFile: secondFile }, { beside: one });
  oidc = await startOidc({ redirectUris: ['https://localhost/unused'] });
  const { core, admin } = one;

  await createActive(one, 'machine');
  accessKey = await newAccessKey(one, 'machine');
  session = await newSession(one, accessKey);
  binding = await bind(admin, 'machine');
  await admin.ok.post('/v1/authorities/requests', {});
  await admin.ok.put('/v1/webhooks/quiet', { url: one.urls.http, events: ['authority.revoked'] });
  await admin.ok.put('/v1/sources/sso', oidc.settings({ syncIntervalSeconds: 86_400 }));
  await keepRefreshToken(core, sourceOf(core), 'someone', "the provider's token");
  await unfinishedLogins(core, 'test').keep('state', { source: 'sso', pending: { expiresAt: Date.now() + 3_600_000 } });
  await core.write(SYSTEM, (unit) => {
    // More than one write's worth.
    for (let count = 0; count < 205; count++) putCatalog(unit, core.keyring, `lake${count}`, CATALOG_URL);
  });
  await one.addUser('ann');
  phone = await enrollFactor([one, two], (await one.logIn('ann')).byToken, 'ann');
  login = await one.logIn('ann', { code: phone.next() });
});
afterAll(async () => {
  await two?.stop();
  await Promise.all([one?.stop(), oidc?.destroy()]);
  rmSync(scratch, { recursive: true, force: true });
});

describe('the list of sealed columns', () => {
  it('has every column of the schema that is named as one', async () => {
    const { db } = one.core;
    expect(await unlistedColumns(db, (await relationsIn(db)).own)).toEqual([]);
    await sql`create table newcomer (sealed_token text)`.execute(db);
    expect(await unlistedColumns(db, ['newcomer'])).toEqual(['newcomer.sealed_token']);
    await sql`drop table newcomer`.execute(db);
  });

  it('accounts for every file that seals, or that derives a key from the data key', () => {
    const root = new URL('../../../../src/', import.meta.url);
    const users = readdirSync(root, { recursive: true })
      .filter((file) => /^(?!core\/db\/|features\/ops\/master-keys\/).*\.ts$/.test(file))
      .filter((file) => /\bseal\(|\bdata\.(current|previous|pair)\b/.test(readFileSync(new URL(file, root), 'utf8')));
    // A file that is new here needs its column in SEALED_COLUMNS, or must fail safely when the key is replaced.
    expect(users.sort()).toEqual([
      'features/authn/access-keys/secrets.ts',
      'features/authn/logins/refresh-tokens.ts',
      'features/authn/logins/second-factor-routes.ts',
      'features/authn/logins/token-keys.ts',
      'features/authn/logins/unfinished.ts',
      'features/authn/sources/refresh-tokens.ts',
      'features/authn/sources/settings.ts',
      'features/authz/catalogs/catalogs.ts',
      'features/ops/webhooks/tables.ts',
      'features/pki/acme/bindings.ts',
      'features/pki/acme/nonces.ts',
      'features/pki/authority/keys.ts',
    ]);
  });
});

describe('replacing the data key', () => {
  it('waits until one master key is left, and every node has it', async () => {
    const { oldId } = JSON.parse((await masterKey('add', newKeyFile)).stdout);
    copyFileSync(newKeyFile, join(one.dataDir, 'master.key'));
    await Promise.all([one, two].map(report));
    expect((await masterKey('replace-data-key')).stderr).toContain(`master-key retire ${oldId}`);
    await masterKey('retire', oldId, '--force');
    expect((await masterKey('replace-data-key')).stderr).toContain(`could not open the new key`);
    copyFileSync(newKeyFile, secondFile);
    await report(two);
  });

  it('reseals every secret while both nodes serve, and leaves the old key nothing to open or to sign', async () => {
    const { db, keyring } = one.core;
    const oldKey = keyring.data.current;
    await expectAllUnder(db, oldKey);
    const client = new AcmeClient(two);
    const oldNonce = await client.nonce();

    const outcomes = new Set();
    let replacing = true;
    const traffic = [one, two].map(async (node, index, nodes) => {
      while (replacing) {
        outcomes.add(await signedCall(node, accessKey));
        outcomes.add(await signedCall(nodes[1 - index], await newSession(node, accessKey)));
      }
    });
    const { code, stdout } = await masterKey('replace-data-key');
    replacing = false;
    await Promise.all(traffic);
    expect({ code, outcomes: [...outcomes] }).toEqual({ code: 0, outcomes: ['200'] });
    expect(JSON.parse(stdout)).toMatchObject({ resumed: false, unreadable: [] });

    const stored = (await openKeyring(db, readMasterKey(newKeyFile))).data;
    expect(stored.previous).toBeUndefined();
    await expectAllUnder(db, stored.current);
    expect(Object.values(await census(db, oldKey)).filter(({ opened }) => opened > 0)).toEqual([]);
    for (const { core } of [one, two]) {
      await core.replica.current();
      expect(core.keyring.data.pair).toEqual({ current: stored.current });
    }
    const refresh = ({ refreshToken }) => outcome(two.anonymous.post('/admin/api/auth/refresh', { refreshToken }));
    expect(await refresh(login)).toBe('401 INVALID_TOKEN');
    expect(await refresh(await two.logIn('ann', { code: phone.next() }))).toBe('200');
    expect(acmeOutcome(await client.post('new-account', {}, { nonce: oldNonce }))).toBe('400 badNonce');
  });

  it('has kept each secret as it was, and the audit chain whole', async () => {
    const { core } = two;
    await core.replica.current();
    expect(await signedCall(two, session)).toBe('200');
    expect((await new AcmeClient(two).register(binding)).status).toBe(201);
    expect(await outcome((await two.identity('afterwards')).get('/v1/whoami'))).toBe('200');
    expect(sourceSecretOf(core.keyring, sourceOf(core))).toBe(oidc.settings().clientSecret);
    expect((await tryProviderToken(core)).token).toBe("the provider's token");
    expect((await unfinishedLogins(core, 'test').poll('state')).source).toBe('sso');
    expect(urlOf(core.keyring, catalogRows.in(core.replica.entities).get('lake204'))).toBe(CATALOG_URL);
    expect(await two.admin.ok.post('/v1/audit/verify')).toMatchObject({ ok: true });
    await bind(two.admin, 'machine');
  });

  it("lets a sync that is under way store the provider's rotated token, unless a login has brought another", async () => {
    const { core } = two;
    const spent = await tryProviderToken(core);
    expect((await masterKey('replace-data-key')).code).toBe(0);
    const rotated = await continueTry(core, spent, 'the rotated token');
    expect((await tryProviderToken(core)).token).toBe('the rotated token');
    expect(await continueTry(core, rotated)).toEqual(rotated);

    await keepRefreshToken(core, sourceOf(core), 'someone', "a login's token");
    expect(await continueTry(core, rotated, 'too late')).toBeUndefined();
    expect((await tryProviderToken(core)).token).toBe("a login's token");
  });

  it('that was cut short leaves all working, is warned of, survives a backup, and is finished by the same command', async () => {
    await beginReplacement(one.core, { masterKey: readMasterKey(newKeyFile), replicatedTables: [], force: false });
    const newer = await newAccessKey(one, 'machine');
    expect([await signedCall(two, accessKey), await signedCall(two, newer)]).toEqual(['200', '200']);
    expect(await warnings(two)).toContain('DATA_KEY_RESEALING');

    const [file, database] = [join(scratch, 'backup'), await createDatabase()];
    onTestFinished(() => database.drop());
    await runHere(['backup', file], { ...adminEnv(one), CERTGATE_BACKUP_PASSPHRASE: PASSPHRASE });
    const settings = { dataDir: join(scratch, 'restored'), databaseUrl: database.url };
    const config = loadConfig({ ...settings, logLevel: 'error' }, {});
    await restoreBackup(config, file, PASSPHRASE);
    const finished = await runHere(['master-key', 'replace-data-key', '--json', ...toFlags(settings)], {});
    expect(JSON.parse(finished.stdout)).toMatchObject({ resumed: true, unreadable: [] });
    const restored = await openNode(config, 'borrow');
    await expectAllUnder(restored.core.db, restored.core.keyring.data.current).finally(restored.stop);

    await sql`update unfinished_logins set sealed = 'v1.damaged'`.execute(one.core.db);
    const result = JSON.parse((await masterKey('replace-data-key')).stdout);
    expect(result).toMatchObject({ resumed: true, unreadable: [expect.stringMatching(/^unfinished_logins\//)] });
    expect(await warnings(two)).not.toContain('DATA_KEY_RESEALING');
  });

  it('leaves a node with another master key no data key at all, until it is given the right one', async () => {
    const machine = await one.identity('by-certificate');
    copyFileSync(oldKeyFile, secondFile);
    await report(two);
    expect((await masterKey('replace-data-key', '--force')).code).toBe(0);
    expect(await signedCall(two, accessKey)).toBe('503 DATA_KEY_UNAVAILABLE');
    expect(await outcome(two.withCertificate(machine).get('/v1/whoami'))).toBe('200');
    expect(await warnings(two)).toContain('DATA_KEY_UNAVAILABLE');
    copyFileSync(newKeyFile, secondFile);
    await vi.waitFor(async () => expect(await signedCall(two, accessKey)).toBe('200'), {
      timeout: 30_000,
      interval: 200,
    });
  });
});
