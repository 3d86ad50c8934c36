export type SqlValue = string | number | boolean | null;

const integer = (text: string) => (Number.isSafeInteger(Number(text)) ? Number(text) : text);
const float = (text: string) => (Number.isFinite(Number(text)) ? Number(text) : text);

/** By the type's OID. Whatever JSON cannot carry exactly stays in PostgreSQL's text form. */
const PARSERS = new Map<number, (text: string) => SqlValue>([
  [16, (text) => text === 't'],
  [20, integer],
  [21, integer],
  [23, integer],
  [700, float],
  [701, float],
]);

export const VALUE_TYPES = { getTypeParser: (oid: number) => PARSERS.get(oid) ?? String };
