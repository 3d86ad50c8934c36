import type { z } from 'zod';

type Issue = z.core.$ZodIssue;

/** What a person can only have meant by `value`, where the schema wants another type or another case. */
function meantBy(value: unknown, issue: Issue): unknown {
  const word = typeof value === 'string' ? value.trim().toLowerCase() : undefined;
  if (issue.code === 'invalid_value') return issue.values.find((choice) => String(choice).toLowerCase() === word);
  if (issue.code === 'invalid_union' && 'options' in issue) {
    return issue.options?.find((choice) => String(choice).toLowerCase() === word);
  }
  if (issue.code !== 'invalid_type') return undefined;
  if (issue.expected === 'number' && word && /^-?\d+(?:\.\d+)?(?:e\d+)?$/.test(word)) return Number(word);
  if (issue.expected === 'boolean' && (word === 'true' || word === 'false')) return word === 'true';
  if (issue.expected === 'string' && (typeof value === 'number' || typeof value === 'boolean')) return String(value);
  return undefined;
}

/** Whether it changed anything. */
function mend(root: unknown, issue: Issue): boolean {
  const key = issue.path.at(-1);
  const holder: unknown = issue.path.slice(0, -1).reduce((inner, step) => Object(inner)[step], root);
  if (key === undefined || typeof holder !== 'object' || holder === null) return false;
  const meant = meantBy(Reflect.get(holder, key), issue);
  return meant !== undefined && Reflect.set(holder, key, meant);
}

/** A union's own faults show only once its discriminator is mended. */
const ROUNDS = 3;

/**
 * A copy of what a person wrote in a file, spelt as the schema wants it: `"30"` for a number becomes 30, an unquoted
 * `4` for text becomes "4", and `Read` becomes the choice `read`. Whatever else is wrong is left for the schema to say.
 */
export function spelledFor(schema: z.ZodType, written: unknown): unknown {
  const value = structuredClone(written);
  for (let round = 0; round < ROUNDS; round++) {
    const issues = schema.safeParse(value).error?.issues ?? [];
    if (issues.filter((issue) => mend(value, issue)).length === 0) break;
  }
  return value;
}
