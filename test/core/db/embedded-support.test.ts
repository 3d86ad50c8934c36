import { expect, it, onTestFinished } from 'vitest';
import { createDatabase, queryOnce, startPostgres } from '../../support/postgres.js';

it('gives each test an empty database of its own, and drops it', async () => {
  const [one, two] = await Promise.all([createDatabase(), createDatabase()]);
  await queryOnce(one.url, 'CREATE TABLE t ()');
  expect(await queryOnce(two.url, "SELECT to_regclass('t') AS t")).toEqual([{ t: null }]);
  await Promise.all([one.drop(), two.drop()]);
  await expect(queryOnce(one.url, 'SELECT 1')).rejects.toThrow(/does not exist/);
});

it('brings a crashed private server back at its address, and refuses a wrong password', async () => {
  const server = await startPostgres();
  onTestFinished(server.destroy);
  await queryOnce(server.url, 'CREATE TABLE t AS SELECT 7 AS n');
  await server.stop('immediate');
  await expect(queryOnce(server.url, 'SELECT 1')).rejects.toThrow(/ECONNREFUSED/);
  await server.restart();
  expect(await queryOnce(server.url, 'SELECT n FROM t')).toEqual([{ n: 7 }]);
  await expect(queryOnce(server.url.replace('@', 'x@'), 'SELECT 1')).rejects.toThrow(/password authentication failed/);
});
