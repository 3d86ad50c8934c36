import { newKey } from '../test/support/server.js';
import { type FleetNode, startFleet, withCleanups } from './fleet-node.js';
import { atMost, median, type Result } from './result.js';

const ROUNDS = 3;

interface Timing {
  readonly ms: number;
  readonly slowestCheckMs: number;
}

/** Times one call, while another client asks for one check after the other. */
export async function timeBesideChecks({ server, machines }: FleetNode, call: () => Promise<unknown>): Promise<Timing> {
  const { identity, volume } = machines.at(-1);
  let [slowestCheckMs, running] = [0, true];
  const checking = (async () => {
    while (running) {
      const asked = performance.now();
      const { allowed } = await server.admin.ok.post('/v1/access/check', { identity, volume, permission: 'read' });
      if (!allowed) throw new Error('a bystander was refused');
      slowestCheckMs = Math.max(slowestCheckMs, performance.now() - asked);
    }
  })();
  const started = performance.now();
  await call();
  const ms = performance.now() - started;
  running = false;
  await checking;
  return { ms, slowestCheckMs };
}

async function suspend(node: FleetNode, count: number): Promise<Timing> {
  const { admin } = node.server;
  const names = node.machines.slice(0, count).map(({ identity }) => identity);
  const timing = await timeBesideChecks(node, async () => {
    const { changed } = await admin.ok.post('/v1/bulk/identities/suspend', { names });
    if (changed.length !== count) throw new Error(`${changed.length} of ${count} were suspended`);
  });
  await admin.ok.post('/v1/bulk/identities/resume', { names });
  return timing;
}

let made = 0;

async function reset(node: FleetNode, count: number): Promise<Timing> {
  const { server } = node;
  const [owner, { csr }] = [await server.identity(`owner-${made++}`), await newKey()];
  let left = count - 1;
  const renew = async () => {
    while (left-- > 0) await owner.ok.post('/v1/certificates/renew', { csr });
  };
  await Promise.all(Array.from({ length: 16 }, renew));
  return timeBesideChecks(node, async () => {
    const { ended } = await server.admin.ok.post(`/v1/identities/${owner.name}/reset-credentials`);
    if (ended.length !== count) throw new Error(`${ended.length} of ${count} were ended`);
  });
}

/** Compares the cost of one item at `count` with that at a tenth of it. */
async function growth(what: string, count: number, work: (count: number) => Promise<Timing>): Promise<Result[]> {
  const [few, many]: Timing[][] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    few.push(await work(count / 10));
    many.push(await work(count));
  }
  const [fewMs, manyMs] = [few, many].map((timings) => median(timings.map(({ ms }) => ms)));
  const slowest = median(many.map(({ slowestCheckMs }) => slowestCheckMs));
  return [
    atMost(1.5, `${what}, for each, against a tenth as many`, 'ms', manyMs / count, (fewMs / count) * 10),
    atMost(0.25, 'The slowest check meanwhile, against the time that it takes', 'ms', slowest, manyMs),
  ];
}

export function run(): Promise<Result[]> {
  return withCleanups(async (cleanups) => {
    const node = await startFleet(15_000, cleanups);
    return [
      ...(await growth('Suspending 10,000 identities', 10_000, (count) => suspend(node, count))),
      ...(await growth('Resetting an identity with 1,000 credentials', 1000, (count) => reset(node, count))),
    ];
  });
}
