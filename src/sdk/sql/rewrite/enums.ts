import type { TypeCast } from 'libpg-query';
import type { QualifiedName } from '../describe.js';
import { isBuiltIn, notAllowed } from '../syntax/grammar.js';
import { nameNodes, namesOf } from '../syntax/tree.js';
import { TYPES } from '../syntax/vocabulary.js';

/**
 * Refuses a cast unless it is to a built-in type or to one of `enums`, those of the columns that the query can read.
 * An enum gets its schema spelt out, since the search path holds none. No domain is allowed: its checks may be any code.
 */
export function checkCast({ typeName = {} }: TypeCast, enums: readonly QualifiedName[], defaultSchema: string): void {
  if (isBuiltIn(typeName.names, TYPES)) return;
  const written = namesOf(typeName.names);
  const [name, schema, ...more] = written.toReversed();
  const named = more.length > 0 ? [] : enums.filter((candidate) => candidate[1] === name);
  const inOneSchema = new Set(named.map(([candidate]) => candidate)).size === 1;
  const meant = named.find(([candidate]) => candidate === (schema ?? defaultSchema));
  const found = meant ?? (schema === undefined && inOneSchema ? named[0] : undefined);
  if (!found) throw notAllowed('type', typeName.names);
  typeName.names = nameNodes(found);
}
