import { randomUUID } from 'node:crypto';
import { sql } from 'kysely';
import type { SyncCounts, SyncProgress, SyncStatus } from '../../../api/sources.js';
import type { Db } from '../../../core/db/tables.js';
import type { SourceRecord } from './tables.js';

// A lease, not a lock: a sync may take long, and must not hold a connection meanwhile. Two at once would only waste work.
const LEASE = sql<Date>`now() + interval '30 seconds'`;

/** A provider can be asked about its people only if their refresh tokens are kept. */
export const canSync = ({ settings }: SourceRecord) =>
  settings.type === 'ldap' || Boolean(settings.syncIntervalSeconds);

export type SyncState = Omit<SyncStatus, 'warnings'>;

export const NEVER_SYNCED: SyncState = {
  running: null,
  lastAttemptAt: null,
  lastSuccessAt: null,
  error: null,
  counts: null,
};

export async function syncStatuses(db: Db): Promise<Map<string, SyncState>> {
  const leased = sql<boolean | null>`leased_until > now()`.as('leased');
  const rows = await db.selectFrom('sourceSyncs').selectAll().select(leased).execute();
  return new Map(
    rows.map(({ source, leased, progress, lastAttemptAt, lastSuccessAt, error, counts }) => [
      source,
      {
        running: leased ? progress : null,
        lastAttemptAt: lastAttemptAt?.toISOString() ?? null,
        lastSuccessAt: lastSuccessAt?.toISOString() ?? null,
        error,
        counts,
      },
    ]),
  );
}

export type SyncEnd = { readonly at: Date } & ({ readonly counts: SyncCounts } | { readonly error: string });

export interface Lease {
  /** Also makes it last longer. */
  report(progress: SyncProgress): Promise<unknown>;
  /** A dry run has no end to record. */
  release(end?: SyncEnd): Promise<unknown>;
}

export const STARTING: SyncProgress = { phase: 'people', done: 0, total: null };

function recorded(end: SyncEnd) {
  if ('error' in end) return { lastAttemptAt: end.at, error: end.error };
  return { lastAttemptAt: end.at, lastSuccessAt: end.at, error: null, counts: JSON.stringify(end.counts) };
}

/** Undefined while another sync of the source runs, on any node, or if one has ended since `notSince`. */
export async function takeLease(db: Db, source: string, notSince?: Date): Promise<Lease | undefined> {
  const runner = randomUUID();
  await sql`insert into source_syncs (source) select id from sources where id = ${source} on conflict do nothing`.execute(
    db,
  );
  const row = db.updateTable('sourceSyncs').where('source', '=', source);
  const { numUpdatedRows } = await row
    .where(sql<boolean>`coalesce(leased_until <= now(), true)`)
    .where(sql<boolean>`coalesce(last_attempt_at <= ${notSince ?? null}, true)`)
    .set({ runner, leasedUntil: LEASE, progress: JSON.stringify(STARTING) })
    .executeTakeFirstOrThrow();
  if (numUpdatedRows === 0n) return undefined;
  const own = row.where('runner', '=', runner);
  return {
    report: (progress) => own.set({ leasedUntil: LEASE, progress: JSON.stringify(progress) }).execute(),
    release: (end) => own.set({ runner: null, leasedUntil: null, progress: null, ...(end && recorded(end)) }).execute(),
  };
}
