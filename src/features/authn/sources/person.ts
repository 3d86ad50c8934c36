export interface ExternalGroup {
  readonly name: string;
  /** Only a directory's groups have one. */
  readonly dn?: string;
  /** Another group has the same name, so only its DN can be mapped. */
  readonly ambiguous?: boolean;
}

/** A group that the settings name, and whose members the directory does not show. */
export interface MissingGroup {
  /** As the settings spell it. */
  readonly external: string;
  /** No group matches; several have the name; or there is one, and its members may be hidden. */
  readonly why: 'absent' | 'ambiguous' | 'hidden';
}

/** Someone as a source describes them. */
export interface Person {
  /** Survives a rename and is never given to another. It alone ties a person to an identity. */
  readonly externalId: string;
  /** In NFC. It may be taken already, or unfit to name an identity. */
  readonly name: string;
  /** Direct and inherited. Undefined if the source did not say, which is not the same as none. */
  readonly groups: readonly ExternalGroup[] | undefined;
  /** Under the keys of `attributeMappings`. */
  readonly attributes: Readonly<Record<string, string>>;
  /** The mapped attributes of which the source did not say whether the person has them. */
  readonly omittedAttributes?: readonly string[];
  /** Taken from an ID token alone, whose omissions userinfo might have filled. It creates, resumes and vouches for nobody. */
  readonly partial?: boolean;
  /** The first of `requiredClaims` that they do not meet. */
  readonly unmetClaim?: { readonly name: string; readonly omitted: boolean };
  readonly disabled: boolean;
}

/**
 * - unavailable: the source is down, is set up wrongly, or gave an answer that may be incomplete.
 * - credentials: the password, code or token proves nothing.
 * - refused: the person is known, and may not log in.
 */
export type SourceErrorKind = 'unavailable' | 'credentials' | 'refused';

/** Its message is one printable line without secrets. It has no `cause`, because a library's error may hold tokens. */
export class SourceError extends Error {
  override readonly name = 'SourceError';

  constructor(
    readonly kind: SourceErrorKind,
    detail: string,
    /** For a cause that a browser has to be able to name. */
    readonly code?: string,
  ) {
    super(detail.replace(/[\p{C}\s]+/gu, ' ').slice(0, 600));
  }
}

/** Sources keep values in no fixed order, so several are sorted before they are joined with commas. */
export function readAttributes(
  mappings: Readonly<Record<string, string>>,
  valuesOf: (external: string) => string[],
): Person['attributes'] {
  return Object.fromEntries(
    Object.entries(mappings)
      .map(([key, external]) => [key, valuesOf(external).toSorted().join(',')])
      .filter(([, value]) => value !== ''),
  );
}
