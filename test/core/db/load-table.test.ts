import { sql } from 'kysely';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { overConnection } from '../../../src/core/db/database.js';
import { loadTable } from '../../../src/core/db/load-table.js';
import { openPool } from '../../../src/core/db/pool.js';
import { recordJson } from '../../../src/core/db/replicated-table.js';
import { connectionTo } from '../../../src/core/db/url.js';
import { Table } from '../../../src/policy/model/table.js';
import { createDatabase, queryOnce } from '../../support/postgres.js';
import { openLink } from './link.js';

const TABLE = {
  name: 'things',
  fields: { id: 'value', word: 'value', wordList: 'value', yes: 'value', big: 'value', nested: 'value', at: 'time' },
};

let database: Awaited<ReturnType<typeof createDatabase>>;
beforeAll(async () => {
  database = await createDatabase();
  await queryOnce(
    database.url,
    String.raw`
    create table things (id text, word text, word_list text[], yes boolean, big bigint, nested json, at timestamptz);
    insert into things values
      ('nulls', null, null, null, null, null, null),
      ('empty', '', '{}', false, 0, '{}', 'epoch'),
      ('accents', 'é', '{é,"",NULL,"NULL","a,b"}', true, -9007199254740991, '{"__proto__": ["\u0000"]}', '1969-07-20'),
      ('the same bytes as Latin-1', 'Ã©', '{Ã©}', true, 1, 'null', '9999-12-31 23:59:59.999Z'),
      ('escapes', E'a\tb\n\\N 😀', array[repeat('x', 200000)], true, 1, '"text"', '2026-01-01 00:00:00.0005Z');
    insert into things select n, n % 5000, array[(n % 4500)::text], n % 3 = 0, n, to_json(n / 7),
      timestamptz '1999-12-01Z' + n * interval '987.654321 seconds' from generate_series(1, 10000) n`,
  );
});
afterAll(() => database.drop());

async function inTransaction(url, deadlineMs) {
  const pool = openPool(connectionTo(url), { size: 1, deadlineMs });
  const connection = await pool.connect();
  onTestFinished(() => {
    connection.release();
    return pool.end();
  });
  await connection.query({ text: 'begin' });
  return { snapshot: overConnection(connection), connection, now: Date.now() };
}

test("loaded records equal PostgreSQL's own JSON for the same rows", async () => {
  const [loading, rows] = [await inTransaction(database.url, 60_000), new Table()];
  await loadTable(loading, TABLE, rows);
  const expected = await sql`select ${recordJson(TABLE)} as record from things`.execute(loading.snapshot);
  expect(rows.size).toBe(10_005);
  expect([...rows.values()]).toEqual(expected.rows.map(({ record }) => record));
});

test('a row that cannot be stored fails the load, and leaves the connection usable', async () => {
  const { connection } = await inTransaction(database.url, 60_000);
  const refuse = () => {
    throw new Error('no room');
  };
  await expect(connection.copyOut('copy things to stdout', refuse)).rejects.toThrow('no room');
  expect((await connection.query({ text: 'show statement_timeout' })).rows).toEqual([{ statement_timeout: '1min' }]);
});

test('a copy that fails halfway is not taken for the whole', async () => {
  const { connection } = await inTransaction(database.url, 60_000);
  const copy = connection.copyOut('copy (select 1 / (5000 - n) from generate_series(1, 9000) n) to stdout', () => {});
  await expect(copy).rejects.toThrow('division by zero');
});

test('a copy may outlast the deadline while rows keep coming, and is given up once the link is silent', async () => {
  const link = await openLink(database.url);
  onTestFinished(() => link.close());
  const { connection } = await inTransaction(link.url, 2000);
  const slowRows = "copy (select repeat('x', 20000), pg_sleep(0.01) from generate_series(1, 1000)) to stdout";
  let rows = 0;
  const copy = connection.copyOut(slowRows, () => ++rows === 250 && link.holdReplies());
  await expect(copy).rejects.toMatchObject({ code: 'DATABASE_UNAVAILABLE' });
  expect(rows).toBeGreaterThanOrEqual(250);
});
