import { createReadStream, existsSync } from 'node:fs';
import { MIGRATIONS } from '../../migrations/index.js';
import type { Config } from '../core/config/config.js';
import { dataFiles, removeDurably, writeTrustBundle } from '../core/data-dir/files.js';
import { provideMasterKey } from '../core/data-dir/master-key.js';
import { openDatabase, PATIENT } from '../core/db/database.js';
import { startEmbeddedPostgres } from '../core/db/embedded/postgres.js';
import { connectionTo } from '../core/db/url.js';
import { StartupError } from '../core/errors/refusal.js';
import { type Manifest, readContents, verifyContents } from '../features/ops/backup/contents.js';
import { loadBackup } from '../features/ops/backup/load.js';
import { trustBundle } from '../features/pki/authority/chain.js';
import { openNode } from './node.js';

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
    const db = openDatabase(embedded?.connection ?? connectionTo(databaseUrl ?? ''), PATIENT);
    const contents = await readContents(createReadStream(file), passphrase);
    await loadBackup(db, contents, () => provideMasterKey(files.masterKey)).finally(() => db.destroy());
    if (existsSync(files.settingUp)) removeDurably(files.settingUp);

    const { core, stop } = await openNode(config, 'borrow');
    writeTrustBundle(config, trustBundle(core.replica.entities, core.clock()));
    await stop();
    return manifest;
  } finally {
    await embedded?.stop();
  }
}
