import { existsSync } from 'node:fs';
import { relative } from 'node:path';
import { readCertificates, sha256Hex } from '../../../ca/index.js';
import { listenerUrls } from '../../core/config/config.js';
import { dataFiles } from '../../core/data-dir/files.js';
import type { Core } from '../../core/plugin/core.js';
import { adminPasswordFile } from '../../features/authn/logins/first-password.js';
import { trustBundle } from '../../features/pki/authority/chain.js';
import { shellWord } from '../output.js';

/** A path as it is best typed into a shell here. */
function typed(path: string): string {
  const near = relative('.', path);
  return shellWord(near.startsWith('..') ? path : near);
}

/** The addresses, and the commands that come next. */
export function banner({ config, replica, clock }: Core): string[] {
  const urls = listenerUrls(config);
  const files = dataFiles(config);
  const [root = Buffer.alloc(0)] = readCertificates(trustBundle(replica.entities, clock()));
  const addresses = [
    `  mTLS    ${urls.mtls}`,
    `  public  ${urls.public}`,
    `  http    ${urls.http}`,
    `  CA fingerprint  ${sha256Hex(root)}`,
  ];
  const password = adminPasswordFile(config);
  if (existsSync(password)) addresses.push(`  The admin's first password is in ${typed(password)}`);
  if (!existsSync(files.adminKey)) return addresses;
  const [ca, cert, key] = [files.trustBundle, files.adminCertificate, files.adminKey].map(typed);
  const certgate = process.argv[1]?.endsWith('main.js') ? `node ${typed(process.argv[1])}` : 'certgate';
  return [
    ...addresses,
    '',
    'Next, in another terminal:',
    `  ${certgate} profile set --url ${urls.mtls} --public-url ${urls.public} \\`,
    `    --ca ${ca} --cert ${cert} --key ${key}`,
    `  ${certgate} whoami`,
    'or',
    `  curl --cacert ${ca} --cert ${cert} --key ${key} ${urls.mtls}/v1/whoami`,
  ];
}
