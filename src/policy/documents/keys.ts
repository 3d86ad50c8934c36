import { DocumentError, EvaluationError } from './error.js';
import { nameOf } from './fields.js';
import { LIMITS } from './limits.js';
import { AWS_ACCOUNT, userArn } from './principal.js';
import type { Facts, Spend } from './statement.js';

/** Something that a condition or a variable reads. */
export interface Key {
  /** As the document spells it. */
  readonly name: string;
  /** `profile` is what a manager can change about an identity: its role, groups and attributes. */
  readonly origin: 'principal' | 'profile' | 'clock' | 'context';
  readonly multivalued?: true;
  /** Empty when the key is missing. */
  read(facts: Facts): readonly string[];
}

const KNOWN_KEYS: readonly (Omit<Key, 'name'> & { readonly names: readonly string[] })[] = [
  {
    names: ['aws:username', 'user.id', 'user.userid', 'user.name', 'certgate:username', 'certgate:name'],
    origin: 'principal',
    read: ({ identity }) => [identity.name],
  },
  { names: ['aws:userid', 'certgate:userid'], origin: 'principal', read: ({ identity }) => [identity.id] },
  { names: ['aws:principalaccount'], origin: 'principal', read: () => [AWS_ACCOUNT] },
  // Also for whoever has assumed the identity: they choose their session's name, and could so step out of a Deny.
  { names: ['aws:principalarn'], origin: 'principal', read: ({ identity }) => [userArn(identity.name)] },
  { names: ['aws:principaltype'], origin: 'principal', read: () => ['User'] },
  { names: ['aws:principalisawsservice'], origin: 'principal', read: () => ['false'] },
  // Missing, as they are at AWS for a user outside any organization.
  { names: ['aws:principalorgid', 'aws:principalservicename'], origin: 'principal', read: () => [] },
  {
    names: ['aws:principalorgpaths', 'aws:principalservicenameslist'],
    origin: 'principal',
    multivalued: true,
    read: () => [],
  },
  { names: ['user.kind', 'certgate:kind'], origin: 'principal', read: ({ identity }) => [identity.kind] },
  { names: ['user.source', 'certgate:source'], origin: 'principal', read: ({ identity }) => [identity.source] },
  { names: ['user.role', 'certgate:role'], origin: 'profile', read: ({ identity }) => [identity.role] },
  {
    names: ['user.groups', 'certgate:groups'],
    origin: 'profile',
    multivalued: true,
    read: ({ identity }) => identity.groups,
  },
  {
    names: ['aws:currenttime', 'certgate:currenttime'],
    origin: 'clock',
    read: ({ now }) => [new Date(now).toISOString()],
  },
  {
    names: ['aws:epochtime', 'certgate:epochtime'],
    origin: 'clock',
    read: ({ now }) => [String(Math.floor(now / 1000))],
  },
];

const ATTRIBUTE_PREFIXES = ['aws:principaltag/', 'user.attr.', 'certgate:principaltag/', 'certgate:attr/'];

/** These describe the principal, so a key under them that we do not know must not fall to the caller's context. */
const RESERVED_PREFIXES = ['user.', 'certgate:', 'aws:principal'];

/** The source of a key is fixed here, once, so no context can stand in for a key that certgate knows. */
export function compileKey(name: string, path: string): Key {
  const folded = nameOf({ value: name, path }).toLowerCase();
  const known = KNOWN_KEYS.find(({ names }) => names.includes(folded));
  if (known) return { ...known, name };
  if (folded.includes('${')) throw new DocumentError(path, 'a key cannot hold a variable');

  const attribute = attributeOf({ name });
  if (attribute !== undefined) {
    return { name, origin: 'profile', read: ({ identity, spend }) => valuesIn(identity.attributes, attribute, spend) };
  }
  if (RESERVED_PREFIXES.some((reserved) => folded.startsWith(reserved))) {
    throw new DocumentError(path, `"${name}" is not a key that certgate knows; an attribute is user.attr.KEY`);
  }
  return { name, origin: 'context', read: ({ context, spend }) => valuesIn(context, folded, spend) };
}

export const KEY_NAMES = KNOWN_KEYS.flatMap(({ names }) => names);

/** The first of a key's spellings, in lower case. */
export function standardName({ name }: Key): string {
  const folded = name.toLowerCase();
  return KNOWN_KEYS.find(({ names }) => names.includes(folded))?.names[0] ?? folded;
}

/** The attribute that a key reads, in lower case. */
export function attributeOf({ name }: Pick<Key, 'name'>): string | undefined {
  const folded = name.toLowerCase();
  const prefix = ATTRIBUTE_PREFIXES.find((candidate) => folded.startsWith(candidate) && folded !== candidate);
  return prefix && folded.slice(prefix.length);
}

function valuesIn(record: Readonly<Record<string, unknown>>, folded: string, spend: Spend | undefined): string[] {
  const names = Object.keys(record);
  spend?.(names.reduce((steps, { length }) => steps + 30 + length, 0));
  const [name, rival] = names.filter((candidate) => candidate.toLowerCase() === folded);
  if (name === undefined) return [];
  if (rival !== undefined) throw new EvaluationError(`the keys "${name}" and "${rival}" differ only in case`);
  const found = record[name];
  const values: unknown[] = Array.isArray(found) ? found : [found];
  if (values.length > LIMITS.valuesPerContextKey) {
    throw new EvaluationError(`"${name}" has more than ${LIMITS.valuesPerContextKey} values`);
  }
  spend?.(20 * values.length);
  return values.map((value) => {
    if (!isScalar(value)) throw new EvaluationError(`"${name}" is not a string, a number or a boolean`);
    return withinLimit(String(value), name);
  });
}

export function isScalar(value: unknown): value is string | number | boolean {
  return typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value);
}

export function withinLimit(text: string, name: string): string {
  if (text.length <= LIMITS.requestTextLength) return text;
  throw new EvaluationError(`"${name}" is longer than ${LIMITS.requestTextLength} characters`);
}
