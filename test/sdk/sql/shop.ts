import pg from 'pg';
import { afterAll, beforeAll } from 'vitest';
import { describeTable, rewriteSelect, runSelect } from '../../../src/sdk/sql/index.js';
import { VALUE_TYPES } from '../../../src/sdk/sql/run/values.js';
import { createDatabase } from '../../support/postgres.js';

const TABLES = `
  CREATE TABLE orders (id int PRIMARY KEY, region text, amount int, card text, note text);
  INSERT INTO orders VALUES (1, 'APAC', 10, '4111-1111', '1'), (2, 'EMEA', 0, '4222-2222', 'hidden-note'),
    (3, 'APAC', 30, '4333-3333', '3'), (4, NULL, 40, '4444-4444', 'hidden-note');
  CREATE TABLE people (id int PRIMARY KEY, name text, salary int);
  INSERT INTO people VALUES (1, 'Ann', 100), (2, 'Bo', 200);
  ANALYZE orders, people;`;

export const APAC = { rowFilter: "region = 'APAC'" };

/** A database for one test file. `rules` maps `schema.table`, or a table of `public`, to its decision; the rest are open. */
export function useShop(extraSql = '') {
  let database;
  const descriptions = new Map();
  const describe = (name) => {
    const key = JSON.stringify(name);
    if (!descriptions.has(key)) descriptions.set(key, describeTable(shop.pool, name));
    return descriptions.get(key);
  };
  const shop = {
    pool: undefined,
    url: '',
    decider: (rules) => (resource) => ({ decision: 'ALLOW', ...rules[resource.replace(/^shop\.(public\.)?/, '')] }),
    run: (sql, rules = {}, options = {}) =>
      runSelect(shop.pool, sql, { catalog: 'shop', decide: shop.decider(rules), ...options }),
    rows: async (sql, rules = {}) => (await shop.run(sql, rules)).rows,
    rewrite: (sql, rules = {}, options = {}) =>
      rewriteSelect(sql, { catalog: 'shop', describe, decide: shop.decider(rules), ...options }),
    /** As if each further join key inside a fence made the query cheaper, which on small tables it does not. */
    async withKeysInside(sql, rules = {}) {
      let cost = 1e6;
      const estimateCost = (text) =>
        shop.pool.query(`EXPLAIN ${text}`).then(
          () => cost--,
          () => undefined,
        );
      return (await shop.rewrite(sql, rules, { estimateCost })).sql;
    },
    rowsWithKeysInside: async (sql, rules) =>
      (await shop.pool.query({ text: await shop.withKeysInside(sql, rules), rowMode: 'array', types: VALUE_TYPES }))
        .rows,
    /** The rows that PostgreSQL itself gives under row-level security with these filters, or its SQLSTATE. */
    async underRowSecurity(rules, queries) {
      const role = `reader_${new URL(shop.url).pathname.slice(1)}`;
      const secure = ([table, { rowFilter }]) =>
        `ALTER TABLE ${table} ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON ${table} USING (${rowFilter});`;
      const client = await shop.pool.connect();
      try {
        await client.query(`BEGIN; CREATE ROLE ${role}; GRANT SELECT ON ALL TABLES IN SCHEMA public TO ${role};
          ${Object.entries(rules).map(secure).join('')} SET LOCAL ROLE ${role}; SAVEPOINT ready`);
        const outcomes = [];
        for (const text of queries) {
          const outcome = client.query({ text, rowMode: 'array', types: VALUE_TYPES });
          outcomes.push(
            await outcome.then(
              ({ rows }) => rows,
              ({ code }) => client.query('ROLLBACK TO ready').then(() => code),
            ),
          );
        }
        return outcomes;
      } finally {
        await client.query('ROLLBACK');
        client.release();
      }
    },
    async refusal(sql, rules = {}, options = {}) {
      const outcome = await shop.run(sql, rules, options).catch((error) => error);
      if (outcome instanceof Error) return outcome;
      throw new Error(`${sql} gave ${JSON.stringify(outcome.rows)}`);
    },
  };
  beforeAll(async () => {
    database = await createDatabase();
    shop.url = database.url;
    shop.pool = new pg.Pool({ connectionString: database.url, max: 2 }).on('error', () => {});
    await shop.pool.query(TABLES + extraSql);
  });
  afterAll(async () => {
    await shop.pool.end();
    await database.drop();
  });
  return shop;
}
