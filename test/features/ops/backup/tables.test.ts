import { createReadStream, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { openDatabase, PATIENT } from '../../../../src/core/db/database.js';
import { migrate } from '../../../../src/core/db/migrate.js';
import { readContents } from '../../../../src/features/ops/backup/contents.js';
import { loadBackup } from '../../../../src/features/ops/backup/load.js';
import { scratchDir } from '../../../support/command.js';
import { createDatabase, queryOnce } from '../../../support/postgres.js';
import { sharedServer } from '../../../support/shared-server.js';

const passphrase = 'a passphrase of its own';
const TABLES = "select tablename from pg_tables where schemaname = 'public' order by 1";
const server = sharedServer();
const scratch = scratchDir();
let backup;

beforeAll(async () => {
  await queryOnce(server.config.databaseUrl, "create table invoices as select 'theirs' as note");
  const file = join(scratch, 'backup');
  writeFileSync(file, (await server.admin.post('/v1/backup', { passphrase })).bytes);
  const { manifest, batches } = await readContents(createReadStream(file), passphrase);
  backup = { manifest, batches: [] };
  for await (const batch of batches) backup.batches.push(batch);
});
afterAll(() => rmSync(scratch, { recursive: true }));

async function target() {
  const { url, drop } = await createDatabase();
  const db = openDatabase({ connectionString: url }, PATIENT);
  onTestFinished(() => db.destroy().then(drop));
  return { db, query: (text) => queryOnce(url, text), load: () => loadBackup(db, backup, () => Buffer.alloc(32)) };
}

test("a backup leaves out another application's table, and takes none of ours for one", () => {
  expect(backup.batches.map(({ table }) => table)).not.toContain('invoices');
  expect(backup.manifest.foreignTables).toEqual(['invoices']);
});

test("a restore makes nothing beside another application's tables, even those with names like ours", async () => {
  const { query, load } = await target();
  await query("create table invoices as select 'theirs' as note");
  await expect(load()).rejects.toThrow("not certgate's (invoices)");
  expect(await query('select * from invoices')).toEqual([{ note: 'theirs' }]);
  await query('drop table invoices; create table settings (); create view totals as select; create sequence tickets');
  await expect(load()).rejects.toThrow("not certgate's (settings, tickets, totals)");
  expect(await query(TABLES)).toEqual([{ tablename: 'settings' }]);
});

test('a restore takes our own tables only while they are empty', async () => {
  const { db, query, load } = await target();
  await migrate(db, backup.manifest.migration);
  await query("insert into node_names values ('kept.test', now())");
  await expect(load()).rejects.toThrow('is in use (node_names)');
  expect(await query('delete from node_names returning id')).toEqual([{ id: 'kept.test' }]);
  await load();
  expect(await query('select name from identities')).toEqual([{ name: 'admin' }]);
});
