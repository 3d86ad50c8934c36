import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { certgate, scratchDir, spawnServer } from '../support/command.js';
import { queryOnce, startPostgres } from '../support/postgres.js';
import { startRelay } from '../support/relay.js';
import { outcome } from '../support/server.js';
import { grant } from '../support/storage-service.js';
import { atPort, LAST_STATEMENT_OF_A_WRITE, replicate } from './databases.js';
import { LEASE_MS, startServices } from './guarded.js';
import { REVOCATION_LIMIT_MS, timeRevocations } from './revocations.js';
import { createVolume, seeded, startTraffic, until } from './traffic.js';

const WRONG_TIMES = ['+5y', '-2h', '+2h'];

const DROPS = "select count(*) from audit_records where action = 'authz:DropGuard'";

const DATED_IN_THE_FUTURE = `
  select (select count(*) from authorities where created_at > now())
    + (select count(*) from audit_records where time > now())
    + (select count(*) from node_certificates where not_after > now() + interval '30 days') as count`;

/**
 * Three server processes and two synchronous guards under traffic meet each fault in turn, until `changes` are made, and then a failover.
 * `wrongClock` gives the variables that shift a process's clock. Without it, that fault is left out.
 */
export async function ordeal({ seed, changes, between, wrongClock = undefined, report = (_line) => {} }) {
  const random = seeded(seed);
  const [primary, standby] = await Promise.all([startPostgres(), startPostgres()]);
  const relays = await Promise.all([0, 1, 2].map(() => startRelay(primary.port)));
  const dirs = relays.map(scratchDir);
  const nodes = [];
  let services = [];
  let traffic;
  let revocations;
  try {
    await replicate(primary, standby);
    await certgate(['init', '--data-dir', dirs[0], '--database-url', primary.url]);
    const common = { masterKeyFile: join(dirs[0], 'master.key'), barrierTimeoutMs: 1000, queryTimeoutMs: 2000 };
    const start = (settings, env = {}) => spawnServer(settings, { adminDir: dirs[0], env });
    for (const [at, relay] of relays.entries()) {
      nodes.push(
        await start({ ...common, dataDir: dirs[at], databaseUrl: atPort(primary.url, new URL(relay.url).port) }),
      );
    }
    await createVolume(nodes[0]);
    const bystander = await nodes[0].identity('bystander');
    await grant(nodes[0], bystander.name, 'data', ['read']);
    services = await startServices(nodes);
    traffic = startTraffic(nodes, random, services);
    const { seen } = traffic;

    const health = { database: true, faultyNode: undefined };
    revocations = timeRevocations(nodes, health);
    const startedAt = performance.now();
    const readiness = (node) => outcome(node.http.get('/readyz')).catch(() => 'no answer');

    const faults = [];
    /** `victim` is 'database', 'guard', or 'node' for the one whose index `fault` is given. */
    async function suffer(name, victim, fault) {
      const at = Math.floor(random() * nodes.length);
      Object.assign(health, { faultyNode: victim === 'node' ? nodes[at] : undefined, database: victim !== 'database' });
      await fault(at);
      health.database = true;
      faults.push(name);
      for (const node of nodes) await until(`recovery from ${name}`, async () => (await readiness(node)) === '200');
      health.faultyNode = undefined;
      for (const service of services) await until(`a guard's recovery from ${name}`, () => service.allows(bystander));
      await makeChanges(`after ${name}`);
      const rate = Math.round((seen.changes * 1000) / (performance.now() - startedAt));
      report(
        `recovered from ${name}: ${seen.changes} of ${changes} changes, ${rate} a second, ${seen.wrongAllows + seen.guardWrongAllows} wrong allows, ` +
          `slowest revocation ${revocations.seen.slowestRevocationMs} ms`,
      );
    }
    async function makeChanges(when) {
      for (const goal = seen.changes + between; seen.changes < goal; ) {
        const before = seen.changes;
        await until(`changes ${when}`, () => seen.changes > before);
      }
    }
    const during = async (ms, begin, end) => {
      await begin();
      await sleep(ms).finally(end);
    };
    async function restart(at, env = {}) {
      await nodes[at].stop('SIGKILL');
      Object.assign(nodes[at], await start(nodes[at].settings, env));
    }
    /** The link stays cut until others have revoked in spite of it, or have plainly failed to. */
    async function cutInMidStatement(at) {
      await relays[at].cutDuring(LAST_STATEMENT_OF_A_WRITE);
      const goal = revocations.seen.revocations + 2;
      const isDecided = ({ revocations: made, slowestRevocationMs }) =>
        made >= goal || slowestRevocationMs > REVOCATION_LIMIT_MS;
      await until('a revocation during the cut', () => isDecided(revocations.seen));
      relays[at].open();
    }
    async function startWithWrongClock(at, shift) {
      await restart(at, wrongClock(shift));
      await sleep(2500);
      const answer = await readiness(nodes[at]);
      if (answer !== '503 CLOCK_WRONG') throw new Error(`at ${shift}, /readyz gave ${answer}`);
      await restart(at);
    }

    await makeChanges('at first');
    for (let round = 0; round === 0 || seen.changes < changes; round++) {
      await suffer('kill -9', 'node', restart);
      await suffer('a pause', 'node', (at) =>
        during(
          1500,
          () => nodes[at].child.kill('SIGSTOP'),
          () => nodes[at].child.kill('SIGCONT'),
        ),
      );
      await suffer('a restart of PostgreSQL', 'database', primary.restart);
      await suffer('a crash of PostgreSQL', 'database', () => primary.stop('immediate').then(primary.restart));
      await suffer('silence', 'node', (at) => during(3000, relays[at].hold, relays[at].open));
      await suffer('a cut in mid-statement', 'node', cutInMidStatement);
      await suffer('a lost standby', 'database', () => during(3000, () => standby.stop('immediate'), standby.restart));
      const { pause, resume, kill, start: startAgain, deafen, cutOff, reconnect } = services[round % services.length];
      await suffer('a paused guard', 'guard', () => during(2 * LEASE_MS, pause, resume));
      await suffer('a killed guard', 'guard', () => kill().then(startAgain));
      await suffer('a guard that is cut off', 'guard', async () => {
        for (const cut of [deafen, cutOff]) await during(1.5 * LEASE_MS, cut, reconnect);
      });
      const shift = WRONG_TIMES[round % WRONG_TIMES.length];
      if (wrongClock) await suffer(`a clock at ${shift}`, 'node', (at) => startWithWrongClock(at, shift));
    }
    const survivor = atPort(primary.url, standby.port);
    await suffer('a failover', 'database', async () => {
      await primary.stop('immediate');
      await queryOnce(survivor, 'select pg_promote()');
      for (const relay of relays) relay.retarget(standby.port);
    });
    await Promise.all([traffic.stop(), revocations.stop()]);

    const { marks, removedGrants, ...counts } = seen;
    const column = async (query) => new Set((await queryOnce(survivor, query)).map(({ value }) => value));
    const recorded = await column("select substring(details from 'mark-\\d+') as value from audit_records");
    const grants = await column('select id as value from access_policies');
    const lost =
      marks.filter((mark) => !recorded.has(mark)).length + removedGrants.filter((id) => grants.has(id)).length;
    const [{ count: drops }] = await queryOnce(survivor, DROPS);
    const { ok: auditVerifies } = await nodes[0].admin.ok.post('/v1/audit/verify');
    const [{ count: datedInTheFuture }] = await queryOnce(survivor, DATED_IN_THE_FUTURE);
    return {
      ...counts,
      ...revocations.seen,
      datedInTheFuture: Number(datedInTheFuture),
      droppedGuards: Number(drops),
      lost,
      auditVerifies,
      faults: faults.length,
    };
  } finally {
    const stops = [...nodes.map((node) => node.stop('SIGKILL')), ...services.map((service) => service.stop())];
    await Promise.all([traffic?.stop(), revocations?.stop(), ...stops]);
    for (const relay of relays) relay.close();
    await Promise.all([primary.destroy(), standby.destroy()]);
    for (const dir of dirs) rmSync(dir, { recursive: true, force: true });
  }
}
