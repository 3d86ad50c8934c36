import { dirname, join, resolve } from 'node:path';
import { type Command, Option } from 'commander';
import { createCsr, generateKey, type KeyType } from '../../../ca/index.js';
import type { IssuedCertificate } from '../../api/certificates.js';
import { keyTypeOption, refuseHeld } from '../enrolling.js';
import { CliError, EXIT } from '../exit.js';
import { readCsrFile, writeWhole } from '../files.js';
import { type PairFiles, savePair } from '../key-pair.js';
import { say } from '../output.js';
import { renewPair, serverFilesIn, type Usage } from '../renewing.js';
import { readCertificateFile, type Session, withSession } from '../session.js';
import { duration } from '../values.js';

interface IssueOptions {
  readonly usage: Usage;
  readonly csr?: string;
  readonly out?: string;
  readonly keyType?: KeyType;
  readonly ttl?: number;
}

const filesIn = (folder: string, usage: Usage): PairFiles =>
  usage === 'server' ? serverFilesIn(folder) : { cert: join(folder, 'cert.pem'), key: join(folder, 'key.pem') };

function showPem(session: Session, issued: IssuedCertificate): void {
  session.show(issued, ({ certificate, chain }) => process.stdout.write(certificate + chain));
}

function showSaved(session: Session, issued: IssuedCertificate, files: PairFiles): void {
  session.show({ ...issued, files }, () =>
    say(`${files.cert} is valid until ${issued.notAfter}. Its serial is ${issued.serial}, and its key ${files.key}.`),
  );
}

async function issue(session: Session, name: string, options: IssueOptions): Promise<void> {
  const { usage, csr: file, out, keyType, ttl: ttlSeconds } = options;
  const ask = (csr: string) => session.client.issueCertificate({ name, csr, usage, ttlSeconds });
  if (file !== undefined) return showPem(session, await ask(readCsrFile(file).pem));
  if (!out) throw new CliError('give --csr FILE, or --out DIR to have a key made there', EXIT.usage);
  const files = filesIn(resolve(out), usage);
  refuseHeld(files.cert, name);
  const key = generateKey(keyType);
  const issued = await ask(await createCsr(key, 'certgate'));
  savePair(files, key, issued.certificate + issued.chain);
  writeWhole(join(out, 'ca.pem'), readCertificateFile(session.required('ca')), 0o644);
  showSaved(session, issued, files);
}

async function renew(session: Session, { usage, csr, out, keyType, ttl }: IssueOptions): Promise<void> {
  const { client } = session;
  if (csr !== undefined) {
    return showPem(session, await client.renewCertificate({ csr: readCsrFile(csr).pem, usage, ttlSeconds: ttl }));
  }
  const own = { cert: session.required('cert'), key: session.required('key') };
  const files = out || usage === 'server' ? filesIn(resolve(out ?? dirname(own.cert)), usage) : own;
  refuseHeld(files.cert, (await client.whoami()).name);
  showSaved(session, await renewPair(client, files, { usage, keyType, ttl }), files);
}

function withIssueOptions(command: Command, outHelp: string): Command {
  const usage = new Option('--usage <USAGE>', "a server certificate is for the identity's DNS names and IP addresses");
  return command
    .addOption(new Option('--csr <FILE>', "certify this request's key, and print PEM").conflicts(['out', 'keyType']))
    .option('--out <DIR>', outHelp)
    .addOption(keyTypeOption())
    .addOption(usage.choices(['client', 'server']).default('client'))
    .option('--ttl <DURATION>', 'how long it lasts, such as 7d', duration);
}

export function issuingCommands(cert: Command): void {
  withIssueOptions(cert.command('issue <name>'), 'make a key, and keep it here with the certificate and ca.pem')
    .description('issue a certificate to an ACTIVE identity')
    .action(withSession(issue));
  withIssueOptions(cert.command('renew'), 'keep the new pair here, and leave the old one')
    .description('replace your own key and certificate in one step, or get yourself a server certificate')
    .action(withSession(renew));
}
