import { guardsBeforeRestore } from '../../../src/core/guards/table.js';
import { Database } from './database.js';
import { Guard } from './guard.js';
import { LONGEST_LEASE_MS, Node } from './node.js';
import { Network, Process, World } from './world.js';

const [NODES, GUARDS, SUBJECTS] = [2, 2, 3];
const FAULTS_FOR_MS = 6000;
const RECOVERY_MS = 3000;

function firstCommit(subjects) {
  const person = { kind: 'machine', source: 'local', role: 'member', vouchedUntil: null, superseded: false };
  const plain = { groupIds: [], policyIds: [], attributes: {}, dnsNames: [], ipAddresses: [], createdAt: 0 };
  const valid = { authorityId: 'ca', usage: 'client', notAfter: 1e12, revokedAt: null };
  const rows = [
    ['authorities', { id: 'ca', state: 'active' }],
    ['volume_groups', { id: 'pool', name: 'pool' }],
    ['volumes', { id: 'data', name: 'data', volumeGroupId: 'pool' }],
    ...subjects.flatMap(({ id }) => [
      ['identities', { id, name: id, state: 'ACTIVE', ...person, ...plain }],
      ['certificates', { id, hash: id, identityId: id, ...valid }],
      ['access_policies', { id, subjectId: id, targetId: 'data', permissions: ['read'], expiresAt: null }],
    ]),
  ];
  return rows.map(([table, record]) => [table, record.id, record]);
}

/** Suspends and resumes one subject in turn, on any node, and repeats a call until it is answered. */
async function administer({ world, network, nodes, seen }, subject) {
  const admin = new Process(world);
  async function insist(state) {
    const input = { id: subject.id, state, turn: ++subject.turn };
    for (;;) {
      const node = world.pick(nodes);
      const patienceMs = world.chance(0.3) ? world.between(10, 200) : 2 * LONGEST_LEASE_MS;
      const call = network.call(admin, node, patienceMs, () => node.serve('setState', input));
      if (await call.then(() => true).catch(() => false)) return node;
    }
  }
  while (!network.calm) {
    await world.sleep(world.between(0, 700));
    const node = await insist('SUSPENDED');
    // An answer from before a restore speaks of a history that is gone.
    subject.barred = !node.restoredSince;
    seen.suspensions++;
    await world.sleep(world.between(0, 200));
    subject.barred = false;
    await insist('ACTIVE');
  }
}

function faultsOf(system, subjects) {
  const { world, nodes, guards, closed, flaws, seen } = system;
  const someTime = () => world.between(10, 2 * LONGEST_LEASE_MS);
  const forSomeTime = (thing, flag) => {
    thing[flag] = true;
    world.after(someTime(), () => (thing[flag] = false));
  };
  const replace = (all, end, Kind) => {
    const at = world.pick([...all.keys()]);
    end(all[at]);
    all[at] = new Kind(system);
  };
  return [
    () => world.pick(guards).pause(someTime()),
    () => forSomeTime(world.pick(guards), 'cutOff'),
    () => forSomeTime(world.pick(guards), 'cutOff'),
    () => replace(guards, (guard) => guard.kill(), Guard),
    () => replace(guards, (guard) => closed.push(guard) && guard.close(), Guard),
    () => Object.assign(world.pick(nodes), { wasPaused: true }).pause(someTime()),
    () => forSomeTime(world.pick(nodes), 'cutOff'),
    () => forSomeTime(world.pick(nodes), 'cannotRecord'),
    () => replace(nodes, (node) => node.kill(), Node),
    function failover() {
      system.database.pause(world.between(10, LONGEST_LEASE_MS));
    },
    function restore() {
      for (const node of nodes) Object.assign(node, { restoredSince: true }).kill();
      for (const subject of subjects) subject.barred = false;
      const standIn = guardsBeforeRestore(0);
      system.database = new Database(world);
      system.database.commit([
        ...firstCommit(subjects),
        ...(flaws.noWaitAfterRestore ? [] : [['guards', standIn.id, standIn]]),
      ]);
      for (const at of nodes.keys()) nodes[at] = new Node(system);
      seen.restores++;
    },
  ];
}

/**
 * One history of nodes, guards and admins under faults. After every event, each running guard is asked about each
 * subject. An allow is wrong if the subject's suspension has returned, and its resumption has not been sent.
 */
export async function simulate(seed, flaws = {}) {
  const world = new World(seed);
  const seen = { wrongAllows: 0, allows: 0, suspensions: 0, repeatedCalls: 0, drops: 0, restores: 0, longestWaitMs: 0 };
  const subjects = Array.from({ length: SUBJECTS }, (_, at) => ({ id: `subject-${at}`, turn: 0, barred: false }));
  const system = {
    world,
    network: new Network(world),
    database: new Database(world),
    flaws,
    seen,
    nodes: [],
    guards: [],
    closed: [],
  };
  const { network, nodes, guards, closed } = system;
  function askGuards() {
    for (const guard of [...guards, ...closed].filter(({ state }) => state === 'running')) {
      for (const { id, barred } of subjects) if (guard.allows(id)) seen[barred ? 'wrongAllows' : 'allows']++;
    }
  }

  // A guard's pause between two tries is jittered.
  const { random } = Math;
  Math.random = world.random;
  try {
    system.database.commit(firstCommit(subjects));
    while (nodes.length < NODES) nodes.push(new Node(system));
    while (guards.length < GUARDS) guards.push(new Guard(system));
    for (const subject of subjects) void administer(system, subject);
    const faults = faultsOf(system, subjects);
    for (let at = 200; at < FAULTS_FOR_MS; at += world.between(0, 900)) world.after(at, world.pick(faults));
    await world.runUntil(FAULTS_FOR_MS, askGuards);
    network.calm = true;
    await world.runUntil(FAULTS_FOR_MS + RECOVERY_MS, askGuards);
  } finally {
    Math.random = random;
  }
  const recovered = guards.every((guard) => subjects.every(({ id }) => guard.allows(id)));
  return { ...seen, events: world.events, recovered };
}

/** The sums over some seeds, with the seeds that went wrong. */
export async function simulateAll(firstSeed, runs, flaws = {}) {
  const sum = { events: 0, allows: 0, suspensions: 0, repeatedCalls: 0, drops: 0, restores: 0 };
  const found = { seedsWithWrongAllow: [], seedsWithoutRecovery: [], longestWaitMs: 0 };
  for (let seed = firstSeed; seed < firstSeed + runs; seed++) {
    const run = await simulate(seed, flaws);
    for (const count of Object.keys(sum)) sum[count] += run[count];
    if (run.wrongAllows > 0) found.seedsWithWrongAllow.push(seed);
    if (!run.recovered) found.seedsWithoutRecovery.push(seed);
    found.longestWaitMs = Math.max(found.longestWaitMs, Math.round(run.longestWaitMs));
  }
  return { ...sum, ...found };
}
