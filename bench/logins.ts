import { rmSync } from 'node:fs';
import { spawnServer } from '../test/support/command.js';
import { startSlapd } from '../test/support/slapd.js';
import { atMost, type Result } from './result.js';

const [FEW, MANY] = [1000, 10_000];
const SYNC_TARGET = 1.5;
/** Hashing may take one of two cores, and no more. */
const BURST_TARGET = 2;
const BURST_USERS = 16;
const ROUNDS = 3;
const ROUND_MS = 1000;

type Server = Awaited<ReturnType<typeof spawnServer>>;

/** The built command as a process of its own, on its embedded PostgreSQL, with every default. */
async function withServer<T>(work: (server: Server) => Promise<T>): Promise<T> {
  const server = await spawnServer();
  try {
    return await work(server);
  } finally {
    await server.stop();
    rmSync(server.dataDir, { recursive: true, force: true });
  }
}

/** Milliseconds per person of a first sync, which creates, maps and approves everyone. */
async function firstSync(users: number): Promise<number> {
  const ldap = await startSlapd({ users });
  const measure = async ({ admin }: Server) => {
    await admin.ok.post('/v1/groups', { name: 'staff' });
    const groupMappings = [{ external: 'everyone', group: 'staff' }];
    await admin.ok.put('/v1/sources/corp', ldap.settings({ autoApprove: true, groupMappings }));
    // Warms the code up, which would otherwise flatter the larger run.
    for (let seen = 0; seen < MANY; seen += users) await admin.ok.post('/v1/sources/corp/sync', { dryRun: true });
    const start = performance.now();
    const { counts } = await admin.ok.post('/v1/sources/corp/sync');
    if (counts.created !== users) throw new Error(`the sync created ${counts.created} of ${users}`);
    return (performance.now() - start) / users;
  };
  return withServer(measure).finally(ldap.destroy);
}

/** Mean milliseconds per check, one after another, so that any stall counts in full. */
async function timeChecks({ admin }: Server): Promise<number> {
  const start = performance.now();
  let checks = 0;
  for (; performance.now() - start < ROUND_MS; checks++) {
    const { allowed } = await admin.ok.post('/v1/access/check', { self: true, volume: 'data', permission: 'read' });
    if (!allowed) throw new Error('the check was refused');
  }
  return (performance.now() - start) / checks;
}

async function checksDuringBurst(server: Server): Promise<Result> {
  const { admin, anonymous } = server;
  await admin.ok.post('/v1/volume-groups', { name: 'main' });
  await admin.ok.post('/v1/volumes', { name: 'data', volumeGroup: 'main' });
  const people = Array.from({ length: BURST_USERS }, (_, at) => ({
    username: `user${at}`,
    password: `password ${at}`,
  }));
  for (const person of people) await admin.ok.post('/admin/api/iam/users', person);
  await timeChecks(server);

  let [quiet, busy] = [0, 0];
  for (let round = 0; round < ROUNDS; round++) {
    quiet += (await timeChecks(server)) / ROUNDS;
    let bursting = true;
    const keepLoggingIn = async (person: object) => {
      while (bursting) await anonymous.ok.post('/v1/login', person);
    };
    const timed = timeChecks(server).finally(() => {
      bursting = false;
    });
    const [mean] = await Promise.all([timed, Promise.all(people.map(keepLoggingIn))]);
    busy += mean / ROUNDS;
  }
  const name = `Logins: a check while ${BURST_USERS} clients keep logging in, against a quiet server`;
  return atMost(BURST_TARGET, name, 'ms', busy, quiet);
}

/** `ratio` is our time over the peer's, and must be at most `target`. */
export async function run(): Promise<Result[]> {
  const [few, many] = [await firstSync(FEW), await firstSync(MANY)];
  return [
    atMost(SYNC_TARGET, 'Sources: a first sync of 10,000 people, against one of 1,000', 'ms per person', many, few),
    await withServer(checksDuringBurst),
  ];
}
