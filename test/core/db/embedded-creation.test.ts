import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, it, vi } from 'vitest';
import { EmbeddedPostgresError, hasEmbeddedCluster, NoClusterError } from '../../../src/core/db/embedded/postgres.js';
import { borrow, ORDINARY_UID, own, ownElsewhere, PATIENTLY, scratch } from './embedded-harness.js';

it('makes nothing when there is no cluster and it was not asked to create one', async () => {
  const parent = scratch();
  await expect(own(join(parent, 'data'))).rejects.toThrow(NoClusterError);
  await expect(borrow(parent)).rejects.toThrow(NoClusterError);
  expect(fs.readdirSync(parent)).toEqual([]);
});

it('does not create over the remains of a cluster', async () => {
  const dataDir = scratch();
  fs.mkdirSync(join(dataDir, 'postgres/base'), { recursive: true });
  await expect(own(dataDir, { create: true })).rejects.toThrow('is not empty, yet holds no PostgreSQL cluster');
  expect(fs.readdirSync(join(dataDir, 'postgres'))).toEqual(['base']);
});

it('names a data directory that is a file', async () => {
  const file = join(scratch(), 'file');
  fs.writeFileSync(file, '');
  const refused = own(file, { create: true });
  await expect(refused).rejects.toThrow(EmbeddedPostgresError);
  await expect(refused).rejects.toThrow(`cannot be run in ${file}: EEXIST`);
});

it('names a data directory that it may not write', async () => {
  const dataDir = scratch();
  fs.chmodSync(dataDir, 0o555);
  await expect(ownElsewhere(dataDir, { uid: ORDINARY_UID }).ready()).rejects.toThrow(
    `cannot be run in ${dataDir}: EACCES`,
  );
});

it('creates again at once after a kill in the middle, in a very long path under a closed parent', async () => {
  const parent = scratch();
  fs.chmodSync(parent, 0o700);
  const dataDir = join(parent, `José's "data", $HOME`, 'long'.repeat(60), 'path'.repeat(60));
  const killed = ownElsewhere(dataDir);
  // The killed owner's initdb goes on writing while the next owner clears its draft away.
  const begun = (name) => fs.existsSync(join(dataDir, name, 'base/1'));
  await vi.waitFor(() => expect(fs.readdirSync(dataDir).some(begun)).toBe(true), PATIENTLY);
  await killed.kill();
  expect(hasEmbeddedCluster(dataDir)).toBe(false);

  const postgres = await own(dataDir, { create: true });
  expect(await postgres.query("SELECT current_database() AS name, lower('É') AS e")).toEqual([
    { name: 'certgate', e: 'é' },
  ]);
  expect(fs.readdirSync(dataDir).sort()).toEqual(['postgres', 'postgres-run']);
  await expect(own(dataDir)).rejects.toThrow('already serving');
});
