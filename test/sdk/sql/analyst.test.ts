import { describe, expect, test } from 'vitest';
import { APAC, useShop } from './shop.js';

const shop = useShop(`
  CREATE TYPE mood AS ENUM ('sad', 'glad'); CREATE TYPE rank AS ENUM ('low'); CREATE TYPE public.text AS ENUM ('x');
  CREATE DOMAIN positive AS int CHECK (VALUE > 0);
  CREATE TABLE carts (id int PRIMARY KEY, region text, code text, mood mood, moods mood[], doc json, size positive,
    born date, seen timestamptz, price numeric(8, 2), paid bool, token uuid, label text COLLATE "C", rank rank);
  INSERT INTO carts SELECT n, (ARRAY['APAC', 'EMEA'])[2 - n % 2], 'c' || n, 'glad', '{sad}', json_build_object('n', n),
    n, date '1990-06-15' + n, '2020-01-02 03:04Z', n * 1.25, true, md5(n::text)::uuid, 'c' || n, 'low'
    FROM generate_series(1, 400) n;
  CREATE TABLE items (cart bigint, line int, region text, code varchar(9), price numeric, label text COLLATE "POSIX",
    PRIMARY KEY (cart, line));
  INSERT INTO items SELECT id, line, CASE line WHEN 2 THEN 'EMEA' ELSE 'APAC' END, code, line, label
    FROM carts, generate_series(1, 100) line WHERE id % 3 > 0 AND (line < 4 OR id > 20);
  CREATE TABLE pairs AS SELECT 0 AS n, 1 AS id;
  CREATE INDEX items_code ON items (code); ANALYZE carts, items;`);

const RULES = { carts: APAC, items: APAC };

test('analysts get what row-level security gives them', async () => {
  const queries = [
    "SELECT id FROM carts WHERE mood = 'glad'::mood AND moods && '{sad}'::public.mood[] AND id < 6 ORDER BY 1",
    "SELECT enum_range(NULL::mood), max(mood), min(CAST('sad' AS mood)) FROM carts",
    'SELECT c.id, c.code, count(*) FROM carts c JOIN items i ON i.cart = c.id WHERE c.id < 9 GROUP BY c.id ORDER BY c.born',
    'SELECT c.*, sum(i.price) FROM carts c LEFT JOIN items i ON i.cart = c.id WHERE c.id < 9 GROUP BY c.id ORDER BY 1',
    'SELECT * FROM carts WHERE id < 4 GROUP BY 1 ORDER BY 1',
    "SELECT id AS n, doc, doc ->> 'n', row_to_json(c), json_agg(doc) FROM carts c GROUP BY n HAVING size < 4 ORDER BY n",
    'SELECT n, (SELECT count(*) FROM items i WHERE i.code = c.code) FROM carts c(n) WHERE n < 9 GROUP BY n ORDER BY n',
    'SELECT price, rank() OVER (ORDER BY code) FROM items WHERE cart < 3 GROUP BY line, cart ORDER BY cart, line',
    'SELECT id, a.code FROM carts a JOIN carts b USING (id) WHERE id < 4 GROUP BY id ORDER BY id',
    'SELECT id, code, count(*) FROM carts WHERE id < 3 GROUP BY id, ROLLUP (code) ORDER BY 1, 2',
    'SELECT id, (SELECT count(*) FROM items i WHERE i.cart BETWEEN c.id - 1 AND c.id * 2) FROM carts c WHERE id < 9 ORDER BY 1',
    "SELECT id, (SELECT count(*) FROM items i WHERE i.code = lower('C' || c.id::text)) FROM carts c WHERE id < 9 ORDER BY 1",
    "SELECT (SELECT count(*) FROM carts d WHERE d.born < c.born + 9 AND d.seen > c.seen - interval '1' day) FROM carts c WHERE id = 1",
    'SELECT count(*) FROM carts c WHERE (SELECT count(*) FROM items i WHERE i.cart = c.id) = 2',
    'SELECT id, (SELECT max(line) FROM items WHERE cart = id) FROM carts WHERE id < 9 ORDER BY 1',
    'SELECT id, (SELECT count(*) FROM carts c WHERE c.id < carts.id) FROM carts WHERE id < 9 ORDER BY 1',
    'WITH w AS (TABLE carts) SELECT a.id, (SELECT count(*) FROM items WHERE cart = b.id) FROM w a, w b WHERE a.id = 1 AND b.id = 3',
    'SELECT c.id, l.* FROM carts c LEFT JOIN LATERAL (SELECT line FROM items WHERE cart = c.id ORDER BY 1 DESC LIMIT 1) l ON true ORDER BY 1 LIMIT 5',
    'SELECT id FROM carts c WHERE id < 20 AND NOT EXISTS (SELECT FROM items i WHERE i.code = c.code) ORDER BY 1',
    'SELECT (SELECT count(*) FROM items, unnest(ARRAY(SELECT p FROM pairs p)) u WHERE cart = id) FROM carts WHERE id = 3',
    'SELECT (SELECT count(*) FROM items i JOIN carts c ON c.id = i.cart WHERE i.line = o.id) FROM carts o WHERE id = 1',
    'SELECT (SELECT count(*) FROM items i JOIN people c ON c.id = i.cart) FROM carts c WHERE id = 3',
  ];
  const expected = await shop.underRowSecurity(RULES, queries);
  for (const [at, sql] of queries.entries()) {
    expect(expected[at], sql).toEqual(expect.arrayContaining([expect.any(Array)]));
    expect(await shop.rows(sql, RULES).catch((error) => error.message), sql).toEqual(expected[at]);
    expect(await shop.rowsWithKeysInside(sql, RULES), sql).toEqual(expected[at]);
  }
});

test.each([
  ['part of a key', 'SELECT price FROM items GROUP BY cart', RULES],
  ['a masked key', 'SELECT code FROM carts GROUP BY id', { carts: { masks: { id: 'id % 2' } } }],
])('grouping by %s covers no other column', async (_, sql, rules) => {
  expect((await shop.refusal(sql, rules)).message).toContain('must appear in the GROUP BY clause');
});

test.each([
  ['of no table in the query', "SELECT 'sad'::mood FROM items"],
  ['of a denied column', "SELECT 'low'::rank FROM carts"],
  ['that is a domain', 'SELECT 1::positive FROM carts'],
  ['that is named like a built-in', "SELECT 1 FROM carts WHERE code = 'x'::public.text"],
])('a cast to a type %s is refused', async (_, sql) => {
  expect((await shop.refusal(sql, { carts: { ...APAC, deniedColumns: ['rank'] } })).code).toBe('SQL_NOT_ALLOWED');
});

describe('a mask', () => {
  test.each([
    ['born', "'1970-01-01'", 'extract(year FROM born)', '1970'],
    ['born', "date_trunc('year', born)", 'born + 1', '1990-01-02'],
    ['born', "CASE WHEN id = 1 THEN 'epoch' ELSE '2000-01-01' END", 'born + 1', '1970-01-02'],
    ['seen', "'2000-01-01 00:00Z'", "seen < now() - interval '1 day'", true],
    ['id', "'7'", 'id + 1', 8],
    ['id', 'round(id + 70, -1)', 'id', 70],
    ['price', '1', 'price / 2 = 0.5', true],
    ['paid', "'no'", 'NOT paid', true],
    ['mood', "'sad'", "mood < 'glad'::mood", true],
    ['moods', "'{}'", 'cardinality(moods)', 0],
    ['doc', `'{"n": 0}'`, "doc ->> 'n'", '0'],
    ['code', '0', 'length(code)', 1],
  ])('on %s, %s, has the type of its column', async (column, mask, value, expected) => {
    const carts = { rowFilter: 'id = 1', masks: { [column]: mask } };
    expect(await shop.rows(`SELECT ${value} FROM carts`, { carts })).toEqual([[expected]]);
  });

  test.each([
    ['born', "'REDACTED'", 'REDACTED'],
    ['born', "to_char(born, 'YYYY')", '1990'],
    ['id', 'id + 5000000000', 5000000001],
    ['token', "left(token::text, 2) || '…'", 'c4…'],
  ])('on %s, %s, cannot have it, and keeps its own', async (column, mask, expected) => {
    const carts = { rowFilter: 'id = 1', masks: { [column]: mask } };
    expect(await shop.rows(`SELECT ${column} FROM carts`, { carts })).toEqual([[expected]]);
  });

  test('that is a plain date has it also where no database can be asked', async () => {
    const carts = { rowFilter: 'id = 1', masks: { born: "'1970-01-01'", price: "'n/a'" } };
    const { sql } = await shop.rewrite('SELECT extract(year FROM born) AS year, price FROM carts', { carts });
    expect((await shop.pool.query(sql)).rows).toEqual([{ year: '1970', price: 'n/a' }]);
  });
});

describe('a join key', () => {
  /** The plan of what runSelect sends last. */
  async function planOf(sql) {
    const estimateCost = async (text) =>
      (await shop.pool.query(`EXPLAIN (FORMAT JSON) ${text}`)).rows[0]['QUERY PLAN'][0].Plan['Total Cost'];
    const rewritten = await shop.rewrite(sql, RULES, { estimateCost });
    return JSON.stringify((await shop.pool.query(`EXPLAIN ${rewritten.sql}`)).rows);
  }

  test.each([
    'SELECT (SELECT sum(price) FROM items i WHERE i.cart = c.id) FROM carts c',
    'SELECT (SELECT sum(price) FROM items i WHERE i.cart BETWEEN c.id - 1 AND c.id + 1) FROM carts c',
    "SELECT (SELECT sum(price) FROM items i WHERE i.code = lower('C' || c.id)) FROM carts c",
    'SELECT (SELECT sum(price) FROM items i WHERE c.code = i.code) FROM (TABLE carts) c',
    'SELECT 1 FROM carts c WHERE id = 7 AND NOT EXISTS (SELECT FROM items WHERE cart = id)',
    'SELECT line FROM carts c JOIN items i ON i.cart = c.id WHERE c.id = 7',
  ])('reaches the index in %s', async (sql) => {
    expect(await planOf(sql)).toMatch(/Index Cond: \(+(?:cart|code)\b/);
  });

  test('stays outside where one scan is cheaper than a scan for each row', async () => {
    expect(
      await planOf('SELECT 1 FROM carts c WHERE EXISTS (SELECT FROM items i WHERE i.line = c.id AND i.price > 3)'),
    ).toContain('Hash');
  });

  test.each([
    ['an expression of unknown type', 'carts c', 'i.cart = c.id + 0.5'],
    ['a volatile expression', 'carts c', 'i.cart = c.id + random()::int'],
    ['an expression under a name', '(SELECT 1 / (id - 1) AS id FROM carts) c', 'i.cart = c.id'],
    ['a column of a union', '(SELECT id FROM carts UNION ALL SELECT 1.5) c', 'i.cart = c.id'],
    ['a masked column', 'people c', 'i.cart = c.id'],
    ['a type whose comparison can fail', 'carts c', 'i.price = c.price'],
    ['another collation', 'carts c', 'i.label = c.label'],
    ['an operator that can fail', 'carts c', 'i.code LIKE c.code'],
  ])('never meets a hidden row if it has %s', async (_, outer, key) => {
    const rules = { items: APAC, people: { masks: { id: '1 / (id - 1)' } } };
    const sql = await shop.withKeysInside(`SELECT (SELECT count(*) FROM items i WHERE ${key}) FROM ${outer}`, rules);
    expect(sql).toMatch(/WHERE \(items\.region = 'APAC'\) OFFSET 0/);
  });

  test.each(['i.cart', 'i.line'])('on %s that fails does so whether or not a hidden row matches', async (column) => {
    // Line 2 is hidden in every cart, and there is no line 0.
    for (const line of [2, 0]) {
      const sql = `SELECT (SELECT count(*) FROM items i WHERE i.code > '' AND i.line <= ${line} AND i.line >= ${line}
        AND ${column} >= 1 / (c.id - 1)) FROM carts c WHERE id = 1`;
      expect((await shop.refusal(sql, RULES)).message).toContain('division by zero');
    }
  });

  test('is not compared with the raw value of a masked column', async () => {
    const rules = { ...RULES, items: { ...APAC, masks: { cart: '0' } } };
    const sql = 'SELECT (SELECT count(*) FROM items WHERE cart = c.id) FROM carts c WHERE id = 1';
    expect(await shop.rows(sql, rules)).toEqual([[0]]);
  });

  test('cannot name a denied column of the table inside the fence', async () => {
    const sql =
      'SELECT (SELECT count(*) FROM items i WHERE i.cart = items.line) FROM (SELECT id AS line FROM people) items';
    const rules = { items: { rowFilter: 'line = 1', deniedColumns: ['line'] } };
    expect(await shop.rows(sql, rules)).toEqual([[1], [1]]);
  });
});
