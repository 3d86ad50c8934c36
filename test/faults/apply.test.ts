import { rmSync } from 'node:fs';
import pg from 'pg';
import { expect, onTestFinished, test, vi } from 'vitest';
import { certgate, scratchDir, spawnServer, toFlags } from '../support/command.js';
import { createDatabase } from '../support/postgres.js';

const COUNT = 3000;
const config = {
  name: 'fleet',
  policies: [{ name: 'fleet', document: { Statement: [{ Effect: 'Deny', Action: 'volume:Delete', Resource: '*' }] } }],
  volumeGroups: [{ name: 'fleet' }],
  volumes: Array.from({ length: COUNT }, (_, index) => ({ name: `v-${index}`, volumeGroup: 'fleet' })),
};

test('a node that is killed in mid-apply leaves nothing, and after the reply leaves all', {
  timeout: 180_000,
}, async () => {
  const database = await createDatabase();
  const [client, obstacle] = [new pg.Client(database.url), new pg.Client(database.url)];
  await Promise.all([client.connect(), obstacle.connect()]);
  const settings = { databaseUrl: database.url, dataDir: scratchDir() };
  expect(await certgate(['init', ...toFlags(settings)])).toMatchObject({ code: 0 });
  let node = await spawnServer(settings);
  onTestFinished(async () => {
    await node.stop('SIGKILL');
    await Promise.all([client.end(), obstacle.end()]);
    await database.drop();
    rmSync(node.settings.dataDir, { recursive: true });
  });
  const first = async (text) => (await client.query(text)).rows[0];
  const stored = () =>
    first(`select (select count(*) from volumes)::int as volumes, (select count(*) from config_objects)::int as owned,
      (select count(*) from policy_versions where created_by = 'admin' and document::text like '%volume:Delete%')::int as versions,
      (select count(*) from audit_records where action = 'storage:CreateVolume')::int as audited`);

  // The change log is written last, so the node stops there with thousands of rows sent.
  await obstacle.query('begin; lock table change_log in share mode');
  const applying = node.admin.post('/v1/apply', { config }).catch((error) => error);
  const waits =
    "select from pg_locks where not granted and relation = 'change_log'::regclass and database = (select oid from pg_database where datname = current_database())";
  await vi.waitUntil(() => first(waits), { timeout: 60_000 });
  expect(await node.admin.ok.get('/v1/apply/progress')).toEqual({
    stage: 'storing',
    done: COUNT + 2,
    total: COUNT + 2,
  });
  await node.stop('SIGKILL');
  await obstacle.query('rollback');
  expect(await applying).toBeInstanceOf(Error);

  node = await spawnServer(node.settings);
  expect(await stored()).toEqual({ volumes: 0, owned: 0, versions: 0, audited: 0 });
  await node.admin.ok.post('/v1/apply', { config });
  await node.stop('SIGKILL');
  expect(await stored()).toEqual({ volumes: COUNT, owned: COUNT + 2, versions: 1, audited: COUNT });
});
