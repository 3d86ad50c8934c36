import { createHash } from 'node:crypto';
import { sql } from 'kysely';
import type pg from 'pg';
import { generateKey, spkiOf, toPem } from '../ca/index.js';
import { DAY_MS } from '../src/api/time.js';
import type { Config } from '../src/core/config/config.js';
import { openDatabase, PATIENT } from '../src/core/db/database.js';
import type { Db } from '../src/core/db/tables.js';
import { openNode } from '../src/server/node.js';

export interface Machine {
  readonly identity: string;
  readonly serial: string;
  /** Undefined if it was not really signed. Its record is the same in memory, and is asked about by name or serial. */
  readonly certificate: string | undefined;
  /** The one volume that it may read and write. */
  readonly volume: string;
}

interface Signed {
  readonly serial: string;
  readonly der: Buffer;
}

const MOST_SIGNED = 100_000;
const TEAMS = 100;
/** A prime, so that neighbours have volumes that lie far apart. */
const STRIDE = 7919;
const BIG_TABLES = ['identities', 'certificates', 'access_policies', 'volumes'];

const nameOf = (at: number) => `machine-${at}.example.org`;
const madeUpSerial = (at: number) => `7${createHash('md5').update(`serial ${at}`).digest('hex').slice(1)}`;

/** These name only the columns of the first release, so that they can fill its database too. */
function insertions(size: number): string {
  const volumes = size / 10;
  const id = (kind: string, number: string) => `md5('${kind} ' || ${number})::uuid::text`;
  const hash = (kind: string) => `encode(sha256(('${kind} ' || n)::bytea), 'hex')`;
  const upTo = (count: number) => `generate_series(0, ${count - 1}::bigint) n`;
  // No two machines have the same times, as in a real fleet.
  const made = `date_trunc('second', now()) - n * interval '1 ms'`;
  return `
    insert into volume_groups (id, name, labels, created_at)
    select ${id('pool', 'n')}, 'pool-' || n, '{}', ${made} from ${upTo(TEAMS)};

    insert into groups (id, name, name_key, policy_ids, built_in, created_at)
    select ${id('team', 'n')}, 'team-' || n, 'team-' || n, '{}', false, ${made} from ${upTo(TEAMS)};

    insert into volumes (id, name, volume_group_id, labels, created_at)
    select ${id('volume', 'n')}, 'volume-' || n, ${id('pool', `n % ${TEAMS}`)}, '{}', ${made} from ${upTo(volumes)};

    insert into identities (id, name, name_key, kind, source, state, holds, state_changed_at, role, role_set_by_hand,
      group_ids, source_group_ids, policy_ids, attributes, dns_names, fingerprint, enrolled_from, superseded, created_at)
    select ${id('identity', 'n')}, name, name, 'machine', 'local', 'ACTIVE', '{}', ${made}, 'member', false,
      array[${id('team', `n % ${TEAMS}`)}], '{}', '{}', '{}', '{}', ${hash('key')}, host('10.0.0.1'::inet + n), false, ${made}
    from ${upTo(size)}, concat('machine-', n, '.example.org') name;

    insert into access_policies (id, subject_type, subject_id, scope, target_id, permissions, created_at)
    select ${id('grant', 'n')}, 'identity', ${id('identity', 'n')}, 'volume', ${id('volume', `n * ${STRIDE} % ${volumes}`)},
      '{read,write}', ${made}
    from ${upTo(size)};

    insert into certificates (id, hash, identity_id, authority_id, usage, obtained_by, renewable, not_before, not_after,
      fingerprint, der)
    select coalesce(signed.serial, '7' || substr(md5('serial ' || n), 2)),
      coalesce(encode(sha256(signed.der), 'hex'), ${hash('certificate')}), ${id('identity', 'n')}, sample.authority_id,
      'client', '{}', true, ${made}, ${made} + interval '30 days', ${hash('key')}, coalesce(signed.der, sample.der)
    from ${upTo(size)} left join signed using (n), (select authority_id, der from certificates limit 1) sample;`;
}

/** Making an index or checking a foreign key afterwards is several times quicker than doing so for each row. */
async function withoutIndexes(db: Db, fill: () => Promise<unknown>): Promise<void> {
  const { rows } = await sql<{ name: string; definition: string }>`
    select indexname as name, indexdef as definition from pg_indexes
    where tablename = any(${BIG_TABLES}) and indexname not in (select conname from pg_constraint)
  `.execute(db);
  await sql`set local session_replication_role = replica; set local maintenance_work_mem = '256MB'`.execute(db);
  for (const { name } of rows) await sql`drop index ${sql.id(name)}`.execute(db);
  await fill();
  for (const { definition } of rows) await sql.raw(definition).execute(db);
}

/**
 * Adds `size` identities, certificates and grants, and a tenth as many volumes, to a database that has just been set
 * up. No node would hear of them, so one that runs must be started again. The first machines get `signed`.
 */
export async function insertFleet(
  connection: pg.ClientConfig,
  size: number,
  signed: readonly Signed[] = [],
): Promise<Machine[]> {
  const db = openDatabase(connection, PATIENT);
  try {
    await db.transaction().execute(async (tx) => {
      await sql`create temporary table signed (serial text, der bytea, n bigint) on commit drop`.execute(tx);
      await sql`
        insert into signed select serial, decode(der, 'base64'), number - 1
        from unnest(${signed.map(({ serial }) => serial)}::text[], ${signed.map(({ der }) => der.toString('base64'))}::text[])
          with ordinality given (serial, der, number)
      `.execute(tx);
      await withoutIndexes(tx, () => sql.raw(insertions(size)).execute(tx));
    });
    // PostgreSQL would otherwise do this in the middle of the measurements.
    for (const upkeep of [sql`vacuum analyze`, sql`checkpoint`]) await upkeep.execute(db);
  } finally {
    await db.destroy();
  }
  return Array.from({ length: size }, (_, at) => ({
    identity: nameOf(at),
    serial: signed[at]?.serial ?? madeUpSerial(at),
    certificate: signed[at] && toPem('CERTIFICATE', signed[at].der),
    volume: `volume-${(at * STRIDE) % (size / 10)}`,
  }));
}

/** Sets up a database with a fleet, of which the first 100,000 have certificates that are really signed. */
export async function createFleet(config: Config, size: number): Promise<Machine[]> {
  const { core, stop } = await openNode(config, 'serve');
  try {
    const request = { spki: spkiOf(generateKey()), usage: 'client', now: Date.now(), ttlMs: 30 * DAY_MS } as const;
    const signed: Signed[] = [];
    for (let at = 0; at < Math.min(size, MOST_SIGNED); at++) {
      signed.push(await core.authority.sign(core.replica.entities, { ...request, commonName: nameOf(at) }));
    }
    return await insertFleet(core.connection, size, signed);
  } finally {
    await stop();
  }
}
