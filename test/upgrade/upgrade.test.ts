import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { MIGRATIONS } from '../../migrations/index.js';
import { loadConfig } from '../../src/core/config/load.js';
import { CAPABILITIES } from '../../src/server/capabilities.js';
import { openNode, startNode } from '../../src/server/node.js';
import { restoreBackup } from '../../src/server/restore.js';
import { recoverAdmin } from '../../src/server/setup/recover.js';
import { scratchDir } from '../support/command.js';
import { freePorts } from '../support/ports.js';
import { createDatabase } from '../support/postgres.js';
import { reach } from '../support/server.js';
import { PASSPHRASE, PASSWORD, RELEASES } from './release.js';

const releases = readdirSync(RELEASES).flatMap((file) => /^(.*)\.backup$/.exec(file)?.[1] ?? []);

test('the latest schema has its stored installation', () => {
  expect(releases).toContain(Object.keys(MIGRATIONS).at(-1));
});

describe.each(releases)('an installation of the schema %s', (release) => {
  const { checkpoint, replies } = JSON.parse(readFileSync(join(RELEASES, `${release}.json`), 'utf8'));
  const dataDir = scratchDir();
  let database;
  let node;
  let server;

  beforeAll(async () => {
    database = await createDatabase();
    const config = loadConfig({ dataDir, databaseUrl: database.url, logLevel: 'error', ...(await freePorts()) }, {});
    await restoreBackup(config, join(RELEASES, `${release}.backup`), PASSPHRASE);
    node = await startNode(config);
    const beside = await openNode(config, 'borrow');
    await recoverAdmin(beside.core, CAPABILITIES, 'admin').finally(beside.stop);
    server = reach(config);
  });
  afterAll(async () => {
    server.hangUp();
    await node.stop();
    await database.drop();
    rmSync(dataDir, { recursive: true, force: true });
  });

  test.each(Object.keys(replies))('answers %s as it did', async (path) => {
    expect(await server.admin.ok.get(path)).toMatchObject(replies[path]);
  });

  test('keeps its audit chain, its passwords, its sealed secrets and its CA', async () => {
    expect(await server.admin.ok.post('/v1/audit/verify', { checkpoint })).toMatchObject({ ok: true });
    const { accessToken } = await server.anonymous.ok.post('/v1/login', { username: 'person', password: PASSWORD });
    const { key } = (await server.admin.ok.get('/v1/identities/keeper')).attributes;
    for (const credential of [`Bearer ${accessToken}`, `AccessKey ${key}`]) {
      expect((await server.withAuthorization(credential).ok.get('/v1/whoami')).name).toBe('person');
    }
    expect((await server.admin.ok.get('/v1/certificates?identity=gone')).items).toMatchObject([{ status: 'revoked' }]);
    expect((await (await server.identity('newcomer')).get('/v1/whoami')).status).toBe(200);
  });
});
