import { sql } from 'kysely';
import { accessRequestEndpoints as api } from '../../../api/access-requests.js';
import { DAY_MS } from '../../../api/time.js';
import { Visibility } from '../../../core/callers/visibility.js';
import { delegationRules } from '../../../core/delegation/rules.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import { type Call, route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import { resourceTypesOf } from '../../../policy/model/action-resources.js';
import { LONGEST_WAIT_MS } from '../../registry/identities/lifecycle.js';
import { ask, cancel, cancelRequestsOfRevoked } from './ask.js';
import { approve, reject } from './decide.js';
import { getRequest, listRequests, showRequest } from './list.js';
import { upholdRequiredApprovals } from './required-approvals.js';

type Deciding = typeof api.approveAccessRequest | typeof api.rejectAccessRequest;

function requestRoutes(core: Core): Route[] {
  const { db, replica, write } = core;
  const visibilityOf = ({ caller, now }: Pick<Call<Deciding>, 'caller' | 'now'>) =>
    new Visibility(replica.entities, caller, now);

  const deciding = (endpoint: Deciding, decide: typeof approve) =>
    route(endpoint, {
      // The target is known only once the request has been read, and the action is required on it then.
      lists: resourceTypesOf(endpoint.action),
      async answer(call) {
        const { caller, params, body } = call;
        const answer = { caller, id: params.id, reason: body.reason, judge: delegationRules(core.credentialKinds) };
        const request = await write(call.actor, (unit) => decide(unit, answer));
        return showRequest(db, visibilityOf(call), request);
      },
    });

  return [
    route(api.listAccessRequests, { answer: (call) => listRequests(db, visibilityOf(call), call.query) }),
    route(api.getAccessRequest, { answer: (call) => getRequest(db, visibilityOf(call), call.params.id) }),
    route(api.createAccessRequest, {
      async answer(call) {
        const request = await write(call.actor, (unit) => ask(unit, call.caller.identityId, call.body));
        return showRequest(db, visibilityOf(call), request);
      },
    }),
    route(api.cancelAccessRequest, {
      async answer(call) {
        const request = await write(call.actor, (unit) => cancel(unit, call.caller.identityId, call.params.id));
        return showRequest(db, visibilityOf(call), request);
      },
    }),
    deciding(api.approveAccessRequest, approve),
    deciding(api.rejectAccessRequest, reject),
  ];
}

/** A request stays for as long as an AccessPolicy points back to it. */
async function deleteOldRequests({ config, db, clock }: Core): Promise<void> {
  if (config.retentionDays === 0) return;
  const before = new Date(clock() - LONGEST_WAIT_MS - config.retentionDays * DAY_MS);
  await sql`
    delete from access_requests request
    where created_at < ${before} and not exists (select from access_policies where id = request.access_policy_id)
  `.execute(db);
}

export const accessRequests: Capability = {
  open: (core) => ({
    routes: requestRoutes(core),
    rules: [cancelRequestsOfRevoked, upholdRequiredApprovals],
    jobs: [
      { name: 'delete old access requests', everyMs: 3_600_000, exclusive: true, run: () => deleteOldRequests(core) },
    ],
  }),
};
