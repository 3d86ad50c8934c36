import { name as identityName } from '../../api/fields.js';
import { loadConfig } from '../../core/config/load.js';
import { dataFiles } from '../../core/data-dir/files.js';
import { parseWith } from '../../core/plugin/input.js';
import { adminPasswordFile } from '../../features/authn/logins/first-password.js';
import { CAPABILITIES } from '../../server/capabilities.js';
import { openNode } from '../../server/node.js';
import { recoverAdmin } from '../../server/setup/recover.js';
import { say } from '../output.js';

export async function recover(flags: Record<string, unknown>): Promise<void> {
  const config = loadConfig(flags);
  const name = parseWith(identityName, flags.name, '--name');
  const node = await openNode(config, 'borrow');
  await recoverAdmin(node.core, CAPABILITIES, name).finally(node.stop);
  const { adminCertificate, adminKey } = dataFiles(config);
  say(`"${name}" is an ACTIVE super_admin. Its new certificate is ${adminCertificate}, and its key ${adminKey}.`);
  if (node.core.replica.entities.identityNamed(name)?.kind === 'user') {
    say(`Its new password is in ${adminPasswordFile(config)}.`);
  }
}
