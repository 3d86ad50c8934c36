import { createReadStream, existsSync } from 'node:fs';
import { MIGRATIONS } from '../../migrations/index.js';
import { trustBundle } from '../authority/chain.js';
import type { Config } from '../config/config.js';
import { openDatabase, PATIENT } from '../db/database.js';
import { startEmbeddedPostgres } from '../db/embedded/postgres.js';
import { migrate } from '../db/migrate.js';
import { openNode } from '../node.js';
import { StartupError } from '../refusal.js';
import { dataFiles, removeDurably, writeTrustBundle } from '../setup/data-dir.js';
import { provideMasterKey } from '../setup/master-key.js';
import { type Manifest, readContents, verifyContents } from './contents.js';
import { loadBackup } from './load.js';

/** Restores into the outside database if the settings name one, and otherwise into the embedded one. */
export async function restoreBackup(config: Config, file: string, passphrase: string): Promise<Manifest> {
  // Read through first, so that a wrong passphrase or a damaged file leaves nothing behind.
  const { manifest } = await verifyContents(createReadStream(file), passphrase);
  if (!Object.hasOwn(MIGRATIONS, manifest.migration)) {
    throw new StartupError(`This backup is from a newer certgate (${manifest.certgateVersion}). Upgrade certgate.`);
  }

  const { dataDir, databaseUrl } = config;
  const files = dataFiles(config);
  const embedded = databaseUrl ? undefined : await startEmbeddedPostgres({ dataDir, create: true });
  try {
    const db = openDatabase(embedded?.connection ?? { connectionString: databaseUrl }, PATIENT);
    const contents = await readContents(createReadStream(file), passphrase);
    await loadBackup(db, contents, () => provideMasterKey(files.masterKey))
      .then(() => migrate(db))
      .finally(() => db.destroy());
    if (existsSync(files.settingUp)) removeDurably(files.settingUp);

    const { core, stop } = await openNode(config, 'borrow');
    writeTrustBundle(config, trustBundle(core.replica.directory, core.clock()));
    await stop();
    return manifest;
  } finally {
    await embedded?.stop();
  }
}
