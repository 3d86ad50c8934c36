import { type FleetNode, startFleet, withCleanups } from './fleet-node.js';
import { timeBesideChecks } from './incidents.js';
import { atLeast, atMost, type Result } from './result.js';

const SINGLE_CALLS = 600;

/** Machines, volumes and a grant for each pair, a third each. */
function configOf(name: string, objects: number) {
  const names = Array.from({ length: Math.ceil(objects / 3) }, (_, index) => `${name}-${index}`);
  return {
    name,
    identities: names.map((one) => ({ name: one, attributes: { rack: '4' } })),
    volumes: names.map((one) => ({ name: one, volumeGroup: 'applied' })),
    accessPolicies: names.map((one) => ({
      subject: { identity: one },
      scope: 'volume',
      target: one,
      permissions: ['read'],
    })),
  };
}

async function msForEachSingleCall({ server }: FleetNode, name: string): Promise<number> {
  const { identities, volumes, accessPolicies } = configOf(name, SINGLE_CALLS);
  const started = performance.now();
  for (const [path, items] of Object.entries({ identities, volumes, 'access-policies': accessPolicies })) {
    for (const item of items) await server.admin.ok.post(`/v1/${path}`, item);
  }
  return (performance.now() - started) / SINGLE_CALLS;
}

function bodyOf(name: string, objects: number): Buffer {
  return Buffer.from(JSON.stringify({ config: configOf(name, objects) }));
}

async function timeApply({ server }: FleetNode, name: string, objects: number): Promise<number> {
  const body = bodyOf(name, objects);
  const started = performance.now();
  const { changes } = await server.admin.ok.post('/v1/apply', body);
  if (changes.length < objects) throw new Error(`${changes.length} of ${objects} were created`);
  return performance.now() - started;
}

/** Sends a suspension as soon as the apply has the revision lock, which is the worst moment. */
async function besideOthers(node: FleetNode, objects: number) {
  const { admin } = node.server;
  const body = bodyOf('beside', objects);
  const timing = timeBesideChecks(node, async () => void (await admin.ok.post('/v1/apply', body)));
  let ended = false;
  void timing.finally(() => (ended = true));
  while ((await admin.ok.get('/v1/apply/progress')).stage !== 'applying') {
    if (ended) throw new Error('the apply showed no progress');
  }
  const asked = performance.now();
  await admin.ok.post(`/v1/identities/${node.machines[0].identity}/suspend`);
  const suspensionMs = performance.now() - asked;
  return { suspensionMs, ...(await timing) };
}

export function run(): Promise<Result[]> {
  return withCleanups(async (cleanups) => {
    const node = await startFleet(100, cleanups);
    await node.server.admin.ok.post('/v1/volume-groups', { name: 'applied' });
    await msForEachSingleCall(node, 'warm-single');
    await timeApply(node, 'warm', 5000);
    const singleMs = await msForEachSingleCall(node, 'single');
    const fewMs = await timeApply(node, 'few', 10_000);
    const { suspensionMs, slowestCheckMs, ms } = await besideOthers(node, 100_000);
    return [
      atLeast(20, 'Applying 10,000 objects, against single calls', 'objects/s', 10_000_000 / fewMs, 1000 / singleMs),
      atMost(1.5, 'Applying 100,000 objects, for each, against a tenth as many', 'ms', ms / 100_000, fewMs / 10_000),
      atMost(
        1,
        'A suspension during an apply of 100,000, against the time that the apply takes',
        'ms',
        suspensionMs,
        ms,
      ),
      atMost(0.25, 'The slowest check meanwhile, against the same', 'ms', slowestCheckMs, ms),
    ];
  });
}
