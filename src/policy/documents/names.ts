export const DATA_PREFIX = 'data:';
export const TABLE_PREFIX = 'data:table:';

/** The actions that also have a short spelling: `select` is `data:select`. */
export const SQL_VERBS: readonly string[] = ['select', 'insert', 'update', 'delete'];

export function canonicalAction(text: string): string {
  const action = text.toLowerCase();
  return SQL_VERBS.includes(action) ? DATA_PREFIX + action : action;
}

/** `action` is in canonical form. */
export const isSqlAction = (action: string): boolean => SQL_VERBS.some((verb) => action === DATA_PREFIX + verb);

/** A colon before any dot ends a type: `identity:a.b.c` has one, and the table `lake.db.a:b` has none. */
export function hasType(text: string): boolean {
  return /^[^.:]*:/.test(text);
}

/** `*`, which API actions without a target use, and typed resources stay as they are. Anything else is a table. */
export function canonicalResource(text: string): string {
  return text === '*' || hasType(text) ? text : TABLE_PREFIX + text;
}
