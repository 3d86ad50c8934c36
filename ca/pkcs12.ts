import { createHmac, hash, type KeyObject, randomBytes } from 'node:crypto';
import type Forge from 'node-forge';
import { parseCertificate } from './certificate.js';
import { open } from './der-read.js';
import { ABSENT, context, element, integer, NULL, octetString, sequence, setOf, TAG } from './der-write.js';
import { CaError } from './errors.js';
import { spkiOf } from './keys.js';
import { OID_DER } from './oids.js';

export interface Pkcs12Request {
  key: KeyObject;
  /** DER. */
  certificate: Uint8Array;
  /** The DER of each CA certificate to enclose, lowest first. */
  chain?: readonly Uint8Array[];
  password: string;
  /** The alias that key stores show. Defaults to the certificate's CN. */
  friendlyName?: string;
  /** 3DES and SHA-1, for macOS and Windows Server 2016, which answer AES with "wrong password". */
  legacy?: boolean;
}

/** What Java writes. OpenSSL writes 2,048. */
const ITERATIONS = 10_000;

const FORMS = {
  // PBKDF2 takes the password as UTF-8 bytes (RFC 8018 3), and PKCS#12's own derivation as UTF-16 (RFC 7292 B.1).
  modern: { algorithm: 'aes256', digest: 'sha256', saltSize: 16, encode: (text: string) => binary(Buffer.from(text)) },
  legacy: { algorithm: '3des', digest: 'sha1', saltSize: 8, encode: (text: string) => text },
} as const;

type Form = (typeof FORMS)[keyof typeof FORMS];

/** node-forge keeps bytes in strings. */
const binary = (bytes: Buffer): string => bytes.toString('latin1');
const bytesOf = (buffer: Forge.util.ByteBuffer): Buffer => Buffer.from(buffer.getBytes(), 'latin1');

/** An EncryptedPrivateKeyInfo: the algorithm, then the ciphertext. */
function encrypt(forge: typeof Forge, form: Form, password: string, der: Buffer): Buffer {
  const options = { algorithm: form.algorithm, prfAlgorithm: form.digest, saltSize: form.saltSize, count: ITERATIONS };
  const encrypted = forge.pki.encryptPrivateKeyInfo(forge.asn1.fromDer(binary(der)), form.encode(password), options);
  return bytesOf(forge.asn1.toDer(encrypted));
}

/** RFC 7292 4 and B.4 */
function macData(forge: typeof Forge, { digest, saltSize }: Form, password: string, content: Buffer): Buffer {
  const salt = randomBytes(saltSize);
  const md = forge.md[digest].create();
  const macKeyId = 3;
  const saltBuffer = forge.util.createBuffer(binary(salt));
  const key = forge.pkcs12.generateKey(password, saltBuffer, macKeyId, ITERATIONS, md.digestLength, md);
  const mac = createHmac(digest, bytesOf(key)).update(content).digest();
  return sequence(sequence(sequence(OID_DER[digest], NULL), octetString(mac)), octetString(salt), integer(ITERATIONS));
}

const data = (content: Buffer): Buffer => sequence(OID_DER.data, context(0, octetString(content)));

/** RFC 5652 8 holds the same two fields as an encrypted key, with the ciphertext under an implicit [0]. */
function encryptedData(encrypted: Buffer): Buffer {
  const fields = open(encrypted);
  const content = sequence(OID_DER.data, fields.next().raw, element(0x80, [fields.last(TAG.octetString).content]));
  return sequence(OID_DER.encryptedData, context(0, sequence(integer(0), content)));
}

function certificateBag(der: Buffer, attributes: Buffer = ABSENT): Buffer {
  const bag = sequence(OID_DER.x509Certificate, context(0, octetString(der)));
  return sequence(OID_DER.certBag, context(0, bag), attributes);
}

/** A PKCS#12 file (RFC 7292) with a key, its certificate and their chain. Java opens it only if the password is ASCII. */
export async function exportPkcs12(request: Pkcs12Request): Promise<Buffer> {
  const { key, password } = request;
  // Readers disagree on what an empty password derives, and a control character cannot be typed at their prompts.
  if (!/^[^\p{Cc}\p{Surrogate}]+$/u.test(password)) {
    throw new CaError('PASSWORD_UNSUITABLE', 'the password must be text, not empty and without control characters');
  }
  const certificate = parseCertificate(request.certificate);
  if (key.type !== 'private' || !spkiOf(key).equals(certificate.spki)) {
    throw new CaError('KEY_MISMATCH', 'the private key does not belong to the certificate');
  }
  const chain = (request.chain ?? []).map((der) => parseCertificate(der).der);
  const name = request.friendlyName || certificate.commonNames[0] || certificate.serial;
  // The shared id is how readers pair the key with its certificate.
  const attributes = setOf(
    sequence(OID_DER.friendlyName, setOf(element(TAG.bmpString, [Buffer.from(name, 'utf16le').swap16()]))),
    sequence(OID_DER.localKeyId, setOf(octetString(hash('sha1', certificate.der, 'buffer')))),
  );

  const { default: forge } = await import('node-forge');
  const form = request.legacy ? FORMS.legacy : FORMS.modern;
  const bags = sequence(certificateBag(certificate.der, attributes), ...chain.map((der) => certificateBag(der)));
  const shroudedKey = encrypt(forge, form, password, key.export({ type: 'pkcs8', format: 'der' }));
  const safe = sequence(
    encryptedData(encrypt(forge, form, password, bags)),
    data(sequence(sequence(OID_DER.shroudedKeyBag, context(0, shroudedKey), attributes))),
  );
  return sequence(integer(3), data(safe), macData(forge, form, password, safe));
}
