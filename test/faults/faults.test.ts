import { expect, test } from 'vitest';
import { startServer } from '../support/server.js';
import { ordeal } from './ordeal.js';
import { createVolume, seeded, startTraffic, until } from './traffic.js';

test('three nodes give no stale allow and lose no write through kills, pauses, restarts, silence, a cut, a lost standby and a failover', async () => {
  const found = await ordeal({ seed: 9, changes: 0, between: 50 });
  expect(found).toMatchObject({ faults: 8, wrongAllows: 0, lost: 0, auditVerifies: true });
  expect(found.revocations).toBeGreaterThan(2);
  expect(Math.min(found.allows, found.denials)).toBeGreaterThan(20);
}, 240_000);

test('the checker finds stale allows once the barrier is taken out', async () => {
  const first = await startServer();
  await createVolume(first);
  const nodes = [first, await startServer({}, { beside: first })];
  for (const { core } of nodes) core.replica.current = async () => {};
  const traffic = startTraffic(nodes, seeded(9));
  await until('a stale allow', () => traffic.seen.wrongAllows > 0).finally(async () => {
    await traffic.stop();
    for (const node of nodes.toReversed()) await node.stop();
  });
  expect(traffic.seen.wrongAllows).toBeGreaterThan(0);
}, 120_000);
