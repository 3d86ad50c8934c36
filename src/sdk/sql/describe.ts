export interface TableName {
  readonly schema: string;
  readonly table: string;
}

/** The name of a type or a collation. */
export type QualifiedName = readonly [schema: string, name: string];

export interface ColumnDescription {
  readonly name: string;
  /** The name in `pg_type`, such as `int4`; qualified unless the type is built in. */
  readonly type: string;
  /** The enum that the column, or each of its elements, is of. */
  readonly enum?: QualifiedName;
  /** Left out for the database's default. */
  readonly collation?: QualifiedName;
}

export interface RelatedTable extends TableName {
  /** `source`: a view reads it. `descendant`: its rows show in the table. `ancestor`: the table's rows show in it. */
  readonly relation: 'source' | 'descendant' | 'ancestor';
  /** For a source: all of its columns, and whether the view may read each. Without this, it may read any. */
  readonly columns?: readonly { readonly name: string; readonly read: boolean }[];
}

export interface TableDescription {
  readonly columns: readonly ColumnDescription[];
  readonly isView: boolean;
  /** The other names under which the same data can be read. */
  readonly related: readonly RelatedTable[];
  /** Only a key that no two rows of a query can share. */
  readonly primaryKey?: readonly string[];
}

/** A `pg` client or pool. */
export interface Queryable {
  query(text: string, values: string[]): Promise<{ rows: unknown[] }>;
}

const COLUMNS = `
  SELECT coalesce(json_agg(json_build_object('name', a.attname,
      'type', CASE WHEN n.nspname = 'pg_catalog' THEN t.typname::text ELSE format('%s.%s', n.nspname, t.typname) END,
      'enum', (SELECT ARRAY[nspname, e.typname] FROM pg_type e JOIN pg_namespace ON pg_namespace.oid = e.typnamespace
        WHERE e.oid IN (t.oid, t.typelem) AND e.typtype = 'e'),
      'collation', (SELECT ARRAY[nspname, collname] FROM pg_collation l
        JOIN pg_namespace ON pg_namespace.oid = collnamespace WHERE l.oid = a.attcollation AND collprovider <> 'd')
    ) ORDER BY a.attnum), '[]')
  FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid JOIN pg_namespace n ON n.oid = t.typnamespace
  WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped`;

// The children of an ordinary table may repeat its keys, and a deferred key may be broken for a while.
const PRIMARY_KEY = `
  SELECT json_agg(attname) FROM pg_constraint JOIN pg_attribute ON attrelid = conrelid AND attnum = ANY (conkey)
  WHERE conrelid = c.oid AND contype = 'p' AND NOT condeferrable AND (c.relkind = 'p' OR NOT c.relhassubclass)`;

// A view's sources come from its stored query, because pg_depend leaves out the system catalogs.
const BELOW = `
  below(oid) AS (
    SELECT c.oid
    UNION
    SELECT step.oid FROM below, LATERAL (
      SELECT inhrelid FROM pg_inherits WHERE inhparent = below.oid
      UNION ALL
      SELECT (regexp_matches(ev_action::text, ':relid ([0-9]+)', 'g'))[1]::oid
      FROM pg_rewrite WHERE ev_class = below.oid AND ev_type = '1'
    ) step(oid)
  )`;

const RELATED = `
  WITH RECURSIVE ${BELOW}, around(oid) AS (
    SELECT oid FROM below UNION SELECT inhparent FROM around JOIN pg_inherits ON inhrelid = around.oid
  )
  SELECT coalesce(json_agg(json_build_object('schema', n.nspname, 'table', r.relname, 'relation',
    CASE WHEN c.relkind IN ('v', 'm') THEN 'source'
      WHEN r.oid IN (SELECT oid FROM below) THEN 'descendant' ELSE 'ancestor' END)
    ORDER BY n.nspname, r.relname), '[]')
  FROM pg_class r JOIN pg_namespace n ON n.oid = r.relnamespace
  WHERE r.oid = ANY (ARRAY(SELECT oid FROM around)) AND r.oid <> c.oid`;

const THE_TABLE = `
  pg_class c JOIN pg_namespace s ON s.oid = c.relnamespace
  WHERE s.nspname = $1::text AND c.relname = $2::text AND c.relkind IN ('r', 'p', 'f', 'v', 'm')`;

const DESCRIBE = `
  SELECT json_strip_nulls(json_build_object('isView', c.relkind IN ('v', 'm'), 'columns', (${COLUMNS}),
    'related', (${RELATED}), 'primaryKey', (${PRIMARY_KEY}))) AS description
  FROM ${THE_TABLE}`;

/**
 * The columns that a view and the views under it name. There is no answer if one of them takes a whole row, which
 * pg_depend does not record, or calls a function that could fetch more. Parents and children share their columns, so
 * a name that is read in any of them counts for all.
 */
const SOURCE_COLUMNS = `
  SELECT (
    WITH RECURSIVE ${BELOW}, around(oid) AS (
      SELECT oid FROM below UNION SELECT inhparent FROM around JOIN pg_inherits ON inhrelid = around.oid
    ), rules AS (
      SELECT oid, ev_action::text AS tree FROM pg_rewrite WHERE ev_class = ANY (ARRAY(SELECT oid FROM below))
    ), named AS (
      SELECT attrelid, attname, EXISTS (SELECT FROM pg_inherits WHERE attrelid IN (inhrelid, inhparent)) AS inherited
      FROM pg_depend JOIN pg_attribute ON attrelid = refobjid AND attnum = refobjsubid
      WHERE classid = 'pg_rewrite'::regclass AND refclassid = 'pg_class'::regclass
        AND objid = ANY (ARRAY(SELECT oid FROM rules))
    )
    SELECT json_agg(json_build_object('schema', n.nspname, 'table', r.relname, 'columns', (
      SELECT json_agg(json_build_object('name', a.attname,
        'read', EXISTS (SELECT FROM named WHERE attname = a.attname AND (inherited OR attrelid = r.oid))))
      FROM pg_attribute a WHERE a.attrelid = r.oid AND a.attnum > 0 AND NOT a.attisdropped)))
    FROM pg_class r JOIN pg_namespace n ON n.oid = r.relnamespace
    WHERE r.oid = ANY (ARRAY(SELECT oid FROM around))
      AND NOT EXISTS (SELECT FROM rules WHERE tree ~ ':varattno 0 ')
      AND NOT EXISTS (
        SELECT FROM rules, regexp_matches(tree, '(?:funcid|fnoid) ([0-9]+)', 'g') called(id)
        JOIN pg_proc p ON p.oid = called.id[1]::oid
        WHERE p.oid >= 16384 OR p.proname ~ '_to_xml|^ts_(?:stat|rewrite)$')
  ) AS sources
  FROM ${THE_TABLE}`;

type Source = TableName & { readonly columns: RelatedTable['columns'] | null };

/** Undefined when there is no such table or view. */
export async function describeTable(db: Queryable, name: TableName): Promise<TableDescription | undefined> {
  const ask = async <Row>(text: string) => (await db.query(text, [name.schema, name.table])).rows[0] as Row | undefined;
  const description = (await ask<{ description: TableDescription }>(DESCRIBE))?.description;
  if (!description?.isView) return description;

  const sources = (await ask<{ sources: Source[] | null }>(SOURCE_COLUMNS))?.sources ?? [];
  const related = description.related.map((other) => {
    const columns = sources.find(({ schema, table }) => schema === other.schema && table === other.table)?.columns;
    return columns ? { ...other, columns } : other;
  });
  return { ...description, related };
}
