import { sql } from 'kysely';
import { expect, onTestFinished, test } from 'vitest';
import { MIGRATIONS } from '../../migrations/index.js';
import { openDatabase, PATIENT } from '../../src/core/db/database.js';
import { migrate } from '../../src/core/db/migrate.js';
import { openLink } from '../core/db/link.js';
import { PATIENTLY, startForTest } from '../faults/support.js';
import { createDatabase, queryOnce } from '../support/postgres.js';
import { outcome } from '../support/server.js';
import { aGrant, anIdentity, aVolume } from '../support/things.js';

const NEXT = '999-next';

const UNFENCED = `
  select relname from pg_class where relkind = 'r' and relnamespace = 'public'::regnamespace
    and not exists (select from pg_trigger where tgrelid = pg_class.oid and tgname = 'refuse_outdated_writer') order by 1`;

/** Migrates as the next version would, whose one migration adds a table. */
async function upgrade(url) {
  const db = openDatabase({ connectionString: url }, PATIENT);
  const up = async (tx) => {
    await sql`create table next_denies (id text)`.execute(tx);
  };
  MIGRATIONS[NEXT] = { up };
  await migrate(db).finally(() => {
    delete MIGRATIONS[NEXT];
    return db.destroy();
  });
}

test("every table of ours refuses an older node's writes, and another program's table is left alone", async () => {
  const { url, drop } = await createDatabase();
  onTestFinished(drop);
  await queryOnce(url, 'create table invoices ()');
  const db = openDatabase({ connectionString: url }, PATIENT);
  onTestFinished(() => db.destroy());
  await migrate(db, '010-operations');
  await migrate(db);
  await upgrade(url);
  expect(await queryOnce(url, UNFENCED)).toEqual([{ relname: 'invoices' }, { relname: 'kysely_migration' }]);
  await expect(sql`delete from logins`.execute(db)).rejects.toThrow('upgrade this node');
  await expect(queryOnce(`${url}?application_name=certgate`, 'delete from logins')).rejects.toThrow(
    'upgrade this node',
  );
  expect(await queryOnce(url, 'delete from logins')).toEqual([]);
});

test('after the next migration a node answers nothing, whether it follows the log or finds it trimmed', async () => {
  const following = await startForTest();
  const { databaseUrl } = following.config;
  const link = await openLink(databaseUrl);
  onTestFinished(link.close);
  const away = await startForTest({ databaseUrl: link.url, barrierTimeoutMs: 60_000 }, { beside: following });
  onTestFinished(link.release);
  const [identity, volume] = [await anIdentity(following), await aVolume(following)];
  await aGrant(following, { identity });
  const check = async (node) =>
    (await node.admin.post('/v1/access/check', { identity, volume, permission: 'read' })).body;
  expect(await check(away)).toMatchObject({ allowed: true });
  const refusal = { status: 503, detail: expect.stringContaining('upgrade this node') };

  link.holdReplies();
  await expect.poll(() => link.isHolding(away.core.replica.position.commitId), PATIENTLY).toBe(true);
  await upgrade(databaseUrl);
  expect(await check(following)).toMatchObject(refusal);
  await queryOnce(databaseUrl, 'delete from change_log where revision < (select revision from revision)');
  link.release();

  for (const node of [following, away]) {
    expect(await check(node)).toMatchObject(refusal);
    for (const path of ['/readyz', '/pki/ca.pem', '/metrics']) {
      expect(await outcome(node.admin.get(path)), path).toBe('503 DATABASE_UNAVAILABLE');
    }
    await expect(node.core.write({ type: 'system', name: 'test' }, () => {})).rejects.toThrow('upgrade this node');
  }
});
