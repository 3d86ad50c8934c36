import { expect, test } from 'vitest';
import { LONGEST_LEASE_MS } from './simulation/node.js';
import { simulate, simulateAll } from './simulation/simulate.js';

const MOST_SEEDS = 300;

test('no synchronous guard allows anything after the forbidding call has returned, and each recovers', async () => {
  const found = await simulateAll(1, 40);
  expect(found.seedsWithWrongAllow).toEqual([]);
  expect(found.seedsWithoutRecovery).toEqual([]);
  // A lease, its margin for drift, and a quarter of a second for the drop.
  expect(found.longestWaitMs).toBeLessThan(LONGEST_LEASE_MS / 0.9 + 255);
  for (const count of ['allows', 'suspensions', 'repeatedCalls', 'drops', 'restores']) {
    expect(found[count], count).toBeGreaterThan(20);
  }
}, 120_000);

test('a seed gives the same history each time', async () => {
  expect(await simulate(7)).toEqual(await simulate(7));
});

test.each([
  ['the wait is taken out', 'noWait'],
  ['a repeated call does not wait', 'noWaitForRepeats'],
  ['a lease is taken before its report is stored', 'leaseBeforeRecord'],
  ["a guard's clock runs slower than is assumed", 'slowClocks'],
  ['nothing waits for the guards from before a restore', 'noWaitAfterRestore'],
])(
  'the simulation finds a wrong allow when %s',
  async (_, flaw) => {
    let wrongAllows = 0;
    for (let seed = 1; wrongAllows === 0 && seed <= MOST_SEEDS; seed++) {
      ({ wrongAllows } = await simulate(seed, { [flaw]: true }));
    }
    expect(wrongAllows).toBeGreaterThan(0);
  },
  120_000,
);
