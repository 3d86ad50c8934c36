import { sql } from 'kysely';
import { showTime } from '../../../api/fields.js';
import type { Status, Warning } from '../../../api/status.js';
import type { Core, VisibleIdentities } from '../../../core/plugin/core.js';

const MAX_NAMED = 20;

export async function listGuards(
  { db, replica, guardWait }: Core,
  visible: VisibleIdentities,
): Promise<Status['guards']> {
  const { rows } = await sql<{ id: string; reported: number; seenAt: Date }>`
    select id, reported, seen_at from guards order by registered_at
  `.execute(db);
  const registered = new Map(guardWait.registered().map((guard) => [guard.id, guard]));
  return rows.flatMap(({ id, reported, seenAt }) => {
    const guard = registered.get(id);
    const identity = replica.entities.identities.get(guard?.identityId ?? '');
    if (!guard || !identity || visible?.(identity) === false) return [];
    const revision = Math.max(reported, guardWait.reports.appliedBy(guard));
    return {
      identity: identity.name,
      host: guard.host,
      leaseMs: guard.leaseMs,
      registeredAt: showTime(guard.registeredAt),
      seenAt: seenAt.toISOString(),
      revision,
      behind: revision < guardWait.restrictedAt,
    };
  });
}

export async function guardWarnings({ db, replica }: Core, visible: VisibleIdentities): Promise<Warning[]> {
  const { rows } = await sql<{ identityId: string; host: string; lastAt: Date }>`
    select * from guard_delays where last_at > now() - interval '1 hour' order by last_at desc limit ${MAX_NAMED}
  `.execute(db);
  return rows.flatMap(({ identityId, host, lastAt }) => {
    const identity = replica.entities.identities.get(identityId);
    if (identity?.state !== 'ACTIVE' || visible?.(identity) === false) return [];
    const detail =
      `the synchronous guard of "${identity.name}" on ${host} kept a change waiting, last at ${lastAt.toISOString()}; ` +
      'see whether that service is paused, cut off or overloaded, and suspend it if it goes on';
    return { code: 'GUARD_DELAYS_CHANGES', detail };
  });
}
