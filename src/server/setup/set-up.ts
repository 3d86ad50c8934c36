import { generateKey } from '../../../ca/index.js';
import type { Config } from '../../core/config/config.js';
import { dataFiles, writeDurably, writeTrustBundle } from '../../core/data-dir/files.js';
import { provideMasterKey } from '../../core/data-dir/master-key.js';
import { newKeyring, storeKeyring } from '../../core/db/keyring.js';
import { isSetUp } from '../../core/db/migrate.js';
import type { Db } from '../../core/db/tables.js';
import { StartupError } from '../../core/errors/refusal.js';
import type { Capability } from '../../core/plugin/core.js';
import { lockHeads, storeUnits } from '../../core/writes/store.js';
import { UnitOfWork } from '../../core/writes/unit-of-work.js';
import { createAuthority } from '../../features/pki/authority/authority.js';
import { trustBundle } from '../../features/pki/authority/chain.js';
import { createAuthorities } from '../../features/pki/authority/create.js';
import { Entities } from '../../policy/model/entities.js';
import { ADMIN, certifyAdmin, createAdmin, createBuiltIns } from './admin.js';

/**
 * Makes the keys, the CA and the first admin in one transaction. The files are written before it commits: if it does
 * not, they are of a CA that never existed, and the next try replaces them.
 */
export async function setUp(db: Db, config: Config, capabilities: readonly Capability[]): Promise<void> {
  const files = dataFiles(config);
  const keyring = newKeyring();
  const authority = createAuthority(config, keyring);
  const done = db.transaction().execute(async (tx) => {
    const heads = await lockHeads(tx);
    if (await isSetUp(tx)) throw new StartupError('Another process has just set up this database.');
    await storeKeyring(tx, provideMasterKey(files.masterKey), keyring);

    const entities = new Entities();
    const newUnit = () => new UnitOfWork(entities, tx, { type: 'system', name: 'set-up' }, Date.now());
    const foundation = newUnit();
    await createAuthorities(foundation, { config, keyring, authority });
    const group = createBuiltIns(foundation);
    foundation.audit('system:SetUp', 'system');
    for (const [table, staged] of foundation.staged) {
      for (const { after } of staged.values()) if (after) table.in(entities).put(after);
    }

    const unit = newUnit();
    const admin = createAdmin(unit, ADMIN, group);
    const key = generateKey();
    const certificate = await certifyAdmin(unit, authority, admin, key);
    for (const capability of capabilities) await capability.seed?.(unit, { config, keyring, admin });
    await storeUnits(tx, keyring.audit, heads, [foundation, unit]);

    writeDurably(files.adminKey, key.export({ format: 'pem', type: 'pkcs8' }), 0o600);
    writeDurably(files.adminCertificate, certificate, 0o644);
    writeTrustBundle(config, trustBundle(entities, unit.now));
  });
  await done.finally(() => authority.hsm?.close());
}
