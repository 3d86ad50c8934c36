import { inspect } from 'node:util';
import { describe, expect, test } from 'vitest';
import { intersectRestrictions } from '../../../src/policy/decide/table-intersect.js';
import { describeTable, rewriteSelect } from '../../../src/sdk/sql/index.js';
import { COMPARISONS, LEAKPROOF_FAMILIES } from '../../../src/sdk/sql/rewrite/leakproof.js';
import { APAC, useShop } from './shop.js';

const shop = useShop(`
  CREATE VIEW apac AS SELECT id, amount FROM orders WHERE upper(lower(upper(region))) = 'APAC';
  CREATE VIEW notes AS SELECT id, note FROM orders WHERE region = 'APAC';
  CREATE TABLE big AS SELECT n AS id, 'k' || n AS key, n % 4 AS team, n::numeric AS price FROM generate_series(1, 5000) n;
  CREATE INDEX ON big (id); CREATE INDEX ON big (key); ANALYZE big;`);

/** Dearer than the caller's conditions, so that the planner would run it last if it could. */
const DEAR = { orders: { rowFilter: "upper(lower(upper(lower(region)))) = 'APAC'" } };

describe('hidden rows', () => {
  test.each([
    'SELECT id FROM orders WHERE 30 / amount > 0',
    'SELECT id FROM orders WHERE note::int > 0',
    'SELECT id FROM orders WHERE id = 1 OR 30 / amount > 0',
    'SELECT id FROM (SELECT * FROM orders) o WHERE 30 / amount > 0',
    'SELECT id FROM orders JOIN (VALUES (1)) v ON 30 / amount > 0',
    'SELECT id FROM orders GROUP BY id, amount HAVING 30 / amount > 0',
    'SELECT id FROM apac WHERE 30 / amount > 0',
  ])('raise no error in %s', async (sql) => {
    const rules = sql.includes('apac') ? {} : DEAR;
    const unfenced = sql.replace('FROM orders', `FROM (SELECT * FROM orders WHERE ${DEAR.orders.rowFilter}) orders`);
    await expect(shop.pool.query(unfenced)).rejects.toThrow(/division by zero|hidden-note/);
    expect((await shop.rows(sql, rules)).flat().sort()).toEqual([1, 3]);
  });

  test.each([
    ['apac', {}, '30 / amount > 0', [1, 3]],
    ['apac', { rowFilter: 'id > 1' }, '30 / amount > 0', [3]],
    ['notes', {}, "note LIKE 'hidden%\\'", []],
  ])('of the view %s, under %j, raise no error in the session filter %s', async (view, own, rowFilter, ids) => {
    const rules = { [view]: intersectRestrictions(own, { rowFilter }, view) };
    expect((await shop.rows(`SELECT id FROM ${view} WHERE id < 9`, rules)).flat().sort()).toEqual(ids);
  });

  test("raise no error through the planner's statistics", async () => {
    const probe = "WHERE note LIKE 'hidden%\\'";
    const offsetAlone = `SELECT 1 FROM (SELECT * FROM orders WHERE region = 'APAC' OFFSET 0) o ${probe}`;
    await expect(shop.pool.query(offsetAlone)).rejects.toThrow('escape character');
    expect(await shop.rows(`SELECT 1 FROM orders ${probe}`, { orders: APAC })).toEqual([]);
    expect(await shop.rows(`SELECT 1 FROM (TABLE orders) o ${probe}`, { orders: APAC })).toEqual([]);
  });
});

describe('masks', () => {
  const rules = { orders: { rowFilter: "card LIKE '43%'", masks: { card: "'*' || right(card, 2)", amount: 'NULL' } } };

  test("the filter sees raw values, and the caller's conditions masked ones", async () => {
    expect(await shop.rows('SELECT id, card, amount + 1 FROM orders', rules)).toEqual([[3, '*33', null]]);
    expect(await shop.rows("SELECT id FROM orders WHERE card = '4333-3333' ", rules)).toEqual([]);
    expect(await shop.rows('SELECT id FROM orders WHERE amount = 30', rules)).toEqual([]);
    expect(await shop.rows("SELECT o FROM orders o WHERE card = '*33'", rules)).toEqual([['(3,APAC,,*33,3)']]);
  });

  test('a filter and a mask may read a denied column', async () => {
    const people = { deniedColumns: ['salary'], rowFilter: 'people.salary > 100', masks: { name: 'salary / 100' } };
    expect(await shop.rows('SELECT * FROM people AS other', { people })).toEqual([[2, 2]]);
  });
});

describe('a policy that does not fit the table', () => {
  test.each([
    { rowFilter: 'team = 1' },
    { rowFilter: 'v.team = 1' },
    { rowFilter: 'v.id = 1' },
    { rowFilter: 'orders.pg_typeof IS NOT NULL' },
    { rowFilter: 'region > 1' },
    { rowFilter: 'true) OR (true' },
    { rowFilter: '' },
    { masks: { card: 'team' } },
    { masks: { card: 'abs(card)' } },
    { masks: { card: '(SELECT 1)' } },
  ])('fails the query, and never binds to an outer query: %j', async (orders) => {
    const sql = 'SELECT (SELECT count(*) FROM orders) FROM (VALUES (1, 1)) v(id, team)';
    expect(await shop.refusal(sql, { orders })).toMatchObject({ kind: 'forbidden', code: 'SQL_POLICY_FAILED' });
  });

  test.each([{ masks: { card: 'card::int' } }, { rowFilter: 'card::int > 0' }])(
    'shows no raw value in its error: %j',
    async (orders) => {
      const refusal = await shop.refusal('TABLE orders', { orders });
      expect(refusal.message).toBe('a value cannot be converted (SQLSTATE 22P02)');
      expect(inspect(refusal)).not.toContain('4111');
    },
  );

  test("is not blamed for the caller's own mistake", async () => {
    expect(await shop.refusal('SELECT region + 1 FROM orders', { orders: APAC })).toMatchObject({
      code: 'SQL_QUERY_FAILED',
      message: expect.stringContaining('operator does not exist: text + integer'),
    });
  });
});

describe('conditions inside the fence', () => {
  const rewrite = (sql) =>
    rewriteSelect(sql, {
      catalog: 'shop',
      describe: (name) => describeTable(shop.pool, name),
      decide: shop.decider({ big: { rowFilter: 'team = 1' } }),
    });

  test.each([
    'big WHERE id = 5',
    "big b(n) WHERE '5' = b.n AND key LIKE '%5'",
    "big WHERE key IN ('k5', 'k9')",
    'big WHERE id BETWEEN 5 AND 9::bigint',
    'big WHERE id = 5 OR id = 5000000000',
    'people LEFT JOIN big ON big.id = 5',
    'people LEFT JOIN big ON true WHERE big.id = 5',
  ])('let an index serve %s', async (from) => {
    const { rows } = await shop.pool.query(`EXPLAIN ${(await rewrite(`SELECT * FROM ${from}`)).sql}`);
    expect(JSON.stringify(rows)).toMatch(/Index Cond: \(+(?:id|key) /);
  });

  test.each(['id = 77.5', 'id = 77::numeric', 'id + 1 = 77', "key LIKE '77'", 'price = 77', "id::text = '77'"])(
    'do not include %s',
    async (condition) => {
      const [inside, outside] = (await rewrite(`SELECT id FROM big WHERE ${condition}`)).sql.split('OFFSET 0');
      expect([inside.includes('77'), outside.includes('77')]).toEqual([false, true]);
    },
  );

  test('use only operators that PostgreSQL marks leak-proof', async () => {
    for (const family of LEAKPROOF_FAMILIES) {
      // varchar has no operators of its own, and uses those of text.
      const types = family.filter((type) => type !== 'varchar');
      const { rows } = await shop.pool.query(
        `SELECT count(*)::int AS n FROM pg_operator JOIN pg_proc p ON p.oid = oprcode
         WHERE proleakproof AND oprname = ANY ($1) AND oprleft = ANY ($2::regtype[]) AND oprright = ANY ($2::regtype[])`,
        [[...COMPARISONS], types],
      );
      expect(rows[0].n, family.join()).toBe(COMPARISONS.size * types.length ** 2);
    }
  });
});
