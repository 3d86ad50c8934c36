import { expect, test } from 'vitest';
import { COLUMNS, generator, TABLES } from './random.js';
import { useShop } from './shop.js';

const shop = useShop(
  TABLES.map(
    (table, i) => `CREATE TABLE ${table} AS SELECT n AS id, nullif((n * ${i + 2}) % 7, 6) AS a,
      nullif((n + ${i}) % 5, 4) AS b, 'v' || nullif(n % 4, ${i}) AS s FROM generate_series(${i}, 9) n; ANALYZE ${table};`,
  ).join(''),
);

const SEEDS = [1, 2, 3, 4, 5, 6];
const QUERIES = 20;
const sorted = (rows) => rows.map((row) => JSON.stringify(row)).sort();

/** What each query gives after `setup`, which is then undone. */
async function natively(setup, queries) {
  const client = await shop.pool.connect();
  const outcomes = [];
  try {
    await client.query(`BEGIN; ${setup}; SAVEPOINT ready`);
    for (const text of queries) {
      try {
        outcomes.push(sorted((await client.query({ text, rowMode: 'array' })).rows));
      } catch (error) {
        if (error.code !== '42501') throw error;
        outcomes.push('SQL_COLUMN_DENIED');
        await client.query('ROLLBACK TO ready');
      }
    }
    return outcomes;
  } finally {
    await client.query('ROLLBACK');
    client.release();
  }
}

async function compare(policyKind, setupOf) {
  const outcomes = [];
  for (const seed of SEEDS) {
    const random = generator(seed);
    const rules = Object.fromEntries(TABLES.map((table) => [table, random[policyKind](table)]));
    const queries = Array.from({ length: QUERIES }, (_, index) => random.query(index % 2));
    const expected = await natively(setupOf(rules), queries);
    for (const [index, sql] of queries.entries()) {
      const actual = await shop.rows(sql, rules).then(sorted, (error) => error.code);
      expect(actual, `${sql} under ${JSON.stringify(rules)}`).toEqual(expected[index]);
      const withKeysInside = await shop.rowsWithKeysInside(sql, rules).then(sorted, (error) => error.code);
      expect(withKeysInside, `${sql} under ${JSON.stringify(rules)}`).toEqual(expected[index]);
    }
    outcomes.push(...expected);
  }
  const withRows = outcomes.filter((outcome) => Array.isArray(outcome) && outcome.length > 0);
  expect(withRows.length).toBeGreaterThan(outcomes.length / 3);
  return outcomes;
}

test('agrees with row-level security and column grants', async () => {
  const role = `reader_${new URL(shop.url).pathname.slice(1)}`;
  const secure = ([table, { rowFilter = 'true', deniedColumns = [], allowedColumns = COLUMNS }]) => `
    ALTER TABLE ${table} ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON ${table} USING (${rowFilter});
    GRANT SELECT (${allowedColumns.filter((column) => !deniedColumns.includes(column))}) ON ${table} TO ${role};`;
  const setup = (rules) => `CREATE ROLE ${role}; ${Object.entries(rules).map(secure).join('')} SET LOCAL ROLE ${role}`;
  expect(await compare('columnPolicy', setup)).toContain('SQL_COLUMN_DENIED');
});

test('agrees with tables that hold only the filtered and masked rows', async () => {
  const overwrite = ([table, { rowFilter = 'true', masks }]) => `
    DELETE FROM ${table} WHERE (${rowFilter}) IS NOT TRUE;
    UPDATE ${table} SET ${Object.entries(masks).map(([column, mask]) => `${column} = ${mask}`)};`;
  await compare('maskPolicy', (rules) => Object.entries(rules).map(overwrite).join(''));
});
