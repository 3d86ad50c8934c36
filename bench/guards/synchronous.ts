import { setTimeout as sleep } from 'node:timers/promises';
import { duringChanges, grantsToBystander } from '../changes.js';
import { type Cleanups, type FleetNode, withCleanups } from '../fleet-node.js';
import { decisionRate, question } from '../load.js';
import { startBare } from '../peers.js';
import { singles } from '../questions.js';
import { alternate, atLeast, atMost, median, type Result } from '../result.js';
import { CLIENTS, forkService, guardOptions, startService } from './stand.js';

const MS = 600;
const GUARDS = 50;
const SUSPENSIONS = { warmUp: 30, timed: 70 };
const PAUSE_MS = 20;

/** Gives the path that suspends one more machine, from the half of the fleet that has no client. */
type NextSuspension = () => string;

function suspensionsIn({ server, machines }: FleetNode, cleanups: Cleanups): NextSuspension {
  const names: string[] = [];
  cleanups.push(() => names.length > 0 && server.admin.ok.post('/v1/bulk/identities/resume', { names }));
  return () => {
    names.push(machines[machines.length - 1 - names.length].identity);
    return `/v1/identities/${names.at(-1)}/suspend`;
  };
}

async function requireRegistered({ server }: FleetNode, count: number): Promise<void> {
  const { guards } = await server.admin.ok.get('/v1/status');
  if (guards.length !== count) throw new Error(`${guards.length} guards are registered, and not ${count}`);
}

/** Both guards follow the changes all the time, and decide in turn. The bare server runs with no changes. */
async function decisions(node: FleetNode, nextSuspension: NextSuspension, cleanups: Cleanups): Promise<Result[]> {
  const [bare, names] = [await startBare(node, cleanups), singles(node.machines, 'identity')];
  const [synchronous, local] = await Promise.all(
    (['synchronous', 'local'] as const).map((mode) => startService(node, mode, cleanups)),
  );
  const nextGrant = await grantsToBystander(node);
  let changes = 0;
  const nextChange = () => (changes++ % 2 ? nextGrant() : question(nextSuspension(), {}, '').bytes);
  const rate = await alternate(
    {
      synchronous: () => duringChanges(node, nextChange, () => synchronous('rateInTurns', MS)),
      local: () => duringChanges(node, nextChange, () => local('rateInTurns', MS)),
      bare: () => decisionRate(bare, names, MS),
    },
    { warmUp: 1, rounds: 9 },
  );
  await requireRegistered(node, 1);
  const name = `A synchronous guard's decisions for ${CLIENTS} machines during 50 changes a second`;
  return [
    atLeast(30, `${name}, against bare node:https`, 'decisions/s', rate.synchronous, rate.bare),
    atLeast(0.9, `${name}, against local mode`, 'decisions/s', rate.synchronous, rate.local),
  ];
}

/** The times of replies, with that many guards registered from the first to the last. */
async function timeSuspensions(node: FleetNode, nextSuspension: NextSuspension, guards: number): Promise<number[]> {
  const times: number[] = [];
  await requireRegistered(node, guards);
  while (times.length < SUSPENSIONS.warmUp + SUSPENSIONS.timed) {
    await sleep(PAUSE_MS);
    const start = performance.now();
    const { state } = await node.server.admin.ok.post(nextSuspension());
    times.push(performance.now() - start);
    if (state !== 'SUSPENDED') throw new Error(`a suspension left its identity ${state}`);
  }
  await requireRegistered(node, guards);
  return times.slice(SUSPENSIONS.warmUp);
}

/** The guards share one process. Each follows two of the hundred volume groups, so every suspension concerns one. */
async function suspension(node: FleetNode, nextSuspension: NextSuspension): Promise<Result> {
  const before = await timeSuspensions(node, nextSuspension, 0);
  const guarded = await withCleanups(async (cleanups) => {
    const options = await guardOptions(node, 'synchronous');
    const service = forkService(cleanups);
    for (let at = 0; at < GUARDS; at++) {
      await service('addGuard', { ...options, volumeGroups: [`pool-${at}`, `pool-${GUARDS + at}`] });
    }
    return timeSuspensions(node, nextSuspension, GUARDS);
  });
  const after = await timeSuspensions(node, nextSuspension, 0);
  const name = `A suspension's reply with ${GUARDS} synchronous guards, against its time with none`;
  return atMost(3, name, 'ms', median(guarded), median([...before, ...after]));
}

export async function run(node: FleetNode, cleanups: Cleanups): Promise<Result[]> {
  const nextSuspension = suspensionsIn(node, cleanups);
  const rates = await withCleanups((own) => decisions(node, nextSuspension, own));
  return [...rates, await suspension(node, nextSuspension)];
}
