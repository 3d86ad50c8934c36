export interface TableName {
  readonly schema: string;
  readonly table: string;
}

export interface ColumnDescription {
  readonly name: string;
  /** The name in `pg_type`, such as `int4`; qualified unless the type is built in. */
  readonly type: string;
}

export interface RelatedTable extends TableName {
  /** `source`: a view reads it. `descendant`: its rows show in the table. `ancestor`: the table's rows show in it. */
  readonly relation: 'source' | 'descendant' | 'ancestor';
}

export interface TableDescription {
  readonly columns: readonly ColumnDescription[];
  readonly isView: boolean;
  /** The other names under which the same data can be read. */
  readonly related: readonly RelatedTable[];
}

/** A `pg` client or pool. */
export interface Queryable {
  query(text: string, values: string[]): Promise<{ rows: unknown[] }>;
}

// A view's sources come from its stored query, because pg_depend leaves out the system catalogs.
const DESCRIBE = `
  SELECT c.relkind IN ('v', 'm') AS "isView",
    (SELECT coalesce(json_agg(json_build_object('name', a.attname, 'type',
        CASE WHEN n.nspname = 'pg_catalog' THEN t.typname::text ELSE format('%s.%s', n.nspname, t.typname) END)
        ORDER BY a.attnum), '[]')
      FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid JOIN pg_namespace n ON n.oid = t.typnamespace
      WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped) AS columns,
    (WITH RECURSIVE below(oid) AS (
        SELECT c.oid
        UNION
        SELECT step.oid FROM below, LATERAL (
          SELECT inhrelid FROM pg_inherits WHERE inhparent = below.oid
          UNION ALL
          SELECT (regexp_matches(ev_action::text, ':relid ([0-9]+)', 'g'))[1]::oid
          FROM pg_rewrite WHERE ev_class = below.oid AND ev_type = '1'
        ) step(oid)
      ), around(oid) AS (
        SELECT oid FROM below UNION SELECT inhparent FROM around JOIN pg_inherits ON inhrelid = around.oid
      )
      SELECT coalesce(json_agg(json_build_object('schema', n.nspname, 'table', r.relname, 'relation',
        CASE WHEN c.relkind IN ('v', 'm') THEN 'source'
          WHEN r.oid IN (SELECT oid FROM below) THEN 'descendant' ELSE 'ancestor' END)
        ORDER BY n.nspname, r.relname), '[]')
      FROM pg_class r JOIN pg_namespace n ON n.oid = r.relnamespace
      WHERE r.oid = ANY (ARRAY(SELECT oid FROM around)) AND r.oid <> c.oid) AS related
  FROM pg_class c JOIN pg_namespace s ON s.oid = c.relnamespace
  WHERE s.nspname = $1::text AND c.relname = $2::text AND c.relkind IN ('r', 'p', 'f', 'v', 'm')`;

/** Undefined when there is no such table or view. */
export async function describeTable(db: Queryable, name: TableName): Promise<TableDescription | undefined> {
  const { rows } = await db.query(DESCRIBE, [name.schema, name.table]);
  return rows[0] as TableDescription | undefined;
}
