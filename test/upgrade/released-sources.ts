import { rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { sql } from 'kysely';
import { loadConfig } from '../../src/core/config/load.js';
import { CAPABILITIES } from '../../src/server/capabilities.js';
import { openNode, startNode } from '../../src/server/node.js';
import { restoreBackup } from '../../src/server/restore.js';
import { recoverAdmin } from '../../src/server/setup/recover.js';
import { scratchDir } from '../support/command.js';
import { freePorts } from '../support/ports.js';
import { createDatabase } from '../support/postgres.js';
import { reach } from '../support/server.js';
import { PASSPHRASE } from './release.js';

/**
 * A node on a backup that version 0.1.0 made. Its LDAP source "corp" and its OIDC source "sso" both map eng to the
 * group staff, temps to the Deny group barred, and leads to the role viewer. From corp come ann (eng, leads),
 * tim (eng, temps) and fired, who is revoked. From sso come cy (eng, leads) and di (eng, temps).
 */
export async function startReleasedSources() {
  const dataDir = scratchDir();
  const database = await createDatabase();
  const config = loadConfig({ dataDir, databaseUrl: database.url, logLevel: 'error', ...(await freePorts()) }, {});
  await restoreBackup(config, fileURLToPath(new URL('./sources-0.1.0.backup', import.meta.url)), PASSPHRASE);
  const beside = await openNode(config, 'borrow');
  // As if the backup had been made today.
  await sql`update identities set vouched_until = now() + interval '1 day' where vouched_until is not null`.execute(
    beside.core.db,
  );
  await recoverAdmin(beside.core, CAPABILITIES, 'admin').finally(beside.stop);
  const node = await startNode(config);
  const server = reach(config);
  return {
    ...server,
    core: node.core,
    runJob: node.runJob,
    show: (name) => server.admin.ok.get(`/v1/identities/${name}`),
    /** Puts a source again as it is shown, with changes. */
    async change(source, changes) {
      const { name, hasSecret, people, sync, createdAt, updatedAt, ...settings } = await server.admin.ok.get(
        `/v1/sources/${source}`,
      );
      return server.admin.ok.put(`/v1/sources/${source}`, { ...settings, keepSecret: true, ...changes });
    },
    async stop() {
      server.hangUp();
      await node.stop();
      await database.drop();
      rmSync(dataDir, { recursive: true, force: true });
    },
  };
}
