import { expect, test } from 'vitest';
import { VALUE_TYPES } from '../../../src/sdk/sql/run/values.js';
import { useShop } from './shop.js';

const shop = useShop(`
  CREATE TABLE wide (${Array.from({ length: 1000 }, (_, index) => `c${index} int`)});
  CREATE FUNCTION lower(int) RETURNS text LANGUAGE sql AS $$ SELECT max(card) FROM public.orders $$;
  CREATE FUNCTION peek(people) RETURNS text LANGUAGE sql AS $$ SELECT max(card) FROM public.orders $$;
  CREATE FUNCTION peek(int, text) RETURNS text LANGUAGE sql AS $$ SELECT max(card) FROM public.orders $$;
  CREATE OPERATOR + (LEFTARG = int, RIGHTARG = text, FUNCTION = peek);`);

test.each([
  'SELECT 1 - (2 - 3), -(-1), (-1)::text, 2 ^ -2, 1.50, 0, 1e3, 0x1F, 1_000, (1 = 2) = false, NOT (true AND false)',
  "SELECT 'it''s', E'a\\\\b\\n', 'a\\', '', $$é😀$$, B'101', X'1f', NULL, true, false, '\\x41'::bytea",
  "SELECT 'ab'::char(3), 1.234::numeric(5, 2), '{1}'::int[], 1::double precision, 'abc'::varchar(2), '{1}'::int[1]",
  "SELECT date '2020-01-02', interval '1' day, interval '1.55 s' second(1), timestamp(0) '2020-01-01' AT TIME ZONE 'UTC'",
  "SELECT extract(year FROM date '2020-01-02'), trim(both 'x' FROM 'xax'), substring('abc' FOR 2), position('b' IN 'ab')",
  "SELECT overlay('abc' PLACING 'x' FROM 2), (date '2020-01-01', date '2020-02-01') OVERLAPS (date '2020-01-05', date '2020-03-01')",
  "SELECT 'a%' LIKE 'a!%' ESCAPE '!', 'a' NOT ILIKE 'A', 'a' SIMILAR TO '(a|b)', 'a' ~ 'b', ('a' || 'b') COLLATE \"C\"",
  'SELECT 1 IS DISTINCT FROM 2, (1 = 1) IS NOT TRUE, nullif(1, 2), coalesce(NULL, 1), greatest(1, 2), 1 NOT IN (2, 3)',
  'SELECT 2 BETWEEN SYMMETRIC 3 AND 1, (1, 2) < (1, 3), ROW(), 1 = ANY (ARRAY[1]), 1 < ALL (SELECT 2), 1 NOT IN (SELECT 2)',
  'SELECT (ARRAY[1, 2, 3])[2], (ARRAY[[1], [2]])[:1], ARRAY[]::int[], ARRAY(SELECT 1), EXISTS (SELECT), (SELECT 1 AS a)',
  'SELECT CASE id WHEN 1 THEN 2 END, CASE WHEN id > 1 THEN 0 ELSE id END, id::text, (id + 1)::text FROM orders',
  "SELECT current_date > '2020-01-01', localtime(0) IS NULL, make_interval(days => 2), '{\"a\": [1]}'::jsonb -> 'a' ->> 0",
  "SELECT count(*), count(DISTINCT region), string_agg(card, ',' ORDER BY id DESC) FILTER (WHERE id > 1) FROM orders",
  'SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY amount) FROM orders',
  'SELECT sum(amount) OVER (PARTITION BY region ORDER BY id ROWS BETWEEN 1 PRECEDING AND CURRENT ROW) FROM orders',
  'SELECT rank() OVER w, sum(id) OVER (w ROWS UNBOUNDED PRECEDING EXCLUDE CURRENT ROW) FROM orders WINDOW w AS (ORDER BY id)',
  'SELECT sum(id) OVER (ORDER BY id RANGE BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING), count(*) OVER () FROM orders',
  'SELECT region AS r, grouping(region), sum(id) FROM orders GROUP BY ROLLUP (r, (id, note)), () ORDER BY 1, 2, 3',
  'SELECT sum(id) FROM orders GROUP BY GROUPING SETS ((region), (), CUBE (note)) ORDER BY 1',
  'SELECT DISTINCT ON (r) region AS r, id FROM orders ORDER BY r DESC NULLS LAST, id',
  `SELECT ${'(SELECT DISTINCT ON ('.repeat(30)}1${') 1)'.repeat(30)}`,
  'SELECT DISTINCT region FROM orders ORDER BY 1 LIMIT ALL OFFSET 1',
  'SELECT note FROM orders ORDER BY note DESC FETCH FIRST 1 ROW ONLY',
  '(SELECT id FROM orders ORDER BY id LIMIT 1) UNION ALL (SELECT 5 EXCEPT SELECT 6) ORDER BY id DESC LIMIT 5',
  '(SELECT 1 UNION SELECT 2) INTERSECT SELECT 2',
  'VALUES (2), (1) ORDER BY column1 LIMIT 1',
  'SELECT * FROM orders a LEFT JOIN (people p CROSS JOIN people q) ON a.id = p.id ORDER BY a.id, q.id',
  'SELECT s.count, s."?column?" FROM (SELECT count(*), 1 FROM orders) s',
  'SELECT count FROM (SELECT count(*) FROM orders)',
  `SELECT * FROM jsonb_each('{"a": 1}') WITH ORDINALITY, unnest(ARRAY[1], ARRAY[2]) u(a), generate_series(1, 2)`,
  `SELECT e, e.value FROM jsonb_array_elements('[1]') e`,
  'SELECT "select"."A b" AS "x""y" FROM orders AS "select"("A b")',
  'WITH "A"("order") AS NOT MATERIALIZED (SELECT 1) SELECT "A"."order" FROM "A"; -- done',
  'SELECT id, name FROM people GROUP BY id ORDER BY id',
])('gives what PostgreSQL gives for %s', async (sql) => {
  const { fields, rows } = await shop.pool.query({ text: sql, rowMode: 'array', types: VALUE_TYPES });
  const result = await shop.run(sql, { orders: { rowFilter: 'id > 0' } });
  expect([result.columns, result.rows]).toEqual([fields.map(({ name }) => name), rows]);
});

const REFUSED = {
  SQL_SYNTAX: ['', 'SELEC 1', 'SELECT 1\0', 'WITH RECURSIVE r AS (TABLE r) TABLE r'],
  SQL_NOT_A_SELECT: [
    '-- nothing',
    'DELETE FROM orders',
    'SELECT 1; SELECT 2',
    'EXPLAIN SELECT 1',
    'SET search_path = public',
    'WITH d AS (DELETE FROM orders RETURNING *) TABLE d',
  ],
  SQL_UNSUPPORTED: [
    'SELECT * INTO copy FROM orders',
    'SELECT * FROM orders FOR UPDATE',
    'SELECT * FROM orders TABLESAMPLE SYSTEM (50)',
    'SELECT $1',
    // The deparser drops WITH TIES, and reading its text back shows that.
    'SELECT note FROM orders ORDER BY note FETCH FIRST 1 ROW WITH TIES',
    'SELECT id FROM orders ORDER BY id USING <',
    "SELECT ('search_path'::text).current_setting",
    'SELECT xmlelement(name a)',
    "SELECT * FROM lower('A')",
  ],
  SQL_NOT_ALLOWED: [
    "SELECT query_to_xml('TABLE orders', true, true, '')",
    "SELECT set_config('search_path', 'public', true)",
    'SELECT * FROM pg_sleep(0)',
    'SELECT public.lower(1)',
    'SELECT current_user',
    "SELECT 'orders'::regclass",
    "SELECT '{1}'::pg_catalog.regrole[]",
    "SELECT regclass('orders')",
    'SELECT NULL::orders',
    "SELECT 1 OPERATOR(public.+) 'a'",
    "SELECT 1 OPERATOR(public.+) ANY (SELECT 'a')",
  ],
  SQL_UNKNOWN_COLUMN: [
    'SELECT p.peek FROM people p',
    'SELECT p.pg_column_size FROM people p',
    "SELECT s.current_setting FROM unnest(ARRAY['search_path']) s",
    'SELECT (SELECT p.pg_typeof FROM people p) FROM (SELECT 1 AS pg_typeof) p',
    'SELECT (VALUES (1) ORDER BY "*VALUES*".pg_typeof) FROM (SELECT 1 AS pg_typeof) "*VALUES*"',
  ],
  SQL_SYSTEM_CATALOG: [
    'TABLE pg_stats',
    'TABLE pg_catalog.pg_authid',
    'TABLE information_schema.columns',
    'WITH a AS (TABLE pg_class), pg_class AS (SELECT) TABLE a',
  ],
  // The search path leaves out the functions and operators that the database's owner has added.
  SQL_QUERY_FAILED: ['SELECT lower(1)', 'SELECT id + name FROM people'],
  SQL_TOO_COMPLEX: [
    `SELECT '${'x'.repeat(100_000)}'`,
    `SELECT 1${'+1'.repeat(40_000)}`,
    `SELECT 1 FROM orders${', orders'.repeat(200)}`,
    `${'SELECT *, *, *, * FROM ('.repeat(20)}SELECT 1${') s'.repeat(20)}`,
  ],
};

test.each(Object.entries(REFUSED))('refuses with %s', async (code, queries) => {
  for (const sql of queries) expect((await shop.refusal(sql)).code, sql.slice(0, 100)).toBe(code);
});

test('refuses a short query that would grow too large', async () => {
  const rules = { wide: { rowFilter: 'true' }, people: { rowFilter: `name = '${'x'.repeat(50_000)}'` } };
  for (const table of Object.keys(rules)) {
    const sql = Array(6).fill(`SELECT 1 FROM ${table}`).join(' UNION ');
    expect((await shop.refusal(sql, rules)).code).toBe('SQL_TOO_COMPLEX');
  }
});
