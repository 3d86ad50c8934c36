import { type Command, Option } from 'commander';
import type { Certificate } from '../../api/certificates.js';
import { CERTIFICATE_STATUSES, REVOCATION_CHOICES, type RevocationChoice } from '../../api/choices.js';
import { printFields } from '../output.js';
import { outcomeIn, type RemedyOptions, reportRemedy, withRemedyOptions } from '../remedies.js';
import { type Session, withSession } from '../session.js';
import { timeAhead } from '../values.js';
import { fileCommands } from './certificate-files.js';
import { issuingCommands } from './certificate-issuing.js';

interface Filters {
  readonly identity?: string;
  readonly status?: Certificate['status'];
  readonly expiresBefore?: string;
}

function list(session: Session, { identity, status, expiresBefore }: Filters): Promise<void> {
  return session.list(
    (cursor) => session.client.listCertificates({ identity, status, expiresBefore, cursor, limit: 1000 }),
    {
      SERIAL: (c) => c.serial,
      IDENTITY: (c) => c.identity,
      USAGE: (c) => c.usage,
      STATUS: (c) => c.status,
      'NOT AFTER': (c) => c.notAfter,
      REASON: (c) => c.revocationReason,
    },
    'No certificate matches.',
  );
}

async function show(session: Session, serial: string, { pem }: { pem?: boolean }): Promise<void> {
  session.show(await session.client.getCertificate({ serial }), ({ certificate, chain, ...fields }) =>
    pem ? process.stdout.write(certificate + chain) : printFields(fields),
  );
}

async function revoke(session: Session, serial: string, options: RemedyOptions & { reason?: RevocationChoice }) {
  const revoked = await session.client.revokeCertificate({ ...options, serial });
  session.done(
    revoked,
    `${options.dryRun ? 'Would revoke' : 'Revoked'} the certificate ${revoked.serial} of ${revoked.identity}.`,
  );
  if (options.reason === 'keyCompromise') reportRemedy(outcomeIn(revoked), options, session.json);
}

export function certificateCommands(program: Command): void {
  const cert = program.command('cert').description('issue, renew, list, revoke, inspect and export certificates');
  issuingCommands(cert);
  cert
    .command('list')
    .description('list certificates, those that end soonest first')
    .option('--identity <NAME>', "only this identity's")
    .addOption(new Option('--status <STATUS>', 'only with this status').choices(CERTIFICATE_STATUSES))
    .option('--expires-before <WHEN>', 'only those that end before a time, or within a duration such as 7d', timeAhead)
    .option('--csv', 'print CSV')
    .action(withSession(list));
  cert
    .command('show <serial>')
    .description('show a certificate and its status')
    .option('--pem', 'print the certificate and its chain')
    .action(withSession(show));
  withRemedyOptions(cert.command('revoke <serial>'))
    .description('revoke one certificate; for keyCompromise, also bar its key and end all that was obtained with it')
    .addOption(new Option('--reason <REASON>', 'for CRLs and OCSP').choices(REVOCATION_CHOICES))
    .action(withSession(revoke));
  fileCommands(cert);
}
