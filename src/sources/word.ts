import type { Directory } from '../policy/directory.js';
import { groupKeys } from './group-keys.js';
import { knownGroups } from './known-groups.js';
import type { Word } from './mapping.js';
import type { Person } from './person.js';
import type { LinkRecord, SourceRecord } from './tables.js';

export const wordOn = ({ groups, attributes }: Person): Word => ({ keys: groups && groupKeys(groups), attributes });

/** What a link keeps of a word. */
export function notesOn(
  directory: Directory,
  source: SourceRecord,
  word: Word,
): Pick<LinkRecord, 'attributeKeys' | 'groups'> {
  return {
    attributeKeys: Object.keys(word.attributes),
    groups: word.keys ? knownGroups(directory, source, word.keys) : null,
  };
}
