import { type Action, isSelfAction, SELF_ACTIONS } from '../model/actions.js';
import type { Entities } from '../model/entities.js';
import { SUPER_ADMIN } from '../model/roles.js';
import { evaluate, type Request, type Rule, type Verdict } from './evaluator.js';

export interface ApiRequest extends Omit<Request, 'action' | 'resource'> {
  readonly action: Action;
  readonly resource: string;
}

/** May an active identity perform an API operation? */
export function checkApiAction(entities: Entities, request: ApiRequest): Verdict {
  const { identity, action, context, now, sessionPolicy } = request;
  const role: Rule = { type: 'role', id: identity.role };
  const byRole: Verdict = { effect: 'allow', rule: role, applying: [], applyingInSession: [] };
  const own = isSelfAction(action);
  if (own && !SELF_ACTIONS[action].deniable) return byRole;
  const verdict = evaluate(
    entities,
    { identity, action: action.toLowerCase(), resource: () => request.resource, context, now, sessionPolicy },
    !own && entities.role(identity.role)?.actions.includes(action) ? role : undefined,
    // No attached Deny takes API actions from a super_admin.
    identity.role === SUPER_ADMIN ? [] : undefined,
  );
  // What an identity does for itself needs no Allow, not even from a session policy.
  return own && verdict.effect === 'none' ? byRole : verdict;
}
