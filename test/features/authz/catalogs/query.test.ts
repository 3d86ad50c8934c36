import { once } from 'node:events';
import { createServer } from 'node:net';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { openDatabase, PATIENT } from '../../../../src/core/db/database.js';
import { migrate } from '../../../../src/core/db/migrate.js';
import { tryCatalogUrl } from '../../../../src/features/authz/catalogs/connection.js';
import { queryLimiter } from '../../../../src/features/authz/catalogs/limits.js';
import { runSelect } from '../../../../src/sdk/sql/index.js';
import { allow, deny, mask } from '../../../policy/documents/decide.js';
import { newSession } from '../../../support/keys.js';
import { createDatabase, queryOnce } from '../../../support/postgres.js';
import { startServer } from '../../../support/server.js';
import { decisionOf, give, IAM, iamAs, outcome } from '../policies/iam.js';

const TABLES = `
  CREATE SCHEMA sales; CREATE SCHEMA hr;
  CREATE TABLE sales.orders (id int PRIMARY KEY, region text, amount int);
  INSERT INTO sales.orders VALUES (1, 'APAC', 10), (2, 'EU', 20), (3, 'APAC', 30);
  CREATE VIEW public.all_orders AS SELECT * FROM sales.orders;
  CREATE TABLE hr.salaries (name text, salary int, ssn text);
  INSERT INTO hr.salaries VALUES ('ana', 100, '123-45-6789');
  CREATE TABLE hr.people (year int, name text, ssn text) PARTITION BY LIST (year);
  CREATE TABLE hr.people_2024 PARTITION OF hr.people FOR VALUES IN (2024);
  INSERT INTO hr.people VALUES (2024, 'ana', '123-45-6789')`;

let server, admin, lake;
let serial = 0;
const register = (name, url) => admin.put(`/v1/catalogs/${name}`, { url });
const query = (who, sql, more = {}) => who.post('/v1/api/sql', { sql, ...more });
const rowsOf = async (who, sql) => (await who.ok.post('/v1/api/sql', { sql, catalog: 'iceberg_catalog' })).rows;
const lastAudit = async (actor) =>
  (await admin.ok.get(`/v1/audit?action=self:Query&actor=${actor}`)).items.find(({ details }) => details.sql);
const select = (Resource, more) => allow({ Action: 'SELECT', Resource: `iceberg_catalog.${Resource}`, ...more });

async function reader(...statements) {
  const who = await server.identity(`reader${++serial}`, { attributes: { region: 'EU' } });
  await give(server, who.name, { username: who.name }, ...statements);
  return who;
}

/** Runs `meanwhile` while queries on the orders are held in the database. */
async function whileHeld(start, waiting, meanwhile) {
  const client = new pg.Client(lake.url);
  await client.connect();
  await client.query('BEGIN; LOCK sales.orders');
  const replies = start();
  const blocked = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
  try {
    await vi.waitFor(async () => expect(await queryOnce(lake.url, blocked)).toHaveLength(waiting), 20_000);
    await meanwhile();
  } finally {
    await client.end();
  }
  return replies;
}

beforeAll(async () => {
  [server, lake] = await Promise.all([startServer({ sqlMaxRows: 3, sqlConcurrentQueries: 2 }), createDatabase()]);
  ({ admin } = server);
  await queryOnce(lake.url, TABLES);
  await admin.ok.put('/v1/catalogs/iceberg_catalog', { url: lake.url });
});
afterAll(async () => {
  await server?.stop();
  await lake?.drop();
});

describe("Ontul's examples, as written", () => {
  it('denies columns without denying or granting their table', async () => {
    const who = await server.identity('analyst');
    const document = {
      statements: [
        { effect: 'ALLOW', actions: ['SELECT', 'INSERT'], resources: ['iceberg_catalog.sales.*'] },
        { effect: 'DENY', actions: ['SELECT'], resources: ['iceberg_catalog.hr.salaries'], columns: ['salary', 'ssn'] },
      ],
    };
    expect((await admin.ok.post(`${IAM}/policies`, { name: 'columns', document })).warnings).toEqual([]);
    await iamAs(admin).attach('columns', { username: 'analyst' });
    expect(await rowsOf(who, 'SELECT count(*) FROM iceberg_catalog.sales.orders')).toEqual([[3]]);
    expect(outcome(await query(who, 'SELECT name FROM hr.salaries'))).toBe('403 SQL_TABLE_DENIED');

    await give(server, 'hr', { username: 'analyst' }, select('hr.*'));
    expect((await query(who, 'SELECT * FROM hr.salaries')).body).toEqual({
      columns: ['name'],
      rows: [['ana']],
      truncated: false,
    });
    const refused = await query(who, 'SELECT name FROM hr.salaries WHERE salary > 1');
    expect([outcome(refused), refused.body.detail]).toEqual([
      '403 SQL_COLUMN_DENIED',
      expect.stringContaining('salary'),
    ]);
    expect(outcome(await query(who, "INSERT INTO sales.orders VALUES (4, 'EU', 1)"))).toBe('400 SQL_NOT_A_SELECT');
  });

  it('filters rows', async () => {
    const who = await server.identity('apac');
    const document = {
      effect: 'ALLOW',
      actions: ['SELECT'],
      resources: ['iceberg_catalog.sales.orders'],
      rowFilter: "region = 'APAC'",
    };
    await admin.ok.post(`${IAM}/policies`, { name: 'rows', document });
    await iamAs(admin).attach('rows', { username: 'apac' });
    expect(await rowsOf(who, 'SELECT id FROM sales.orders WHERE true OR id = 2 ORDER BY id')).toEqual([[1], [3]]);
  });
});

describe('a query', () => {
  it("is filtered by the caller's attributes and address, and sees masked values", async () => {
    const Condition = { IpAddress: { 'aws:SourceIp': '127.0.0.0/8' } };
    const who = await reader(
      select('*', { rowFilter: 'region = ${user.attr.region}', Condition }),
      mask({ amount: 'amount / 7' }),
    );
    expect(await rowsOf(who, 'SELECT * FROM sales.orders WHERE amount = 2')).toEqual([[2, 'EU', 2]]);
    await admin.ok.patch(`/v1/identities/${who.name}`, { attributes: null });
    expect(outcome(await query(who, 'TABLE sales.orders'))).toBe('403 SQL_TABLE_DENIED');
  });

  it('fails when a mask does not compile against the table', async () => {
    const who = await reader(select('*'), mask({ ssn: 'left(no_such_column, 1)' }));
    expect(outcome(await query(who, 'TABLE hr.salaries'))).toBe('403 SQL_POLICY_FAILED');
  });

  it('does not reach denied columns through a view', async () => {
    const who = await reader(select('public.*'));
    expect(await rowsOf(who, 'SELECT count(*) FROM all_orders')).toEqual([[3]]);
    await give(
      server,
      'no-amounts',
      { username: who.name },
      deny({ Resource: 'iceberg_catalog.sales.*', Columns: ['amount'] }),
    );
    expect(outcome(await query(who, 'TABLE all_orders'))).toBe('403 SQL_TABLE_DENIED');
  });

  it('is narrowed by a session policy, which opens no way round through a view', async () => {
    const who = await reader(select('public.*'), select('sales.*', { rowFilter: "region = 'APAC'" }), select('hr.*'));
    const under = async (policy) => {
      const { sessionToken } = await who.ok.post('/admin/api/sts/assume-role', { policy });
      return server.withAuthorization(`Bearer ${sessionToken}`);
    };
    const narrowed = await under(select('sales.orders', { rowFilter: 'id > 1', Columns: ['id'] }));
    expect(await rowsOf(narrowed, 'TABLE sales.orders')).toEqual([[3]]);
    expect(outcome(await query(narrowed, 'TABLE hr.salaries'))).toBe('403 SQL_TABLE_DENIED');
    const checks = [{ user: who.name, action: 'SELECT', resource: 'iceberg_catalog.hr.salaries' }];
    expect((await narrowed.ok.post('/v1/api/authz/check-batch', { checks })).results[0].decision).toBe('ABSTAIN');
    expect(outcome(await query(await under(select('public.*')), 'TABLE all_orders'))).toBe('403 SQL_TABLE_DENIED');
  });

  it('is refused under a Deny of self:Query, and no role grants a table', async () => {
    expect(outcome(await query(await reader(select('*'), deny({ Action: 'self:Query' })), 'SELECT 1'))).toBe(
      '403 EXPLICIT_DENY',
    );
    const boss = await server.identity('boss', { role: 'super_admin' });
    expect(outcome(await query(boss, 'TABLE sales.orders'))).toBe('403 SQL_TABLE_DENIED');
  });

  it('is refused under a Deny of self:Query on its catalog, however that is chosen', async () => {
    const onCatalog = (more) => reader(select('*'), { Effect: 'Deny', Action: 'self:Query', ...more });
    const barred = await onCatalog({ Resource: 'catalog:iceberg_catalog' });
    const confined = await onCatalog({ NotResource: 'catalog:iceberg_catalog' });
    const ask = async (who, more = {}) => outcome(await query(who, 'TABLE iceberg_catalog.sales.orders', more));
    const DENIED = '403 EXPLICIT_DENY';
    expect.soft([await ask(barred), await ask(confined)]).toEqual([DENIED, 200]);
    await register('second', lake.url);
    const named = { catalog: 'iceberg_catalog' };
    const outcomes = [await ask(barred), await ask(barred, named), await ask(confined, named)];
    await admin.ok.delete('/v1/catalogs/second');
    expect(outcomes).toEqual([DENIED, DENIED, 200]);
  });

  it('without a table takes an Allow that reaches some table of the catalog', async () => {
    const ping = async (who) => outcome(await query(who, 'SELECT count(*) FROM generate_series(1, 3)'));
    const elsewhere = allow({ Resource: ['iceberg_catalog2.*', 'lake.*', 'volume:*', 'iceberg_catalog'] });
    const outsider = await reader(elsewhere, allow({ Action: 'INSERT' }), mask({ a: '0' }));
    const wide = await reader(allow({ Resource: 'data:table:ice*' }));
    const narrowed = await newSession(server, wide, { policy: elsewhere });
    for (const who of [await server.identity('nobody'), outsider, narrowed]) {
      expect(await ping(who)).toBe('403 SQL_TABLE_DENIED');
    }
    for (const who of [wide, await reader(select('hr.salaries'))]) expect(await ping(who)).toBe(200);
  });

  it('reports the row limit, which a caller can lower and not raise', async () => {
    const limited = async (maxRows) => (await query(admin, 'VALUES (1), (2), (3), (4)', { maxRows })).body;
    expect(await limited(100)).toMatchObject({ rows: [[1], [2], [3]], truncated: true });
    expect(await limited(1)).toMatchObject({ rows: [[1]], truncated: true });
  });

  it.each([
    ['TABLE sales.orders', { outcome: 'success', details: { rows: 3, tables: ['iceberg_catalog.sales.orders'] } }],
    [
      'TABLE hr.salaries',
      { outcome: 'denied', details: { code: 'SQL_TABLE_DENIED', tables: ['iceberg_catalog.hr.salaries'] } },
    ],
    ['SELECT 1 / 0', { outcome: 'denied', details: { code: 'SQL_QUERY_FAILED' } }],
  ])('is in the audit log when its reply arrives: %s', async (sql, expected) => {
    const who = await reader(select('sales.*'));
    await query(who, sql);
    expect(await lastAudit(who.name)).toMatchObject({
      ...expected,
      target: 'catalog:iceberg_catalog',
      details: { ...expected.details, sql },
    });
  });

  it('gives no rows if its audit record cannot be stored', async () => {
    const own = server.config.databaseUrl;
    await queryOnce(own, "ALTER TABLE audit_records ADD CONSTRAINT no_room CHECK (details NOT LIKE '%unrecorded%')");
    const { status, body } = await query(admin, "SELECT 'unrecorded'");
    expect([status, body.rows]).toEqual([500, undefined]);
  });

  it.each([
    ['409 ACCESS_CHANGED', (name) => iamAs(admin).detach(name, { username: name })],
    ['403 EXPLICIT_DENY', (name) => give(server, `no-${name}`, { username: name }, deny({ Resource: 'catalog:ice*' }))],
    ['403 IDENTITY_SUSPENDED', (name) => admin.post(`/v1/identities/${name}/suspend`)],
  ])('that is running when access is taken away gets %s, and is audited', async (expected, takeAway) => {
    const who = await reader(select('sales.*'));
    expect(
      outcome(
        await whileHeld(
          () => query(who, 'TABLE sales.orders'),
          1,
          () => takeAway(who.name),
        ),
      ),
    ).toBe(expected);
    expect(await lastAudit(who.name)).toMatchObject({ outcome: 'denied', details: { sql: 'TABLE sales.orders' } });
  });

  it("is refused while its identity has too many running, and another's is not", async () => {
    const who = await reader(select('sales.*'));
    const start = () => Promise.all([query(who, 'TABLE sales.orders'), query(who, 'TABLE sales.orders')]);
    const replies = await whileHeld(start, 2, async () => {
      expect(outcome(await query(who, 'SELECT 1'))).toBe('429 TOO_MANY_QUERIES');
      expect(outcome(await query(admin, 'SELECT 1'))).toBe(200);
    });
    expect([...replies, await query(who, 'SELECT 1')].map(outcome)).toEqual([200, 200, 200]);
  });

  it("counts against its identity's rate by its length", async () => {
    const limited = queryLimiter({ sqlQueriesPerMinute: 10, sqlConcurrentQueries: 1 });
    const send = (id, length) => limited(id, 'x'.repeat(length), async () => 'ran').catch(({ code }) => code);
    expect([await send('a', 900), await send('a', 1), await send('a', 1), await send('b', 5000)]).toEqual([
      'ran',
      'ran',
      'RATE_LIMITED',
      'ran',
    ]);
  });

  it('works again after the database has dropped its idle connections', async () => {
    await rowsOf(admin, 'SELECT 1');
    await queryOnce(
      lake.url,
      'SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()',
    );
    await vi.waitFor(async () => expect(await rowsOf(admin, 'SELECT 1')).toEqual([[1]]), 20_000);
  });
});

describe('a session policy', () => {
  const on = (table) => ({ Resource: `iceberg_catalog.hr.${table}` });
  const denySsn = (table) => deny({ ...on(table), Columns: ['ssn'] });
  const maskSsn = (table) => mask({ ssn: "'x'" }, on(table));
  const under = (who, ...Statement) => newSession(server, who, { policy: { Statement } });

  it.each([
    ['a denied column of the parent', denySsn, 'people', 'people_2024'],
    ['a masked column of the parent', maskSsn, 'people', 'people_2024'],
    ['a denied column of a partition', denySsn, 'people_2024', 'people'],
  ])('does not reach %s by repeating the restriction', async (_, hide, hidden, read) => {
    const who = await reader(select('hr.*'), hide(hidden));
    const sql = `SELECT name FROM hr.${read}`;
    const pool = new pg.Pool({ connectionString: lake.url }).on('error', () => {});
    for (const peek of [mask({ name: 'ssn' }, on(read)), allow({ ...on(read), rowFilter: "ssn LIKE '1%'" })]) {
      const session = await under(who, allow(), hide(read), peek);
      expect((await query(session, sql)).body).toMatchObject({ code: 'SQL_TABLE_DENIED' });
      const decide = (resource) => decisionOf(session, who.name, 'SELECT', resource);
      const byLibrary = runSelect(pool, sql, { catalog: 'iceberg_catalog', decide });
      await expect(byLibrary).rejects.toMatchObject({ code: 'SQL_TABLE_DENIED' });
    }
    await pool.end();
  });

  it('narrows a partition that its identity may read, and binds the partition as it does the parent', async () => {
    const who = await reader(select('hr.*'), denySsn('people*'));
    const masking = (table) => under(who, allow(), mask({ name: 'upper(name)' }, on(table)));
    expect(await rowsOf(await masking('people_2024'), 'TABLE hr.people_2024')).toEqual([[2024, 'ANA']]);
    expect(outcome(await query(await masking('people'), 'TABLE hr.people_2024'))).toBe('403 SQL_TABLE_DENIED');
  });
});

describe('a catalog', () => {
  it('is managed by a super_admin, and its URL is never shown or stored in the clear', async () => {
    const manager = await server.identity('manager', { role: 'identity_manager' });
    const path = '/v1/catalogs/iceberg_catalog';
    for (const reply of [manager.put(path, { url: lake.url }), manager.delete(path), manager.get(path)]) {
      expect(outcome(await reply)).toBe('403 NOT_ALLOWED');
    }
    const stored = ['catalogs', 'change_log', 'audit_records'].map((table) =>
      queryOnce(server.config.databaseUrl, `TABLE ${table}`),
    );
    const seen = JSON.stringify([
      await admin.ok.get('/v1/catalogs'),
      await admin.ok.get(path),
      await Promise.all(stored),
    ]);
    expect(seen).toContain('iceberg_catalog');
    expect(seen).not.toContain(new URL(lake.url).password);
  });

  it('is not listed to someone who is denied it', async () => {
    const lister = allow({ Action: 'sql:ListCatalogs' });
    const listed = async (...statements) => (await (await reader(...statements)).ok.get('/v1/catalogs')).items;
    expect(await listed(lister)).toMatchObject([{ name: 'iceberg_catalog' }]);
    expect(await listed(lister, deny({ Resource: 'catalog:iceberg_catalog' }))).toEqual([]);
  });

  it("is never certgate's own database, however it is spelt and whichever role connects", async () => {
    const own = new URL(server.config.databaseUrl);
    const role = `${own.pathname.slice(1)}_guest`;
    await queryOnce(own.href, `CREATE ROLE ${role} LOGIN PASSWORD 'guest'`);
    for (const url of [
      own.href,
      own.href.replace('postgres://', 'postgresql://').replace('127.0.0.1', 'localhost').replace('/test_', '/%74est_'),
      `postgres://${own.pathname}?host=127.0.0.1&port=${own.port}&user=${own.username}&password=${own.password}`,
      `postgres://${role}:guest@${own.host}${own.pathname}?options=-csearch_path%3Dnowhere`,
    ]) {
      expect(outcome(await register('own', url))).toBe('400 OWN_DATABASE');
    }
  });

  it('is chosen by name or by the query, follows a new URL, and is refused once it has become a certgate database', async () => {
    const other = await createDatabase();
    try {
      await register('other', lake.url);
      expect((await query(admin, 'SELECT count(*) FROM other.sales.orders')).body.rows).toEqual([[3]]);
      expect(outcome(await query(admin, 'SELECT 1'))).toBe('400 CATALOG_REQUIRED');
      expect(outcome(await query(admin, 'TABLE other.sales.orders', { catalog: 'iceberg_catalog' }))).toBe(
        '400 SQL_UNKNOWN_TABLE',
      );
      await register('other', other.url);
      expect(outcome(await query(admin, 'TABLE other.sales.orders'))).toBe('400 SQL_UNKNOWN_TABLE');
      const db = openDatabase({ connectionString: other.url }, PATIENT);
      await migrate(db).finally(() => db.destroy());
      expect(outcome(await query(admin, 'TABLE other.public.keyring'))).toBe('403 OWN_DATABASE');
    } finally {
      await other.drop();
    }
    expect(outcome(await query(admin, 'SELECT 1', { catalog: 'other' }))).toBe('503 SQL_CATALOG_UNAVAILABLE');
    expect(outcome(await admin.delete('/v1/catalogs/other'))).toBe(204);
    expect(outcome(await query(admin, 'SELECT 1', { catalog: 'other' }))).toBe('404 CATALOG_NOT_FOUND');
  });

  it('is refused with the cause, and never the password, when its URL does not work', async () => {
    const { host, username, password, pathname } = new URL(lake.url);
    vi.stubEnv('PGPASSWORD', password);
    for (const [url, cause] of [
      [`postgres://${username}:hunter2@${host}${pathname}`, 'password authentication failed'],
      [`postgres://${username}@${host}${pathname}`, 'password authentication failed'],
      [`postgres://${username}:hunter2/x@${host}${pathname}`, 'malformed'],
      [`mysql://${username}:hunter2@${host}${pathname}`, 'must be a URL'],
    ]) {
      const { status, body } = await register('bad', url);
      expect([status, body.detail]).toEqual([400, expect.stringContaining(cause)]);
      expect(body.detail).not.toContain('hunter2');
    }
    vi.unstubAllEnvs();
    expect((await register('a.b', lake.url)).body.detail).toMatch(/^name: /);
  });

  it('is given up when its server accepts a connection and says nothing', async () => {
    const silent = createServer((socket) => socket.resume()).listen(0, '127.0.0.1');
    await once(silent, 'listening');
    const url = `postgres://a:b@127.0.0.1:${silent.address().port}/c`;
    const attempt = tryCatalogUrl(url, { catalogConnections: 1, catalogConnectTimeoutMs: 100 });
    await expect(attempt.finally(() => silent.close())).rejects.toThrow('timeout');
  });
});
