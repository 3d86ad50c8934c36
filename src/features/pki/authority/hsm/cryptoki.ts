import { koffi, type Library } from './koffi.js';

// The calls of PKCS#11 2.40 that certgate makes, as a Unix module takes them. Each blocks until the token answers.

export const ATTRIBUTE = {
  class: 0x0,
  token: 0x1,
  private: 0x2,
  label: 0x3,
  id: 0x102,
  sensitive: 0x103,
  encrypt: 0x104,
  decrypt: 0x105,
  wrap: 0x106,
  unwrap: 0x107,
  sign: 0x108,
  verify: 0x10a,
  derive: 0x10c,
  extractable: 0x162,
  neverExtractable: 0x164,
  ecParams: 0x180,
  ecPoint: 0x181,
} as const;

export const KEY_CLASS = { public: 2, private: 3 } as const;

export type Template = Partial<Record<keyof typeof ATTRIBUTE, boolean | number | Buffer>>;

/** A CK_ULONG, which koffi gives as a bigint where a number would not hold it. */
export type Handle = number | bigint;

const RESULTS: Record<number, string> = {
  5: 'CKR_GENERAL_ERROR',
  6: 'CKR_FUNCTION_FAILED',
  48: 'CKR_DEVICE_ERROR',
  49: 'CKR_DEVICE_MEMORY',
  50: 'CKR_DEVICE_REMOVED',
  112: 'CKR_MECHANISM_INVALID',
  160: 'CKR_PIN_INCORRECT',
  161: 'CKR_PIN_INVALID',
  162: 'CKR_PIN_LEN_RANGE',
  163: 'CKR_PIN_EXPIRED',
  164: 'CKR_PIN_LOCKED',
  179: 'CKR_SESSION_HANDLE_INVALID',
  224: 'CKR_TOKEN_NOT_PRESENT',
  225: 'CKR_TOKEN_NOT_RECOGNIZED',
  256: 'CKR_USER_ALREADY_LOGGED_IN',
};

export class CryptokiError extends Error {
  readonly result: string;

  constructor(call: string, code: number) {
    const result = RESULTS[code] ?? `error 0x${code.toString(16)}`;
    super(`${call} gave ${result}`);
    this.result = result;
  }
}

const ULONG_BYTES = koffi.sizeof('ulong');
const POINTER_BYTES = koffi.sizeof('void *');
const [IN, ULONG] = ['void *', 'ulong'];
const OUT = koffi.inout(koffi.pointer(ULONG));
const ATTRIBUTES = koffi.pointer(koffi.struct({ type: ULONG, value: IN, length: ULONG }));
const MECHANISM = koffi.pointer(koffi.struct({ type: ULONG, parameter: IN, length: ULONG }));
const INIT_ARGS = koffi.pointer(
  koffi.struct({ create: IN, destroy: IN, lock: IN, unlock: IN, flags: ULONG, reserved: IN }),
);

/** Each function's place in CK_FUNCTION_LIST, which is all that a module need export, and its parameters. */
const FUNCTIONS = {
  C_Initialize: [0, INIT_ARGS],
  C_Finalize: [1, IN],
  C_GetSlotList: [4, 'uchar', OUT, OUT],
  C_GetTokenInfo: [6, ULONG, IN],
  C_OpenSession: [12, ULONG, ULONG, IN, IN, OUT],
  C_GetSessionInfo: [15, ULONG, IN],
  C_Login: [18, ULONG, ULONG, IN, ULONG],
  C_DestroyObject: [22, ULONG, ULONG],
  C_GetAttributeValue: [24, ULONG, ULONG, koffi.inout(ATTRIBUTES), ULONG],
  C_FindObjectsInit: [26, ULONG, ATTRIBUTES, ULONG],
  C_FindObjects: [27, ULONG, OUT, ULONG, OUT],
  C_FindObjectsFinal: [28, ULONG],
  C_SignInit: [42, ULONG, MECHANISM, ULONG],
  C_Sign: [43, ULONG, IN, ULONG, IN, OUT],
  C_GenerateKeyPair: [59, ULONG, MECHANISM, ATTRIBUTES, ULONG, ATTRIBUTES, ULONG, OUT, OUT],
} as const;

const OS_LOCKING_OK = 2;
const SERIAL_READ_WRITE_SESSION = 6;
const USER = 1;
const EC_KEY_PAIR_GEN = { type: 0x1040, parameter: null, length: 0 };
const ECDSA = { type: 0x1041, parameter: null, length: 0 };
/** More than any structure, point or signature that is read here. */
const ROOM = 512;
const LABEL_BYTES = 32;

function bytesOf(value: boolean | number | Buffer): Buffer {
  if (typeof value === 'boolean') return Buffer.of(Number(value));
  if (typeof value !== 'number') return value;
  const bytes = Buffer.alloc(ULONG_BYTES);
  koffi.encode(bytes, ULONG, value);
  return bytes;
}

/** A template as the two arguments that stand for it. */
function argumentsOf(template: Template) {
  const attributes = Object.entries(template).map(([name, given]) => {
    const value = bytesOf(given);
    return { type: ATTRIBUTE[name as keyof Template], value, length: value.length };
  });
  return [attributes, attributes.length];
}

export class Cryptoki {
  /** Held so that the module is not unloaded. */
  readonly library: Library;
  readonly #functions = new Map<string, (...args: unknown[]) => Handle>();

  constructor(file: string) {
    this.library = koffi.load(file);
    const list = [null];
    const code = Number(this.library.func('ulong C_GetFunctionList(_Out_ void **list)')(list));
    if (code !== 0) throw new CryptokiError('C_GetFunctionList', code);
    for (const [name, [place, ...parameters]] of Object.entries(FUNCTIONS)) {
      // The list begins with a version, padded to the size of a pointer.
      const address = koffi.decode(list[0], (place + 1) * POINTER_BYTES, 'void *');
      const type = koffi.proto(ULONG, [...parameters]);
      this.#functions.set(name, (...args) => koffi.call(address, type, ...args));
    }
  }

  #call(name: keyof typeof FUNCTIONS, ...args: unknown[]): void {
    const code = Number(this.#functions.get(name)?.(...args));
    if (code !== 0) throw new CryptokiError(name, code);
  }

  initialize(): void {
    const noMutexes = { create: null, destroy: null, lock: null, unlock: null };
    this.#call('C_Initialize', { ...noMutexes, flags: OS_LOCKING_OK, reserved: null });
  }

  finalize(): void {
    this.#call('C_Finalize', null);
  }

  slotsWithTokens(): Handle[] {
    const count = [0];
    this.#call('C_GetSlotList', 1, null, count);
    const slots = new Array<Handle>(Number(count[0])).fill(0);
    if (slots.length > 0) this.#call('C_GetSlotList', 1, slots, count);
    return slots.slice(0, Number(count[0]));
  }

  labelOf(slot: Handle): string {
    const info = Buffer.alloc(ROOM);
    this.#call('C_GetTokenInfo', slot, info);
    return info.toString('utf8', 0, LABEL_BYTES).replace(/[ \0]+$/, '');
  }

  logIn(slot: Handle, pin: string): Handle {
    const session: [Handle] = [0];
    this.#call('C_OpenSession', slot, SERIAL_READ_WRITE_SESSION, null, null, session);
    try {
      this.#call('C_Login', session[0], USER, Buffer.from(pin), Buffer.byteLength(pin));
    } catch (error) {
      if (!(error instanceof CryptokiError && error.result === 'CKR_USER_ALREADY_LOGGED_IN')) throw error;
    }
    return session[0];
  }

  requireSession(session: Handle): void {
    this.#call('C_GetSessionInfo', session, Buffer.alloc(ROOM));
  }

  find(session: Handle, template: Template): Handle | undefined {
    const [found, count] = [[0], [0]];
    this.#call('C_FindObjectsInit', session, ...argumentsOf(template));
    this.#call('C_FindObjects', session, found, 1, count);
    this.#call('C_FindObjectsFinal', session);
    return count[0] ? found[0] : undefined;
  }

  read(session: Handle, object: Handle, name: keyof Template): Buffer {
    const value = Buffer.alloc(ROOM);
    const attribute = { type: ATTRIBUTE[name], value, length: value.length };
    this.#call('C_GetAttributeValue', session, object, attribute, 1);
    return value.subarray(0, Number(attribute.length));
  }

  destroy(session: Handle, object: Handle): void {
    this.#call('C_DestroyObject', session, object);
  }

  generateEcPair(session: Handle, publicKey: Template, privateKey: Template): { public: Handle; private: Handle } {
    const [publicHandle, privateHandle]: [[Handle], [Handle]] = [[0], [0]];
    const templates = [...argumentsOf(publicKey), ...argumentsOf(privateKey)];
    this.#call('C_GenerateKeyPair', session, EC_KEY_PAIR_GEN, ...templates, publicHandle, privateHandle);
    return { public: publicHandle[0], private: privateHandle[0] };
  }

  /** Gives r and s, one after the other. */
  signEcdsa(session: Handle, key: Handle, digest: Buffer): Buffer {
    const [signature, length] = [Buffer.alloc(ROOM), [ROOM]];
    this.#call('C_SignInit', session, ECDSA, key);
    this.#call('C_Sign', session, digest, digest.length, signature, length);
    return signature.subarray(0, Number(length[0]));
  }
}
