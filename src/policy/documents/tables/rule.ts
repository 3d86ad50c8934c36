import { DocumentError } from '../error.js';
import { entriesOf, type Field, itemsOf, nameOf, pathTo } from '../fields.js';
import { parseSql, type SqlTemplate } from './sql-template.js';
import { isOverlong } from './sql-tokens.js';

export type WrittenEffect = 'allow' | 'deny' | 'mask';

/** What one statement says about the rows and columns of a table. */
export interface TableRule {
  readonly allowedColumns: readonly string[];
  readonly deniedColumns: readonly string[];
  readonly rowFilters: readonly SqlTemplate[];
  readonly masks: readonly { readonly column: string; readonly expression: SqlTemplate }[];
}

export interface TableFields {
  readonly columns: Field | undefined;
  readonly maskedColumns: Field | undefined;
  readonly rowFilters: readonly Field[];
}

/** Undefined for a statement that says nothing about rows or columns. */
export function compileTableRule(effect: WrittenEffect, fields: TableFields, path: string): TableRule | undefined {
  const { columns, maskedColumns, rowFilters } = fields;
  if (rowFilters[0] && effect !== 'allow') {
    throw new DocumentError(rowFilters[0].path, 'a row filter belongs on an Allow, and says which rows may be seen');
  }
  if (maskedColumns && effect !== 'mask') throw new DocumentError(maskedColumns.path, 'needs "Effect": "Mask"');
  if (effect === 'mask') {
    if (columns) throw new DocumentError(columns.path, 'a Mask names its columns in MaskedColumns');
    if (!maskedColumns) throw new DocumentError(pathTo(path, 'MaskedColumns'), 'is required on a Mask');
  }
  if (!columns && !maskedColumns && rowFilters.length === 0) return undefined;

  const listed = columns ? itemsOf(columns).map(parseColumn).sort() : [];
  return {
    allowedColumns: effect === 'allow' ? listed : [],
    deniedColumns: effect === 'deny' ? listed : [],
    rowFilters: rowFilters.map(parseSql),
    masks: maskedColumns ? parseMasks(maskedColumns) : [],
  };
}

export function templatesOf(rule: TableRule | undefined): SqlTemplate[] {
  return rule ? [...rule.rowFilters, ...rule.masks.map(({ expression }) => expression)] : [];
}

function parseColumn(field: Field): string {
  const column = nameOf(field);
  if (/[*?",]|\$\{/.test(column)) {
    throw new DocumentError(field.path, 'must name one column, without wildcards, variables, quotes or commas');
  }
  if (isOverlong(column)) throw new DocumentError(field.path, 'is longer than the 63 bytes of a column name');
  return column;
}

function parseMasks(field: Field): TableRule['masks'] {
  const entries = entriesOf(field);
  if (entries.length === 0) throw new DocumentError(field.path, 'names no column');
  const seen = new Set<string>();
  return entries.map((entry) => {
    const column = parseColumn({ value: entry.key, path: entry.path });
    if (seen.has(column.toLowerCase())) throw new DocumentError(entry.path, `"${column}" is masked twice`);
    seen.add(column.toLowerCase());
    return { column, expression: parseSql(entry) };
  });
}
