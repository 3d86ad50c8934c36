/**
 * What may be seen of one table. Whoever enforces it must match `deniedColumns` and the keys of `masks` without
 * regard to case, so that a name in the wrong case hides a column and never shows one.
 */
export interface TableRestriction {
  rowFilter?: string;
  deniedColumns?: string[];
  /** When present, no other column may be read. It can be empty. */
  allowedColumns?: string[];
  masks?: Record<string, string>;
  /** The identity's own restriction, where a session policy has added to it. */
  withoutInlinePolicy?: Omit<TableRestriction, 'withoutInlinePolicy'>;
}

export type Mask = readonly [column: string, expression: string];

export interface RestrictionParts {
  readonly rowFilters: readonly string[];
  readonly denied: readonly string[];
  readonly allowed: readonly string[] | undefined;
  /** The first mask of a column wins. */
  readonly masks: readonly Mask[];
}

export function foldedSet(columns: readonly string[]): Set<string> {
  return new Set(columns.map((column) => column.toLowerCase()));
}

/** Applies the precedence: Deny beats Mask, which beats Allow. */
export function applyPrecedence({ rowFilters, denied, allowed, masks }: RestrictionParts): TableRestriction {
  const restriction: TableRestriction = {};
  const filters = distinct(rowFilters);
  if (filters.length > 0) {
    restriction.rowFilter = filters.map((filter) => (filters.length > 1 ? `(${filter})` : filter)).join(' AND ');
  }

  const deniedSet = foldedSet(denied);
  const isDenied = (column: string) => deniedSet.has(column.toLowerCase());
  // Every spelling is listed, so that dropping a mask shows nothing even to an engine that compares exactly.
  const spellings = [...denied, ...masks.map(([column]) => column)];
  if (denied.length > 0) restriction.deniedColumns = distinct(spellings.filter(isDenied));
  if (allowed) restriction.allowedColumns = distinct(allowed.filter((column) => !isDenied(column)));

  const allowedSet = allowed && foldedSet(allowed);
  const winners = new Map<string, string>();
  const shown: Mask[] = [];
  for (const [column, expression] of masks) {
    const folded = column.toLowerCase();
    if (isDenied(column) || allowedSet?.has(folded) === false) continue;
    const winner = winners.get(folded) ?? expression;
    winners.set(folded, winner);
    shown.push([column, winner]);
  }
  if (shown.length > 0) restriction.masks = Object.fromEntries(shown);
  return restriction;
}

function distinct(texts: readonly string[]): string[] {
  return [...new Set(texts)].sort();
}
