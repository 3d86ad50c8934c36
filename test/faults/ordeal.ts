import { execFileSync } from 'node:child_process';
import { appendFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { certgate, scratchDir, spawnServer } from '../support/command.js';
import { queryOnce, startPostgres } from '../support/postgres.js';
import { startRelay } from '../support/relay.js';
import { createVolume, seeded, startTraffic, until } from './traffic.js';

const atPort = (url, port) => Object.assign(new URL(url), { port }).href;

/** Makes `standby` a synchronous copy of `primary`. */
async function replicate(primary, standby) {
  await Promise.all([primary.stop(), standby.stop()]);
  appendFileSync(join(primary.clusterDir, 'pg_hba.conf'), '\nhost replication all 127.0.0.1/32 scram-sha-256\n');
  rmSync(standby.clusterDir, { recursive: true });
  execFileSync('cp', ['-a', primary.clusterDir, standby.clusterDir]);
  writeFileSync(join(standby.clusterDir, 'standby.signal'), '');
  appendFileSync(
    join(standby.clusterDir, 'postgresql.auto.conf'),
    `primary_conninfo = '${primary.url}'\nwal_retrieve_retry_interval = 200\n`,
  );
  appendFileSync(join(primary.clusterDir, 'postgresql.auto.conf'), "synchronous_standby_names = '*'\n");
  await primary.restart();
  await standby.restart();
}

/** Three server processes under traffic meet each fault in turn, until `changes` are made, and then a failover. */
export async function ordeal({ seed, changes, between, report = (_line) => {} }) {
  const random = seeded(seed);
  const [primary, standby] = await Promise.all([startPostgres(), startPostgres()]);
  const relays = await Promise.all([0, 1, 2].map(() => startRelay(primary.port)));
  const dirs = relays.map(scratchDir);
  const nodes = [];
  let traffic;
  try {
    await replicate(primary, standby);
    await certgate(['init', '--data-dir', dirs[0], '--database-url', primary.url]);
    const common = { masterKeyFile: join(dirs[0], 'master.key'), barrierTimeoutMs: 1000, queryTimeoutMs: 2000 };
    const start = (settings) => spawnServer(settings, { adminDir: dirs[0] });
    for (const [at, relay] of relays.entries()) {
      nodes.push(
        await start({ ...common, dataDir: dirs[at], databaseUrl: atPort(primary.url, new URL(relay.url).port) }),
      );
    }
    await createVolume(nodes[0]);
    traffic = startTraffic(nodes, random);
    const { seen } = traffic;

    const faults = [];
    async function suffer(name, fault) {
      await fault(Math.floor(random() * nodes.length));
      faults.push(name);
      for (const node of nodes)
        await until(
          `recovery from ${name}`,
          async () => (await node.http.get('/readyz').catch(() => ({}))).status === 200,
        );
      const goal = seen.changes + between;
      await until(`changes after ${name}`, () => seen.changes >= goal);
      report(`recovered from ${name}; ${seen.changes} changes so far`);
    }
    const during = async (ms, begin, end) => {
      begin();
      await sleep(ms).finally(end);
    };
    await until('the first changes', () => seen.changes >= between);
    do {
      await suffer('kill -9', async (at) => {
        await nodes[at].stop('SIGKILL');
        Object.assign(nodes[at], await start(nodes[at].settings));
      });
      await suffer('a pause', (at) =>
        during(
          1500,
          () => nodes[at].child.kill('SIGSTOP'),
          () => nodes[at].child.kill('SIGCONT'),
        ),
      );
      await suffer('a restart of PostgreSQL', primary.restart);
      await suffer('a crash of PostgreSQL', () => primary.stop('immediate').then(primary.restart));
      await suffer('silence', (at) => during(3000, relays[at].hold, relays[at].open));
    } while (seen.changes < changes);
    const survivor = atPort(primary.url, standby.port);
    await suffer('a failover', async () => {
      await primary.stop('immediate');
      await queryOnce(survivor, 'select pg_promote()');
      for (const relay of relays) relay.retarget(standby.port);
    });
    await traffic.stop();

    const { marks, removedGrants, ...counts } = seen;
    const column = async (query) => new Set((await queryOnce(survivor, query)).map(({ value }) => value));
    const recorded = await column("select substring(details from 'mark-\\d+') as value from audit_records");
    const grants = await column('select id as value from access_policies');
    const lost =
      marks.filter((mark) => !recorded.has(mark)).length + removedGrants.filter((id) => grants.has(id)).length;
    const { ok: auditVerifies } = await nodes[0].admin.ok.post('/v1/audit/verify');
    return { ...counts, lost, auditVerifies, faults: faults.length };
  } finally {
    await Promise.all([traffic?.stop(), ...nodes.map((node) => node.stop('SIGKILL'))]);
    for (const relay of relays) relay.close();
    await Promise.all([primary.destroy(), standby.destroy()]);
    for (const dir of dirs) rmSync(dir, { recursive: true, force: true });
  }
}
