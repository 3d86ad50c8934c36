// The numbers and frames of the NBD protocol, as doc/proto.md of the NetworkBlockDevice project defines them.

export const HANDSHAKE = { fixedNewstyle: 1, noZeroes: 2 } as const;

export const OPTION = {
  exportName: 1,
  abort: 2,
  list: 3,
  startTls: 5,
  info: 6,
  go: 7,
  structuredReply: 8,
  listMetaContext: 9,
  setMetaContext: 10,
} as const;

const FAILURE = 0x8000_0000;

export const REPLY = {
  ack: 1,
  server: 2,
  info: 3,
  metaContext: 4,
  unsupported: FAILURE + 1,
  policy: FAILURE + 2,
  invalid: FAILURE + 3,
  tlsRequired: FAILURE + 5,
  unknown: FAILURE + 6,
} as const;

export const INFO = { export: 0, name: 1, blockSize: 3 } as const;

export const EXPORT_FLAG = {
  hasFlags: 1 << 0,
  readOnly: 1 << 1,
  flush: 1 << 2,
  fua: 1 << 3,
  rotational: 1 << 4,
  trim: 1 << 5,
  writeZeroes: 1 << 6,
  doNotFragment: 1 << 7,
  multiConnection: 1 << 8,
  cache: 1 << 10,
  fastZero: 1 << 11,
} as const;

export const COMMAND = {
  read: 0,
  write: 1,
  disconnect: 2,
  flush: 3,
  trim: 4,
  cache: 5,
  writeZeroes: 6,
  blockStatus: 7,
} as const;

export const ERRNO = { notPermitted: 1, invalid: 22 } as const;

export const MAGIC = { request: 0x2560_9513, simpleReply: 0x6744_6698, structuredReply: 0x668e_33ef } as const;
export const GREETING_MAGIC = Buffer.from('NBDMAGIC');
export const OPTION_MAGIC = Buffer.from('IHAVEOPT');
export const OPTION_REPLY_MAGIC = Buffer.from('0003e889045565a9', 'hex');

/** A name has at most 4,096 bytes, and no option that we know holds more than a few of them. */
export const LONGEST_OPTION = 32 * 1024;

export const NOTHING = Buffer.alloc(0);

export const isFailure = (type: number): boolean => type >= FAILURE;

/** The peer broke the protocol, so that nothing more can be read from it. */
export class NbdError extends Error {
  override readonly name = 'NbdError';
}

function unsigned(value: number, bytes: number): Buffer {
  const buffer = Buffer.alloc(bytes);
  buffer.writeUIntBE(value, 0, bytes);
  return buffer;
}

export const uint16 = (value: number): Buffer => unsigned(value, 2);
export const uint32 = (value: number): Buffer => unsigned(value, 4);

/** Some bytes, after their length. */
export const counted = (bytes: Buffer): Buffer => Buffer.concat([uint32(bytes.length), bytes]);

/** Reads the fields of an option's data in turn. A field that runs past the end is undefined. */
export class Fields {
  #at = 0;

  constructor(private readonly data: Buffer) {}

  take(length: number | undefined): Buffer | undefined {
    if (length === undefined || this.#at + length > this.data.length) return undefined;
    this.#at += length;
    return this.data.subarray(this.#at - length, this.#at);
  }

  counted(): Buffer | undefined {
    return this.take(this.take(4)?.readUInt32BE());
  }

  /** As many items as the count of that width before them says. */
  list(countBytes: number, item: () => Buffer | undefined): Buffer[] | undefined {
    const count = this.take(countBytes)?.readUIntBE(0, countBytes);
    const items: Buffer[] = [];
    while (items.length !== count) {
      const next = count === undefined ? undefined : item();
      if (!next) return undefined;
      items.push(next);
    }
    return items;
  }

  isAtEnd(): boolean {
    return this.#at === this.data.length;
  }
}
