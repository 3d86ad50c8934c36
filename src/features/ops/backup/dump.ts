import type { Readable } from 'node:stream';
import { sql } from 'kysely';
import type { Actor } from '../../../core/callers/caller.js';
import { VERSION } from '../../../core/config/version.js';
import { openDatabase, PATIENT } from '../../../core/db/database.js';
import { dataKeyId, type Keyring, mapKeys, namedKeys } from '../../../core/db/keyring.js';
import type { Db } from '../../../core/db/tables.js';
import { actsAsSuperAdmin } from '../../../core/delegation/powers.js';
import { forbidden, unavailable } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import { type Batch, type Manifest, writeContents } from './contents.js';
import { copiedTables, prepareForCopying, relationsIn } from './tables.js';

const ROWS_PER_BATCH = 500;

/** The keys that open this very snapshot. */
async function keysFor(tx: Db, keyring: Keyring): Promise<Manifest['keys']> {
  const { rows } = await sql<{ ids: string[] }>`
    select array_remove(array[key_id, previous_key_id], null) as ids from data_key_state`.execute(tx);
  const keys = namedKeys(keyring);
  const held = [keys.data, keys.previousData ?? []].flat().map(dataKeyId);
  // Before its first replacement, the database names no key.
  if ((rows[0]?.ids ?? held.slice(0, 1)).join() !== held.join()) {
    throw unavailable('DATA_KEY_UNAVAILABLE', 'the data key was replaced just now; take the backup again');
  }
  return mapKeys(keys, (key) => key.toString('base64'));
}

/** Every table as of one moment, without a lock that a write would wait for. */
async function* snapshot({ connection, keyring, clock }: Core): AsyncGenerator<Manifest | Batch> {
  const db = openDatabase(connection, PATIENT);
  try {
    const tx = await db.withoutPlugins().startTransaction().setIsolationLevel('repeatable read').execute();
    try {
      await prepareForCopying(tx);
      const head = sql<Pick<Manifest, 'revision' | 'migration'>>`
        select revision, (select max(name) from kysely_migration) as migration from revision`;
      const keys = await keysFor(tx, keyring);
      const { foreign: foreignTables } = await relationsIn(tx);
      for (const row of (await head.execute(tx)).rows) {
        yield { createdAt: new Date(clock()).toISOString(), certgateVersion: VERSION, ...row, foreignTables, keys };
      }
      for (const table of await copiedTables(tx)) {
        await sql`declare copied no scroll cursor for select (stored.*)::text as text from ${sql.id(table)} stored`.execute(
          tx,
        );
        for (let more = true; more; ) {
          const { rows } = await sql<{ text: string }>`fetch ${sql.lit(ROWS_PER_BATCH)} from copied`.execute(tx);
          if (rows.length > 0) yield { table, rows: rows.map(({ text }) => text) };
          more = rows.length === ROWS_PER_BATCH;
        }
        await sql`close copied`.execute(tx);
      }
    } finally {
      await tx.rollback().execute();
    }
  } finally {
    await db.destroy();
  }
}

/** Records that a backup is being taken, and gives its bytes. */
export async function takeBackup(core: Core, actor: Actor, passphrase: string): Promise<Readable> {
  await core.write(
    actor,
    (unit) => {
      // With its passphrase a backup yields every key, so holding the action is not enough.
      if (!actsAsSuperAdmin(unit) || unit.caller?.credential.temporary) {
        throw forbidden('SUPER_ADMIN_ONLY', 'only a super_admin takes a backup, and not with temporary credentials');
      }
      unit.audit('system:Backup', 'system');
    },
    { action: 'system:Backup' },
  );
  return writeContents(snapshot(core), passphrase);
}
