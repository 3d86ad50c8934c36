import { fork } from 'node:child_process';
import { once } from 'node:events';
import { createSecureContext } from 'node:tls';
import { newKey } from '../test/support/server.js';
import { type Cleanups, type FleetNode, STANDARD_SIZE, startFleet, withCleanups } from './fleet-node.js';
import { connectionRate, decisionRate, duringChanges, duringFlood, question, type Target } from './load.js';
import { batches, singles } from './questions.js';
import { alternate, atLeast, atMost, type Result } from './result.js';

const MS = 1000;

/** With a certificate from the same CA, so that both handshakes do the same work. */
async function startBare({ server, target }: FleetNode, cleanups: Cleanups): Promise<Target> {
  await server.identity('bare', { dnsNames: ['bare.example.org'] });
  const { key, csr } = await newKey();
  const { certificate, chain } = await server.admin.ok.post('/v1/identities/bare/certificates', {
    csr,
    usage: 'server',
  });
  const child = fork(new URL('./bare-server.mjs', import.meta.url), { execArgv: [] });
  cleanups.push(() => child.kill());
  child.send({ ca: server.ca, cert: certificate + chain, key });
  return { ...target, port: (await once(child, 'message'))[0], constant: true };
}

/** Grants to the bare server's identity, which no check asks about. */
const CHANGES = Array.from({ length: 1000 }, (_, at) => {
  const grant = { subject: { identity: 'bare' }, scope: 'volume', target: `volume-${at}`, permissions: ['read'] };
  return question('/v1/access-policies', grant, '').bytes;
});

async function compare(cleanups: Cleanups): Promise<Result[]> {
  const node = await startFleet(STANDARD_SIZE, cleanups);
  const bare = await startBare(node, cleanups);
  const { target, machines, server } = node;
  const [names, certificates] = [singles(machines, 'identity'), singles(machines, 'certificate')];
  const [nameBatches, serialBatches] = [batches(machines, 'identity'), batches(machines, 'serial')];
  const { ca, cert, key } = server.admin;
  const asAdmin = { ...target, secureContext: createSecureContext({ ca, cert, key }) };
  const byName = () => decisionRate(target, names, MS);
  const memory: number[] = [];
  const noting = (rate: Promise<number>) => rate.finally(() => memory.push(node.megabytes()));
  const rate = await alternate({
    bareCertificate: () => decisionRate(bare, certificates, MS),
    certificate: () => noting(decisionRate(target, certificates, MS)),
    bare: () => decisionRate(bare, names, MS),
    name: () => noting(byName()),
    nameBatch: () => noting(decisionRate(target, nameBatches, MS)),
    serialBatch: () => noting(decisionRate(target, serialBatches, MS)),
    changing: () => noting(duringChanges(asAdmin, CHANGES, byName)),
    flooded: () => noting(duringFlood({ ...target, port: server.settings.publicPort }, byName)),
    connections: () => noting(connectionRate(target, names, MS)),
    bareConnections: () => connectionRate(bare, names, MS),
  });
  const perSecond = 'decisions/s';
  return [
    atLeast(0.7, 'Single checks by name, against bare node:https', perSecond, rate.name, rate.bare),
    atLeast(
      0.7,
      'Single checks by certificate, against bare node:https',
      perSecond,
      rate.certificate,
      rate.bareCertificate,
    ),
    atLeast(20, 'Batches of 100 by name, against single checks', perSecond, rate.nameBatch, rate.name),
    atLeast(20, 'Batches of 100 by serial, against single checks', perSecond, rate.serialBatch, rate.name),
    atLeast(0.7, 'Single checks during 50 changes a second, against quiet', perSecond, rate.changing, rate.name),
    atLeast(0.5, 'Single checks during an anonymous flood, against quiet', perSecond, rate.flooded, rate.name),
    atLeast(
      0.85,
      'New mTLS connections, against bare node:https',
      'connections/s',
      rate.connections,
      rate.bareConnections,
    ),
    atMost(1, 'Resident memory, the most after any round, against its limit', 'MB', Math.max(...memory), 400),
  ];
}

export const run = (): Promise<Result[]> => withCleanups(compare);
