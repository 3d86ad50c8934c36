import type { Cleanups, FleetNode } from '../fleet-node.js';
import { decisionRate } from '../load.js';
import { startBare } from '../peers.js';
import { singles } from '../questions.js';
import { alternate, atLeast, type Result } from '../result.js';
import { CLIENTS, startService } from './stand.js';

const MS = 1000;

export async function run(node: FleetNode, cleanups: Cleanups): Promise<Result[]> {
  const [bare, service] = [await startBare(node, cleanups), await startService(node, 'strict', cleanups)];
  const names = singles(node.machines, 'identity');
  const rate = await alternate(
    { guard: () => service('rateAtOnce', MS), bare: () => decisionRate(bare, names, MS) },
    { warmUp: 2, rounds: 5 },
  );
  const name = `A strict guard's decisions for ${CLIENTS} machines, 64 at a time, against bare node:https`;
  return [atLeast(2, name, 'decisions/s', rate.guard, rate.bare)];
}
