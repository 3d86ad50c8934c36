import { rmSync } from 'node:fs';
import { createSecureContext } from 'node:tls';
import { sql } from 'kysely';
import pg from 'pg';
import { openDatabase, PATIENT } from '../src/core/db/database.js';
import { borrowEmbeddedPostgres } from '../src/core/db/embedded/postgres.js';
import { certificates, grants, identities, volumes } from '../src/core/db/entity-tables.js';
import { migrate } from '../src/core/db/migrate.js';
import { MAIN, scratchDir, spawnServer } from '../test/support/command.js';
import { insertFleet } from './fleet.js';
import { type Cleanups, megabytesOf, STANDARD_SIZE, startFleet, withCleanups } from './fleet-node.js';
import { decisionRate, type Target } from './load.js';
import { batches } from './questions.js';
import { buildReleased } from './released.js';
import { alternate, atMost, figure, type Result } from './result.js';

const SIZE = Number(process.env.SCALE_SIZE ?? 10 * STANDARD_SIZE);
const SERVING_MS = 5000;
const ROUND_MS = 1000;

type Fleet = Awaited<ReturnType<typeof createReleasedFleet>>;

async function timed(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

function scratch(cleanups: Cleanups): string {
  const folder = scratchDir();
  cleanups.push(() => rmSync(folder, { recursive: true }));
  return folder;
}

async function onDatabase<T>(dataDir: string, work: (connection: pg.ClientConfig) => Promise<T>): Promise<T> {
  const { connection, stop } = await borrowEmbeddedPostgres(dataDir);
  return work(connection).finally(stop);
}

/** A data directory that the released command has set up, with a fleet in its schema. */
async function createReleasedFleet(main: string, dataDir: string) {
  const server = await spawnServer({ dataDir }, { main });
  const { ca, cert, key } = await server.identity('store', { role: 'storage_service' }).finally(server.stop);
  const machines = await onDatabase(dataDir, (connection) => insertFleet(connection, SIZE));
  const target: Target = { port: server.settings.mtlsPort, secureContext: createSecureContext({ ca, cert, key }) };
  const questions = { byName: batches(machines, 'identity'), bySerial: batches(machines, 'serial') };
  return { settings: server.settings, target, ...questions };
}

/** Starts a command, and with it the embedded PostgreSQL. Its memory is read after checks over the whole fleet. */
async function startAndServe(main: string, { settings, target, byName, bySerial }: Fleet, cleanups: Cleanups) {
  const before = performance.now();
  const server = await spawnServer(settings, { main });
  cleanups.push(server.stop);
  const { allowed } = await server.admin.ok.post('/v1/access/check', {
    identity: 'machine-0.example.org',
    volume: 'volume-0',
    permission: 'read',
  });
  const startMs = performance.now() - before;
  if (!allowed) throw new Error('the first check was answered wrongly');
  const megabytesAtStart = megabytesOf(server.child);
  for (const questions of [byName, bySerial]) await decisionRate(target, questions, SERVING_MS);
  return { startMs, megabytesAtStart, megabytes: megabytesOf(server.child) };
}

async function timeMigration(connection: pg.ClientConfig): Promise<number> {
  const db = openDatabase(connection, PATIENT);
  try {
    const ms = await timed(() => migrate(db));
    // The released command, too, found a database that had nothing left to do.
    for (const upkeep of [sql`vacuum analyze`, sql`checkpoint`]) await upkeep.execute(db);
    return ms;
  } finally {
    await db.destroy();
  }
}

/** The columns that a node holds of the four large tables, by binary COPY, to a client that throws them away. */
async function timeSending(connection: pg.ClientConfig): Promise<number> {
  const [db, client] = [openDatabase(connection, PATIENT), new pg.Client(connection)];
  await client.connect();
  return timed(async () => {
    for (const { name, fields } of [identities, volumes, grants, certificates]) {
      const columns = sql.join(Object.keys(fields).map((field) => sql.ref(field)));
      await client.query(sql`copy ${sql.table(name)} (${columns}) to stdout (format binary)`.compile(db).sql);
    }
  }).finally(() => Promise.all([client.end(), db.destroy()]));
}

/** Batches, since a single check's time is mostly that of its request, which would hide a slower decision. */
async function compareDecisions(large: Fleet, cleanups: Cleanups): Promise<Result> {
  const standard = await startFleet(STANDARD_SIZE, cleanups);
  const few = batches(standard.machines, 'identity');
  const sides = {
    standard: () => decisionRate(standard.target, few, ROUND_MS),
    large: () => decisionRate(large.target, large.byName, ROUND_MS),
  };
  const rate = await alternate(sides, { warmUp: 2, rounds: 9 });
  return atMost(2, 'A batched decision, against one at 100,000', 'µs', 1e6 / rate.large, 1e6 / rate.standard);
}

async function compare(cleanups: Cleanups): Promise<Result[]> {
  const releasedMain = buildReleased(scratch(cleanups));
  const dataDir = scratch(cleanups);
  const fleet = await createReleasedFleet(releasedMain, dataDir);
  const released = await withCleanups((own) => startAndServe(releasedMain, fleet, own));
  const migrationMs = await onDatabase(dataDir, timeMigration);
  const sendingMs = await onDatabase(dataDir, timeSending);
  const ours = await startAndServe(MAIN, fleet, cleanups);
  const at = `at ${SIZE.toLocaleString('en')}`;
  return [
    atMost(0.33, `Start-up ${at}, against the released commit`, 'ms', ours.startMs, released.startMs),
    figure('The same, against the time that PostgreSQL needs to send the rows', 'ms', ours.startMs, sendingMs),
    atMost(
      0.5,
      `Resident memory ${at}, against the released commit`,
      'MB',
      ours.megabytesAtStart,
      released.megabytesAtStart,
    ),
    atMost(0.5, 'The same after ten seconds of checks', 'MB', ours.megabytes, released.megabytes),
    figure("Migrating the released commit's database, against its start-up", 'ms', migrationMs, released.startMs),
    await compareDecisions(fleet, cleanups),
  ];
}

export const run = (): Promise<Result[]> => withCleanups(compare);
