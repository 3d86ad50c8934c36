import type { KeyObject } from 'node:crypto';
import { existsSync, rmSync } from 'node:fs';
import { generateKey, type KeyType, readPrivateKey } from '../../ca/index.js';
import { ApiError } from '../sdk/client/index.js';
import { readUserFile, writeWhole } from './files.js';
import { keyPem, type PairFiles } from './key-pair.js';
import { typeOfKeyIn } from './renewing.js';

// A key that was reported as compromised is never certified again. Its successor waits in a file of its own until it has
// a certificate, so that the key and the certificate in use always match.

const successorOf = ({ key }: PairFiles) => `${key}.next`;

/** Asks with the machine's key, or with a new one if that is barred. A later call asks with the same one again. */
export async function withUnbarredKey<T>(
  files: PairFiles,
  { keyType, onBarred }: { keyType?: KeyType | undefined; onBarred(): void },
  ask: (key: KeyObject) => Promise<T>,
): Promise<{ key: KeyObject; answer: T }> {
  const successor = successorOf(files);
  const askWith = async (file: string) => {
    const key = readUserFile(file, readPrivateKey);
    return { key, answer: await ask(key) };
  };
  try {
    return await askWith(existsSync(successor) ? successor : files.key);
  } catch (error) {
    if (!(error instanceof ApiError && error.code === 'KEY_COMPROMISED')) throw error;
    onBarred();
    writeWhole(successor, keyPem(generateKey(keyType ?? typeOfKeyIn(files.key))), 0o600);
    return askWith(successor);
  }
}

/** Call it once the new pair is saved. */
export function forgetSuccessor(files: PairFiles): void {
  rmSync(successorOf(files), { force: true });
}
