import { DocumentError } from './error.js';
import { type Field, nameOf } from './fields.js';
import { globMatcher, type Matcher, parseGlob } from './glob.js';
import { canonicalAction, DATA_PREFIX, SQL_VERBS } from './names.js';

export function parseAction(field: Field): string {
  const text = nameOf(field);
  if (!/^[\w*?:./-]+$/.test(text)) {
    throw new DocumentError(field.path, `"${text}" is not an action: use letters, digits, * ? and : . / _ -`);
  }
  return canonicalAction(text);
}

/** Whether any of the patterns matches a canonical action, in either of its spellings. */
export function actionMatcher(patterns: readonly string[]): Matcher {
  if (patterns.includes('*')) return () => true;
  const exact = new Set(patterns.filter((pattern) => !/[*?]/.test(pattern)));
  const globs = patterns.filter((pattern) => !exact.has(pattern)).map((pattern) => globMatcher(parseGlob(pattern)));
  if (globs.length === 0) return (action) => exact.has(action);
  for (const verb of SQL_VERBS) {
    if (globs.some((matches) => matches(verb))) exact.add(DATA_PREFIX + verb);
  }
  return (action, spend) => exact.has(action) || globs.some((matches) => matches(action, spend));
}

export function reachesTableActions(pattern: string): boolean {
  const matches = actionMatcher([pattern]);
  return pattern.startsWith(DATA_PREFIX) || SQL_VERBS.some((verb) => matches(DATA_PREFIX + verb));
}
