import { createPrivateKey, hash, type KeyObject, type PrivateKeyInput } from 'node:crypto';
import { asBuffer, open, Reader } from './der-read.js';
import { TAG } from './der-write.js';
import { CaError, type CaErrorCode, DerError, refusing } from './errors.js';
import { isSignedData, readSignedData, withDefiniteLengths } from './pkcs7.js';

export const sha256Hex = (bytes: Uint8Array): string => hash('sha256', bytes);

function utf16Order(bytes: Buffer): 'le' | 'be' | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'be';
  // Without a mark, the zero halves of ASCII characters tell: UTF-8 text has no zeros at all.
  const sample = bytes.subarray(0, 512);
  let [even, odd] = [0, 0];
  for (let at = sample.indexOf(0); at >= 0; at = sample.indexOf(0, at + 1)) {
    if (at % 2 === 0) even++;
    else odd++;
  }
  if (Math.abs(even - odd) * 8 <= sample.length) return undefined;
  return odd > even ? 'le' : 'be';
}

/** The text of a file as editors and shells save it: UTF-8 or UTF-16, with or without a BOM, any line ending. */
export function decodeText(bytes: Uint8Array): string {
  const buffer = asBuffer(bytes);
  const order = utf16Order(buffer);
  const pairs = order && Buffer.from(buffer.subarray(0, buffer.length & ~1));
  const text = pairs ? (order === 'be' ? pairs.swap16() : pairs).toString('utf16le') : buffer.toString();
  return text.replace(/^\uFEFF+/, '').replace(/\r\n?/g, '\n');
}

export function toPem(label: string, der: Uint8Array): string {
  const base64 = asBuffer(der).toString('base64');
  let lines = '';
  for (let at = 0; at < base64.length; at += 64) lines += `${base64.slice(at, at + 64)}\n`;
  return `-----BEGIN ${label}-----\n${lines}-----END ${label}-----\n`;
}

/** One object of a file. The label is missing when the file is DER or bare base64. */
export interface Block {
  label?: string;
  /** Throws a DerError when the block is damaged, so that only the blocks a caller wants can fail it. */
  der(): Buffer;
}

/** White space, and line ends that were escaped once too often on their way through JSON or a shell. */
const SPACING = /[\s\0]+|\\[nr]/g;

function fromBase64(text: string): Buffer {
  // Buffer skips line ends by itself, which saves a copy of the usual PEM.
  if (/^\n[A-Za-z0-9+/][A-Za-z0-9+/\n]*={0,2}\n$/.test(text)) return Buffer.from(text, 'base64');
  const digits = text.replace(SPACING, '');
  if (!/^[A-Za-z0-9+/_-]+={0,2}$/.test(digits)) throw new DerError('it is not PEM, base64 or DER');
  return Buffer.from(digits, 'base64');
}

/** Cuts DER objects that follow one another, allowing the line end that a shell or an editor appends. */
function splitDer(file: Buffer): Block[] {
  const bytes = withDefiniteLengths(file);
  const reader = new Reader(bytes);
  const blocks: Block[] = [];
  let used = 0;
  do {
    const { raw } = reader.next();
    blocks.push({ der: () => raw });
    used += raw.length;
  } while (reader.peek() === TAG.sequence);
  if (!/^[\s\0]*$/.test(bytes.toString('latin1', used))) throw new DerError('it has data after its end');
  return blocks;
}

function pemBlocks(text: string): Block[] {
  const blocks: Block[] = [];
  const begin = /-----BEGIN ([A-Z0-9 #]{1,40})-----/g;
  for (let found = begin.exec(text); found; found = begin.exec(text)) {
    const label = found[1] as string;
    const start = begin.lastIndex;
    const der = (): Buffer => {
      const end = text.indexOf('-----', start);
      if (end < 0 || !text.startsWith('END ', end + 5)) throw new DerError('its PEM block has no END line');
      return new Reader(withDefiniteLengths(fromBase64(text.slice(start, end)))).last().raw;
    };
    blocks.push({ label, der });
  }
  return blocks;
}

/** Text that starts with `0` also starts with a SEQUENCE tag, but text has no control bytes or long-form length next. */
const isDer = (bytes: Uint8Array): boolean =>
  bytes[0] === TAG.sequence &&
  bytes[1] !== 0 &&
  bytes.subarray(1, 3).some((byte) => byte < 9 || byte === 0x30 || (byte >= 0x80 && byte <= 0x84));

export function readBlocks(input: Uint8Array | string): Block[] {
  if (typeof input !== 'string' && isDer(input)) {
    try {
      return splitDer(asBuffer(input));
    } catch (error) {
      // A line such as "001 node-1" above a PEM block starts as DER does.
      if (!asBuffer(input).includes('-----BEGIN ')) throw error;
    }
  }
  const text = typeof input === 'string' ? input : decodeText(input);
  const blocks = pemBlocks(text);
  if (blocks.length > 0) return blocks;
  if (text.trim() === '') throw new DerError('it is empty');
  const bytes = fromBase64(text);
  if (!isDer(bytes)) throw new DerError('it is not PEM, base64 or DER');
  return splitDer(bytes);
}

const KINDS = [
  [/PRIVATE KEY/, 'a private key'],
  [/PUBLIC KEY/, 'a public key'],
  [/CERTIFICATE REQUEST$/, 'a certificate request'],
  [/^(X509 )?CERTIFICATE$/, 'a certificate'],
  [/CRL$/, 'a CRL'],
  [/^(PKCS ?#?7|CMS)/, 'a PKCS#7 message'],
] as const;

export type Kind = (typeof KINDS)[number][1];

const kindOfLabel = (label: string): Kind | undefined => KINDS.find(([pattern]) => pattern.test(label))?.[1];

/** Says what PEM blocks hold, in our words: a label is input too. */
export function describeBlocks(blocks: Block[]): string {
  const kinds = blocks.map(({ label = '' }) => kindOfLabel(label));
  return KINDS.find(([, kind]) => kinds.includes(kind))?.[1] ?? 'another kind of PEM block';
}

export const blocksOfKind = (blocks: Block[], kind: Kind): Block[] =>
  blocks.filter(({ label }) => label === undefined || kindOfLabel(label) === kind);

/** A certificate has its validity, a SEQUENCE, where a CRL has the time of its issue. */
function isCrl(der: Buffer): boolean {
  try {
    const body = open(der).next();
    body.optional(TAG.integer);
    body.next();
    body.next();
    return body.atTime;
  } catch (error) {
    if (error instanceof DerError) return false;
    throw error;
  }
}

/** Windows labels whatever it encodes as a CERTIFICATE, so the content of such a block decides what it is. */
function unpack(block: Block): Block[] {
  const kind = block.label === undefined ? 'a certificate' : kindOfLabel(block.label);
  if (kind !== 'a certificate' && kind !== 'a PKCS#7 message') return [block];
  const der = block.der();
  const labelled = (label: string) => (member: Buffer) => ({ label, der: () => member });
  if (!isSignedData(der)) return [isCrl(der) ? labelled('X509 CRL')(der) : block];
  const { certificates, crls } = readSignedData(der);
  return [labelled('PKCS7')(der), ...certificates.map(labelled('CERTIFICATE')), ...crls.map(labelled('X509 CRL'))];
}

function readAll(input: Uint8Array | string, kind: Kind, code: CaErrorCode): Buffer[] {
  return refusing(code, kind.replace('a ', 'the '), () => {
    const blocks = kind === 'a private key' ? readBlocks(input) : readBlocks(input).flatMap(unpack);
    const wanted = blocksOfKind(blocks, kind);
    if (wanted.length === 0) throw new CaError(code, `expected ${kind}, but this is ${describeBlocks(blocks)}`);
    return wanted.map((block) => block.der());
  });
}

/** The DER of each certificate, at least one, also from PKCS#7. Little is parsed beyond the outer length. */
export const readCertificates = (input: Uint8Array | string): Buffer[] =>
  readAll(input, 'a certificate', 'CERTIFICATE_MALFORMED');

export const readCrls = (input: Uint8Array | string): Buffer[] => readAll(input, 'a CRL', 'CRL_MALFORMED');

/** The CRLs, if any, that a file of certificates holds besides. */
export const readEnclosedCrls = (input: Uint8Array | string): Buffer[] =>
  refusing('CRL_MALFORMED', 'the CRL', () =>
    readBlocks(input)
      .flatMap(unpack)
      .filter(({ label = '' }) => kindOfLabel(label) === 'a CRL')
      .map((block) => block.der()),
  );

function decrypt(source: PrivateKeyInput, passphrase: string | undefined): KeyObject {
  if (passphrase === undefined) {
    throw new CaError('KEY_MALFORMED', 'the private key is encrypted: decrypt it with `openssl pkey` first');
  }
  try {
    return createPrivateKey({ ...source, passphrase });
  } catch {
    throw new CaError('KEY_MALFORMED', 'the passphrase is wrong, or the private key is damaged');
  }
}

/** An EncryptedPrivateKeyInfo (RFC 5958 3) is an algorithm and a ciphertext. A plain key starts with its version. */
const isEncrypted = (der: Buffer): boolean =>
  refusing('KEY_MALFORMED', 'the private key', () => {
    const fields = open(der);
    return fields.optional(TAG.sequence)?.peek() === TAG.oid && fields.peek() === TAG.octetString;
  });

/** A PKCS#8, PKCS#1 or SEC 1 key. An encrypted one needs its passphrase. */
export function readPrivateKey(input: Uint8Array | string, passphrase?: string): KeyObject {
  const text = typeof input === 'string' ? input : decodeText(input);
  // OpenSSL's traditional encryption keeps its parameters in PEM headers.
  if (text.includes('Proc-Type: 4,ENCRYPTED')) return decrypt({ key: text }, passphrase);
  const [key, second] = readAll(input, 'a private key', 'KEY_MALFORMED');
  if (!key || second) throw new CaError('KEY_MALFORMED', 'expected one private key, but there are several');
  if (isEncrypted(key)) return decrypt({ key, format: 'der', type: 'pkcs8' }, passphrase);
  for (const type of ['pkcs8', 'sec1', 'pkcs1'] as const) {
    try {
      return createPrivateKey({ key, format: 'der', type });
    } catch {
      // Bare DER does not say which form it has, so the next one is tried.
    }
  }
  throw new CaError('KEY_MALFORMED', 'the private key is not in PKCS#8, PKCS#1 or SEC 1 form');
}
