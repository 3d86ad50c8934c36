import { sql } from 'kysely';
import { SYSTEM } from '../callers/caller.js';
import type { Position } from '../db/change-log.js';
import { WITHOUT_STANDBY } from '../db/session.js';
import type { Db } from '../db/tables.js';
import type { UnitOfWork } from '../writes/unit-of-work.js';
import type { Write } from '../writes/writer.js';
import { type GuardRecord, guards } from './table.js';

/** The revision up to which a guard has applied the changes. */
export interface Reported {
  readonly id: string;
  readonly reported: number;
}

/** What nodes tell each other about guards, through the database. */
export interface GuardStore {
  /** Gives what is then stored, as safely as a commit is, for those of the guards that are still registered. */
  record(reports: readonly (Position & { readonly id: string })[]): Promise<Reported[]>;
  read(): Promise<Reported[]>;
  /**
   * Drops those for which nothing has been recorded up to `revision`, in one commit. It does nothing unless
   * `isSameHistory`, which is asked under the revision lock.
   */
  drop(ids: readonly string[], revision: number, isSameHistory: () => boolean): Promise<void>;
  /** For status to name. */
  noteDelay(delaying: readonly GuardRecord[]): Promise<void>;
}

export function auditGuard(unit: UnitOfWork, action: string, { identityId, host, leaseMs }: GuardRecord): void {
  unit.audit(action, `identity:${unit.entities.identities.get(identityId ?? '')?.name}`, { host, leaseMs });
}

// Recording and dropping each lock the guard's row, so one of them comes first. Both pass over a row that is locked,
// so neither ever waits for the other: a guard is then recorded or dropped at a later try.
export function guardStore(db: Db, write: Write): GuardStore {
  return {
    async record(reports) {
      const { rows } = await sql<Reported>`
        with given as (
          select id, revision
          from json_to_recordset(${JSON.stringify(reports)}) as report (id text, revision bigint, "commitId" text)
            join guards using (id)
          where "commitId" = (select commit_id::text from change_log where revision = report.revision)
          for update of guards skip locked
        )
        update guards set reported = greatest(reported, given.revision), seen_at = now()
        from given where guards.id = given.id returning guards.id, reported
      `.execute(db);
      return rows;
    },

    read: async () => (await sql<Reported>`select id, reported from guards`.execute(db)).rows,

    drop(ids, revision, isSameHistory) {
      const drop = async (unit: UnitOfWork) => {
        if (!isSameHistory()) return;
        const { rows } = await sql<{ id: string }>`
          select id from guards where id = any(${ids}) and reported < ${revision} for update skip locked
        `.execute(unit.tx);
        for (const guard of rows.flatMap(({ id }) => unit.current(guards, id) ?? [])) {
          unit.remove(guards, guard.id);
          auditGuard(unit, 'authz:DropGuard', guard);
        }
      };
      // As urgent as the suspensions that would otherwise wait for the same guards.
      return write(SYSTEM, drop, { action: 'iam:SuspendIdentity' });
    },

    async noteDelay(delaying) {
      const hosts = Object.fromEntries(delaying.map(({ identityId, host }) => [identityId, host]));
      await sql`
        insert into guard_delays select key, value, now() from json_each_text(${JSON.stringify(hosts)}) order by key
        on conflict (identity_id) do update set host = excluded.host, last_at = excluded.last_at
        returning ${WITHOUT_STANDBY}
      `.execute(db);
    },
  };
}
