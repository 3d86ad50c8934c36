export type RefusalKind =
  'invalid' | 'unauthenticated' | 'forbidden' | 'notFound' | 'conflict' | 'tooLarge' | 'tooMany' | 'unavailable';

/** A request that is turned down for a reason the caller may know. The edge maps its kind to a status. */
export class Refusal extends Error {
  override readonly name = 'Refusal';

  constructor(
    readonly kind: RefusalKind,
    /** Stable, for programs. */
    readonly code: string,
    detail: string,
    readonly extra: { readonly retryAfterSeconds?: number; readonly cause?: unknown } = {},
  ) {
    super(detail);
  }
}

const refusal = (kind: RefusalKind) => (code: string, detail: string, extra?: Refusal['extra']) =>
  new Refusal(kind, code, detail, extra);

export const invalid = refusal('invalid');
export const unauthenticated = refusal('unauthenticated');
export const forbidden = refusal('forbidden');
export const notFound = refusal('notFound');
export const conflict = refusal('conflict');
export const tooLarge = refusal('tooLarge');
export const tooMany = refusal('tooMany');
export const unavailable = refusal('unavailable');

/** Gives what was looked up, or refuses with a code such as VOLUME_GROUP_NOT_FOUND. */
export function found<T>(value: T | undefined, what: string, name: string): T {
  if (value !== undefined) return value;
  throw notFound(`${what.toUpperCase().replaceAll(' ', '_')}_NOT_FOUND`, `there is no ${what} "${name}"`);
}

/** Something that the operator has to put right before a command can run. It is shown without a stack trace. */
export class StartupError extends Error {
  override readonly name = 'StartupError';
}
