// What a node and its token process say to each other.

export interface TokenAccess {
  readonly module: string;
  readonly label: string;
  readonly pin: string;
}

/** A key goes by the id of its CA. */
export type Operation =
  | { readonly name: 'probe' }
  | { readonly name: 'holds' | 'destroy'; readonly keyId: string }
  | { readonly name: 'generate'; readonly keyId: string; readonly ecParams: Buffer }
  | { readonly name: 'sign'; readonly keyId: string; readonly digest: Buffer };

export interface Request {
  readonly access: TokenAccess;
  readonly operation: Operation;
}

export interface Failure {
  /** `pin` and `token` say that no operation will work, and the other two that this one did not. */
  readonly of: 'pin' | 'token' | 'key' | 'operation';
  readonly detail: string;
}

/** The process says `started` once, and then answers each request in turn. */
export type Answer = 'started' | { readonly value: Buffer } | { readonly failure: Failure };

export class TokenError extends Error implements Failure {
  constructor(
    readonly of: Failure['of'],
    readonly detail: string,
  ) {
    super(detail);
  }
}
