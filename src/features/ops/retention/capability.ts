import { type RawBuilder, sql } from 'kysely';
import { showTime } from '../../../api/fields.js';
import { DAY_MS } from '../../../api/time.js';
import type { Actor } from '../../../core/callers/caller.js';
import { certificates, grants } from '../../../core/db/entity-tables.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';

const RETENTION: Actor = { type: 'system', name: 'retention' };

/** So that no write holds the revision lock for long. */
const ROWS_PER_WRITE = 1000;

/** A day longer than nodes hold an expired certificate in memory and list it on CRLs. */
const SHORTEST_FOR_CERTIFICATES_MS = (certificates.forget?.byMs ?? 0) + DAY_MS;

/** Reasons to keep the certificate `old`, although it ended before `before`. */
const stillNeeded = (before: Date): RawBuilder<unknown>[] => [
  // It is the latest of an identity that may come back, and tells that this machine's certificate expired.
  sql`old.usage = 'client' and not exists (
    select from certificates later
    where later.identity_id = old.identity_id and later.usage = 'client' and later.not_before > old.not_before
  ) and exists (select from identities where id = old.identity_id and state <> 'REVOKED')`,
  // Whoever approves a re-enrolment is told that its key was once revoked.
  sql`coalesce(old.revocation_reason, 'superseded') <> 'superseded'
    and exists (select from identities where id = old.identity_id and state <> 'REVOKED')`,
  // An enrolment can still be asked for its certificate.
  sql`exists (select from enrollments where identity_id = old.identity_id and serial = old.id)`,
  // Its key is still in use. Should that be compromised, this row leads to what was obtained with the certificate.
  // A renewal with the same key is found by its own row.
  sql`exists (select from certificates kept where kept.fingerprint = old.fingerprint and kept.not_after >= ${before})
    and exists (
      select from lineage child where (child.parent_id = old.id or child.second_parent_id = old.id)
        and not exists (select from certificates renewal where renewal.id = child.id and renewal.fingerprint = old.fingerprint)
    )`,
];

/** The oldest go first, so that a certificate is judged while its renewal is still there. */
async function deleteCertificates({ db, write }: Core, before: Date, stopping: AbortSignal): Promise<void> {
  const needed = sql.join(
    stillNeeded(before).map((reason) => sql`(${reason})`),
    sql` or `,
  );
  let after = { notAfter: new Date(0), id: '' };
  while (!stopping.aborted) {
    const { rows } = await sql<typeof after & { needed: boolean }>`
      select id, not_after, ${needed} as needed from certificates old
      where not_after < ${before} and (not_after, id) > (${after.notAfter}, ${after.id})
      order by not_after, id limit ${ROWS_PER_WRITE}
    `.execute(db);
    const ids = rows.filter((row) => !row.needed).map(({ id }) => id);
    if (ids.length > 0) {
      await write(RETENTION, async (unit) => {
        const deleted = await sql`delete from certificates old where id = any(${ids}) and not (${needed})`.execute(
          unit.tx,
        );
        const details = { count: Number(deleted.numAffectedRows), expiredBefore: before.toISOString() };
        unit.audit('system:DeleteExpiredCertificates', 'system', details);
      });
    }
    const last = rows[ROWS_PER_WRITE - 1];
    if (!last) return;
    after = last;
  }
}

async function deleteGrants({ db, write }: Core, before: Date, stopping: AbortSignal): Promise<void> {
  const expired = sql<{
    id: string;
  }>`select id from access_policies where expires_at < ${before} limit ${ROWS_PER_WRITE}`;
  const deleteSome = async (unit: UnitOfWork) => {
    for (const { id } of (await expired.execute(unit.tx)).rows) {
      const expiredAt = showTime(unit.entities.grants.get(id)?.expiresAt ?? null);
      unit.remove(grants, id);
      unit.audit('iam:DeleteAccessPolicy', `accesspolicy:${id}`, { expiredAt });
    }
  };
  while (!stopping.aborted && (await expired.execute(db)).rows.length > 0) await write(RETENTION, deleteSome);
}

async function deleteExpired(core: Core, stopping: AbortSignal): Promise<void> {
  const keptMs = core.config.retentionDays * DAY_MS;
  if (keptMs === 0) return;
  const now = core.clock();
  const certificatesBefore = new Date(now - Math.max(keptMs, SHORTEST_FOR_CERTIFICATES_MS));
  await deleteCertificates(core, certificatesBefore, stopping);
  await core.db.deleteFrom('nodeCertificates').where('notAfter', '<', certificatesBefore).execute();
  await deleteGrants(core, new Date(now - keptMs), stopping);
}

/** Deletes what expired longer ago than --retention-days. */
export const retention: Capability = {
  open: (core) => ({
    jobs: [
      {
        name: 'delete what expired long ago',
        everyMs: 3_600_000,
        exclusive: true,
        run: (stopping) => deleteExpired(core, stopping),
      },
    ],
  }),
};
