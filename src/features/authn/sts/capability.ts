import { sql } from 'kysely';
import type { Capability, Core, Job } from '../../../core/plugin/core.js';
import { keyPairKind } from '../access-keys/ownership.js';
import { EXPIRED_SESSIONS_KEPT_MS, STS_SESSION, sessions } from '../access-keys/records.js';
import { queryRoutes } from './query/routes.js';
import { sessionRoutes } from './routes.js';
import { endWithTheirOrigin } from './sessions.js';

/** Every node forgets these by itself, so deleting them is no change that needs a revision. */
function purgeJob({ db, clock }: Core): Job {
  const before = () => new Date(clock() - EXPIRED_SESSIONS_KEPT_MS);
  return {
    name: 'delete expired temporary credentials',
    everyMs: 600_000,
    exclusive: true,
    run: () => sql`delete from sts_sessions where expires_at < ${before()}`.execute(db),
  };
}

export const sts: Capability = {
  replicatedTables: [sessions],
  open: (core) => ({
    routes: [...sessionRoutes(core), ...queryRoutes(core)],
    credentials: [keyPairKind(STS_SESSION, sessions, { from: sql`sts_sessions`, otherOwnerId: 'holder_id' })],
    rules: [endWithTheirOrigin],
    jobs: [purgeJob(core)],
  }),
};
