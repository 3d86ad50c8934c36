import type { Request } from '../../policy/decide/evaluator.js';
import type { IdentityRecord } from '../../policy/model/records.js';
import type { Caller } from './caller.js';

/**
 * A service may ask with the credentials that its user gave it, so their session policy narrows answers about the
 * caller.
 */
export function sessionPolicyOver(identity: IdentityRecord | undefined, caller: Caller): Request['sessionPolicy'] {
  return identity?.id === caller.identityId ? caller.credential.sessionPolicy : undefined;
}
