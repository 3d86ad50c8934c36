import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { createSecureContext } from 'node:tls';
import { loadConfig } from '../src/config/load.js';
import { scratchDir, spawnServer } from '../test/support/command.js';
import { startPostgres } from '../test/support/postgres.js';
import { newKey } from '../test/support/server.js';
import { createFleet, type Machine } from './fleet.js';
import { connectionRate, decisionRate, type Question, question, type Target } from './load.js';
import { atLeast, atMost, median, type Result } from './result.js';

const SIZE = 100_000;
const MS = 1500;
const ROUNDS = 5;
const CHANGES_PER_SECOND = 50;

type Cleanups = (() => unknown)[];

/** Every tenth asks for a permission that it lacks. */
function checksOf(machines: readonly Machine[], by: 'identity' | 'serial' | 'certificate') {
  const able = machines.filter((machine) => machine[by]);
  return able.map((_, at) => {
    const machine = able[(at * 7919) % able.length];
    const permission = at % 10 === 9 ? 'delete' : at % 2 ? 'read' : 'write';
    return {
      check: { [by]: machine[by], volume: machine.volume, permission },
      answer: permission === 'delete' ? 'f' : 't',
    };
  });
}

const singles = (...asked: Parameters<typeof checksOf>): Question[] =>
  checksOf(...asked).map(({ check, answer }) => question('/v1/access/check', check, answer));

function batches(...asked: Parameters<typeof checksOf>): Question[] {
  const all = checksOf(...asked);
  return Array.from({ length: all.length / 100 }, (_, at) => {
    const some = all.slice(at * 100, at * 100 + 100);
    return question(
      '/v1/access/check-batch',
      { checks: some.map(({ check }) => check) },
      some.map(({ answer }) => answer).join(''),
    );
  });
}

async function startFleet(databaseUrl: string, size: number, cleanups: Cleanups) {
  const settings = { dataDir: scratchDir(), databaseUrl };
  cleanups.push(() => rmSync(settings.dataDir, { recursive: true }));
  const machines = await createFleet(loadConfig(settings, {}), size);
  const before = performance.now();
  const server = await spawnServer(settings);
  const startMs = performance.now() - before;
  cleanups.push(server.stop);
  const { ca, cert, key } = await server.identity('store', { role: 'storage_service' });
  const target: Target = { port: server.settings.mtlsPort, secureContext: createSecureContext({ ca, cert, key }) };
  const megabytes = () => Number(execFileSync('ps', ['-o', 'rss=', '-p', String(server.child.pid)])) / 1024;
  return { server, machines, startMs, target, megabytes };
}

/** With a certificate from the same CA, so that both handshakes do the same work. */
async function startBare(
  { server, target }: Awaited<ReturnType<typeof startFleet>>,
  cleanups: Cleanups,
): Promise<Target> {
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

/** Fails if the changes fall behind their schedule, since the comparison would then be too easy. */
async function whileChanging(
  admin: { post(path: string, body: object): Promise<unknown> },
  measure: () => Promise<number>,
): Promise<number> {
  const start = performance.now();
  const made: Promise<unknown>[] = [];
  let done = false;
  const rate = measure().finally(() => {
    done = true;
  });
  while (!done) {
    made.push(
      admin.post('/v1/access-policies', {
        subject: { identity: 'bare' },
        scope: 'volume',
        target: `volume-${made.length}`,
        permissions: ['read'],
      }),
    );
    await sleep(Math.max(0, start + (made.length * 1000) / CHANGES_PER_SECOND - performance.now()));
  }
  const end = performance.now();
  await Promise.all(made);
  if (performance.now() - end > 200) throw new Error('the changes did not keep up');
  return rate;
}

/** The median of each side, over rounds that take them in turn. The first round only warms up. */
async function alternate<Name extends string>(
  sides: Record<Name, () => Promise<number>>,
): Promise<Record<Name, number>> {
  const rates = Object.entries<() => Promise<number>>(sides).map(([name, measure]) => ({
    name,
    measure,
    found: [] as number[],
  }));
  for (let round = 0; round <= ROUNDS; round++) {
    for (const { measure, found } of round % 2 ? rates.toReversed() : rates) found.push(await measure());
  }
  return Object.fromEntries(rates.map(({ name, found }) => [name, median(found.slice(1))])) as Record<Name, number>;
}

export async function run(): Promise<Result[]> {
  const postgres = await startPostgres();
  const cleanups: Cleanups = [postgres.destroy];
  try {
    const small = await startFleet((await postgres.createDatabase()).url, SIZE / 10, cleanups);
    const full = await startFleet((await postgres.createDatabase()).url, SIZE, cleanups);
    const bare = await startBare(full, cleanups);
    const { target, machines } = full;
    const [names, certificates] = [singles(machines, 'identity'), singles(machines, 'certificate')];
    const [nameBatches, serialBatches, smallBatches] = [
      batches(machines, 'identity'),
      batches(machines, 'serial'),
      batches(small.machines, 'identity'),
    ];
    const rate = await alternate({
      bare: () => decisionRate(bare, names, MS),
      name: () => decisionRate(target, names, MS),
      changing: () => whileChanging(full.server.admin.ok, () => decisionRate(target, names, MS)),
      certificate: () => decisionRate(target, certificates, MS),
      serialBatch: () => decisionRate(target, serialBatches, MS),
      nameBatch: () => decisionRate(target, nameBatches, MS),
      smallBatch: () => decisionRate(small.target, smallBatches, MS),
      connections: () => connectionRate(target, names, MS),
      bareConnections: () => connectionRate(bare, names, MS),
    });
    const perSecond = 'decisions/s';
    return [
      atLeast(0.7, 'Single checks by name, against bare node:https', perSecond, rate.name, rate.bare),
      atLeast(0.7, 'Single checks by certificate, against bare node:https', perSecond, rate.certificate, rate.bare),
      atLeast(20, 'Batches of 100 by name, against single checks', perSecond, rate.nameBatch, rate.name),
      atLeast(20, 'Batches of 100 by serial, against single checks', perSecond, rate.serialBatch, rate.name),
      atLeast(0.7, 'Single checks during 50 changes a second, against quiet', perSecond, rate.changing, rate.name),
      atLeast(
        0.85,
        'New mTLS connections, against bare node:https',
        'connections/s',
        rate.connections,
        rate.bareConnections,
      ),
      atMost(
        2,
        'Time of a batched decision, against a tenth of the data',
        'µs',
        1e6 / rate.nameBatch,
        1e6 / rate.smallBatch,
      ),
      atMost(10, 'Start-up, against a tenth of the data', 'ms', full.startMs, small.startMs),
      atMost(10, 'Resident memory, against a tenth of the data', 'MB', full.megabytes(), small.megabytes()),
      atMost(1, 'Resident memory after the load, against its limit', 'MB', full.megabytes(), 400),
    ];
  } finally {
    for (const cleanUp of cleanups.toReversed()) await cleanUp();
  }
}
