import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { builtInsOf, OUTPUT } from '../../../scripts/sql-built-ins.js';
import { VALUE_TYPES } from '../../../src/sdk/sql/run/values.js';
import { AGGREGATES, ROW_FUNCTIONS, SCALAR_FUNCTIONS } from '../../../src/sdk/sql/syntax/vocabulary.js';
import { APAC, useShop } from './shop.js';

/** A value of each type, for the arguments of functions. */
const SAMPLES = {
  int4: '2',
  int8: '3',
  float8: '0.5',
  numeric: '1.5',
  text: 'day',
  _text: '{a,b}',
  bytea: 'abc',
  bool: 'true',
  date: '2020-02-03',
  timestamp: '2020-02-03 04:05',
  timestamptz: '2020-02-03 04:05Z',
  interval: '36 hours',
  json: '{"a": [1]}',
  jsonb: '{"a": [1]}',
  jsonpath: '$.a',
  inet: '192.0.2.1/24',
  int4range: '[1,5)',
  point: '(1,2)',
  box: '(0,0),(1,2)',
  tsvector: 'a:1 b:2',
  tsquery: 'a',
};
const STANDS_FOR = { any: 'int4', anyelement: 'text', anycompatible: 'text', anyarray: '_text', anyrange: 'int4range' };
const columnFor = (type) => (SAMPLES[STANDS_FOR[type] ?? type] ? `of_${STANDS_FOR[type] ?? type}` : undefined);

const values = Object.entries(SAMPLES).map(([type, value]) => `'${value}'::${type} AS of_${type}`);
const shop = useShop(`CREATE TABLE samples AS SELECT region, ${values} FROM orders`);

test("the list of built-ins is what the rule picks from PostgreSQL's catalog", async () => {
  expect(readFileSync(OUTPUT, 'utf8')).toBe(await builtInsOf(shop.url));
});

test('a call of each function gives what it gives under row-level security', async () => {
  const { rows: overloads } = await shop.pool.query(
    `SELECT proname AS name,
       ARRAY(SELECT typname::text FROM unnest(proargtypes) WITH ORDINALITY a(oid, n) JOIN pg_type USING (oid) ORDER BY n) AS types
     FROM pg_proc WHERE proname = ANY ($1) AND pronargs > 0 ORDER BY oid`,
    [[...SCALAR_FUNCTIONS, ...AGGREGATES, ...ROW_FUNCTIONS.keys()]],
  );
  const callable = overloads.filter(({ types }) => types.every(columnFor));
  const calls = new Map(callable.map(({ name, types }) => [name, `"${name}"(${types.map(columnFor)})`]));
  const queries = [...calls.values()].map((call) => `SELECT ${call}::text FROM samples`);
  const expected = await shop.underRowSecurity({ samples: APAC }, queries);
  for (const [at, query] of queries.entries()) {
    const { sql: text } = await shop.rewrite(query, { samples: APAC });
    const outcome = shop.pool.query({ text, rowMode: 'array', types: VALUE_TYPES });
    expect(
      await outcome.then(
        ({ rows }) => rows,
        ({ code }) => code,
      ),
      query,
    ).toEqual(expected[at]);
  }
  expect(expected.filter(Array.isArray).length).toBeGreaterThan(250);
});

test.each([
  "current_setting('data_directory')",
  'version()',
  'setseed(0.5)',
  "nextval('s')",
  "pg_read_file('postgresql.conf')",
  "has_table_privilege('orders', 'select')",
  "pg_relation_size('orders')",
  "pg_partition_root('orders')",
  "to_regclass('orders')",
  "pg_input_is_valid('orders', 'regclass')",
  "table_to_xml('orders', true, true, '')",
  "ts_rewrite('a', 'SELECT card::tsquery, card::tsquery FROM orders')",
  "ts_stat('SELECT card::tsvector FROM orders')",
  'txid_current()',
  'inet_server_addr()',
  'pg_advisory_lock(1)',
  'lo_get(1)',
  'timeofday()',
  'uuidv7()',
])('%s is refused', async (call) => {
  expect((await shop.refusal(`SELECT ${call}`)).code).toBe('SQL_NOT_ALLOWED');
});

test('volatile functions meet only visible rows', async () => {
  const rules = { orders: APAC };
  expect((await shop.rows('SELECT id FROM orders ORDER BY random()', rules)).flat().sort()).toEqual([1, 3]);
  expect(await shop.rows('SELECT count(*) FROM orders WHERE random() < 30.0 / amount', rules)).toEqual([[2]]);
  expect(await shop.rows('SELECT count(DISTINCT gen_random_uuid()) FROM orders', rules)).toEqual([[2]]);
});

test('the clock stands still in a query over hidden rows, and only there', async () => {
  const sql = 'SELECT bool_and(clock_timestamp() = statement_timestamp()) FROM orders';
  expect(await shop.rows(sql, { orders: APAC })).toEqual([[true]]);
  expect(await shop.rows(sql)).toEqual([[false]]);
});
