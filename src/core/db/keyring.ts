import { createHmac, randomBytes } from 'node:crypto';
import { StartupError } from '../errors/refusal.js';
import { DataKeys, seal, unseal } from './sealing.js';
import type { Db } from './tables.js';

/** The keys that the master key wraps. It does nothing else, so it can be replaced without touching any data. */
export interface Keyring {
  /** Seals CA keys and other stored secrets. */
  readonly data: DataKeys;
  /** Keys the audit chain, and never changes. */
  readonly audit: Buffer;
}

/** A keyring's keys under the names that the database and backups give them. */
export interface NamedKeys<Key = Buffer> {
  readonly data: Key;
  readonly previousData?: Key | undefined;
  readonly audit: Key;
}

export const KEY_BYTES = 32;

const keyId = (key: Buffer, kind: string) =>
  createHmac('sha256', key).update(`certgate ${kind} key id`).digest('hex').slice(0, 16);

export const masterKeyId = (masterKey: Buffer): string => keyId(masterKey, 'master');
export const dataKeyId = (dataKey: Buffer): string => keyId(dataKey, 'data');

export function namedKeys({ data, audit }: Keyring): NamedKeys {
  return { data: data.current, ...(data.previous && { previousData: data.previous }), audit };
}

export function mapKeys<From, To>(
  { data, previousData, audit }: NamedKeys<From>,
  map: (key: From) => To,
): NamedKeys<To> {
  return { data: map(data), ...(previousData && { previousData: map(previousData) }), audit: map(audit) };
}

export function keyringOf({ data, previousData, audit }: NamedKeys): Keyring {
  return { data: new DataKeys({ current: data, previous: previousData }), audit };
}

export const newKeyring = (): Keyring => keyringOf({ data: randomBytes(KEY_BYTES), audit: randomBytes(KEY_BYTES) });

export const wrappingPlace = (name: keyof NamedKeys): string => `keyring/${name}`;

export const wrapKey = (masterKey: Buffer, name: keyof NamedKeys, key: Buffer): string =>
  seal({ current: masterKey }, wrappingPlace(name), key);

/** From then on, this master key opens the keyring. */
export async function storeKeyring(db: Db, masterKey: Buffer, keyring: Keyring): Promise<void> {
  const rows = Object.entries(namedKeys(keyring)).map(([name, key]) => ({
    masterKeyId: masterKeyId(masterKey),
    name,
    wrapped: wrapKey(masterKey, name as keyof NamedKeys, key),
  }));
  await db.insertInto('keyring').values(rows).execute();
}

export async function openKeyring(db: Db, masterKey: Buffer): Promise<Keyring> {
  const rows = await db.selectFrom('keyring').selectAll().where('masterKeyId', '=', masterKeyId(masterKey)).execute();
  const open = (name: keyof NamedKeys): Buffer | undefined => {
    const row = rows.find((candidate) => candidate.name === name);
    return row && unseal({ current: masterKey }, wrappingPlace(name), row.wrapped);
  };
  const [data, audit] = [open('data'), open('audit')];
  if (!data || !audit) {
    throw new StartupError(
      'This master key does not open the database. Use the one that set-up wrote, or the one that replaced it.',
    );
  }
  return keyringOf({ data, previousData: open('previousData'), audit });
}
