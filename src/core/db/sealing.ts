import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import { unavailable } from '../errors/refusal.js';

const VERSION = 'v1.';
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

export interface DataKeyPair {
  /** Seals, and is the source of all derived keys. */
  readonly current: Buffer;
  /** Only opens, and only until a replacement has resealed everything. */
  readonly previous?: Buffer | undefined;
}

export const dataKeyUnavailable = () =>
  unavailable(
    'DATA_KEY_UNAVAILABLE',
    "the data key has been replaced, and this node's master key does not open the new one; " +
      'put the present master key into its file, or restart the node with it',
  );

/** The data key as this node knows it. It can be replaced at any moment, so keep nothing that is derived from it. */
export class DataKeys implements DataKeyPair {
  /** Undefined while the database has a key that this node cannot open. The old one is then not used either. */
  constructor(public pair: DataKeyPair | undefined) {}

  get current(): Buffer {
    if (!this.pair) throw dataKeyUnavailable();
    return this.pair.current;
  }

  get previous(): Buffer | undefined {
    return this.pair?.previous;
  }
}

/**
 * AES-256-GCM. `place` names the row that holds the secret, so that it opens nowhere else. A column that stores the
 * result must be listed in `SEALED_COLUMNS`, or a replacement of the data key would lose it.
 */
export function seal({ current }: DataKeyPair, place: string, secret: Uint8Array | string): string {
  const nonce = randomBytes(NONCE_BYTES);
  const cipher = createCipheriv('aes-256-gcm', current, nonce).setAAD(Buffer.from(place));
  const text = Buffer.concat([cipher.update(secret), cipher.final()]);
  return VERSION + Buffer.concat([nonce, cipher.getAuthTag(), text]).toString('base64url');
}

/** Undefined unless this very key sealed it, for this place. */
export function unsealWith(key: Buffer | undefined, place: string, sealed: string): Buffer | undefined {
  if (!key || !sealed.startsWith(VERSION)) return undefined;
  try {
    const bytes = Buffer.from(sealed.slice(VERSION.length), 'base64url');
    const decipher = createDecipheriv('aes-256-gcm', key, bytes.subarray(0, NONCE_BYTES), { authTagLength: TAG_BYTES });
    decipher.setAAD(Buffer.from(place)).setAuthTag(bytes.subarray(NONCE_BYTES, NONCE_BYTES + TAG_BYTES));
    return Buffer.concat([decipher.update(bytes.subarray(NONCE_BYTES + TAG_BYTES)), decipher.final()]);
  } catch {
    return undefined;
  }
}

export function unseal({ current, previous }: DataKeyPair, place: string, sealed: string): Buffer {
  const secret = unsealWith(current, place, sealed) ?? unsealWith(previous, place, sealed);
  if (!secret) throw new Error(`the secret sealed in ${place} cannot be opened`);
  return secret;
}
