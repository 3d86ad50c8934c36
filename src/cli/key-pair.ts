import { type KeyObject, randomBytes } from 'node:crypto';
import {
  chmodSync,
  chownSync,
  closeSync,
  existsSync,
  fsyncSync,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { type CertificateInfo, readPrivateKey, spkiOf, toPem } from '../../ca/index.js';
import { CliError } from './exit.js';
import { leafFirst, readUserFile, writeWhole } from './files.js';

// Two files cannot be replaced in one step, but one link can. So both names become links into `.KEY.d/current`, beside
// the key, and `current` is a link to a folder that holds one matching pair.

export interface PairFiles {
  readonly cert: string;
  readonly key: string;
}

type Part = keyof PairFiles;

const PARTS = ['key', 'cert'] as const;
/** Another process may be about to put a younger folder to use. */
const SWEPT_AFTER_MS = 60_000;

export const keyPem = (key: KeyObject): string => String(key.export({ format: 'pem', type: 'pkcs8' }));

const linkAt = (path: string) =>
  lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink() ? readlinkSync(path) : undefined;

function syncFolder(folder: string): void {
  const descriptor = openSync(folder, 'r');
  fsyncSync(descriptor);
  closeSync(descriptor);
}

function pointAt(link: string, target: string): void {
  const draft = `${link}.${process.pid}.tmp`;
  rmSync(draft, { force: true });
  symlinkSync(target, draft);
  renameSync(draft, link);
  syncFolder(dirname(link));
}

/** Whoever could read the old file can read the new one. */
function writeLike(old: string, file: string, content: string | Buffer, usualMode: number): void {
  writeFileSync(file, content, { mode: 0o600, flag: 'wx', flush: true });
  const before = statSync(old, { throwIfNoEntry: false });
  const now = statSync(file);
  if (before && (before.uid !== now.uid || before.gid !== now.gid)) chownSync(file, before.uid, before.gid);
  chmodSync(file, before ? before.mode & 0o666 : usualMode);
}

/** The folder that holds a file decides who reaches it. Root may act in a service's folder, and must not lock it out. */
function makeFolder(folder: string): void {
  if (!mkdirSync(folder, { recursive: true })) return;
  chmodSync(folder, 0o755);
  const { uid, gid } = statSync(dirname(folder));
  if (process.getuid?.() === 0) chownSync(folder, uid, gid);
}

/** Writes a pair into a folder of its own, and makes that the current one. */
function publish(store: string, files: PairFiles, content: (part: Part) => string | Buffer | undefined): void {
  const name = `pair-${randomBytes(6).toString('hex')}`;
  makeFolder(join(store, name));
  for (const part of PARTS) {
    const text = content(part);
    if (text) writeLike(files[part], join(store, name, `${part}.pem`), text, part === 'key' ? 0o600 : 0o644);
  }
  syncFolder(join(store, name));
  const previous = linkAt(join(store, 'current'));
  pointAt(join(store, 'current'), name);
  for (const other of readdirSync(store)) {
    if (!other.startsWith('pair-') || other === name || other === previous) continue;
    const folder = join(store, other);
    if (Date.now() - statSync(folder).mtimeMs > SWEPT_AFTER_MS) rmSync(folder, { recursive: true, force: true });
  }
}

/** Turns the two names into links without changing what either reads as, and gives the folder behind them. */
function linkUp(files: PairFiles, parts: readonly Part[]): string {
  for (const part of parts) mkdirSync(dirname(files[part]), { recursive: true });
  const store = join(realpathSync(dirname(files.key)), `.${basename(files.key)}.d`);
  const target = (part: Part) => relative(realpathSync(dirname(files[part])), join(store, 'current', `${part}.pem`));
  makeFolder(store);
  if (parts.every((part) => linkAt(files[part]) === target(part))) return store;
  publish(store, files, (part) =>
    parts.includes(part) && existsSync(files[part]) ? readFileSync(files[part]) : undefined,
  );
  for (const part of parts) pointAt(files[part], target(part));
  return store;
}

function writing<T>(files: PairFiles, write: (parts: readonly Part[]) => T): T {
  try {
    // HAProxy and others keep both in one file.
    return write(resolve(files.cert) === resolve(files.key) ? ['key'] : PARTS);
  } catch (error) {
    if (!(error instanceof Error && 'syscall' in error)) throw error;
    throw new CliError(`${files.cert} and ${files.key} cannot be written: ${error.message}`);
  }
}

/** Replaces a key and its certificate in one step. If the process dies on the way, the old pair is still there. */
export function swapPair(files: PairFiles, key: KeyObject, certificates: string): void {
  writing(files, (parts) => {
    const content = parts.includes('cert')
      ? { key: keyPem(key), cert: certificates }
      : { key: certificates + keyPem(key), cert: undefined };
    publish(linkUp(files, parts), files, (part) => content[part]);
  });
}

/** A first pair is two plain files, which are easy to copy elsewhere. Any later one is swapped in. */
export function savePair(files: PairFiles, key: KeyObject, certificates: string): void {
  if (existsSync(files.cert) || resolve(files.cert) === resolve(files.key)) {
    swapPair(files, key, certificates);
  } else {
    writeWhole(files.key, keyPem(key), 0o600);
    writeWhole(files.cert, certificates, 0o644);
  }
}

export interface Pair {
  readonly key: KeyObject;
  readonly leaf: CertificateInfo;
  readonly chain: readonly CertificateInfo[];
}

export function readPair(files: PairFiles): Pair {
  // A swap may fall between the two reads.
  for (let tries = 0; tries < 3; tries++) {
    const [leaf, ...chain] = readUserFile(files.cert, leafFirst);
    const key = readUserFile(files.key, readPrivateKey);
    if (leaf.spki.equals(spkiOf(key))) return { key, leaf, chain };
  }
  throw new CliError(`${files.key} is not the key of the certificate in ${files.cert}`);
}

/** As TLS takes it. */
export function tlsIdentity({ key, leaf, chain }: Pair): { cert: string; key: string } {
  return { cert: [leaf, ...chain].map(({ der }) => toPem('CERTIFICATE', der)).join(''), key: keyPem(key) };
}
