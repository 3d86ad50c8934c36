import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { startServer } from '../support/server.js';
import { LEASE_MS, startServices } from './guarded.js';
import { ordeal } from './ordeal.js';
import { createVolume, seeded, startTraffic, until } from './traffic.js';

test('three nodes and two synchronous guards give no stale allow and lose no write through kills, pauses, restarts, silence, a cut, a lost standby and a failover', async () => {
  const found = await ordeal({ seed: 9, changes: 0, between: 50 });
  expect(found).toMatchObject({ faults: 11, wrongAllows: 0, guardWrongAllows: 0, lost: 0, auditVerifies: true });
  expect(found.revocations).toBeGreaterThan(2);
  expect(Math.min(found.allows, found.denials)).toBeGreaterThan(20);
  expect(Math.min(found.guardAllows, found.guardDenials)).toBeGreaterThan(20);
  expect(found.droppedGuards).toBeGreaterThanOrEqual(3);
}, 300_000);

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

test("the checker finds a guard's stale allows once the wait for guards is taken out", async () => {
  const node = await startServer();
  await createVolume(node);
  node.core.guardWait.inForce = async () => {};
  const services = await startServices([node]);
  const traffic = startTraffic([node], seeded(9), services);
  async function cutOffForAWhile() {
    services[0].deafen();
    await sleep(LEASE_MS / 5);
    services[0].reconnect();
    return traffic.seen.guardWrongAllows > 0;
  }
  await until('a stale allow', cutOffForAWhile).finally(async () => {
    await traffic.stop();
    await Promise.all(services.map((service) => service.stop()));
    await node.stop();
  });
  expect(traffic.seen.guardWrongAllows).toBeGreaterThan(0);
  expect(traffic.seen.wrongAllows).toBe(0);
}, 120_000);
