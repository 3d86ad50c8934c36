import { Cryptoki, CryptokiError, type Handle, KEY_CLASS } from './cryptoki.js';
import { type Operation, type TokenAccess, TokenError } from './messages.js';

const NOTHING = Buffer.alloc(0);

const namesOf = (keyId: string) => ({ id: Buffer.from(keyId, 'hex'), label: Buffer.from(`certgate ${keyId}`) });
const messageOf = (error: unknown) => (error instanceof Error ? error.message : String(error));

/** A logged-in session with the token. */
class Session {
  readonly #slot: Handle;
  readonly #handle: Handle;
  readonly #keys = new Map<string, Handle>();

  constructor(
    private readonly module: Cryptoki,
    { label, pin }: TokenAccess,
  ) {
    const [slot, second] = module.slotsWithTokens().filter((candidate) => module.labelOf(candidate) === label);
    if (slot === undefined) throw new Error('the module has no token with that label');
    if (second !== undefined) throw new Error('the module has several tokens with that label');
    this.#slot = slot;
    this.#handle = module.logIn(slot, pin);
  }

  #find(keyId: string, keyClass: number): Handle | undefined {
    return this.module.find(this.#handle, { class: keyClass, id: namesOf(keyId).id });
  }

  #privateKey(keyId: string): Handle {
    const key = this.#keys.get(keyId) ?? this.#find(keyId, KEY_CLASS.private);
    if (key === undefined) throw new TokenError('key', `it does not hold the key of the CA ${keyId}`);
    this.#keys.set(keyId, key);
    return key;
  }

  #destroy(keyId: string): void {
    this.#keys.delete(keyId);
    for (const keyClass of Object.values(KEY_CLASS)) {
      const object = this.#find(keyId, keyClass);
      if (object !== undefined) this.module.destroy(this.#handle, object);
    }
  }

  /** Gives the public point. */
  #generate(keyId: string, ecParams: Buffer): Buffer {
    // A try that failed halfway may have left a key under this id.
    this.#destroy(keyId);
    const both = { ...namesOf(keyId), token: true, derive: false };
    const pair = this.module.generateEcPair(
      this.#handle,
      { ...both, ecParams, private: false, verify: true, encrypt: false, wrap: false },
      { ...both, private: true, sensitive: true, extractable: false, sign: true, decrypt: false, unwrap: false },
    );
    const holdsTrue = (name: 'sensitive' | 'neverExtractable') =>
      !!this.module.read(this.#handle, pair.private, name)[0];
    if (holdsTrue('sensitive') && holdsTrue('neverExtractable'))
      return this.module.read(this.#handle, pair.public, 'ecPoint');
    this.#destroy(keyId);
    throw new TokenError('operation', 'it made a key that could be extracted');
  }

  perform(operation: Operation): Buffer {
    if (operation.name === 'generate') return this.#generate(operation.keyId, operation.ecParams);
    if (operation.name === 'sign') {
      return this.module.signEcdsa(this.#handle, this.#privateKey(operation.keyId), operation.digest);
    }
    if (operation.name === 'destroy') this.#destroy(operation.keyId);
    if (operation.name === 'holds') this.#privateKey(operation.keyId);
    if (operation.name === 'probe') {
      this.module.labelOf(this.#slot);
      this.module.requireSession(this.#handle);
    }
    return NOTHING;
  }
}

export class Token {
  #module: Cryptoki | undefined;
  #session: Session | undefined;

  #open(access: TokenAccess): Session {
    try {
      this.#module ??= new Cryptoki(access.module);
      if (this.#session) this.#module.finalize();
      this.#module.initialize();
      return new Session(this.#module, access);
    } catch (error) {
      const ofPin = error instanceof CryptokiError && error.result.startsWith('CKR_PIN_');
      throw new TokenError(ofPin ? 'pin' : 'token', messageOf(error));
    }
  }

  /** Tokens end idle sessions, and modules cache which keys there are. So a failure is tried again from the start. */
  perform(access: TokenAccess, operation: Operation): Buffer {
    try {
      if (this.#session) return this.#session.perform(operation);
    } catch {
      // The second try gives the error that counts.
    }
    this.#session = this.#open(access);
    try {
      return this.#session.perform(operation);
    } catch (error) {
      if (error instanceof TokenError) throw error;
      throw new TokenError(operation.name === 'probe' ? 'token' : 'operation', messageOf(error));
    }
  }
}
