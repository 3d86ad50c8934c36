import { type Expression, type SqlBool, sql } from 'kysely';
import pg from 'pg';
import type { z } from 'zod';
import type { Page, PageQuery, sortedQuery } from '../../api/fields.js';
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

/** The part of a list that a caller may see. */
export interface Shown<Row> {
  visible(row: Row): boolean;
  /** Much the same as a condition for the database. It is dear, so it is asked for only where many rows are hidden. */
  narrow(): Promise<Filter>;
}

/** Reads up to `count` rows in the list's order, from the start of the page or after `last`. */
type ReadRows<Row> = (batch: { count: number; last?: Row | undefined; narrowed?: Filter }) => Promise<Row[]>;

/** So that a few hidden rows do not cost a second query. */
const SPARE_ROWS = 50;

/** Up to `limit + 1` visible rows, for `toPage`. A page is thus never short, and its cursor is a visible row's. */
export async function readShown<Row>(
  limit: number,
  shown: Shown<Row> | undefined,
  read: ReadRows<Row>,
): Promise<Row[]> {
  if (!shown) return read({ count: limit + 1 });
  const count = limit + 1 + SPARE_ROWS;
  let batch = await read({ count });
  const rows = batch.filter(shown.visible);
  let narrowed: Filter;
  while (rows.length <= limit && batch.length === count) {
    narrowed ??= await shown.narrow();
    batch = await read({ count, last: batch.at(-1), narrowed });
    rows.push(...batch.filter(shown.visible));
  }
  return rows;
}

const LOG_BATCH = 2000;
const LOG_BATCHES_PER_PAGE = 10;

/**
 * Pages through a log, whose rows are numbered and too many to look at them all. Where most are hidden, a page may be
 * short or empty and still have a cursor, which is a row's number and tells nothing about it.
 */
export async function pageOfLog<Row, Item>(
  { limit, cursor }: PageQuery,
  log: {
    /** Reads up to `count` rows that follow the one of that number. */
    read(count: number, after: number | undefined): Promise<Row[]>;
    numberOf(row: Row): number;
    readonly visible: ((row: NoInfer<Row>) => boolean) | undefined;
    show(row: Row): Item;
  },
): Promise<Page<Item>> {
  const rows: Row[] = [];
  const keyOf = (row: Row) => [String(log.numberOf(row))];
  let after = cursor === undefined ? undefined : numberIn(cursor);
  for (let batches = 0; batches < LOG_BATCHES_PER_PAGE; batches++) {
    const count = batches === 0 ? limit + 1 : LOG_BATCH;
    const batch = await log.read(count, after);
    rows.push(...(log.visible ? batch.filter(log.visible) : batch));
    const last = batch[count - 1];
    if (rows.length > limit || last === undefined) return toPage(rows, limit, keyOf, log.show);
    after = log.numberOf(last);
  }
  return { items: rows.map(log.show), nextCursor: encodeCursor([String(after)]) };
}

export interface Listing<R, Extra, Item> {
  readonly page: PageQuery & Partial<z.output<typeof sortedQuery>>;
  /** A field, or a derived column, unless the page asks for the order of creation. The id breaks ties. */
  readonly orderBy: string;
  readonly where?: readonly Filter[];
  /** Undefined if the caller may see every record. */
  readonly shown?: Shown<NoInfer<R>> | undefined;
  /** A further value to read from each row. */
  readonly extra?: Expression<Extra>;
  show(record: R, extra: Extra): Item;
}

const allOf = (filters: readonly unknown[]) => sql.join([sql`true`, ...filters.filter(Boolean)], sql` and `);

async function countRows(db: Db, table: string, filters: readonly Filter[]): Promise<number> {
  const { rows } = await sql<{ total: number }>`
    select count(*)::int as total from ${sql.table(table)} where ${allOf(filters)}
  `.execute(db);
  return rows[0]?.total ?? 0;
}

/** Pages through a replicated table in the database, which has the indexes for it and does not hold up checks. */
export async function listRecords<R extends Keyed, Item, Extra = null>(
  db: Db,
  table: ReplicatedTable<R>,
  { page, orderBy, where = [], shown, extra, show }: Listing<R, Extra, Item>,
): Promise<Page<Item>> {
  type Row = { record: R; key: string; extra: Extra };
  const key = sql.ref(page.sort?.endsWith('createdAt') ? 'createdAt' : orderBy);
  const [follows, direction] = page.sort?.startsWith('-') ? [sql`<`, sql`desc`] : [sql`>`, sql`asc`];
  const keyOf = (row: Row) => [row.key, row.record.id];
  const start = page.cursor === undefined ? undefined : decodeCursor(page.cursor, 2);
  const read: ReadRows<Row> = async ({ count, last, narrowed }) => {
    const after = last ? keyOf(last) : start;
    const filters = [after && sql`(${key}, id) ${follows} (${sql.join(after)})`, ...where, narrowed];
    const { rows } = await sql<Row>`
      select ${recordJson(table)} as record, to_json(${key}) #>> '{}' as key, ${extra ?? sql`null`} as extra
      from ${sql.table(table.name)} where ${allOf(filters)}
      order by ${key} ${direction}, id ${direction} limit ${count}
    `
      .execute(db)
      .catch((error: unknown) => {
        const badValue = error instanceof pg.DatabaseError && error.code?.startsWith('22');
        throw start && badValue ? badCursor() : error;
      });
    return rows;
  };
  const shownRows = shown && { ...shown, visible: (row: Row) => shown.visible(row.record) };
  const rows = await readShown(page.limit, shownRows, read);
  const found = toPage(rows, page.limit, keyOf, (row) => show(row.record, row.extra));
  if (page.total !== 'true' || start) return found;
  if (found.nextCursor === null) return { ...found, total: rows.length };
  return { ...found, total: await countRows(db, table.name, [...where, await shown?.narrow()]) };
}
