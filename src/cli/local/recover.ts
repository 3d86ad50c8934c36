import { name as identityName } from '../../api/fields.js';
import { CAPABILITIES } from '../../capabilities.js';
import { loadConfig } from '../../config/load.js';
import { adminPasswordFile } from '../../logins/first-password.js';
import { openNode } from '../../node.js';
import { parseWith } from '../../server/input.js';
import { dataFiles } from '../../setup/data-dir.js';
import { recoverAdmin } from '../../setup/recover.js';
import { say } from '../output.js';

export async function recover(flags: Record<string, unknown>): Promise<void> {
  const config = loadConfig(flags);
  const name = parseWith(identityName, flags.name, '--name');
  const node = await openNode(config, 'borrow');
  await recoverAdmin(node.core, CAPABILITIES, name).finally(node.stop);
  const { adminCertificate, adminKey } = dataFiles(config);
  say(`"${name}" is an ACTIVE super_admin. Its new certificate is ${adminCertificate}, and its key ${adminKey}.`);
  if (node.core.replica.directory.identityNamed(name)?.kind === 'user') {
    say(`Its new password is in ${adminPasswordFile(config)}.`);
  }
}
