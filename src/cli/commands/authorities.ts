import { type Command, Option } from 'commander';
import { readCrls, readEnclosedCrls, sha256Hex, toPem } from '../../../ca/index.js';
import type { AuthorityView } from '../../api/authorities.js';
import { REVOCATION_CHOICES, type RevocationChoice } from '../../api/choices.js';
import { allItems } from '../../sdk/client/index.js';
import { CliError } from '../exit.js';
import { readUserFile, writeWhole } from '../files.js';
import { remark } from '../output.js';
import { casIn } from '../published.js';
import { readCertificateFile, type Session, withSession } from '../session.js';
import { duration, oneOf, repeated } from '../values.js';
import { lostKeyCommands, masterKeyCommands, offlineRootCommands } from './authority-keys.js';

interface Timing {
  readonly now?: boolean;
  readonly after?: number;
}

const afterSeconds = ({ now, after }: Timing) => (now ? 0 : after);

const withTiming = (command: Command): Command =>
  command
    .option('--after <DURATION>', "how long it is only published (default: the server's, 2d)", duration)
    .addOption(
      new Option('--now', 'take over at once; verifiers with old CRLs refuse what it issues').conflicts('after'),
    );

const FORCE_HELP = 'go ahead even if that locks you out';

const readCrlFiles = (files: readonly string[], read = readCrls): string =>
  files.flatMap((file) => readUserFile(file, read).map((der) => toPem('X509 CRL', der))).join('');

function showNext(session: Session, next: AuthorityView): void {
  const when = next.state === 'active' ? 'issues from now on' : `is published, and takes over at ${next.activatesAt}`;
  session.done(next, `The intermediate ${next.id} ${when}. Bring verifiers' trust bundles and CRLs up to date.`);
  if (next.state === 'pending') session.hint(`ca activate ${next.id}   # to switch sooner`);
}

function list(session: Session): Promise<void> {
  const columns = {
    ID: (ca: AuthorityView) => ca.id,
    KIND: (ca: AuthorityView) => ca.kind,
    STATE: (ca: AuthorityView) => (ca.activatesAt ? `${ca.state} until ${ca.activatesAt}` : ca.state),
    PARENT: (ca: AuthorityView) => ca.parent,
    KEY: (ca: AuthorityView) => (ca.keyInHsm ? 'HSM' : ca.hasKey ? 'here' : 'elsewhere'),
    ENDS: (ca: AuthorityView) => ca.notAfter,
    'IMPORTED CRL ENDS': (ca: AuthorityView) => (ca.crl?.imported ? ca.crl.nextUpdate : null),
    CERTIFICATES: (ca: AuthorityView) => ca.liveCertificates,
  };
  return session.list((cursor) => session.client.listAuthorities({ cursor }), columns, 'There is no CA.');
}

/** The server can tell whose certificate a revocation ends, but not which roots the caller trusts. */
async function requireAnotherRoot(session: Session, id: string): Promise<void> {
  const file = session.required('ca');
  const known = casIn(readCertificateFile(file)).map(({ der }) => sha256Hex(der));
  const roots: AuthorityView[] = [];
  for await (const ca of allItems((cursor) => session.client.listAuthorities({ cursor }))) {
    if (ca.kind === 'root' && ca.state !== 'revoked' && ca.state !== 'abandoned') roots.push(ca);
  }
  const others = roots.filter((root) => root.id !== id);
  const unknown = others.length < roots.length && others.find(({ fingerprint }) => !known.includes(fingerprint));
  if (!unknown) return;
  throw new CliError(
    `${file} lacks the root ${unknown.id}, so you would be locked out. Run \`certgate ca bundle --out FILE\` first`,
  );
}

async function revoke(session: Session, id: string, { reason, force }: { reason?: RevocationChoice; force?: boolean }) {
  if (!force) await requireAnotherRoot(session, id);
  const revoked = await session.client.revokeAuthority({ id, reason, force });
  session.done(revoked, `The CA ${id} is revoked, with every certificate under it. Its serial is ${revoked.serial}.`);
  session.hint('status');
}

function download(path: string) {
  return async (session: Session, { out }: { out?: string }) => {
    const pem = (await session.client.download(path)).toString();
    if (out) writeWhole(out, pem, 0o644);
    session.show({ pem }, () => (out ? remark(`Wrote ${out}.`) : process.stdout.write(pem)));
  };
}

function rotationCommands(ca: Command): void {
  withTiming(ca.command('rotate'))
    .description('make the next intermediate')
    .action(
      withSession(async (session, timing: Timing) =>
        showNext(session, await session.client.rotateIntermediate({ afterSeconds: afterSeconds(timing) })),
      ),
    );
  withTiming(ca.command('rotate-root'))
    .description('make a new root and intermediate; both roots are trusted until you revoke the old one')
    .action(
      withSession(async (session, timing: Timing) =>
        showNext(session, await session.client.rotateRoot({ afterSeconds: afterSeconds(timing) })),
      ),
    );
  ca.command('activate <id>')
    .description('let a pending intermediate take over now')
    .action(
      withSession(async (session, id: string) => showNext(session, await session.client.activateAuthority({ id }))),
    );
  ca.command('revoke <id>')
    .description('revoke a CA, which ends every certificate under it')
    .option('--reason <REASON>', 'an RFC 5280 reason (default: cACompromise)', oneOf(REVOCATION_CHOICES))
    .option('--force', FORCE_HELP)
    .action(withSession(revoke));
}

function outsideRootCommands(ca: Command): void {
  ca.command('request')
    .description("write a CSR for the next intermediate, for an offline root or a company's CA to sign")
    .requiredOption('--out <FILE>', 'where to write the CSR')
    .option('--key-type <TYPE>', 'p256 or p384 (default: p256)', oneOf(['p256', 'p384']))
    .action(
      withSession(async (session, { out, keyType }: { out: string; keyType?: 'p256' | 'p384' }) => {
        const request = await session.client.requestIntermediate({ keyType });
        writeWhole(out, request.csr, 0o644);
        session.done(request, `Wrote ${out}. Have it signed as a CA.`);
        session.hint('ca import CHAIN --crl CRL');
      }),
    );
  type Import = Timing & { crl?: string[]; allowMissingCrls?: boolean; force?: boolean };
  withTiming(ca.command('import <files...>'))
    .description('take in a signed intermediate and the CAs above it, as PEM, DER or PKCS#7')
    .option('--crl <FILE>', 'the CRL of a CA above it; may be repeated (default: those in the files)', repeated)
    .option('--allow-missing-crls', 'go ahead without them; verifiers that check CRLs will refuse its certificates')
    .option('--force', FORCE_HELP)
    .action(
      withSession(async (session, files: string[], { crl, allowMissingCrls, force, ...timing }: Import) => {
        const chain = files.map(readCertificateFile).join('');
        const given = { chain, crls: (crl ? readCrlFiles(crl) : readCrlFiles(files, readEnclosedCrls)) || undefined };
        const request = { ...given, allowMissingCrls, force, afterSeconds: afterSeconds(timing) };
        showNext(session, await session.client.importIntermediate(request));
      }),
    );
  ca.command('import-crl <files...>')
    .description("take in the CRLs of an offline root or of a company's CAs")
    .option('--force', FORCE_HELP)
    .action(
      withSession(async (session, files: string[], { force }: { force?: boolean }) => {
        const imported = await session.client.importCrls({ crls: readCrlFiles(files), force });
        const ends = imported.items.map(({ id, crl }) => `The CRL of the CA ${id} lasts until ${crl?.nextUpdate}.`);
        session.done(imported, ends.join(' '));
      }),
    );
}

export function authorityCommands(program: Command): void {
  const ca = program.command('ca').description('list, rotate and revoke the CAs');
  ca.command('list').description('list the CAs').action(withSession(list));
  for (const [name, what, path] of [
    ['bundle', 'the trust bundle', '/pki/ca.pem'],
    ['crls', 'the current CRLs', '/pki/crls.pem'],
  ] as const) {
    ca.command(name)
      .description(`print ${what}`)
      .option('--out <FILE>', 'write to a file instead')
      .action(withSession(download(path)));
  }
  ca.command('republish')
    .description('sign new CRLs now')
    .action(
      withSession(async (session) => session.done(await session.client.republishCrls(), 'The CRLs are signed anew.')),
    );
  rotationCommands(ca);
  outsideRootCommands(ca);
  offlineRootCommands(ca);
  lostKeyCommands(ca);
  masterKeyCommands(program.command('master-key').description('rotate the master key, with access to the database'));
}
