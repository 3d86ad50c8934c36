import { DocumentError } from './error.js';
import { LIMITS } from './limits.js';

/** A part of a document, with the path that leads to it as its author spelt it. */
export interface Field<Value = unknown> {
  readonly value: Value;
  readonly path: string;
}

export interface Entry extends Field {
  readonly key: string;
}

export function pathTo(parent: string, key: string): string {
  return parent === '' ? key : `${parent}.${key}`;
}

export function entriesOf({ value, path }: Field): Entry[] {
  if (Object.prototype.toString.call(value) !== '[object Object]') {
    throw new DocumentError(path, path === '' ? 'a policy document must be a JSON object' : 'must be an object');
  }
  return Object.entries(value as object).map(([key, inner]) => ({
    key,
    value: inner,
    path: pathTo(path, key),
  }));
}

/** Reads an object whose keys are all in `spellings`, each in one spelling only. */
export function fieldsOf<Name extends string>(
  object: Field,
  spellings: Readonly<Record<Name, readonly string[]>>,
): Partial<Record<Name, Entry>> {
  const names = Object.keys(spellings) as Name[];
  const fields: Partial<Record<Name, Entry>> = {};
  for (const entry of entriesOf(object)) {
    const name = names.find((candidate) => spellings[candidate].includes(entry.key));
    if (name === undefined) {
      const known = names.map((candidate) => spellings[candidate][0]).join(', ');
      throw new DocumentError(entry.path, `unknown key "${entry.key}"; the keys here are ${known}`);
    }
    const earlier = fields[name];
    if (earlier) throw new DocumentError(entry.path, `"${entry.key}" duplicates "${earlier.key}"`);
    fields[name] = entry;
  }
  return fields;
}

/** The items of a list, where a single item stands for a list of one. */
export function itemsOf(field: Field): Field[] {
  if (!Array.isArray(field.value)) return [field];
  if (field.value.length === 0) throw new DocumentError(field.path, 'must not be an empty list');
  return Array.from(field.value, (value, index) => ({ value, path: `${field.path}[${index}]` }));
}

/** PostgreSQL can store neither NUL nor half of a surrogate pair. */
export function isStorable(text: string): boolean {
  return !text.includes('\0') && !/\p{Surrogate}/u.test(text);
}

export function textOf({ value, path }: Field): string {
  if (typeof value !== 'string') throw new DocumentError(path, 'must be a string');
  if (value.length > LIMITS.textLength) throw new DocumentError(path, `is longer than ${LIMITS.textLength} characters`);
  if (!isStorable(value)) throw new DocumentError(path, 'holds a NUL character or broken Unicode');
  return value;
}

/** Text that is compared with a name. A stray space or invisible character would make a Deny miss in silence. */
export function nameOf(field: Field): string {
  const text = textOf(field);
  if (text === '') throw new DocumentError(field.path, 'must not be empty');
  if (text !== text.trim() || /[\p{Cc}\p{Bidi_Control}\u200b\u2060\ufeff]/u.test(text)) {
    throw new DocumentError(field.path, 'has a space at one end, or an invisible character');
  }
  return text;
}
