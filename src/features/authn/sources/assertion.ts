import type { Entities } from '../../../policy/model/entities.js';
import { groupKeys } from './group-keys.js';
import { knownGroups } from './known-groups.js';
import type { Assertion } from './mapping.js';
import type { Person } from './person.js';
import type { LinkRecord, SourceRecord } from './tables.js';

export const assertionOn = ({ groups, attributes, unsaid }: Person): Assertion => ({
  keys: groups && groupKeys(groups),
  attributes,
  unsaid,
});

/** What a link keeps of an assertion. */
export function notesOn(
  entities: Entities,
  source: SourceRecord,
  { keys, attributes, unsaid }: Assertion,
  link?: LinkRecord,
): Pick<LinkRecord, 'attributeOrigins' | 'groups'> {
  const untouched = Object.entries(link?.attributeOrigins ?? {}).filter(([key]) => unsaid?.includes(key));
  const set = Object.entries(source.settings.attributeMappings).filter(([key]) => Object.hasOwn(attributes, key));
  // Groups that a complete assertion leaves out are forgotten, or its vouch would keep them alive without end.
  const earlier = unsaid && link ? link.groups : null;
  return {
    attributeOrigins: Object.fromEntries([...untouched, ...set]),
    groups: keys ? knownGroups(entities, source, keys) : earlier,
  };
}
