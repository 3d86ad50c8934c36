import { matching } from './group-keys.js';
import type { SourceRecord } from './tables.js';

const asMappings = new WeakMap<readonly string[], { external: string }[]>();

/** Why someone with these group keys is not let in; undefined if they are. */
export function outsideRequiredGroups({ settings }: SourceRecord, keys: readonly string[]): string | undefined {
  const { requiredGroups } = settings;
  if (!requiredGroups) return undefined;
  const wanted = asMappings.get(requiredGroups) ?? requiredGroups.map((external) => ({ external }));
  asMappings.set(requiredGroups, wanted);
  return matching(wanted, keys).length > 0
    ? undefined
    : 'this person is in none of the groups that the source requires';
}
