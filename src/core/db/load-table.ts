import { type RawBuilder, sql } from 'kysely';
import pg from 'pg';
import { recordMaker } from '../../policy/model/record-maker.js';
import { type Keyed, VERY_MANY } from '../../policy/model/table.js';
import { binaryRowReader, type ColumnType } from './binary-rows.js';
import type { Connection } from './pool.js';
import type { ReplicatedTable, Rows } from './replicated-table.js';
import type { Db } from './tables.js';

export interface Loading {
  /** A transaction, and the connection under it. */
  readonly snapshot: Db;
  readonly connection: Connection;
  readonly now: number;
}

const { BOOL, TEXT, TIMESTAMPTZ } = pg.types.builtins;
const TEXT_ARRAY = 1009;

/** A column of any other type is sent as JSON. */
const SENT_AS_IT_IS: Readonly<Record<number, ColumnType>> = {
  [BOOL]: 'boolean',
  [TEXT]: 'text',
  [TIMESTAMPTZ]: 'time',
  [TEXT_ARRAY]: 'texts',
};

/** The rows that memory keeps, to follow `from`. COPY takes no parameters. */
function keptRows({ name, forget }: ReplicatedTable, now: number): RawBuilder<unknown> {
  if (!forget) return sql`${sql.table(name)}`;
  const oldest = sql.lit(new Date(now - forget.byMs).toISOString());
  return sql`${sql.table(name)} where coalesce(${sql.ref(forget.after)} >= ${oldest}, true)`;
}

/** Puts the rows of a table into memory, each as it arrives. */
export async function loadTable(loading: Loading, table: ReplicatedTable, rows: Rows<Keyed>): Promise<void> {
  const { snapshot, connection, now } = loading;
  const textOf = (statement: RawBuilder<unknown>) => statement.compile(snapshot).sql;
  const names = Object.keys(table.fields);
  const columns = names.map((name) => sql.ref(name));
  const kept = keptRows(table, now);

  const counted = await sql<{ count: number }>`
    select count(*) from (select from ${kept} limit ${sql.lit(VERY_MANY)}) some_rows
  `.execute(snapshot);
  const count = counted.rows[0]?.count ?? 0;
  if (count === 0) return;
  rows.expect(count);

  const { fields } = await connection.query({ text: textOf(sql`select ${sql.join(columns)} from ${kept} limit 0`) });
  const types = fields.map(({ dataTypeID }) => SENT_AS_IT_IS[dataTypeID] ?? 'json');
  const sent = columns.map((column, at) => (types[at] === 'json' ? sql`to_json(${column})` : column));
  const make = recordMaker<Keyed>(names);
  await connection.copyOut(
    textOf(sql`copy (select ${sql.join(sent)} from ${kept}) to stdout (format binary)`),
    binaryRowReader(types, (values) => rows.putNew(make(values))),
  );
}
