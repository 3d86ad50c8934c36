import { duringChanges, grantsToBystander } from './changes.js';
import type { Cleanups, FleetNode } from './fleet-node.js';
import { connectionRate, decisionRate, duringFlood } from './load.js';
import { startBare } from './peers.js';
import { batches, singles } from './questions.js';
import { alternate, atLeast, atMost, figure, type Result } from './result.js';

/** The node stores its decision log once a second, and each round should bear that once. */
const MS = 1000;
const RATE = 'decisions/s';

export async function run(node: FleetNode, cleanups: Cleanups): Promise<Result[]> {
  const bare = await startBare(node, cleanups);
  const { target, machines, server } = node;
  const [names, certificates] = [singles(machines, 'identity'), singles(machines, 'certificate')];
  const [nameBatches, serialBatches] = [batches(machines, 'identity'), batches(machines, 'serial')];
  const grants = await grantsToBystander(node);
  const memory: number[] = [];
  const noting = (rate: Promise<number>) => rate.finally(() => memory.push(node.megabytes()));
  const byName = () => noting(decisionRate(target, names, MS));

  const single = await alternate({ bare: () => decisionRate(bare, names, MS), name: byName }, { warmUp: 2, rounds: 7 });
  const disturbed = await alternate(
    {
      changing: () => duringChanges(node, grants, byName),
      quiet: byName,
      flooded: () => duringFlood({ ...target, port: server.settings.publicPort }, byName),
    },
    { warmUp: 0, rounds: 5 },
  );
  const other = await alternate(
    {
      bareCertificate: () => decisionRate(bare, certificates, MS),
      certificate: () => noting(decisionRate(target, certificates, MS)),
      nameBatch: () => noting(decisionRate(target, nameBatches, MS)),
      serialBatch: () => noting(decisionRate(target, serialBatches, MS)),
      connections: () => noting(connectionRate(target, names, MS)),
      bareConnections: () => connectionRate(bare, names, MS),
    },
    { warmUp: 0, rounds: 3 },
  );
  return [
    atLeast(0.6, 'Single checks by name, against bare node:https', RATE, single.name, single.bare),
    atLeast(0.7, 'Single checks during 50 changes a second, against quiet', RATE, disturbed.changing, disturbed.quiet),
    atLeast(0.5, 'Single checks during an anonymous flood, against quiet', RATE, disturbed.flooded, disturbed.quiet),
    atMost(1, 'Resident memory, the most after any round, against its limit', 'MB', Math.max(...memory), 400),
    figure('Single checks by certificate, against bare node:https', RATE, other.certificate, other.bareCertificate),
    figure('Batches of 100 by name, against single checks', RATE, other.nameBatch, single.name),
    figure('Batches of 100 by serial, against single checks', RATE, other.serialBatch, single.name),
    figure('New mTLS connections, against bare node:https', 'connections/s', other.connections, other.bareConnections),
  ];
}
