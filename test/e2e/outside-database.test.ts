import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { TLSSocket } from 'node:tls';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { failing } from '../cli/harness.js';
import { certgate, scratchDir, spawnServer, toFlags } from '../support/command.js';
import { freePorts } from '../support/ports.js';
import { createDatabase, queryOnce } from '../support/postgres.js';

// One database goes through its life, so these tests run in order.

const folder = scratchDir();
const dataDir = join(folder, 'first');
let database;
let settings;
const serve = (more = {}) => certgate(['serve', ...toFlags({ ...settings, ...more })]);

beforeAll(async () => {
  database = await createDatabase();
  settings = { dataDir, databaseUrl: database.url, ...(await freePorts()) };
});

afterAll(async () => {
  await database.drop();
  rmSync(folder, { recursive: true });
});

it('is set up by init, and never by serve', async () => {
  expect(await serve()).toMatchObject(failing(1, /certgate init/));
  expect(existsSync(join(dataDir, 'master.key'))).toBe(false);
  expect(await certgate(['init', ...toFlags({ dataDir, databaseUrl: database.url })])).toMatchObject({ code: 0 });
});

it('takes a second node, on which a change through the first holds at once', async () => {
  const further = {
    dataDir: join(folder, 'second'),
    databaseUrl: database.url,
    masterKeyFile: join(dataDir, 'master.key'),
  };
  const nodes = await Promise.all([spawnServer(settings), spawnServer(further, { adminDir: dataDir })]);
  onTestFinished(() => Promise.all(nodes.map((node) => node.stop())));
  const [first, second] = nodes;
  const machine = second.withCertificate(await first.identity('node-1'));
  expect((await machine.get('/v1/whoami')).status).toBe(200);
  await first.admin.ok.post('/v1/identities/node-1/suspend');
  expect((await machine.get('/v1/whoami')).status).toBe(403);
});

it('refuses a wrong master key', async () => {
  const masterKeyFile = join(folder, 'other.key');
  writeFileSync(masterKeyFile, randomBytes(32).toString('base64'));
  expect(await serve({ masterKeyFile })).toMatchObject(failing(1, /master key does not open the database/));
});

it('refuses a database that is newer than the code', async () => {
  await queryOnce(database.url, "insert into kysely_migration values ('999-future', '2999-01-01T00:00:00.000Z')");
  expect(await serve()).toMatchObject(failing(1, /newer than this certgate.*999-future/));
});

it('refuses a database that was wiped', async () => {
  await queryOnce(database.url, 'drop schema public cascade; create schema public');
  expect(await serve()).toMatchObject(failing(1, /restore a backup/i));
  expect(await queryOnce(database.url, "select from pg_tables where schemaname = 'public'")).toEqual([]);
});

it("verifies the database's certificate whatever the environment says", async () => {
  const [cert, key] = ['admin.pem', 'admin-key.pem'].map((name) => readFileSync(join(dataDir, name)));
  let heard = 0;
  const impostor = createServer((socket) =>
    socket
      .on('error', () => {})
      .once('data', () => {
        socket.write('S');
        const secure = new TLSSocket(socket, { isServer: true, cert, key });
        secure.on('error', () => {}).once('data', () => secure.destroy(void heard++));
      }),
  ).listen(0, '127.0.0.1');
  onTestFinished(() => void impostor.close());
  await once(impostor, 'listening');
  const heardWith = async (mode) => {
    const databaseUrl = `postgres://u:p@127.0.0.1:${impostor.address().port}/d?sslmode=${mode}`;
    await certgate(['init', ...toFlags({ dataDir: join(folder, mode), databaseUrl })], {
      env: { NODE_TLS_REJECT_UNAUTHORIZED: '0' },
    });
    return heard > 0;
  };
  expect([await heardWith('verify-full'), await heardWith('no-verify')]).toEqual([false, true]);
});
