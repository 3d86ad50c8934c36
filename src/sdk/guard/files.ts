import { X509Certificate } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { readCertificates, readPrivateKey, toPem } from '../../../ca/index.js';

/** PEM. */
export interface KeyPair {
  readonly cert: string;
  readonly key: string;
}

async function read<T>(file: string, parse: (bytes: Buffer) => T): Promise<T> {
  try {
    return parse(await readFile(file));
  } catch (cause) {
    throw new Error(`${file}: ${(cause as Error).message}`, { cause });
  }
}

/** Clean PEM, however the certificates were saved. */
export function certificatesAsPem(bytes: Buffer): string {
  return readCertificates(bytes)
    .map((der) => toPem('CERTIFICATE', new X509Certificate(der).raw))
    .join('');
}

export const readBundle = (file: string): Promise<string> => read(file, certificatesAsPem);

/** Throws between the writing of the two files of a renewal, when they do not match. */
export async function readKeyPair({ certFile, keyFile }: { certFile: string; keyFile: string }): Promise<KeyPair> {
  const [cert, key] = await Promise.all([readBundle(certFile), read(keyFile, readPrivateKey)]);
  if (!new X509Certificate(cert).checkPrivateKey(key)) throw new Error(`${keyFile} is not the key of ${certFile}`);
  return { cert, key: key.export({ format: 'pem', type: 'pkcs8' }).toString() };
}
