import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import {
  buildCrl,
  CaError,
  type CrlInfo,
  createIntermediate,
  decodeText,
  type Issuer,
  keySigner,
  loadIssuer,
  nextCrlNumber,
  parseCrlIfBy,
  readCertificates,
  readCrls,
  readPrivateKey,
  sha256Hex,
  toPem,
} from '../../../ca/index.js';
import { type AuthorityView, MAX_CRL_DAYS, possessionStatement } from '../../api/authorities.js';
import { DAY_MS } from '../../api/time.js';
import { allItems } from '../../sdk/client/index.js';
import { CliError, EXIT } from '../exit.js';
import { inFile, readCsrFile, readUserFile, writeWhole } from '../files.js';
import { remark } from '../output.js';
import { readSecret } from '../secret.js';
import type { Session } from '../session.js';
import { choosePassphrase } from './passphrase.js';

const INTERMEDIATE_SECONDS = 5 * 365 * 86_400;
/** RFC 7468 2 lets text stand before the blocks. */
const CRL_URL_LINE = /^CRL: *(\S+)/m;

interface Flags {
  readonly passphraseFile?: string;
}

const passphraseSource = ({ passphraseFile: file }: Flags) => ({
  what: "root key's passphrase",
  file,
  flag: '--passphrase-file',
  variable: 'CERTGATE_PASSPHRASE',
});

/** Opens a file that `export-key` wrote. One that its keeper has decrypted needs no passphrase. */
async function openRoot(file: string, flags: Flags): Promise<Issuer & { crlUrl: string | undefined }> {
  const text = readUserFile(file, decodeText);
  const passphrase = text.includes('ENCRYPTED') ? await readSecret(passphraseSource(flags)) : undefined;
  return inFile(file, () => {
    const [certificate = Buffer.alloc(0)] = readCertificates(text);
    return {
      ...loadIssuer(certificate, keySigner(readPrivateKey(text, passphrase))),
      crlUrl: CRL_URL_LINE.exec(text)?.[1],
    };
  });
}

async function findRoot(session: Session, which: (root: AuthorityView) => boolean, otherwise: string) {
  for await (const ca of allItems((cursor) => session.client.listAuthorities({ cursor }))) {
    if (ca.kind === 'root' && which(ca)) return ca;
  }
  throw new CliError(otherwise);
}

export async function exportKey(session: Session, flags: Flags & { out: string; id?: string }): Promise<void> {
  const { out } = flags;
  // It may hold the only copy of an earlier root's key.
  if (existsSync(out)) throw new CliError(`${out} exists already; name a new file`);
  const id = flags.id ?? (await findRoot(session, ({ state }) => state === 'active', 'there is no active root')).id;
  const passphrase = await choosePassphrase(passphraseSource(flags));
  const { key, certificate, crlUrl } = await session.client.exportRootKey({ id, passphrase });
  writeWhole(out, `certgate root ${id}\nCRL: ${crlUrl}\n${certificate}${key}`, 0o600);
  session.done(
    { id, file: out },
    `Wrote ${out}. The server still has the key. Put copies of the file in two safe places.`,
  );
  session.hint(`ca remove-key ${out}`);
}

export async function removeKey(session: Session, file: string, flags: Flags & { crlDays: number }): Promise<void> {
  if (file === '-') throw new CliError('name the file in which the key is kept', EXIT.usage);
  const { certificate, signer } = await openRoot(file, flags);
  const isIt = ({ fingerprint }: AuthorityView) => fingerprint === sha256Hex(certificate.der);
  const { id } = await findRoot(session, isIt, `${file} does not hold a root of this server`);
  const proof = (await signer.sign(Buffer.from(possessionStatement(id)))).toString('base64');
  const root = await session.client.removeRootKey({ id, proof, crlDays: flags.crlDays });
  session.done(
    root,
    `The server no longer has the key of the root ${id}. Import its next CRL before ${root.crl?.nextUpdate}.`,
  );
  remark('Earlier backups still hold the key, and their passphrase alone opens it.');
}

/** The root's own CRL among those in a file. */
function ownCrl(bytes: Buffer, { certificate }: Issuer): CrlInfo {
  for (const der of readCrls(bytes)) {
    const crl = parseCrlIfBy(der, certificate);
    if (crl) return crl;
  }
  throw new CaError('CRL_WRONG_ISSUER', 'it holds no CRL of this root');
}

interface SignFlags extends Flags {
  readonly lastCrl: string;
  readonly crlOut: string;
  readonly crlDays: number;
  readonly revoke?: string[];
  readonly csr?: string;
  readonly out?: string;
  readonly ttl?: number;
  readonly crlUrl?: string;
}

function checkOutputs({ csr, out, crlOut, crlDays }: SignFlags): void {
  if (!csr !== !out) throw new CliError('give --csr and --out together', EXIT.usage);
  if (crlDays > MAX_CRL_DAYS) throw new CliError(`--crl-days is at most ${MAX_CRL_DAYS}`, EXIT.usage);
  const outputs = [crlOut, ...(out ? [out] : [])];
  if (new Set(outputs.map((path) => resolve(path))).size < outputs.length) {
    throw new CliError('--out and --crl-out must differ', EXIT.usage);
  }
  const holdsKey = (path: string) => existsSync(path) && readUserFile(path, decodeText).includes('PRIVATE KEY');
  const precious = outputs.find(holdsKey);
  if (precious) throw new CliError(`${precious} holds a private key; name another file`, EXIT.usage);
}

export async function sign(session: Session, file: string, flags: SignFlags): Promise<void> {
  const { out, crlOut, revoke = [], ttl = INTERMEDIATE_SECONDS } = flags;
  checkOutputs(flags);
  const csr = flags.csr === undefined ? undefined : readCsrFile(flags.csr);
  const root = await openRoot(file, flags);
  const last = readUserFile(flags.lastCrl, (bytes) => ownCrl(bytes, root));
  const now = Date.now();
  if (now < last.thisUpdate) throw new CliError("this machine's clock is behind the last CRL's start; set it");
  if (now >= root.certificate.notAfter) throw new CliError(`${file}: the root has expired`);

  const added = revoke.map((serial) => ({ serial, revokedAt: now, reason: 'cACompromise' as const }));
  const entries = new Map([...added, ...last.entries].map((entry) => [entry.serial, entry]));
  const nextUpdate = now + flags.crlDays * DAY_MS;
  const crl = await buildCrl(root, {
    number: nextCrlNumber(now, last.number),
    now,
    nextUpdate,
    entries: entries.values(),
  });

  if (csr && out) {
    const [commonName] = csr.commonNames;
    if (!commonName || csr.spki.equals(root.certificate.spki) || root.certificate.commonNames.includes(commonName)) {
      throw new CliError(`${flags.csr}: this is not a CSR from \`certgate ca request\``);
    }
    const request = {
      commonName,
      spki: csr.spki,
      now,
      notAfter: now + ttl * 1000,
      crlUrl: flags.crlUrl ?? root.crlUrl,
    };
    const chain = [await createIntermediate(root, request), root.certificate];
    writeWhole(out, chain.map(({ der }) => toPem('CERTIFICATE', der)).join(''), 0o644);
  }
  writeWhole(crlOut, toPem('X509 CRL', crl), 0o644);
  const signed = {
    commonName: csr?.commonNames[0],
    revoked: [...entries.keys()],
    nextUpdate: new Date(nextUpdate).toISOString(),
  };
  const intermediate = csr ? `Signed "${signed.commonName}" into ${out}. ` : '';
  session.done(
    signed,
    `${intermediate}Wrote ${crlOut}, which lists ${entries.size} and lasts until ${signed.nextUpdate}.`,
  );
  session.hint(out ? `ca import ${out} --crl ${crlOut}` : `ca import-crl ${crlOut}`);
}
