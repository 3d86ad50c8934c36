import pg from 'pg';
import { afterAll, beforeAll } from 'vitest';
import { runSelect } from '../../../src/sdk/sql/index.js';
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
  const shop = {
    pool: undefined,
    url: '',
    decider: (rules) => (resource) => ({ decision: 'ALLOW', ...rules[resource.replace(/^shop\.(public\.)?/, '')] }),
    run: (sql, rules = {}, options = {}) =>
      runSelect(shop.pool, sql, { catalog: 'shop', decide: shop.decider(rules), ...options }),
    rows: async (sql, rules = {}) => (await shop.run(sql, rules)).rows,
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
