import { readCsr } from '../../../../ca/index.js';
import { enrollmentEndpoints as api } from '../../../api/enrollment.js';
import { identityEndpoints } from '../../../api/identities.js';
import { DAY_MS } from '../../../api/time.js';
import type { Capability, Core, Job } from '../../../core/plugin/core.js';
import { listRoute, route } from '../../../core/plugin/json-route.js';
import { jsonReply, type Route } from '../../../core/plugin/route.js';
import { LONGEST_WAIT_MS } from '../../registry/identities/lifecycle.js';
import { lifecycleRoute } from '../../registry/identities/lifecycle-route.js';
import { approveOnRequest, rejectOnRequest } from './approval.js';
import { enroll } from './enroll.js';
import { enrollmentProgress } from './progress.js';
import { dropHopelessKeys } from './reenrollment.js';
import { revokeToken } from './revoke-token.js';
import { sponsorshipKind } from './sponsorships.js';
import { createToken, deleteToken, listTokens, tokenKind } from './tokens.js';
import { listWaitingKeys } from './waiting-keys.js';

const EXPIRED_TOKENS_KEPT_MS = 30 * DAY_MS;

function enrollmentRoutes(core: Core): Route[] {
  const { db, replica, write, authority } = core;
  return [
    route(api.enroll, {
      async answer({ actor, body, request: { address } }) {
        const request = { ...body, csr: readCsr(body.csr), address };
        const id = await write(actor, (unit) => enroll(unit, authority, request));
        const enrollment = await enrollmentProgress(core, id);
        return jsonReply(body.token !== undefined && enrollment.certificate ? 201 : 202, enrollment);
      },
    }),
    route(api.getEnrollment, { answer: ({ params }) => enrollmentProgress(core, params.id) }),
    {
      ...lifecycleRoute(core, identityEndpoints.approveIdentity, (unit, identity, cause) =>
        approveOnRequest(unit, authority, identity, cause),
      ),
      // Approving a re-enrolment revokes the earlier certificates.
      takesAccessAway: 'seldom',
    },
    lifecycleRoute(core, identityEndpoints.rejectIdentity, rejectOnRequest),
    route(api.listReenrollments, { answer: ({ caller, query, now }) => listWaitingKeys(core, caller, query, now) }),
    route(api.createEnrollmentToken, {
      answer: ({ actor, caller, body }) => write(actor, (unit) => createToken(unit, caller, body)),
    }),
    listRoute(replica, api.listEnrollmentTokens, {
      answer: ({ query }, visibility) => listTokens(db, visibility, query),
    }),
    route(api.deleteEnrollmentToken, {
      answer: ({ actor, params }) => write(actor, (unit) => deleteToken(unit, params.id)),
    }),
    route(api.revokeEnrollmentToken, {
      answer: ({ actor, params, body }) =>
        write(actor, (unit) => revokeToken(unit, core.credentialKinds, params.id, body), { dryRun: body.dryRun }),
    }),
  ];
}

function purgeJob({ db, clock }: Core): Job {
  const before = () => new Date(clock() - EXPIRED_TOKENS_KEPT_MS);
  return {
    name: 'delete old enrolment tokens',
    everyMs: 3_600_000,
    exclusive: true,
    run: () => db.deleteFrom('enrollmentTokens').where('expiresAt', '<', before()).execute(),
  };
}

function lapseJob({ db, clock }: Core): Job {
  return {
    name: 'drop re-enrolments that waited too long',
    everyMs: 60_000,
    exclusive: true,
    run: () =>
      db
        .deleteFrom('reenrollments')
        .where('createdAt', '<', new Date(clock() - LONGEST_WAIT_MS))
        .execute(),
  };
}

export const enrollment: Capability = {
  open: (core) => ({
    routes: enrollmentRoutes(core),
    credentials: [tokenKind, sponsorshipKind],
    rules: [dropHopelessKeys],
    jobs: [purgeJob(core), lapseJob(core)],
  }),
};
