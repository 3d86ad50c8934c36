import { createHmac, randomBytes } from 'node:crypto';
import { StartupError } from '../errors/refusal.js';
import { seal, unseal } from './sealing.js';
import type { Db } from './tables.js';

/** The two keys that never change. The master key only wraps them, so it can be replaced without touching any data. */
export interface Keyring {
  /** Seals CA keys and other stored secrets. */
  readonly data: Buffer;
  /** Keys the audit chain. */
  readonly audit: Buffer;
}

export const KEY_BYTES = 32;

export function masterKeyId(masterKey: Buffer): string {
  return createHmac('sha256', masterKey).update('certgate master key id').digest('hex').slice(0, 16);
}

export function newKeyring(): Keyring {
  return { data: randomBytes(KEY_BYTES), audit: randomBytes(KEY_BYTES) };
}

/** From then on, this master key opens the keyring. */
export async function storeKeyring(db: Db, masterKey: Buffer, keyring: Keyring): Promise<void> {
  const rows = (['data', 'audit'] as const).map((name) => ({
    masterKeyId: masterKeyId(masterKey),
    name,
    wrapped: seal(masterKey, `keyring/${name}`, keyring[name]),
  }));
  await db.insertInto('keyring').values(rows).execute();
}

export async function openKeyring(db: Db, masterKey: Buffer): Promise<Keyring> {
  const rows = await db.selectFrom('keyring').selectAll().where('masterKeyId', '=', masterKeyId(masterKey)).execute();
  const open = (name: keyof Keyring): Buffer => {
    const row = rows.find((candidate) => candidate.name === name);
    if (!row)
      throw new StartupError(
        'This master key does not open the database. Use the one that set-up wrote, or the one that replaced it.',
      );
    return unseal(masterKey, `keyring/${name}`, row.wrapped);
  };
  return { data: open('data'), audit: open('audit') };
}
