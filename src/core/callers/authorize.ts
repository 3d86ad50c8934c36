import { checkApiAction } from '../../policy/decide/api-access.js';
import type { Verdict } from '../../policy/decide/evaluator.js';
import type { RequestContext } from '../../policy/documents/statement.js';
import type { Action, SelfAction } from '../../policy/model/actions.js';
import type { Entities } from '../../policy/model/entities.js';
import type { IdentityRecord } from '../../policy/model/records.js';
import { ANY_RESOURCE, identityResource } from '../../policy/model/resources.js';
import { type IdentityFault, identityFault } from '../../policy/model/status.js';
import { forbidden, type Refusal, unauthenticated } from '../errors/refusal.js';
import type { Actor, Caller } from './caller.js';

/** What a request needs to be allowed. */
export interface Permit {
  readonly action: Action;
  /** Stands in for `action` when the resource is the caller's own identity, unless a Deny covers `action` there. */
  readonly selfAction?: SelfAction | undefined;
  readonly resource?: string | undefined;
}

const BEFORE_PASSWORD_CHANGE: readonly Action[] = ['self:ChangePassword', 'self:Logout'];

const IDENTITY_REFUSALS: Record<IdentityFault, (name: string) => Refusal> = {
  IDENTITY_PENDING: (name) => forbidden('IDENTITY_PENDING', `"${name}" is waiting for approval`),
  IDENTITY_SUSPENDED: (name) => forbidden('IDENTITY_SUSPENDED', `"${name}" is suspended`),
  IDENTITY_REVOKED: (name) => unauthenticated('IDENTITY_REVOKED', `"${name}" is revoked`),
};

export function requireActive(identity: IdentityRecord, now: number): void {
  const fault = identityFault(identity, now);
  if (fault) throw IDENTITY_REFUSALS[fault](identity.name);
}

/** The caller's identity, if it is ACTIVE and its credential still counts. */
export function admit(entities: Entities, caller: Caller, now: number): IdentityRecord {
  const identity = entities.identities.get(caller.identityId);
  if (!identity) throw unauthenticated('IDENTITY_UNKNOWN', 'the credential belongs to no identity');
  // The identity's revocation is the cause of its credential's, so it is the one to name.
  if (identity.state !== 'REVOKED') caller.credential.verify(entities, now);
  requireActive(identity, now);
  return identity;
}

/** What conditions see of a caller's own request. Only a caller who is not on a connection has no address. */
export function contextOf({ address }: Caller): RequestContext {
  return address === null ? {} : { 'aws:SourceIp': address, 'aws:SecureTransport': true };
}

function judge(entities: Entities, caller: Caller, identity: IdentityRecord, permit: Permit, now: number): Verdict {
  const { selfAction, resource = ANY_RESOURCE } = permit;
  const { credential } = caller;
  const context = contextOf(caller);
  const ask = (action: Action) =>
    checkApiAction(entities, { identity, action, resource, context, now, sessionPolicy: credential.sessionPolicy });
  const verdict = ask(permit.action);
  if (!selfAction || verdict.effect === 'allow' || resource !== identityResource(entities, identity.name)) {
    return verdict;
  }
  return verdict.effect === 'none' || selfAction === 'self:Read' ? ask(selfAction) : verdict;
}

/** For choosing between two ways forward. Use `authorize` to refuse. */
export function isAllowed(entities: Entities, caller: Caller, permit: Permit, now: number): boolean {
  return judge(entities, caller, admit(entities, caller, now), permit, now).effect === 'allow';
}

/** Gives the caller's identity, or throws the reason why it may not go ahead. */
export function authorize(entities: Entities, caller: Caller, permit: Permit, now: number): IdentityRecord {
  const identity = admit(entities, caller, now);
  const { action } = permit;
  if (caller.credential.mustChangePassword && !BEFORE_PASSWORD_CHANGE.includes(action)) {
    throw forbidden('PASSWORD_CHANGE_REQUIRED', 'change your password first');
  }
  const verdict = judge(entities, caller, identity, permit, now);
  switch (verdict.effect) {
    case 'allow':
      return identity;
    case 'none':
      throw forbidden('NOT_ALLOWED', `"${identity.name}" (${identity.role}) is not allowed ${action}`);
    case 'deny':
      throw forbidden('EXPLICIT_DENY', `the policy "${verdict.rule.id}" denies ${action} to "${identity.name}"`);
    case 'error':
      throw forbidden('EVALUATION_ERROR', `the policy "${verdict.rule.id}" cannot be evaluated for ${action}`);
  }
}

/** The caller as the actor of a write. `permit` is worked out again under the lock, as names may have moved on. */
export function actingAs(caller: Caller, permit: (entities: Entities) => Permit): Actor {
  return { type: 'caller', caller, recheck: (entities, now) => authorize(entities, caller, permit(entities), now) };
}
