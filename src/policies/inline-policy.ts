import type { Caller } from '../callers/caller.js';
import type { Request } from '../policy/evaluator.js';
import type { IdentityRecord } from '../policy/records.js';

/** A service may ask with the credentials that its user gave it, so their inline policy narrows answers about the caller. */
export function inlinePolicyOver(identity: IdentityRecord | undefined, caller: Caller): Request['sessionPolicy'] {
  return identity?.id === caller.identityId ? caller.credential.sessionPolicy : undefined;
}
