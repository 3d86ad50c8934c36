import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { MIGRATIONS } from '../../../migrations/index.js';
import { loadConfig } from '../../../src/core/config/load.js';
import { CAPABILITIES } from '../../../src/server/capabilities.js';
import { createLog } from '../../../src/server/log.js';
import { openNode } from '../../../src/server/node.js';
import { openStorage } from '../../../src/server/setup/storage.js';
import { runHere } from '../../cli/harness.js';
import { scratchDir } from '../../support/command.js';
import { freePort } from '../../support/ports.js';
import { createDatabase, queryOnce } from '../../support/postgres.js';

async function fresh() {
  const [database, folder] = [await createDatabase(), scratchDir()];
  onTestFinished(() => database.drop().then(() => rmSync(folder, { recursive: true })));
  return (name, databaseUrl = database.url) =>
    loadConfig({ dataDir: join(folder, name), databaseUrl, logLevel: 'silent' }, {});
}

const open = async (config, purpose) => (await openNode(config, purpose)).stop();

it('finishes a set-up that was cut short, and then never sets up again', async () => {
  const configOf = await fresh();
  const config = configOf('a');
  const cut = { open: () => ({}), seed: () => Promise.reject(new Error('cut short')) };
  const options = { config, purpose: 'init', capabilities: [...CAPABILITIES, cut], log: createLog(config) };
  await expect(openStorage(options)).rejects.toThrow('cut short');
  await expect(open(config, 'serve')).rejects.toThrow(/certgate init/);
  await open(config, 'init');
  await open(config, 'serve');

  const ca = readFileSync(join(config.dataDir, 'ca.pem'));
  await expect(open(config, 'init')).rejects.toThrow(/set up already/);
  await expect(open(configOf('b'), 'init')).rejects.toThrow(/set up already/);
  await expect(open(configOf('b'), 'serve')).rejects.toThrow(/no master key/);
  await queryOnce(config.databaseUrl, 'drop schema public cascade; create schema public');
  await expect(open(config, 'init')).rejects.toThrow(/will not make a new CA/);
  expect(readFileSync(join(config.dataDir, 'ca.pem'))).toEqual(ca);
});

it('lets only one of two racing set-ups leave an admin', async () => {
  const configOf = await fresh();
  const configs = [configOf('a'), configOf('b')];
  const outcomes = await Promise.allSettled(configs.map((config) => open(config, 'init')));
  const won = outcomes.map(({ status }) => status === 'fulfilled');
  expect(won.toSorted()).toEqual([false, true]);
  expect(configs.map(({ dataDir }) => existsSync(join(dataDir, 'admin.pem')))).toEqual(won);
});

it('says that the database cannot be reached, without its password', async () => {
  const config = (await fresh())('a', `postgres://u:hunter2@127.0.0.1:${await freePort()}/d`);
  const { message } = await open(config, 'init').catch((error) => error);
  expect(message).toMatch(/cannot be reached: .*ECONNREFUSED/);
  expect(message).not.toContain('hunter2');
});

it('migrates for serve, and never for a command that borrows the database', async () => {
  const config = (await fresh())('a');
  const { stdout } = await runHere(['init', '--data-dir', config.dataDir, '--database-url', config.databaseUrl]);
  expect(stdout).toContain(join(config.dataDir, 'admin-password.txt'));
  const applied = () => queryOnce(config.databaseUrl, 'select name from kysely_migration order by name');
  const before = await applied();
  MIGRATIONS['999-next'] = { up: async () => {} };
  onTestFinished(() => void delete MIGRATIONS['999-next']);
  await expect(open(config, 'borrow')).rejects.toThrow(/lacks the migration "999-next".*version that the nodes run/);
  expect(await applied()).toEqual(before);
  await open(config, 'serve');
  await open(config, 'borrow');
  expect(await applied()).toEqual([...before, { name: '999-next' }]);
});
