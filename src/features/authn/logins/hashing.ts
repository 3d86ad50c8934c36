import { pbkdf2, randomBytes, timingSafeEqual } from 'node:crypto';
import { availableParallelism } from 'node:os';
import { promisify } from 'node:util';
import { fairQueue } from './fair-queue.js';

const FORMAT = /^\$pbkdf2-sha256\$i=(\d+)\$([\w-]+)\$([\w-]{43})$/;

/** libuv has four threads for the whole process, and the event loop needs a core of its own. */
const queue = fairQueue(availableParallelism() > 2 ? 2 : 1);

/** NFKC, so that a password is the same from any keyboard (NIST SP 800-63B section 5.1.1.2). */
function derive(password: string, salt: Buffer, iterations: number, asker: string): Promise<Buffer> {
  return queue(asker, () => promisify(pbkdf2)(password.normalize('NFKC'), salt, iterations, 32, 'sha256'));
}

function format(iterations: number, salt: Buffer, key: Buffer): string {
  return `$pbkdf2-sha256$i=${iterations}$${salt.toString('base64url')}$${key.toString('base64url')}`;
}

export async function hashPassword(password: string, iterations: number, asker: string): Promise<string> {
  const salt = randomBytes(16);
  return format(iterations, salt, await derive(password, salt, iterations, asker));
}

/** Matches no password, and takes as long to try as a real one. */
export const decoyHash = (iterations: number) => format(iterations, randomBytes(16), randomBytes(32));

export const iterationsOf = (hash: string) => Number(FORMAT.exec(hash)?.[1]);

export async function matchesHash(password: string, hash: string, asker: string): Promise<boolean> {
  const [, iterations, salt, key] = FORMAT.exec(hash) ?? [];
  if (!salt || !key) throw new Error('a stored password hash is malformed');
  const derived = await derive(password, Buffer.from(salt, 'base64url'), Number(iterations), asker);
  // HMAC pads its key with zeros, so NULs at the end would make no difference.
  return timingSafeEqual(derived, Buffer.from(key, 'base64url')) && !password.includes('\0');
}

/** Twenty letters and digits. */
export const randomPassword = () => randomBytes(15).toString('base64').replaceAll('+', 'x').replaceAll('/', 'y');
