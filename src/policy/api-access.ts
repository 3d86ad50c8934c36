import { type Action, isSelfAction, SELF_ACTIONS } from './actions.js';
import type { Directory } from './directory.js';
import { evaluate, type Request, type Rule, type Verdict } from './evaluator.js';
import { SUPER_ADMIN } from './roles.js';

export interface ApiRequest extends Omit<Request, 'action' | 'resource'> {
  readonly action: Action;
  readonly resource: string;
}

/** May an identity in good standing perform an API operation? */
export function checkApiAction(directory: Directory, request: ApiRequest): Verdict {
  const { identity, action, context, now } = request;
  const own = isSelfAction(action);
  const undeniable = own && !SELF_ACTIONS[action].deniable;
  // An inline policy narrows what credentials can reach. It need not name the door through which they reach it.
  const sessionPolicy = own ? undefined : request.sessionPolicy;
  const granted = own || directory.role(identity.role)?.actions.includes(action);
  const role: Rule | undefined = granted ? { type: 'role', id: identity.role } : undefined;
  return evaluate(
    directory,
    { identity, action: action.toLowerCase(), resource: () => request.resource, context, now, sessionPolicy },
    role,
    // No attached Deny takes API actions from a super_admin.
    undeniable || identity.role === SUPER_ADMIN ? [] : undefined,
  );
}
