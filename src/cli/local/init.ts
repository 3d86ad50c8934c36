import { existsSync } from 'node:fs';
import { loadConfig } from '../../core/config/load.js';
import { dataFiles } from '../../core/data-dir/files.js';
import { adminPasswordFile } from '../../features/authn/logins/first-password.js';
import { openNode } from '../../server/node.js';
import { say } from '../output.js';

export async function init(flags: Record<string, unknown>): Promise<void> {
  const config = loadConfig(flags);
  await (await openNode(config, 'init')).stop();
  const password = adminPasswordFile(config);
  say(
    `The database is set up. The trust bundle and the first admin's certificate are in ${config.dataDir}.`,
    ...(existsSync(password) ? [`The admin's first password is in ${password}.`] : []),
    `Keep a copy of ${dataFiles(config).masterKey} elsewhere: without it the database cannot be opened.`,
    'Next: certgate serve, with the same flags.',
  );
}
