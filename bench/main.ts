import { parseArgs } from 'node:util';
import { type Cleanups, type FleetNode, STANDARD_SIZE, startFleet, withCleanups } from './fleet-node.js';
import { type Result, showResult } from './result.js';

// usage: tsx bench/main.ts [PART…] [--without PART]

/** These share one node with the standard fleet. `checks` is first, since it also reads that node's memory. */
const FLEET_PARTS: Record<string, () => Promise<{ run(node: FleetNode, cleanups: Cleanups): Promise<Result[]> }>> = {
  checks: () => import('./checks.js'),
  cerbos: () => import('./cerbos/index.js'),
  strict: () => import('./guards/strict.js'),
  synchronous: () => import('./guards/synchronous.js'),
  lists: () => import('./lists.js'),
};

/** These start what they need. `scale` is last, since it takes longest. */
const OTHER_PARTS: Record<string, () => Promise<{ run(): Promise<Result[]> }>> = {
  issuing: () => import('./issuing.js'),
  crl: () => import('./crl.js'),
  'local-decision': () => import('./local-decision.js'),
  sql: () => import('./sql.js'),
  incidents: () => import('./incidents.js'),
  gateway: () => import('./gateway/index.js'),
  logins: () => import('./logins.js'),
  apply: () => import('./apply.js'),
  command: () => import('./command.js'),
  scale: () => import('./scale.js'),
};

function chosenParts(): string[] {
  const { positionals: asked, values } = parseArgs({
    allowPositionals: true,
    options: { without: { type: 'string', multiple: true, default: [] } },
  });
  const all = Object.keys({ ...FLEET_PARTS, ...OTHER_PARTS });
  const unknown = [...asked, ...values.without].find((part) => !all.includes(part));
  if (unknown !== undefined) {
    console.error(`There is no benchmark "${unknown}". There are: ${all.join(', ')}`);
    process.exit(2);
  }
  return (asked.length > 0 ? asked : all).filter((part) => !values.without.includes(part));
}

const secondsSince = (start: number) => Math.round((performance.now() - start) / 1000);

/** A part that fails does not keep the others from running. */
async function report(part: string, run: () => Promise<Result[]>): Promise<void> {
  const start = performance.now();
  console.log(`\n== ${part}`);
  try {
    for (const result of await run()) console.log(showResult(result));
  } catch (error) {
    console.error(`${part} FAILED:`, error);
    process.exitCode = 1;
  }
  console.log(`(${part} took ${secondsSince(start)} s, and the run so far ${secondsSince(0)} s)`);
}

async function runOnFleet(names: string[], cleanups: Cleanups): Promise<void> {
  const start = performance.now();
  const node = await startFleet(STANDARD_SIZE, cleanups);
  console.log(`(a fleet of ${STANDARD_SIZE.toLocaleString('en')} and its node took ${secondsSince(start)} s)`);
  for (const name of names) {
    const { run } = await FLEET_PARTS[name]();
    await report(name, () => withCleanups((own) => run(node, own)));
  }
}

const chosen = chosenParts();
const chosenOf = (parts: object) => Object.keys(parts).filter((part) => chosen.includes(part));
if (chosenOf(FLEET_PARTS).length > 0) await withCleanups((cleanups) => runOnFleet(chosenOf(FLEET_PARTS), cleanups));
for (const part of chosenOf(OTHER_PARTS)) await report(part, async () => (await OTHER_PARTS[part]()).run());
