import { copyFileSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { SYSTEM } from '../../../../src/core/callers/caller.js';
import { authorities } from '../../../../src/core/db/entity-tables.js';
import { adminEnv, certgate, spawnServer } from '../../../support/command.js';
import { caller, startServer } from '../../../support/server.js';
import { activeOf, desk, keepCalling, renewed } from './peers.js';

const { path, write } = desk();
let one;

beforeAll(async () => {
  one = await startServer();
});
afterAll(() => one?.stop());

describe('a node that was paused during a rotation', () => {
  it('shakes hands with a client under a CA that it has not heard of', async () => {
    const shared = { databaseUrl: one.config.databaseUrl, masterKeyFile: join(one.dataDir, 'master.key') };
    // However long it is paused, it must not take its own absence for the database's.
    const paused = await spawnServer({ ...shared, barrierTimeoutMs: 60_000 }, { adminDir: one.dataDir });
    try {
      paused.child.kill('SIGSTOP');
      await one.admin.ok.post('/v1/authorities/rotate-root', { afterSeconds: 0 });
      const { certificate: cert, key } = await renewed(one, one.admin);
      const calls = [1, 2, 3].map(() =>
        caller(paused.urls.mtls, { ca: one.ca, cert, key, keepAlive: false }).get('/v1/whoami'),
      );
      await new Promise((resolve) => setTimeout(resolve, 100));
      paused.child.kill('SIGCONT');
      expect((await Promise.all(calls)).map(({ status }) => status)).toEqual([200, 200, 200]);
    } finally {
      paused.child.kill('SIGCONT');
      await paused.stop();
      rmSync(paused.dataDir, { recursive: true });
    }
  });
});

describe('the old root', () => {
  it('is not revoked by a command whose own bundle lacks the new one', async () => {
    const { items } = await one.admin.ok.get('/v1/authorities');
    write({ 'old.pem': one.ca });
    const env = { ...adminEnv(one), CERTGATE_CA: path('old.pem') };
    const { code, stderr } = await certgate(['ca', 'revoke', items[0].id], { env });
    expect([code, stderr]).toEqual([1, expect.stringContaining('lacks the root')]);
  });
});

describe('the master key', () => {
  it('is rotated node by node, and the audit chain still verifies', async () => {
    const { databaseUrl } = one.config;
    const [oldKey, secondFile, newKey] = [path('old.key'), path('second.key'), path('new.key')];
    const firstFile = join(one.dataDir, 'master.key');
    for (const copy of [oldKey, secondFile]) copyFileSync(firstFile, copy);
    const command = (masterKeyFile, ...args) =>
      certgate([
        'master-key',
        ...args,
        '--json',
        '--data-dir',
        one.dataDir,
        '--database-url',
        databaseUrl,
        '--master-key-file',
        masterKeyFile,
      ]);
    const report = (node) => node.runJob("report this node's master key");
    let two = await startServer({ masterKeyFile: secondFile }, { beside: one });
    const stop = keepCalling([one], () => ({ ca: one.ca, cert: one.admin.cert, key: one.admin.key }));
    try {
      const { id, oldId } = JSON.parse((await command(oldKey, 'add', newKey)).stdout);
      expect(statSync(newKey).mode & 0o777).toBe(0o600);
      expect((await command(oldKey, 'retire', oldId, '--force')).stderr).toContain('a master key that stays');
      copyFileSync(newKey, firstFile);
      await Promise.all([one, two].map(report));
      const early = await command(newKey, 'retire', oldId);
      expect([early.code, early.stderr.includes(secondFile), early.stderr.includes(firstFile)]).toEqual([
        1,
        true,
        false,
      ]);

      await two.stop();
      copyFileSync(newKey, secondFile);
      two = await startServer({ masterKeyFile: secondFile }, { beside: one });
      await report(two);
      expect((await command(newKey, 'retire', oldId)).code).toBe(0);
      expect(JSON.parse((await command(newKey, 'list')).stdout).items).toMatchObject([{ id, held: true }]);
      await expect(startServer({ masterKeyFile: oldKey }, { beside: one })).rejects.toThrow(
        'does not open the database',
      );

      await two.identity('after');
      expect(await two.admin.ok.post('/v1/audit/verify')).toMatchObject({ ok: true });
      const audit = JSON.stringify(await one.admin.ok.get('/v1/audit'));
      expect([audit.includes(`master-key:${oldId}`), audit.includes(readFileSync(newKey, 'utf8').trim())]).toEqual([
        true,
        false,
      ]);
      expect(await stop()).toEqual([]);
    } finally {
      await stop();
      await two.stop();
    }
  });
});

describe('an intermediate that has ended', () => {
  it('is replaced at once, and a node can start', async () => {
    const ended = await activeOf(one.admin);
    await one.core.write(SYSTEM, (unit) => {
      const record = unit.entities.authorities.get(ended.id);
      unit.put(authorities, { ...record, createdAt: unit.now - 2000, notAfter: unit.now - 1000 });
      unit.audit('test:Age', 'system');
    });
    const late = await startServer({}, { beside: one });
    const next = await activeOf(late.admin).finally(late.stop);
    expect([next.id === ended.id, next.parent]).toEqual([false, ended.parent]);
  });
});
