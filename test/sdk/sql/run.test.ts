import { once } from 'node:events';
import { createServer } from 'node:net';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { combineRestrictions } from '../../../src/policy/decide/table-combine.js';
import { compileDocument } from '../../../src/policy/documents/compile.js';
import { runSelect } from '../../../src/sdk/sql/index.js';
import { useShop } from './shop.js';

const shop = useShop(`
  CREATE SEQUENCE counter; CREATE VIEW next_number AS SELECT nextval('counter');
  CREATE SCHEMA sales; CREATE TABLE sales.orders AS SELECT id, region FROM orders;
  CREATE SCHEMA hr; CREATE TABLE hr.salaries AS SELECT name, salary, '078-05-1120' AS ssn FROM people;`);

const ENDLESS = 'WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r)';

function runOn(connectionString, sql, options = {}) {
  const pool = new pg.Pool({ connectionString });
  onTestFinished(() => pool.end());
  return runSelect(pool, sql, { catalog: 'shop', decide: shop.decider({}), ...options });
}

test('enforces policy documents with denied columns and a row filter', async () => {
  const statement = (fields) => compileDocument({ statements: [{ actions: ['SELECT'], ...fields }] });
  const restriction = (fields) => combineRestrictions(statement(fields), {});
  const rules = {
    'hr.salaries': restriction({ effect: 'DENY', resources: ['shop.hr.salaries'], columns: ['salary', 'ssn'] }),
    'sales.orders': restriction({ effect: 'ALLOW', resources: ['shop.sales.orders'], rowFilter: "region = 'APAC'" }),
  };
  expect(await shop.run("SELECT * FROM hr.salaries, shop.sales.orders WHERE name = 'Bo' ORDER BY id", rules)).toEqual({
    columns: ['name', 'id', 'region'],
    rows: [
      ['Bo', 1, 'APAC'],
      ['Bo', 3, 'APAC'],
    ],
    truncated: false,
    tables: ['shop.hr.salaries', 'shop.sales.orders'],
  });
});

test('gives values that JSON carries exactly', async () => {
  const sql = "\uFEFFSELECT count(*), 9007199254740993, 0.10, 'NaN'::float8, 0.5::real, date '2020-01-02', true";
  expect(await shop.rows(sql)).toEqual([[1, '9007199254740993', '0.10', 'NaN', 0.5, '2020-01-02', true]]);
});

test('reports the row limit only when rows were left out', async () => {
  const limited = (sql) => shop.run(sql, {}, { maxRows: 2 });
  expect(await limited('SELECT id FROM people')).toMatchObject({ rows: [[1], [2]], truncated: false });
  expect(await limited('SELECT id FROM orders ORDER BY 1 DESC')).toMatchObject({ rows: [[4], [3]], truncated: true });
  expect(await limited(`${ENDLESS} TABLE r`)).toMatchObject({ rows: [[1], [2]], truncated: true });
  await expect(shop.run('SELECT 1', {}, { maxRows: Number.NaN })).rejects.toThrow(RangeError);
});

test.each([
  "SELECT repeat('x', 5000000)",
  "SELECT repeat('x', 5000000)::int",
  `${ENDLESS} SELECT repeat('x', 999) FROM r`,
])('stops reading at the byte limit: %s', async (sql) => {
  expect((await shop.refusal(sql, {}, { maxBytes: 100_000 })).code).toBe('SQL_RESULT_TOO_LARGE');
  expect(await shop.rows('SELECT 1')).toEqual([[1]]);
});

test('stops at the time limit', async () => {
  const refusal = await shop.refusal(`${ENDLESS} SELECT max(n) FROM r, people`, {}, { timeoutMs: 500 });
  expect(refusal).toMatchObject({ code: 'SQL_TIMEOUT', tables: ['shop.public.people'] });
});

test('cannot write, even through a view', async () => {
  expect((await shop.refusal('TABLE next_number')).message).toContain('25006');
});

test('gives the connection back as it was, and passes on what decide throws', async () => {
  const fault = new Error('no decision');
  await expect(shop.run('TABLE people', {}, { decide: () => Promise.reject(fault) })).rejects.toBe(fault);
  expect((await shop.pool.query('SHOW search_path')).rows[0].search_path).toContain('public');
  expect(shop.pool.idleCount).toBe(shop.pool.totalCount);
});

test("reads strings as they were parsed, whatever the database's own setting", async () => {
  const url = `${shop.url}?options=-c%20standard_conforming_strings%3Doff`;
  expect((await runOn(url, "SELECT 'a\\', ', 1 --'")).rows).toEqual([['a\\', ', 1 --']]);
});

test('is unavailable when the connection is cut in the middle', async () => {
  const decide = async () => {
    await shop.pool.query(`SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity
      WHERE datname = current_database() AND state = 'idle in transaction'`);
    return { decision: 'ALLOW' };
  };
  expect((await shop.refusal('TABLE people', {}, { decide })).kind).toBe('unavailable');
});

test('is unavailable, within a deadline, when the database is silent or gone', async () => {
  const sockets = [];
  const silent = createServer((socket) => sockets.push(socket)).listen(0, '127.0.0.1');
  await once(silent, 'listening');
  const url = `postgres://user@127.0.0.1:${silent.address().port}/shop`;
  const unavailable = { kind: 'unavailable', code: 'SQL_CATALOG_UNAVAILABLE' };
  await expect(runOn(url, 'SELECT 1', { timeoutMs: 1 })).rejects.toMatchObject(unavailable);
  for (const socket of sockets) socket.destroy();
  silent.close();
  await expect(runOn(`${shop.url}_gone`, 'SELECT 1')).rejects.toMatchObject(unavailable);
});
