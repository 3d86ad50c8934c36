import type { Evaluation } from '../../../api/authzen.js';
import type { Caller } from '../../../core/callers/caller.js';
import { sessionPolicyOver } from '../../../core/callers/session-policy.js';
import { decideAction, loggedAs, PERMISSION_OF, yesOrNo } from '../../../policy/decide/data-access.js';
import { checkVolume, type Decision, VOLUME_ACTIONS } from '../../../policy/decide/volume-access.js';
import { TABLE_PREFIX } from '../../../policy/documents/names.js';
import type { RequestContext } from '../../../policy/documents/statement.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { IdentityRecord } from '../../../policy/model/records.js';

export const VOLUME = 'volume';

export const namesIdentities = (type: string): boolean => type === 'identity' || type === 'user';

export function identityOf(entities: Entities, { type, id }: Evaluation['subject']): IdentityRecord | undefined {
  return namesIdentities(type) ? entities.identityNamed(id) : undefined;
}

/** What policy documents put in front of the id. */
export const prefixOf = (type: string): string => (type === 'table' ? TABLE_PREFIX : `${type}:`);

export interface Asked {
  readonly caller: Caller;
  readonly identity: IdentityRecord | undefined;
  readonly action: string;
  readonly resource: Pick<Evaluation['resource'], 'type' | 'id'>;
  readonly context: RequestContext;
}

export interface Answer {
  readonly decision: Decision;
  /** The table may be read only under row or column rules, which a yes could not make the caller enforce. */
  readonly restricted: boolean;
  /** As the decision log names them. */
  readonly action: string;
  readonly resource: string;
}

export function answer(
  entities: Entities,
  { caller, identity, action, resource: { type, id }, context }: Asked,
  now: number,
): Answer {
  const sessionPolicy = sessionPolicyOver(identity, caller);
  if (type === VOLUME) {
    const name = action.toLowerCase();
    const permission = PERMISSION_OF.get(name) ?? PERMISSION_OF.get(prefixOf(VOLUME) + name);
    const decision: Decision = permission
      ? checkVolume(entities, { by: 'name', identity }, { volume: id, permission, context, sessionPolicy }, now)
      : { allowed: false, reason: 'NO_GRANT' };
    return { decision, restricted: false, action: permission ? VOLUME_ACTIONS[permission] : action, resource: id };
  }
  const request = { action, resource: prefixOf(type) + id, context, sessionPolicy };
  const found = decideAction(entities, identity, request, now);
  const decision = yesOrNo(found);
  return { decision, restricted: found.allowed && !decision.allowed, ...loggedAs(request) };
}

export const volumeIn = ({ type, id }: Asked['resource']): string | undefined => (type === VOLUME ? id : undefined);
