import { statSync } from 'node:fs';
import { hostname } from 'node:os';
import { resolve } from 'node:path';
import { DAY_MS } from '../../../api/time.js';
import type { Config } from '../../../core/config/config.js';
import { dataFiles } from '../../../core/data-dir/files.js';
import { readMasterKey } from '../../../core/data-dir/master-key.js';
import { type Keyring, masterKeyId, storeKeyring } from '../../../core/db/keyring.js';
import type { Db } from '../../../core/db/tables.js';
import { conflict, notFound } from '../../../core/errors/refusal.js';
import type { Core, Job } from '../../../core/plugin/core.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';

// A node needs the master key only to start and to open a new data key. So what counts is the key that its file holds,
// not the one that it started with.

declare module '../../../core/db/tables.js' {
  interface Tables {
    masterKeyFiles: { host: string; file: string; masterKeyId: string; seenAt: Date };
  }
}

const REPORT_MS = 600_000;
/** A node that has been silent for longer is taken to be gone. */
const REMEMBERED_MS = DAY_MS;

export interface MasterKeyUse {
  readonly id: string;
  /** As `host:file`. */
  readonly nodes: string[];
}

/** Gives the function that tells which master key this node would start with. */
export function watchMasterKey(config: Config): () => Buffer | undefined {
  const file = dataFiles(config).masterKey;
  // A pipe can be read only once, and reading it again would block.
  const isFile = statSync(file, { throwIfNoEntry: false })?.isFile();
  let key: Buffer | undefined;
  const look = () => {
    try {
      if (isFile) key = readMasterKey(file);
    } catch {
      // The file may be there only while the node starts. What it last held is what it will hold next time.
    }
    return key;
  };
  look();
  return look;
}

/** Tells the others which master key this node would start with. */
export function reportMasterKey({ config, db, clock }: Core, masterKey: () => Buffer | undefined): Job {
  const file = resolve(dataFiles(config).masterKey);
  let reported = { id: '', at: 0 };
  const run = async () => {
    const key = masterKey();
    const id = key && masterKeyId(key);
    if (id === undefined || (id === reported.id && clock() - reported.at < REPORT_MS)) return;
    const seen = { masterKeyId: id, seenAt: new Date(clock()) };
    await db
      .insertInto('masterKeyFiles')
      .values({ host: hostname(), file, ...seen })
      .onConflict((clash) => clash.columns(['host', 'file']).doUpdateSet(seen))
      .execute();
    reported = { id: seen.masterKeyId, at: clock() };
  };
  return { name: "report this node's master key", everyMs: 1000, run };
}

export async function recentMasterKeyFiles(db: Db, now: number): Promise<{ node: string; masterKeyId: string }[]> {
  const files = await db
    .selectFrom('masterKeyFiles')
    .selectAll()
    .where('seenAt', '>', new Date(now - REMEMBERED_MS))
    .execute();
  return files.map((row) => ({ node: `${row.host}:${row.file}`, masterKeyId: row.masterKeyId }));
}

export async function listMasterKeys(db: Db, now: number): Promise<MasterKeyUse[]> {
  const keys = await db.selectFrom('keyring').select('masterKeyId').distinct().orderBy('masterKeyId').execute();
  const files = await recentMasterKeyFiles(db, now);
  return keys.map(({ masterKeyId: id }) => ({
    id,
    nodes: files.filter((file) => file.masterKeyId === id).map(({ node }) => node),
  }));
}

/** From here on this key opens the database too. Adding it again changes nothing. */
export async function addMasterKey(unit: UnitOfWork, keyring: Keyring, key: Buffer): Promise<void> {
  const id = masterKeyId(key);
  if ((await listMasterKeys(unit.tx, unit.now)).some((known) => known.id === id)) return;
  await storeKeyring(unit.tx, key, keyring);
  unit.audit('system:RotateMasterKey', `master-key:${id}`, { step: 'add' });
}

/** `heldId` is the key in the operator's hand. It has to be another, so a key that opens the database always remains. */
export async function retireMasterKey(unit: UnitOfWork, id: string, heldId: string, force: boolean): Promise<void> {
  const keys = await listMasterKeys(unit.tx, unit.now);
  const key = keys.find((known) => known.id === id);
  if (!key)
    throw notFound('MASTER_KEY_NOT_FOUND', 'there is no master key with that id; see `certgate master-key list`');
  if (id === heldId || !keys.some((known) => known.id === heldId)) {
    throw conflict('MASTER_KEY_IN_USE', 'run this with a master key that stays, given by --master-key-file');
  }
  if (key.nodes.length > 0 && !force) {
    const nodes = key.nodes.join(', ');
    throw conflict(
      'MASTER_KEY_IN_USE',
      `these nodes could not start again: ${nodes}. Give them the new key, or use --force`,
    );
  }
  await unit.tx.deleteFrom('keyring').where('masterKeyId', '=', id).execute();
  unit.audit('system:RotateMasterKey', `master-key:${id}`, { step: 'retire', nodes: key.nodes });
}
