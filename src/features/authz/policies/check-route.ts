import { type ActionCheck, type ActionResult, actionCheckEndpoints as api } from '../../../api/action-checks.js';
import { checkGuard } from '../../../core/callers/questions.js';
import { sessionPolicyOver } from '../../../core/callers/session-policy.js';
import type { Core } from '../../../core/plugin/core.js';
import { withinBatchLimit } from '../../../core/plugin/input.js';
import { route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import { decideAction, loggedAs, volumeAskedAbout } from '../../../policy/decide/data-access.js';

export function checkRoute({ config, replica, decided }: Core): Route {
  return route(api.checkActions, {
    bodyLimit: config.maxBatchBodyBytes,
    answer({ caller, body, now }) {
      const { entities, revision } = replica;
      const askedBy = caller.identityId;
      const checks = withinBatchLimit(config, body.checks, 'checks');
      const requireMayAsk = checkGuard(entities, caller, now);
      for (const check of checks) requireMayAsk(entities.identityNamed(check.user), volumeAskedAbout(check));
      const decide = ({ user, action, resource, context }: ActionCheck): ActionResult => {
        const identity = entities.identityNamed(user);
        const request = { action, resource, context, sessionPolicy: sessionPolicyOver(identity, caller) };
        const decision = decideAction(entities, identity, request, now);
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
