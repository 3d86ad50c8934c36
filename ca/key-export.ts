import { createCipheriv, type KeyObject, pbkdf2, randomBytes } from 'node:crypto';
import { promisify } from 'node:util';
import { integer, NULL, octetString, oid, sequence } from './der-write.js';
import { toPem } from './pem.js';

const PBES2 = oid('1.2.840.113549.1.5.13');
const PBKDF2 = oid('1.2.840.113549.1.5.12');
const HMAC_SHA256 = oid('1.2.840.113549.2.9');
const AES_256_CBC = oid('2.16.840.1.101.3.4.1.42');

/** node:crypto's own export stops at 2,048, which is too few for a key that lies in a drawer for years. */
const ITERATIONS = 600_000;

/** Encrypted PKCS#8 (RFC 5958 3, RFC 8018 6.2), as PEM. */
export async function encryptPrivateKey(key: KeyObject, passphrase: string): Promise<string> {
  const [salt, iv] = [randomBytes(16), randomBytes(16)];
  const cipher = createCipheriv('aes-256-cbc', await promisify(pbkdf2)(passphrase, salt, ITERATIONS, 32, 'sha256'), iv);
  const text = Buffer.concat([cipher.update(key.export({ format: 'der', type: 'pkcs8' })), cipher.final()]);
  const derivation = sequence(PBKDF2, sequence(octetString(salt), integer(ITERATIONS), sequence(HMAC_SHA256, NULL)));
  const algorithm = sequence(PBES2, sequence(derivation, sequence(AES_256_CBC, octetString(iv))));
  return toPem('ENCRYPTED PRIVATE KEY', sequence(algorithm, octetString(text)));
}
