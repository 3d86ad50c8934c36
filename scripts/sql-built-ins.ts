import { writeFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { queryOnce, startPostgres } from '../test/support/postgres.js';

// Writes src/sdk/sql/syntax/built-ins.ts from the catalog of the embedded PostgreSQL: npx tsx scripts/sql-built-ins.ts
// The rule is `isAllowed` below, and docs/reference/sql.md says it in words.

export const OUTPUT = new URL('../src/sdk/sql/syntax/built-ins.ts', import.meta.url);

/** One of the functions that share a name. */
interface Overload {
  name: string;
  kind: 'f' | 'a' | 'w';
  volatility: 'i' | 's' | 'v';
  givesRows: boolean;
  inputs: string[];
  outputs: string[];
  /** The names of its OUT parameters. */
  columns: string[];
  /** It is there to serve an operator, an aggregate, an index or a type, and not to be called. */
  internal: boolean;
}

const OVERLOADS = `
  WITH parameter AS (
    SELECT p.oid, a.position, a.name, coalesce(a.mode, 'i') IN ('o', 't') AS out, ltrim(t.typname, '_') AS type
    FROM pg_proc p, unnest(coalesce(proallargtypes, proargtypes::oid[]), proargmodes, proargnames)
      WITH ORDINALITY a(type, mode, name, position) JOIN pg_type t ON t.oid = a.type
  ), signature AS (
    SELECT oid, array_agg(type) FILTER (WHERE NOT out) AS inputs, array_agg(type) FILTER (WHERE out) AS outputs,
      array_agg(name ORDER BY position) FILTER (WHERE out) AS columns
    FROM parameter GROUP BY oid
  ), support(oid) AS (
    SELECT objoid FROM pg_description WHERE classoid = 'pg_proc'::regclass
      AND description ~ '^(implementation of|deprecated|I/O|larger of|smaller of)'
    UNION SELECT oid FROM pg_proc WHERE proname ~ '_(?:trans|final)fn$'
    UNION SELECT objoid FROM pg_description WHERE description ~ '^aggregate .*function$'
    UNION SELECT amproc FROM pg_amproc
    UNION SELECT unnest(ARRAY[rngcanonical, rngsubdiff]) FROM pg_range
  )
  SELECT proname::text AS name, prokind AS kind, provolatile AS volatility, proretset AS "givesRows",
    coalesce(inputs, '{}') AS inputs, coalesce(outputs, ARRAY[ltrim(t.typname, '_')]) AS outputs,
    coalesce(columns, '{}') AS columns, support.oid IS NOT NULL AS internal
  FROM pg_proc p JOIN pg_type t ON t.oid = prorettype
    LEFT JOIN signature ON signature.oid = p.oid LEFT JOIN support ON support.oid = p.oid
  WHERE pronamespace = 'pg_catalog'::regnamespace AND prokind <> 'p'`;

const TYPES = `SELECT typname::text AS name FROM pg_type
  WHERE typnamespace = 'pg_catalog'::regnamespace AND typtype IN ('b', 'r', 'm') AND typcategory NOT IN ('A', 'Z')`;

const OPERATORS = `SELECT DISTINCT oprname::text AS name FROM pg_operator WHERE oprnamespace = 'pg_catalog'::regnamespace`;

/** Reading a value of one of these looks a name up in the system catalogs. A text search language is no secret. */
const LOOKS_UP = /^(?:reg(?!config$)|aclitem$)/;
/** These describe the server and not data. XML can name files, and so stays out too. */
const SYSTEM_TYPE =
  /^(?:reg|pg_|txid_|aclitem$|oid|xid|cid$|tid$|name$|int2vector$|refcursor$|gtsvector$|xml$|internal$|cstring$|void$|record$)|(?:trigger|_handler)$/;
/** The types whose conversions and arithmetic read the time zone, the locale or the text search language. */
const SETTINGS_TYPE = /^(?:any|date$|time|interval$|numeric$|money$|json|record$|tsquery$|tsvector$)/;

/** The catalog cannot tell these from the functions that read or change the server's state. */
const CLOCK = ['now', 'statement_timestamp', 'transaction_timestamp'];
/** Pure, though the catalog files them under an operator or an index, or marks them stable for reading the encoding. */
const ALSO_PURE = `array_cat bound_box convert convert_from convert_to hashtext inet_merge inet_same_family
  jsonb_exists jsonb_exists_all jsonb_exists_any starts_with`.split(/\s+/);
const HARMLESS_VOLATILE = [
  'array_sample',
  'array_shuffle',
  'clock_timestamp',
  'gen_random_uuid',
  'random',
  'random_normal',
  'uuidv4',
];

/** It computes from its arguments and, at most, the settings that say how values are written. */
function isPure({ name, volatility, inputs, outputs }: Overload): boolean {
  if (volatility === 'i') return true;
  const readsOnlySettings = inputs.length > 0 && [...inputs, ...outputs].some((type) => SETTINGS_TYPE.test(type));
  return volatility === 's' && readsOnlySettings && !name.startsWith('pg_');
}

function worksOnData({ internal, inputs, outputs }: Overload): boolean {
  // An encoding is given as a `name`, and a row as a `record`.
  const given = inputs.filter((type) => !['name', 'record', 'regconfig'].includes(type));
  return !internal && ![...given, ...outputs].some((type) => SYSTEM_TYPE.test(type));
}

/** A query gives only the name, and PostgreSQL picks the overload. So one must be of use, and none may do harm. */
function isAllowed(name: string, overloads: readonly Overload[]): boolean {
  if ([CLOCK, ALSO_PURE, HARMLESS_VOLATILE].some((names) => names.includes(name))) return true;
  // To fill a row from JSON runs the checks of its domains, which may be any code.
  if (/xml|_populate_record/.test(name)) return false;
  const mayHarm = ({ volatility, inputs, outputs }: Overload) =>
    volatility === 'v' || [...inputs, ...outputs].some((type) => LOOKS_UP.test(type));
  return overloads.some((each) => worksOnData(each) && isPure(each)) && !overloads.some(mayHarm);
}

function wrapped(names: Iterable<string>): string {
  return `\`\n${[...new Set(names)]
    .sort()
    .join(' ')
    .replace(/(.{1,116})(?: |$)/g, '  $1\n')}\``;
}

/** The content of built-ins.ts for the database at `url`. */
export async function builtInsOf(url: string): Promise<string> {
  const byName = new Map<string, Overload[]>();
  for (const overload of await queryOnce(url, OVERLOADS)) {
    byName.set(overload.name, [...(byName.get(overload.name) ?? []), overload]);
  }
  const allowed = [...byName].flatMap(([name, overloads]) => (isAllowed(name, overloads) ? overloads : []));
  const named = (test: (overload: Overload) => boolean) => allowed.filter(test).map(({ name }) => name);
  const withColumns = ({ name, columns }: Overload) =>
    byName.get(name)?.every((other) => other.columns.length > 0) ? `${name}:${columns.join()}` : name;
  const namesIn = async (query: string): Promise<string[]> => (await queryOnce(url, query)).map(({ name }) => name);

  const lists = {
    SCALAR: named(({ name, kind, givesRows }) => kind === 'f' && !givesRows && !HARMLESS_VOLATILE.includes(name)),
    VOLATILE: HARMLESS_VOLATILE,
    AGGREGATE: named(({ kind }) => kind === 'a'),
    WINDOW: named(({ kind }) => kind === 'w'),
    SET_RETURNING: allowed.filter(({ givesRows }) => givesRows).map(withColumns),
    TYPES: (await namesIn(TYPES)).filter((type) => !SYSTEM_TYPE.test(type)),
    OPERATORS: await namesIn(OPERATORS),
  };
  const constants = Object.entries(lists).map(([name, list]) => `export const ${name} = ${wrapped(list)};\n`);
  return ["// Written by scripts/sql-built-ins.ts from PostgreSQL's catalog. Do not edit.\n", ...constants].join('\n');
}

if (import.meta.url === pathToFileURL(process.argv[1] ?? '').href) {
  const postgres = await startPostgres({ fsync: 'off' });
  try {
    writeFileSync(OUTPUT, await builtInsOf(postgres.url));
  } finally {
    await postgres.destroy();
  }
}
