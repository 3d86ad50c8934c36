import type { Command } from 'commander';
import {
  CaError,
  type CertificateInfo,
  exportPkcs12,
  inspectCertificate,
  isIssuedBy,
  readCertificates,
} from '../../../ca/index.js';
import { CliError } from '../exit.js';
import { leafFirst, readUserFile, writeWhole } from '../files.js';
import { readPair } from '../key-pair.js';
import { printFields, say } from '../output.js';
import { readSecret } from '../secret.js';
import { type Session, withSession } from '../session.js';

interface ExportOptions {
  readonly out: string;
  readonly passwordFile?: string;
  readonly alias?: string;
  readonly legacy?: boolean;
}

async function inspect(session: Session, file: string = session.required('cert')): Promise<void> {
  const items = await Promise.all(readUserFile(file, readCertificates).map((der) => inspectCertificate(der))).catch(
    (error) => Promise.reject(error instanceof CaError ? new CliError(`${file}: ${error.message}`) : error),
  );
  session.show({ items }, () => {
    for (const [at, item] of items.entries()) {
      if (at > 0) say('');
      printFields(item);
    }
  });
}

/** The CAs above a certificate, lowest first, as far as they are known. */
function chainAbove(certificate: CertificateInfo, known: CertificateInfo[]): Buffer[] {
  const issuer = known.find((ca) => isIssuedBy(certificate, ca));
  if (!issuer) return [];
  const others = known.filter(({ der }) => !der.equals(issuer.der));
  return [issuer.der, ...chainAbove(issuer, others)];
}

async function exportBundle(session: Session, { out, passwordFile, alias, legacy }: ExportOptions): Promise<void> {
  const { key, leaf, chain } = readPair({ cert: session.required('cert'), key: session.required('key') });
  const ca = session.setting('ca');
  const password = await readSecret({
    what: 'password for the PKCS#12 file',
    file: passwordFile,
    flag: '--password-file',
    variable: 'CERTGATE_EXPORT_PASSWORD',
    confirm: true,
  });
  const bundle = await exportPkcs12({
    key,
    certificate: leaf.der,
    chain: chainAbove(leaf, [...chain, ...(ca ? readUserFile(ca, leafFirst) : [])]),
    password,
    friendlyName: alias,
    legacy,
  });
  writeWhole(out, bundle, 0o600);
  session.done({ file: out, serial: leaf.serial }, `Wrote ${out}, with the key, the certificate and its chain.`);
}

export function fileCommands(cert: Command): void {
  cert
    .command('inspect [file]')
    .description('describe each certificate in a file (default: your own), without a server')
    .action(withSession(inspect));
  cert
    .command('export')
    .description('write --cert and --key as one PKCS#12 file, without a server')
    .requiredOption('--out <FILE>', 'the file to write, such as node-1.p12')
    .option(
      '--password-file <FILE>',
      'holds its password; - is standard input (else CERTGATE_EXPORT_PASSWORD, or a prompt)',
    )
    .option('--alias <NAME>', 'the name that key stores show (default: the CN)')
    .option('--legacy', 'use 3DES, for macOS and Windows Server 2016, which answer AES with "wrong password"')
    .action(withSession(exportBundle));
}
