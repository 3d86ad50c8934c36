import { type RawBuilder, sql } from 'kysely';

/** Values by field name. All rows of one statement have the same fields. */
export type Row = Readonly<Record<string, unknown>>;

const snakeCase = (field: string) => field.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

/** The rows as one JSON parameter, so that a statement's text and its planning do not grow with their number. */
function asTable(table: string, rows: readonly Row[]) {
  const names = Object.keys(rows[0] ?? {}).map((field) => [field, snakeCase(field)] as const);
  const json = rows.map((row) => {
    const columns: Record<string, unknown> = {};
    for (const [field, column] of names) {
      const value = row[field];
      columns[column] = Buffer.isBuffer(value) ? `\\x${value.toString('hex')}` : value;
    }
    return columns;
  });
  return {
    columns: names.map(([, column]) => `"${column}"`),
    source: sql`json_populate_recordset(null::${sql.table(table)}, ${JSON.stringify(json)})`,
  };
}

/** The rows as something to select from, with all the columns of `table`. */
export function rowsOf(table: string, rows: readonly Row[]): RawBuilder<unknown> {
  return asTable(table, rows).source;
}

export function insertRows(table: string, rows: readonly Row[]): RawBuilder<unknown> {
  const { columns, source } = asTable(table, rows);
  const list = sql.raw(columns.join());
  return sql`insert into ${sql.table(table)} (${list}) select ${list} from ${source}`;
}

/** Rows are matched by `id`. */
export function updateRows(table: string, rows: readonly Row[]): RawBuilder<unknown> {
  const { columns, source } = asTable(table, rows);
  const assignments = sql.raw(columns.map((column) => `${column} = changed.${column}`).join());
  return sql`update ${sql.table(table)} stored set ${assignments} from ${source} changed where stored.id = changed.id`;
}

export function deleteRows(table: string, ids: readonly string[]): RawBuilder<unknown> {
  return sql`delete from ${sql.table(table)} where id = any(${ids})`;
}

/** Statements that do not depend on each other, as one, to save round trips. */
export function together(statements: readonly RawBuilder<unknown>[]): RawBuilder<unknown> {
  const parts = statements.map((statement, index) => sql`${sql.raw(`s${index}`)} as (${statement})`);
  return sql`with ${sql.join(parts)} select`;
}
