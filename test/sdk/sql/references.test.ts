import { describe, expect, test } from 'vitest';
import { APAC, useShop } from './shop.js';

const LONG = 'c'.repeat(70);
const shop = useShop(`
  CREATE SCHEMA "Odd"; CREATE TABLE "Odd"."My ""T""" ("Id" int, "SSN" text, "Pin" text, ${LONG} int);
  INSERT INTO "Odd"."My ""T""" VALUES (1, 's1', 'p1', 1), (2, 's2', 'p2', 2);
  CREATE TABLE "a.b" (id int);
  CREATE VIEW all_orders AS SELECT id, card AS number FROM orders;
  CREATE MATERIALIZED VIEW copied_orders AS SELECT * FROM all_orders;
  CREATE VIEW names AS SELECT name FROM people;
  CREATE VIEW amounts AS SELECT id, amount FROM orders;
  CREATE VIEW total AS SELECT sum(amount) FROM amounts;
  CREATE VIEW sifted AS SELECT id FROM orders WHERE card LIKE '41%';
  CREATE VIEW whole AS SELECT id, o::text FROM orders o;
  CREATE VIEW joined AS SELECT id FROM orders NATURAL JOIN (VALUES ('4111-1111')) v(card);
  CREATE VIEW above AS SELECT id FROM sifted;
  CREATE FUNCTION card_of(int) RETURNS text LANGUAGE sql AS $$ SELECT card FROM public.orders WHERE id = $1 $$;
  CREATE VIEW fetched AS SELECT card_of(id) FROM orders;
  CREATE VIEW as_xml AS SELECT id, query_to_xml('TABLE public.orders', true, true, '') FROM orders;
  CREATE VIEW roles AS SELECT rolname FROM pg_authid;
  CREATE TABLE events (id int, region text) PARTITION BY LIST (region);
  CREATE TABLE events_emea PARTITION OF events FOR VALUES IN ('EMEA');
  CREATE TABLE events_rest PARTITION OF events DEFAULT;
  INSERT INTO events VALUES (1, 'APAC'), (2, 'EMEA'), (3, 'AMER');
  CREATE TABLE staff (id int); CREATE TABLE spies () INHERITS (staff);
  INSERT INTO staff VALUES (1); INSERT INTO spies VALUES (7);
  CREATE VIEW staff_ids AS SELECT id FROM staff;`);

test.each([
  'SELECT id FROM orders',
  'SELECT ORDERS.id FROM PUBLIC.Orders',
  'SELECT shop.public.orders.id FROM "shop"."public"."orders"',
  'SELECT id FROM U&"\\006Frders"',
  'SELECT id FROM ONLY orders',
  'SELECT n FROM orders AS people(n)',
  'SELECT id FROM (TABLE orders) o',
  'SELECT b.id FROM orders a FULL JOIN orders b USING (id)',
  'SELECT j.id FROM (orders NATURAL JOIN generate_series(1, 9) id) j',
  'SELECT n FROM generate_series(1, 9) n WHERE EXISTS (SELECT FROM orders WHERE id = n)',
  'SELECT n FROM generate_series(1, 9) n GROUP BY n HAVING n IN (SELECT id FROM orders)',
  'SELECT n FROM generate_series(1, 9) n JOIN (VALUES (1)) v ON n = ANY (SELECT id FROM orders)',
  'SELECT n FROM generate_series(1, 9) n, LATERAL (SELECT FROM orders WHERE id = n) o',
  'SELECT n FROM generate_series(1, 9, 2) n ORDER BY n LIMIT (SELECT count(*) FROM orders)',
  'SELECT * FROM unnest(ARRAY(SELECT id FROM orders))',
  'VALUES (1), ((SELECT max(id) FROM orders))',
  'SELECT id FROM orders UNION SELECT id FROM orders',
  'SELECT generate_series(1, 9) INTERSECT SELECT id FROM orders',
  'WITH o AS MATERIALIZED (SELECT * FROM orders) SELECT id FROM o',
  'WITH orders AS (SELECT * FROM orders) SELECT id FROM orders',
  'WITH orders AS (SELECT 9 AS id) SELECT id FROM public.orders',
  'WITH a AS (SELECT id FROM orders), orders AS (SELECT 9 AS id) SELECT id FROM a',
  'SELECT orders.id FROM (WITH orders AS (SELECT 9) TABLE orders) x, orders',
  '(WITH orders AS (SELECT 1 AS id) TABLE orders) UNION SELECT id FROM orders',
  'WITH RECURSIVE r(n) AS (SELECT 1 UNION SELECT id FROM r, o WHERE id > n), o AS (TABLE orders) TABLE r',
])('filters the table in %s', async (sql) => {
  expect((await shop.rows(sql, { orders: APAC })).flat().sort()).toEqual([1, 3]);
  expect(await shop.refusal(sql, { orders: { decision: 'ABSTAIN' } })).toMatchObject({
    code: 'SQL_TABLE_DENIED',
    tables: ['shop.public.orders'],
  });
});

test('a CTE that shadows a table is not that table', async () => {
  const result = await shop.run('WITH orders AS (SELECT 9) TABLE orders', { orders: { decision: 'DENY' } });
  expect(result).toMatchObject({ rows: [[9]], tables: [] });
});

test('only a caller who may read a table learns that it does not exist', async () => {
  expect((await shop.refusal('TABLE nope', { nope: { decision: 'DENY' } })).code).toBe('SQL_TABLE_DENIED');
  expect((await shop.refusal('TABLE nope')).code).toBe('SQL_UNKNOWN_TABLE');
  expect((await shop.refusal('TABLE other.public.orders')).code).toBe('SQL_UNKNOWN_TABLE');
  expect((await shop.refusal('TABLE "a.b"')).code).toBe('SQL_UNSUPPORTED');
});

describe('denied columns', () => {
  const rules = { people: { deniedColumns: ['SALARY'] } };

  test.each([
    ['SELECT * FROM people', [1, 'Ann']],
    ['SELECT public.people.* FROM people', [1, 'Ann']],
    ['SELECT p FROM people p', ['(1,Ann)']],
    ['SELECT p.*::text, ROW(p.*) FROM people p', ['(1,Ann)', '(1,Ann)']],
    ['SELECT row_to_json(people) FROM people', ['{"id":1,"name":"Ann"}']],
    ['SELECT j FROM (people a JOIN (VALUES (1)) v(id) USING (id)) j', ['(1,Ann)']],
  ])('vanish from %s', async (sql, row) => {
    expect((await shop.rows(sql, rules))[0]).toEqual(row);
  });

  test.each([
    'SELECT salary FROM people',
    'SELECT p."salary" FROM people p',
    'SELECT id FROM people WHERE salary > 1',
    'SELECT id FROM people ORDER BY salary',
    'SELECT 1 AS salary FROM people GROUP BY salary',
    'SELECT 1 FROM people HAVING max(salary) > 1',
    'SELECT DISTINCT ON (salary) id FROM people',
    'SELECT rank() OVER w FROM people WINDOW w AS (ORDER BY salary)',
    'SELECT count(*) FILTER (WHERE salary > 1) FROM people',
    'SELECT 1 FROM people JOIN orders ON salary = amount',
    'SELECT 1 FROM people a JOIN people b USING (salary)',
    'SELECT 1 FROM people NATURAL JOIN (VALUES (100)) v(salary)',
    'SELECT c FROM people p(a, b, c)',
    'SELECT (SELECT salary) FROM people',
    'SELECT (SELECT salary FROM people LIMIT 1) FROM (VALUES (1)) v(salary)',
    'SELECT 1 FROM people, generate_series(1, salary)',
    'WITH p AS (SELECT * FROM people) SELECT salary FROM p',
  ])('are named in the refusal of %s', async (sql) => {
    expect(await shop.refusal(sql, rules)).toMatchObject({
      kind: 'forbidden',
      code: 'SQL_COLUMN_DENIED',
      message: 'you may not read the column "salary" of shop.public.people',
    });
  });

  test('do not take their name from other tables or from aliases', async () => {
    expect(await shop.rows('SELECT -id AS salary FROM people ORDER BY salary', rules)).toEqual([[-2], [-1]]);
    const sql = 'SELECT (SELECT salary FROM (VALUES (5)) v(salary)) FROM people LIMIT 1';
    expect(await shop.rows(sql, rules)).toEqual([[5]]);
  });

  test('and masks match in any case and at any length, but allowed columns only exactly', async () => {
    const run = (rule) => shop.run('TABLE "Odd"."My ""T"""', { 'Odd.My "T"': rule });
    expect(await run({ rowFilter: '"Id" = 2', deniedColumns: ['ssn', LONG], masks: { PIN: "'*'" } })).toMatchObject({
      columns: ['Id', 'Pin'],
      rows: [[2, '*']],
    });
    expect((await run({ allowedColumns: ['Id', 'ssn'] })).columns).toEqual(['Id']);
  });

  test('an empty list of allowed columns allows nothing', async () => {
    const refusal = await shop.refusal('SELECT count(*) FROM people', { people: { allowedColumns: [] } });
    expect(refusal.code).toBe('SQL_TABLE_DENIED');
  });

  test.each(['ctid', 'people.xmin', 'tableoid'])('include the system column %s', async (column) => {
    for (const given of [{}, rules]) {
      expect((await shop.refusal(`SELECT ${column} FROM people`, given)).code).toBe('SQL_COLUMN_DENIED');
    }
  });
});

describe('other names for the same data', () => {
  test.each(['all_orders', 'copied_orders'])('%s is no way round the rules of its source', async (view) => {
    for (const orders of [APAC, { decision: 'DENY' }, { masks: { card: 'NULL' } }, { deniedColumns: ['card'] }]) {
      const refusal = await shop.refusal(`TABLE ${view}`, { orders, [view]: { ...orders, decision: 'ALLOW' } });
      expect(refusal).toMatchObject({ code: 'SQL_TABLE_DENIED', message: expect.stringContaining('public.orders') });
    }
    const rules = { orders: { decision: 'ABSTAIN' }, [view]: { rowFilter: 'id = 2' } };
    expect(await shop.rows(`TABLE ${view}`, rules)).toEqual([[2, '4222-2222']]);
  });

  describe.each([
    { deniedColumns: ['CARD'] },
    { masks: { card: 'NULL' } },
    { allowedColumns: ['id', 'amount', 'name'] },
  ])('under %j on every table', (rule) => {
    const rules = { orders: rule, people: rule, amounts: rule };

    test('a view that does not read the column gives its rows', async () => {
      expect(await shop.rows('TABLE names', { ...rules, names: rule })).toEqual([['Ann'], ['Bo']]);
      expect(await shop.rows('TABLE amounts', rules)).toHaveLength(4);
      expect(await shop.rows('TABLE total', rules)).toEqual([[80]]);
    });

    test.each(['sifted', 'whole', 'joined', 'above', 'fetched', 'as_xml'])(
      'the view %s may read it, and is refused',
      async (view) => {
        expect((await shop.refusal(`TABLE ${view}`, rules)).code).toBe('SQL_TABLE_DENIED');
      },
    );
  });

  test("a view is refused for a column that it reads in a table's child, or for a source without columns", async () => {
    expect((await shop.refusal('TABLE staff_ids', { spies: { masks: { id: '0' } } })).code).toBe('SQL_TABLE_DENIED');
    expect((await shop.refusal('TABLE amounts', { orders: { allowedColumns: [] } })).code).toBe('SQL_TABLE_DENIED');
  });

  test('a view of a system catalog is refused', async () => {
    expect((await shop.refusal('TABLE roles')).code).toBe('SQL_SYSTEM_CATALOG');
  });

  test("a parent's filter covers its partitions, which are no way round it", async () => {
    expect(await shop.rows('SELECT id FROM events', { events: APAC })).toEqual([[1]]);
    expect((await shop.refusal('TABLE events_rest', { events: APAC })).code).toBe('SQL_TABLE_DENIED');
    expect(await shop.rows('SELECT id FROM events_rest', { events: APAC, events_rest: APAC })).toEqual([[1]]);
    expect(await shop.rows('SELECT id FROM events_emea', { events_rest: { decision: 'DENY' } })).toEqual([[2]]);
  });

  test('a parent is no way into a denied child', async () => {
    const rules = { spies: { decision: 'DENY' } };
    expect((await shop.refusal('TABLE staff', rules)).code).toBe('SQL_TABLE_DENIED');
    expect(await shop.rows('SELECT * FROM ONLY staff', rules)).toEqual([[1]]);
  });
});
