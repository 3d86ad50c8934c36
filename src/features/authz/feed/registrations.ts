import { randomUUID } from 'node:crypto';
import { sql } from 'kysely';
import type { BodyOf } from '../../../api/endpoint.js';
import type { feedEndpoints } from '../../../api/feed.js';
import { SYSTEM } from '../../../core/callers/caller.js';
import { tooMany } from '../../../core/errors/refusal.js';
import { SIGN_OF_LIFE_MS } from '../../../core/guards/reports.js';
import { auditGuard } from '../../../core/guards/store.js';
import { type GuardRecord, guards } from '../../../core/guards/table.js';
import type { Core, Job } from '../../../core/plugin/core.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';

type Wanted = BodyOf<typeof feedEndpoints.registerGuard>;

function requireRoom(count: number, most: number, whose: string, flag: string): void {
  if (count < most) return;
  const detail =
    `${whose} ${count} synchronous guards already; stop one, use another mode, or raise ${flag}. ` +
    'A guard that was killed is dropped within a minute.';
  throw tooMany('TOO_MANY_GUARDS', detail, { retryAfterSeconds: 10 });
}

export function register(
  { config, replica, guardWait }: Core,
  unit: UnitOfWork,
  identityId: string,
  wanted: Wanted,
): GuardRecord {
  const all = guardWait.registered();
  const own = all.filter((guard) => guard.identityId === identityId);
  const earlier = own.find(({ instance }) => instance === wanted.instance);
  if (earlier) return earlier;
  requireRoom(own.length, config.maxGuardsPerIdentity, 'this identity has', '--max-guards-per-identity');
  requireRoom(all.length, config.maxGuards, 'certgate has', '--max-guards');
  const guard = unit.put(guards, {
    id: randomUUID(),
    identityId,
    instance: wanted.instance,
    host: wanted.host,
    leaseMs: Math.min(wanted.leaseMs, config.maxGuardLeaseMs),
    since: replica.position.revision,
    registeredAt: unit.now,
  });
  auditGuard(unit, 'authz:RegisterGuard', guard);
  return guard;
}

/** Only the guard itself can know that it has stopped deciding. One that is gone already is no error. */
export function unregister(unit: UnitOfWork, identityId: string, id: string): void {
  const guard = unit.current(guards, id);
  if (guard?.identityId !== identityId) return;
  unit.remove(guards, id);
  auditGuard(unit, 'authz:UnregisterGuard', guard);
}

async function forgetGuardsBeforeRestore({ replica, write, guardWait }: Core): Promise<void> {
  const standIn = [...guards.in(replica.entities).values()].find(({ identityId }) => identityId === null);
  if (!standIn || !guardWait.allGuardsAreListed) return;
  await write(SYSTEM, (unit) => {
    if (!unit.current(guards, standIn.id)) return;
    unit.remove(guards, standIn.id);
    unit.audit('authz:ForgetGuards', 'system');
  });
}

/** Silence proves nothing about a lease. So this makes a commit, and drops the guards that do not report it. */
async function dropSilent({ db, replica, write, guardWait }: Core, stopping: AbortSignal): Promise<void> {
  if (guardWait.registered().length === 0) return;
  const { rows } = await sql<{ id: string }>`
    select id from guards
    where identity_id is not null and seen_at < now() - (lease_ms + ${2 * SIGN_OF_LIFE_MS}) * interval '1 millisecond'
  `.execute(db);
  if (rows.length === 0) return;
  const silent = await write(SYSTEM, (unit) => {
    const registered = rows.flatMap(({ id }) => unit.current(guards, id) ?? []);
    for (const guard of registered) auditGuard(unit, 'authz:ProbeGuard', unit.put(guards, guard));
    return registered;
  });
  await guardWait.waitOut(silent, replica.position.revision, { stopping });
}

export const registrationJobs = (core: Core): Job[] => [
  {
    name: 'drop the guards that have gone',
    everyMs: 10_000,
    exclusive: true,
    run: (stopping) => dropSilent(core, stopping),
  },
  { name: 'forget the guards from before a restore', everyMs: 10_000, run: () => forgetGuardsBeforeRestore(core) },
];
