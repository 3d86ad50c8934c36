import { createHash } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { createCRC32, createCRC64, type IHasher } from 'hash-wasm';

export interface Digester {
  update(bytes: Buffer): unknown;
  digest(): Buffer;
}

// The polynomials, with their bits reversed.
const [crc32c, crc64nvme] = await Promise.all([createCRC32(0x82f6_3b78), createCRC64('9a6c9329ac4bc9b5')]);

/** A WebAssembly instance is dear to make, so all bodies share one, and each keeps only its state. */
function sharing(hasher: IHasher): Digester {
  let state = hasher.init().save();
  return {
    update(bytes) {
      state = hasher.load(state).update(bytes).save();
    },
    digest: () => Buffer.from(hasher.load(state).digest('binary')),
  };
}

function zlibCrc32(): Digester {
  let value = 0;
  return {
    update(bytes) {
      value = crc32(bytes, value);
    },
    digest: () => Buffer.from(value.toString(16).padStart(8, '0'), 'hex'),
  };
}

const DIGESTERS = new Map<string, () => Digester>([
  ['x-amz-checksum-crc32', zlibCrc32],
  ['x-amz-checksum-crc32c', () => sharing(crc32c)],
  ['x-amz-checksum-crc64nvme', () => sharing(crc64nvme)],
  ['x-amz-checksum-sha1', () => createHash('sha1')],
  ['x-amz-checksum-sha256', () => createHash('sha256')],
]);

export const CHECKSUM_HEADERS: readonly string[] = [...DIGESTERS.keys()];

/** For those of `headers` that name a checksum. */
export function digestersFor(headers: readonly (string | undefined)[]): Map<string, Digester> {
  return new Map([...DIGESTERS].filter(([name]) => headers.includes(name)).map(([name, create]) => [name, create()]));
}
