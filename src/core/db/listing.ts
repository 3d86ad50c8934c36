import { type Expression, type SqlBool, sql } from 'kysely';
import pg from 'pg';
import type { Page, PageQuery } from '../../api/fields.js';
import type { Keyed } from '../../policy/model/table.js';
import { invalid } from '../errors/refusal.js';
import { type ReplicatedTable, recordJson } from './replicated-table.js';
import type { Db } from './tables.js';

/** A filter that was not asked for is undefined. */
export type Filter = Expression<SqlBool> | undefined;

export const badCursor = () => invalid('INVALID_CURSOR', 'cursor: must be a nextCursor from this same list');

function encodeCursor(parts: readonly string[]): string {
  return Buffer.from(parts.join('\n')).toString('base64url');
}

/** The sort key of the last item seen, in `length` parts. */
export function decodeCursor(cursor: string, length: number): string[] {
  const parts = Buffer.from(cursor, 'base64url').toString().split('\n');
  if (parts.length !== length || encodeCursor(parts) !== cursor || parts.join().includes('\0')) throw badCursor();
  return parts;
}

/** For a list in the order of a whole number. */
export function numberIn(cursor: string): number {
  const number = Number(decodeCursor(cursor, 1)[0]);
  if (!Number.isSafeInteger(number)) throw badCursor();
  return number;
}

/** Makes a page from up to `limit + 1` rows in order. */
export function toPage<Row, Item>(
  rows: readonly Row[],
  limit: number,
  keyOf: (row: Row) => readonly string[],
  show: (row: Row) => Item,
): Page<Item> {
  const last = rows.length > limit ? rows[limit - 1] : undefined;
  return { items: rows.slice(0, limit).map(show), nextCursor: last === undefined ? null : encodeCursor(keyOf(last)) };
}

/** Pages through a short list in memory, in the order of a unique key. */
export function pageInMemory<Row, Item>(
  rows: Iterable<Row>,
  { limit, cursor }: PageQuery,
  keyOf: (row: Row) => string,
  show: (row: Row) => Item,
): Page<Item> {
  const [after] = cursor === undefined ? [] : decodeCursor(cursor, 1);
  const rest = [...rows].filter((row) => after === undefined || keyOf(row) > after);
  return toPage(
    rest.sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1)),
    limit,
    (row) => [keyOf(row)],
    show,
  );
}

export function equals(field: string, value: string | undefined): Filter {
  return value === undefined ? undefined : sql<SqlBool>`${sql.ref(field)} = ${value}`;
}

export function contains(field: string, part: string | undefined): Filter {
  return part === undefined ? undefined : sql<SqlBool>`strpos(lower(${sql.ref(field)}), ${part}) > 0`;
}

export interface Listing<R, Extra, Item> {
  readonly page: PageQuery;
  /** A field, or a derived column. The id breaks ties. */
  readonly orderBy: string;
  readonly where?: readonly Filter[];
  /** A further value to read from each row. */
  readonly extra?: Expression<Extra>;
  show(record: R, extra: Extra): Item;
}

/** Pages through a replicated table in the database, which has the indexes for it and does not hold up checks. */
export async function listRecords<R extends Keyed, Item, Extra = null>(
  db: Db,
  table: ReplicatedTable<R>,
  { page, orderBy, where = [], extra, show }: Listing<R, Extra, Item>,
): Promise<Page<Item>> {
  const key = sql.ref(orderBy);
  const after = page.cursor === undefined ? undefined : decodeCursor(page.cursor, 2);
  const filters = [sql`true`, after && sql`(${key}, id) > (${sql.join(after)})`, ...where].filter((filter) => !!filter);
  const { rows } = await sql<{ record: R; key: string; extra: Extra }>`
    select ${recordJson(table)} as record, to_json(${key}) #>> '{}' as key, ${extra ?? sql`null`} as extra
    from ${sql.table(table.name)} where ${sql.join(filters, sql` and `)}
    order by ${key}, id limit ${page.limit + 1}
  `
    .execute(db)
    .catch((error: unknown) => {
      const badValue = error instanceof pg.DatabaseError && error.code?.startsWith('22');
      throw after && badValue ? badCursor() : error;
    });
  return toPage(
    rows,
    page.limit,
    (row) => [row.key, row.record.id],
    (row) => show(row.record, row.extra),
  );
}
