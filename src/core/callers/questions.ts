import { isRestrictable, Scope } from '../../policy/decide/scope.js';
import type { ApiAction } from '../../policy/model/actions.js';
import type { Entities } from '../../policy/model/entities.js';
import type { IdentityRecord } from '../../policy/model/records.js';
import { ANY_RESOURCE, resourceOfIdentity, resourceOfVolumeNamed } from '../../policy/model/resources.js';
import type { Refusal } from '../errors/refusal.js';
import { admit, askerOf, authorize, refusalOf } from './authorize.js';
import type { Caller } from './caller.js';

/** Gives the reason why the caller may not ask about this identity and the volume of this name, if there is one. */
export type QuestionFault = (
  subject: Pick<IdentityRecord, 'name'> | undefined,
  volume: string | undefined,
) => Refusal | undefined;

const NO_FAULT: QuestionFault = () => undefined;

/**
 * A check or an explanation is about an identity and a volume. It takes its action on the volume, and a Deny on either
 * refuses it. A scope that names only volumes leaves every identity open, as a review of those volumes does.
 */
export function questionFaults(entities: Entities, caller: Caller, action: ApiAction, now: number): QuestionFault {
  const identity = admit(entities, caller, now);
  // The path of nearly every check.
  if (!isRestrictable(entities, { identity, sessionPolicy: caller.credential.sessionPolicy })) {
    if (!entities.role(identity.role)?.actions.includes(action)) authorize(entities, caller, { action }, now);
    return NO_FAULT;
  }
  const scope = new Scope(entities, askerOf(entities, caller, now), action);
  if (scope.isUnlimited) return NO_FAULT;
  return (subject, volume) => {
    const onVolume = scope.decide(volume === undefined ? ANY_RESOURCE : resourceOfVolumeNamed(entities, volume));
    if (onVolume.effect !== 'allow') return refusalOf(onVolume, identity, action);
    if (!subject) return undefined;
    const resource = resourceOfIdentity(subject);
    const exception = scope.exceptionFor(resource);
    if (exception) return refusalOf(exception, identity, action);
    return scope.leavesOut(resource) ? refusalOf({ effect: 'none' }, identity, action) : undefined;
  };
}

/** For the questions of one request about anyone but the caller, which take authz:Check. Asking about oneself is free. */
export function checkGuard(
  entities: Entities,
  caller: Caller,
  now: number,
): (subject: IdentityRecord | undefined, volume: string | undefined) => void {
  let faultOf: QuestionFault | undefined;
  return (subject, volume) => {
    if (subject?.id === caller.identityId) return;
    faultOf ??= questionFaults(entities, caller, 'authz:Check', now);
    const fault = faultOf(subject, volume);
    if (fault) throw fault;
  };
}
