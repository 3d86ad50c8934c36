import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { isIssuedBy } from '../../../ca/index.js';
import { readPair } from '../../../src/cli/key-pair.js';
import { casIn } from '../../../src/cli/published.js';
import { useServer } from '../harness.js';

const world = useServer();

it('follows a new intermediate and a new root, and so outlives the old ones', async () => {
  const { admin, server } = world;
  const cli = await world.machine('nas');
  await admin.ok('identity update nas --dns-name nas.example');
  const isUnderNewest = async () => {
    await cli.ok('agent --once --server');
    const newest = casIn(readFileSync(cli.saved('ca.pem'))).at(-1);
    return [
      ['cert.pem', 'key.pem'],
      ['server.pem', 'server-key.pem'],
    ].map(([cert, key]) => isIssuedBy(readPair({ cert: cli.saved(cert), key: cli.saved(key) }).leaf, newest));
  };
  expect(await isUnderNewest()).toEqual([true, true]);
  const oldRoot = (await server.admin.ok.get('/v1/authorities')).items.find(({ kind }) => kind === 'root');

  for (const rotation of ['rotate', 'rotate-root']) {
    await admin.ok(`ca ${rotation} --now`);
    expect(await isUnderNewest()).toEqual([true, true]);
  }
  await server.admin.ok.post(`/v1/authorities/${oldRoot.id}/revoke`, { force: true });
  expect((await cli.ok('agent --once --server')).stderr).not.toContain('renewed');
  expect(casIn(readFileSync(cli.saved('ca.pem')))).toHaveLength(2);
  expect((await cli.json('whoami')).name).toBe('nas');
});
