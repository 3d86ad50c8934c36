import { setImmediate } from 'node:timers/promises';
import { type RawBuilder, sql } from 'kysely';
import type { Entities } from '../../policy/model/entities.js';
import type { Keyed, Table } from '../../policy/model/table.js';

/** What the replica needs of a table in memory. */
export interface Rows<R extends Keyed> {
  get(id: string): R | undefined;
  values(): IterableIterator<R>;
  expect(records: number): void;
  put(record: R): void;
  putNew(record: R): void;
  delete(id: string): void;
}

/**
 * A PostgreSQL table that every node holds in memory. It is written through a UnitOfWork only, which logs each change.
 */
export interface ReplicatedTable<R extends Keyed = Keyed, T extends Rows<R> = Rows<R>> {
  readonly name: string;
  /** The record's fields, each stored in the column of that name in snake case. A `time` is a timestamptz there. */
  readonly fields: Readonly<Record<keyof R & string, 'value' | 'time'>>;
  /** Records are dropped from memory, though not from the table, this long after the time in this field. */
  readonly forget?: { readonly after: string; readonly byMs: number };
  /** Columns worked out from the record, for the database's own indexes. */
  derived?(record: R): Record<string, unknown>;
  in(entities: Entities): T;
}

/** A table kept beside the entities instead of among them, so that nothing which is given the entities can reach it. */
export function privateTable<R extends Keyed, Unique extends string = never, Many extends string = never>(
  definition: Omit<ReplicatedTable<R>, 'in'> & { create(): Table<R, Unique, Many> },
): ReplicatedTable<R, Table<R, Unique, Many>> {
  const tables = new WeakMap<Entities, Table<R, Unique, Many>>();
  function tableIn(entities: Entities): Table<R, Unique, Many> {
    const known = tables.get(entities);
    if (known) return known;
    const table = definition.create();
    if (entities.base) table.becomeDraftOf(tableIn(entities.base));
    tables.set(entities, table);
    return table;
  }
  return { ...definition, in: tableIn };
}

/** SQL for a row of the table as a record. */
export function recordJson<R extends Keyed>(table: ReplicatedTable<R>): RawBuilder<R> {
  const pairs = Object.entries(table.fields).map(([field, type]) => {
    const column = sql.ref(`${table.name}.${field}`);
    return sql`${sql.lit(field)}, ${type === 'time' ? sql`(extract(epoch from ${column}) * 1000)::bigint` : column}`;
  });
  return sql<R>`json_build_object(${sql.join(pairs)})`;
}

/** A record as the values of its columns, by field name. */
export function toRow(table: ReplicatedTable, record: Keyed): Record<string, unknown> {
  const row: Record<string, unknown> = { ...record, ...table.derived?.(record) };
  for (const [field, type] of Object.entries(table.fields)) {
    const value = row[field];
    if (type === 'time' && typeof value === 'number') row[field] = new Date(value);
  }
  return row;
}

/** About two milliseconds' worth. */
const RECORDS_PER_SLICE = 2000;

/** Drops what the table's `forget` no longer keeps, in slices. */
export async function forgetOld(table: ReplicatedTable, entities: Entities, now: number): Promise<void> {
  if (!table.forget) return;
  const { after, byMs } = table.forget;
  const rows = table.in(entities);
  const isOld = (record: Keyed | undefined) => {
    const time: unknown = record && Reflect.get(record, after);
    return typeof time === 'number' && time + byMs < now;
  };
  let seen = 0;
  for (const record of rows.values()) {
    if (++seen % RECORDS_PER_SLICE === 0) await setImmediate();
    // It may have been changed since the scan began.
    if (isOld(record) && isOld(rows.get(record.id))) rows.delete(record.id);
  }
}
