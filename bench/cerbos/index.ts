import type { Machine } from '../fleet.js';
import type { Cleanups, FleetNode } from '../fleet-node.js';
import { decisionRate, p99AtRate, type Question, question } from '../load.js';
import { batches, groupsOf, singles } from '../questions.js';
import { alternate, atLeast, atMost, type Result } from '../result.js';
import { CERBOS_VERSION, startCerbos } from './server.js';

const MS = 1000;
/** The fixed load, as a share of the most that the slower side can answer. */
const LOAD = 0.5;
const PEER = `Cerbos ${CERBOS_VERSION}`;

/** Our checks in Cerbos's form. Its batch has one principal, where ours names a machine in each check. */
function askingCerbos(machines: readonly Machine[], size: number): Question[] {
  return groupsOf(machines, 'identity', size).map(({ checks, answers }) => {
    const principal = { id: checks[0].identity, roles: ['machine'] };
    const resources = checks.map(({ volume, permission }) => ({
      resource: { kind: 'volume', id: volume },
      actions: [permission],
    }));
    return question('/api/check/resources', { principal, resources }, answers);
  });
}

export async function run(node: FleetNode, cleanups: Cleanups): Promise<Result[]> {
  const cerbos = await startCerbos(node, cleanups);
  const { target, machines } = node;

  async function compare(name: string, times: number, size: number, ours: Question[]): Promise<Result[]> {
    const theirs = askingCerbos(machines, size);
    const rate = await alternate(
      { ours: () => decisionRate(target, ours, MS), peer: () => decisionRate(cerbos, theirs, MS) },
      { warmUp: 1, rounds: 5 },
    );
    const load = Math.round((LOAD * Math.min(rate.ours, rate.peer)) / size);
    const p99 = await alternate(
      { ours: () => p99AtRate(target, ours, load, MS), peer: () => p99AtRate(cerbos, theirs, load, MS) },
      { warmUp: 0, rounds: 3 },
    );
    return [
      atLeast(times, `${name}, against ${PEER} with one rule`, 'decisions/s', rate.ours, rate.peer),
      atMost(
        1,
        `${name}: the 99th percentile at ${load} requests a second, against the same`,
        'ms',
        p99.ours,
        p99.peer,
      ),
    ];
  }

  return [
    ...(await compare('Single checks', 3, 1, singles(machines, 'identity'))),
    ...(await compare('Batches of 10', 6, 10, batches(machines, 'identity', 10))),
  ];
}
