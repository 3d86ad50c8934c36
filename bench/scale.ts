import { type Cleanups, STANDARD_SIZE, startFleet, withCleanups } from './fleet-node.js';
import { decisionRate } from './load.js';
import { batches } from './questions.js';
import { alternate, atMost, type Result } from './result.js';

const MS = 1500;

/** Batches, since a single check's time is mostly that of its request, which would hide a slower decision. */
async function compare(cleanups: Cleanups): Promise<Result[]> {
  const [standard, large] = [await startFleet(STANDARD_SIZE, cleanups), await startFleet(10 * STANDARD_SIZE, cleanups)];
  const [few, many] = [batches(standard.machines, 'identity'), batches(large.machines, 'identity')];
  const rate = await alternate({
    standard: () => decisionRate(standard.target, few, MS),
    large: () => decisionRate(large.target, many, MS),
  });
  return [
    atMost(2, 'A batched decision with ten times the data', 'µs', 1e6 / rate.large, 1e6 / rate.standard),
    atMost(10, 'Start-up with ten times the data', 'ms', large.startMs, standard.startMs),
    atMost(10, 'Resident memory with ten times the data', 'MB', large.megabytes(), standard.megabytes()),
  ];
}

export const run = (): Promise<Result[]> => withCleanups(compare);
