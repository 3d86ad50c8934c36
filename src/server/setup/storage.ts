import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { sql } from 'kysely';
import type pg from 'pg';
import type { Logger } from 'pino';
import type { Config } from '../../core/config/config.js';
import { dataFiles, removeDurably, wasSetUp, writeDurably } from '../../core/data-dir/files.js';
import { readMasterKey } from '../../core/data-dir/master-key.js';
import { ClockWatch, recordTime } from '../../core/db/clock-watch.js';
import { openDatabase, PATIENT } from '../../core/db/database.js';
import { borrowEmbeddedPostgres, hasEmbeddedCluster, startEmbeddedPostgres } from '../../core/db/embedded/postgres.js';
import { type Keyring, openKeyring } from '../../core/db/keyring.js';
import { isSetUp, migrate } from '../../core/db/migrate.js';
import { refuseOlderSchema } from '../../core/db/schema.js';
import type { Db } from '../../core/db/tables.js';
import { connectionTo } from '../../core/db/url.js';
import { StartupError } from '../../core/errors/refusal.js';
import type { Capability } from '../../core/plugin/core.js';
import { explainStartFailure, mayPass } from './failures.js';
import { setUp } from './set-up.js';

/**
 * `init` sets up an outside database, and `serve` the embedded one. `borrow` is for commands that run beside `serve`,
 * and neither sets up nor migrates.
 */
export type Purpose = 'serve' | 'init' | 'borrow';

/** A database that is set up and migrated, and the keys to it. */
export interface Storage {
  readonly connection: pg.ClientConfig;
  readonly keyring: Keyring;
  /** Close every connection first. */
  stop(): Promise<void>;
}

export interface StorageOptions {
  readonly config: Config;
  readonly purpose: Purpose;
  readonly capabilities: readonly Capability[];
  readonly log: Logger;
  readonly signal?: AbortSignal | undefined;
}

const RECONNECT_PAUSE_MS = 1000;

function nothingThere(config: Config): StartupError {
  const advice = config.databaseUrl
    ? 'Check --database-url, or restore a backup.'
    : 'Restore a backup, or give --database-url if the database is an outside one.';
  if (wasSetUp(config) || hasEmbeddedCluster(config.dataDir)) {
    const what = `${config.dataDir} was set up before, but the database is empty or gone`;
    return new StartupError(`${what}. certgate will not make a new CA or admin; restore a backup to go on. ${advice}`);
  }
  const command = config.databaseUrl ? 'certgate init' : 'certgate serve';
  return new StartupError(`The database is not set up. Run \`${command}\` for a new one, or restore a backup.`);
}

function maySetUp({ config, purpose }: StorageOptions): boolean {
  if (purpose === 'borrow' || (purpose === 'serve' && config.databaseUrl)) return false;
  return existsSync(dataFiles(config).settingUp) || !(wasSetUp(config) || hasEmbeddedCluster(config.dataDir));
}

const beginSetUp = (config: Config) => writeDurably(dataFiles(config).settingUp, '', 0o644);

async function connect(options: StorageOptions, settingUp: boolean): Promise<Omit<Storage, 'keyring'>> {
  const { config, purpose, log } = options;
  const { dataDir, databaseUrl } = config;
  if (databaseUrl) return { connection: connectionTo(databaseUrl), stop: async () => {} };
  if (purpose === 'init') throw new StartupError('init needs --database-url. The embedded database sets itself up.');
  if (settingUp) beginSetUp(config);
  else if (!hasEmbeddedCluster(dataDir)) throw nothingThere(config);
  if (purpose === 'borrow') return borrowEmbeddedPostgres(dataDir);
  return startEmbeddedPostgres({ dataDir, create: settingUp, warn: (message) => log.warn(message) });
}

/** After a power cut or in a container, a node may well start before its database does. */
async function awaitDatabase(db: Db, { log, signal }: StorageOptions): Promise<void> {
  let lastSaid: string | undefined;
  for (;;) {
    try {
      await sql`select`.execute(db);
      return;
    } catch (error) {
      if (!mayPass(error) || signal?.aborted) throw error;
      const { message } = explainStartFailure(error);
      if (message !== lastSaid) log.warn(`${message}. Waiting for it.`);
      lastSaid = message;
    }
    await sleep(RECONNECT_PAUSE_MS);
  }
}

/** A CA that is made by a wrong clock is of no use. */
async function requireRightClock(db: Db, config: Config): Promise<void> {
  const clockWatch = new ClockWatch(config);
  await clockWatch.read(db);
  const doubt = clockWatch.doubt();
  if (doubt?.against === 'database') throw new StartupError(`Nothing was set up, as ${doubt.detail}.`);
  await recordTime(db);
}

async function prepare(db: Db, options: StorageOptions, settingUp: boolean): Promise<Keyring> {
  const { config, purpose, capabilities, log, signal } = options;
  const files = dataFiles(config);
  if (purpose === 'serve' && config.databaseUrl) await awaitDatabase(db, options);
  if (!(await isSetUp(db))) {
    if (!settingUp) throw nothingThere(config);
    beginSetUp(config);
    await migrate(db);
    await requireRightClock(db, config);
    await setUp(db, config, capabilities);
  } else if (purpose === 'init' && !existsSync(files.settingUp)) {
    throw new StartupError(
      'This database is set up already. A further node needs only `certgate serve` and the master key.',
    );
  }
  // The key comes first, so that nobody migrates a database that they cannot serve.
  const keyring = await openKeyring(db, readMasterKey(files.masterKey));
  if (purpose === 'borrow') await refuseOlderSchema(db);
  await migrate(db, undefined, { report: (message) => log.warn(message), signal });
  if (existsSync(files.settingUp)) removeDurably(files.settingUp);
  return keyring;
}

/** Sets up only a database that has never been set up, from a directory that never was. */
export async function openStorage(options: StorageOptions): Promise<Storage> {
  const settingUp = maySetUp(options);
  const { connection, stop } = await connect(options, settingUp).catch((error) =>
    Promise.reject(explainStartFailure(error)),
  );
  const db = openDatabase(connection, PATIENT);
  try {
    const keyring = await prepare(db, options, settingUp).finally(() => db.destroy());
    return { connection, keyring, stop };
  } catch (error) {
    await stop();
    throw explainStartFailure(error);
  }
}
