import { hash } from 'node:crypto';
import type { SourceSettings } from '../../../api/source-settings.js';
import { canonicalDn, foldValue } from './dn.js';
import type { ExternalGroup } from './person.js';

// A group and a mapping match when they share a key. A directory's group matches by DN or by name, in any case; a
// provider's group only letter for letter.

/** Every node holds everyone's keys, so they are short. At 96 bits nobody can name a group to get another's. */
export const digest = (text: string) => hash('sha256', text, 'base64url').slice(0, 16);

const nameKey = (name: string, ambiguous?: boolean) => `${ambiguous ? 'ambiguous' : 'name'}:${foldValue(name)}`;

const known = new WeakMap<ExternalGroup, string[]>();

function keysOfGroup(group: ExternalGroup): string[] {
  const { name, dn, ambiguous } = group;
  const texts = () =>
    dn === undefined ? [`exact:${name}`] : [`dn:${canonicalDn(dn) ?? ''}`, nameKey(name, ambiguous)];
  const keys = known.get(group) ?? texts().map(digest);
  known.set(group, keys);
  return keys;
}

export const groupKeys = (groups: readonly ExternalGroup[]): string[] => [...new Set(groups.flatMap(keysOfGroup))];

function keysOfMapping({ external }: { readonly external: string }): string[] {
  // What reads as a DN is never tried as a name, or a group could be named after another's DN.
  const dn = canonicalDn(external);
  return [`exact:${external}`, dn ? `dn:${dn}` : nameKey(external)].map(digest);
}

/** Each of the source's groups that its settings name, once. */
export const namedGroups = (settings: Pick<SourceSettings, 'groupMappings' | 'requiredGroups'>): string[] => [
  ...new Set([...settings.groupMappings.map(({ external }) => external), ...(settings.requiredGroups ?? [])]),
];

type Named = { readonly external: string };

/** Gives a function that finds the mappings which share a key with someone, in the order in which they are listed. */
function matcher(keysOf: (mapping: Named) => string[]) {
  const indexes = new WeakMap<object, Map<string, number[]>>();
  return <Mapping extends Named>(mappings: readonly Mapping[], keys: readonly string[]): Mapping[] => {
    const positions = indexes.get(mappings) ?? new Map<string, number[]>();
    if (!indexes.has(mappings)) {
      for (const [position, mapping] of mappings.entries()) {
        for (const key of keysOf(mapping)) positions.set(key, [...(positions.get(key) ?? []), position]);
      }
      indexes.set(mappings, positions);
    }
    const found = new Set(keys.flatMap((key) => positions.get(key) ?? []));
    return [...found].sort((a, b) => a - b).flatMap((position) => mappings[position] ?? []);
  };
}

/** The mappings that apply to someone with these keys. */
export const matching = matcher(keysOfMapping);

/** The mappings that would apply to someone with these keys, if the name were one group's alone. */
export const matchingAmbiguously = matcher(({ external }) =>
  canonicalDn(external) ? [] : [digest(nameKey(external, true))],
);
