import { canonicalDn, foldValue } from './ldap/dn.js';

export interface ExternalGroup {
  readonly name: string;
  /** Only a directory's groups have one. */
  readonly dn?: string;
}

/** Someone as a source describes them. */
export interface Person {
  /** Survives a rename and is never given to another. It alone ties a person to an identity. */
  readonly externalId: string;
  /** In NFC. It may be taken already, or unfit to name an identity. */
  readonly name: string;
  /** Direct and inherited. */
  readonly groups: readonly ExternalGroup[];
  /** Under the keys of `attributeMappings`. */
  readonly attributes: Readonly<Record<string, string>>;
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
export function mapAttributes(
  mappings: Readonly<Record<string, string>>,
  valuesOf: (external: string) => string[],
): Person['attributes'] {
  return Object.fromEntries(
    Object.entries(mappings)
      .map(([key, external]) => [key, valuesOf(external).toSorted().join(',')])
      .filter(([, value]) => value !== ''),
  );
}

/**
 * Gives a function that finds the mappings which apply to someone's groups, in the order in which they are listed.
 * A directory's group matches by DN or by name, in any case; a provider's group only letter for letter.
 */
export function groupMatcher<Mapping extends { readonly external: string }>(
  mappings: readonly Mapping[],
): (groups: readonly ExternalGroup[]) => Mapping[] {
  const positions = new Map<string, number[]>();
  for (const [position, { external }] of mappings.entries()) {
    // What reads as a DN is never tried as a name, or a group could be named after another's DN.
    const dn = canonicalDn(external);
    for (const key of [`exact:${external}`, dn ? `dn:${dn}` : `name:${foldValue(external)}`]) {
      positions.set(key, [...(positions.get(key) ?? []), position]);
    }
  }

  const known = new WeakMap<ExternalGroup, number[]>();
  function positionsOf(group: ExternalGroup): number[] {
    let found = known.get(group);
    if (!found) {
      const { name, dn } = group;
      const keys = dn === undefined ? [`exact:${name}`] : [`dn:${canonicalDn(dn) ?? ''}`, `name:${foldValue(name)}`];
      found = keys.flatMap((key) => positions.get(key) ?? []);
      known.set(group, found);
    }
    return found;
  }

  return (groups) =>
    [...new Set(groups.flatMap(positionsOf))].sort((a, b) => a - b).flatMap((position) => mappings[position] ?? []);
}
