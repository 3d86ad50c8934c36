import { type ActionCheck, type ActionResult, actionCheckEndpoints as api } from '../api/action-checks.js';
import { authorize } from '../callers/authorize.js';
import { decideAction, loggedAs } from '../policy/data-access.js';
import type { Core } from '../server/core.js';
import { withinBatchLimit } from '../server/input.js';
import { route } from '../server/json-route.js';
import type { Route } from '../server/route.js';
import { inlinePolicyOver } from './inline-policy.js';

export function checkRoute({ config, replica, decided }: Core): Route {
  return route(api.checkActions, {
    bodyLimit: config.maxBatchBodyBytes,
    answer({ caller, body, now }) {
      const { directory, revision } = replica;
      const askedBy = caller.identityId;
      const checks = withinBatchLimit(config, body.checks, 'checks');
      if (checks.some(({ user }) => directory.identityNamed(user)?.id !== askedBy)) {
        authorize(directory, caller, { action: 'authz:Check' }, now);
      }
      const decide = ({ user, action, resource, context }: ActionCheck): ActionResult => {
        const identity = directory.identityNamed(user);
        const request = { action, resource, context, sessionPolicy: inlinePolicyOver(identity, caller) };
        const decision = decideAction(directory, identity, request, now);
        decided({ time: now, askedBy, subject: identity?.name ?? user, ...loggedAs(request), decision });
        return {
          decision: decision.decision,
          reason: decision.reason,
          policy: decision.policy,
          ...decision.restriction,
        };
      };
      return { results: checks.map(decide), revision };
    },
  });
}
