import { DOCUMENT_KEYS, STATEMENT_KEYS } from '../../policy/documents/spellings.js';

// The forms edit the parsed document in place, key by key, so whatever they do not show, or spell otherwise, stays.

export type Json = Readonly<Record<string, unknown>>;

const { maskedColumns: masks, ...others } = STATEMENT_KEYS;
const SPELLINGS = { ...others, masks };

export type Part = keyof typeof SPELLINGS;

export const isObject = (value: unknown): value is Json =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

function keyOf(statement: Json, part: Part): string {
  const spellings: readonly string[] = SPELLINGS[part];
  return spellings.find((key) => key in statement) ?? spellings.at('effect' in statement ? -1 : 0) ?? part;
}

export const read = (statement: Json, part: Part): unknown => statement[keyOf(statement, part)];

/** Undefined removes the part. */
export const write = (statement: Json, part: Part, value: unknown): Json => ({
  ...statement,
  [keyOf(statement, part)]: value,
});

export function rename(statement: Json, from: Part, to: Part): Json {
  const [old, next] = [keyOf(statement, from), keyOf(statement, to)];
  return Object.fromEntries(Object.entries(statement).map(([key, value]) => [key === old ? next : key, value]));
}

export interface Outline {
  readonly statements: readonly Json[];
  /** How the server's errors name a statement. */
  pathOf(index: number): string;
  withStatements(statements: readonly Json[]): Json;
}

/** Undefined if the forms cannot show this document. */
export function outlineOf(document: unknown): Outline | undefined {
  if (!isObject(document)) return undefined;
  const key = DOCUMENT_KEYS.statements.find((name) => name in document);
  const written = key ? document[key] : read(document, 'effect') === undefined ? [] : document;
  const statements = [written].flat();
  if (!statements.every(isObject)) return undefined;
  const single = !Array.isArray(written);
  return {
    statements,
    pathOf: (index) => (single ? (key ?? '') : `${key}[${index}]`),
    withStatements(next) {
      const one = single && next.length === 1 ? next[0] : undefined;
      if (written === document) return one ?? { Statement: next };
      return { ...document, [key ?? 'Statement']: one ?? next };
    },
  };
}

export const toLines = (value: unknown): string => [value ?? []].flat().map(String).join('\n');

/** A lone string stays one while there is one line. */
export function fromLines(text: string, was: unknown): unknown {
  const lines = text
    .split('\n')
    .map((line) => line.trim())
    .filter(Boolean);
  return lines.length === 0 ? undefined : lines.length === 1 && !Array.isArray(was) ? lines[0] : lines;
}

/** A row of a condition or of the masks. `value` is as the document has it until its text is edited. */
export interface Clause {
  readonly operator: string;
  readonly key: string;
  readonly value: unknown;
}

export function toClauses(condition: unknown): Clause[] {
  return Object.entries(isObject(condition) ? condition : {}).flatMap(([operator, block]) =>
    Object.entries(isObject(block) ? block : {}).map(([key, value]) => ({ operator, key, value })),
  );
}

/** Two rows for one key become one with both their values. */
export function fromClauses(clauses: readonly Clause[]): Json | undefined {
  const blocks = new Map<string, Map<string, unknown>>();
  for (const { operator, key, value = '' } of clauses) {
    const block = blocks.get(operator) ?? new Map<string, unknown>();
    blocks.set(operator, block.set(key, block.has(key) ? [block.get(key), value].flat() : value));
  }
  return blocks.size === 0
    ? undefined
    : Object.fromEntries([...blocks].map(([operator, block]) => [operator, Object.fromEntries(block)]));
}

export const print = (document: unknown): string => JSON.stringify(document, null, 2);
