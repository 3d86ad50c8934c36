import { checkApiAction } from '../../policy/decide/api-access.js';
import type { Verdict } from '../../policy/decide/evaluator.js';
import { type Asker, type Obstacle, Scope } from '../../policy/decide/scope.js';
import type { RequestContext } from '../../policy/documents/statement.js';
import { type Action, isSelfAction, type SelfAction } from '../../policy/model/actions.js';
import type { Entities } from '../../policy/model/entities.js';
import type { IdentityRecord } from '../../policy/model/records.js';
import { ANY_RESOURCE, resourceOfIdentity, typeOf } from '../../policy/model/resources.js';
import { type IdentityFault, identityFault } from '../../policy/model/status.js';
import { forbidden, type Refusal, unauthenticated } from '../errors/refusal.js';
import type { Caller, CallerActor } from './caller.js';

/** What a request needs to be allowed. */
export interface Permit {
  readonly action: Action;
  /** Stands in for `action` when the resource is the caller's own identity, unless a Deny covers `action` there. */
  readonly selfAction?: SelfAction | undefined;
  readonly resource?: string | undefined;
  /**
   * For a list that leaves out what the caller may not see: how its items' resources begin. The action is then needed
   * only on some of those.
   */
  readonly lists?: readonly string[] | undefined;
}

const BEFORE_PASSWORD_CHANGE: readonly Action[] = ['self:ChangePassword', 'self:Logout'];
const BEFORE_SECOND_FACTOR: readonly Action[] = ['self:ManageSecondFactor', 'self:Logout'];

const IDENTITY_REFUSALS: Record<IdentityFault, (name: string) => Refusal> = {
  IDENTITY_PENDING: (name) => forbidden('IDENTITY_PENDING', `"${name}" is waiting for approval`),
  IDENTITY_SUSPENDED: (name) => forbidden('IDENTITY_SUSPENDED', `"${name}" is suspended`),
  IDENTITY_REVOKED: (name) => unauthenticated('IDENTITY_REVOKED', `"${name}" is revoked`),
};

const unknownIdentity = () => unauthenticated('IDENTITY_UNKNOWN', 'the credential belongs to no identity');

export function requireActive(identity: IdentityRecord, now: number): void {
  const fault = identityFault(identity, now);
  if (fault) throw IDENTITY_REFUSALS[fault](identity.name);
}

/** The caller's identity, if it is ACTIVE and its credential still counts. */
export function admit(entities: Entities, caller: Caller, now: number): IdentityRecord {
  const identity = entities.identities.get(caller.identityId);
  if (!identity) throw unknownIdentity();
  // The identity's revocation is the cause of its credential's, so it is the one to name.
  if (identity.state !== 'REVOKED') caller.credential.verify(entities, now);
  requireActive(identity, now);
  return identity;
}

/** What conditions see of a caller's own request. Only a caller who is not on a connection has no address. */
export function contextOf({ address }: Pick<Caller, 'address'>): RequestContext {
  return address === null ? {} : { 'aws:SourceIp': address, 'aws:SecureTransport': true };
}

/** The caller as policies see it. Its identity is known, since it has been admitted. */
export function askerOf(entities: Entities, caller: Caller, now: number): Asker {
  const identity = entities.identities.get(caller.identityId);
  if (!identity) throw unknownIdentity();
  return { identity, context: contextOf(caller), now, sessionPolicy: caller.credential.sessionPolicy };
}

/** What an API action amounts to when it is done to oneself. A Deny of that holds for a manager too. */
const DONE_TO_ONESELF: Partial<Record<Action, SelfAction>> = {
  'iam:CreateAccessKey': 'self:ManageAccessKeys',
  'iam:UpdateAccessKey': 'self:ManageAccessKeys',
  'iam:DeleteAccessKey': 'self:ManageAccessKeys',
  'iam:IssueCertificate': 'self:RenewCertificate',
};

function judge(entities: Entities, caller: Caller, identity: IdentityRecord, permit: Permit, now: number): Verdict {
  const { action, selfAction, resource = ANY_RESOURCE } = permit;
  const { sessionPolicy } = caller.credential;
  const context = contextOf(caller);
  const ask = (asked: Action) =>
    checkApiAction(entities, { identity, action: asked, resource, context, now, sessionPolicy });
  const verdict = ask(action);
  const ownForm = verdict.effect === 'allow' ? DONE_TO_ONESELF[action] : selfAction;
  if (!ownForm || resource !== resourceOfIdentity(identity)) return verdict;
  return verdict.effect === 'allow' || verdict.effect === 'none' || ownForm === 'self:Read' ? ask(ownForm) : verdict;
}

/** Whether this asks for a list of which the caller may see some part. */
function listsSome(entities: Entities, caller: Caller, { action, resource, lists }: Permit, now: number): boolean {
  if (!lists || isSelfAction(action)) return false;
  const scope = new Scope(entities, askerOf(entities, caller, now), action);
  if (!lists.some((type) => scope.reaches(type))) return false;
  if (resource === undefined) return true;
  // A list about one thing, such as the volumes of an identity, is open to a scope that says nothing of such things.
  return !lists.includes(typeOf(resource)) && !scope.exceptionFor(resource) && !scope.leavesOut(resource);
}

const REGISTERED_TYPES = ['identity:', 'group:', 'policy:', 'volume:', 'volumegroup:'];

/** The change feed and an audit archive are of no use with a gap, so a Deny on any part refuses the whole. */
function keepsFromTheWhole(entities: Entities, caller: Caller, action: Action, now: number): Obstacle | undefined {
  if (action !== 'authz:FollowChanges' && action !== 'audit:Archive') return undefined;
  return new Scope(entities, askerOf(entities, caller, now), action).exceptionAmong(REGISTERED_TYPES);
}

/** For choosing between two ways forward. Use `authorize` to refuse. */
export function isAllowed(entities: Entities, caller: Caller, permit: Permit, now: number): boolean {
  return judge(entities, caller, admit(entities, caller, now), permit, now).effect === 'allow';
}

/** The password comes first, so that whoever chose it cannot enrol a second factor with it. */
function requireFirstSteps({ credential }: Caller, action: Action): void {
  if (credential.mustChangePassword) {
    if (BEFORE_PASSWORD_CHANGE.includes(action)) return;
    throw forbidden('PASSWORD_CHANGE_REQUIRED', 'change your password first');
  }
  if (credential.mustEnrollSecondFactor && !BEFORE_SECOND_FACTOR.includes(action)) {
    throw forbidden(
      'SECOND_FACTOR_REQUIRED',
      'enrol a second factor first, in the console or with `certgate second-factor enroll NAME`',
    );
  }
}

/** Gives the caller's identity, or throws the reason why it may not go ahead. */
export function authorize(entities: Entities, caller: Caller, permit: Permit, now: number): IdentityRecord {
  const identity = admit(entities, caller, now);
  const { action } = permit;
  requireFirstSteps(caller, action);
  const verdict = judge(entities, caller, identity, permit, now);
  const obstacle = verdict.effect === 'allow' ? keepsFromTheWhole(entities, caller, action, now) : verdict;
  if (!obstacle || listsSome(entities, caller, permit, now)) return identity;
  throw refusalOf(obstacle, identity, action);
}

export function refusalOf(
  found: Obstacle | { readonly effect: 'none' },
  { name, role }: IdentityRecord,
  action: Action,
): Refusal {
  switch (found.effect) {
    case 'none':
      return forbidden('NOT_ALLOWED', `"${name}" (${role}) is not allowed ${action}`);
    case 'deny':
      return forbidden('EXPLICIT_DENY', `the policy "${found.rule.id}" denies ${action} to "${name}"`);
    case 'error':
      return forbidden('EVALUATION_ERROR', `the policy "${found.rule.id}" cannot be evaluated for ${action}`);
  }
}

/** The caller as the actor of a write. `permit` is worked out again under the lock, as names may have moved on. */
export function actingAs(caller: Caller, permit: (entities: Entities) => Permit): CallerActor {
  return { type: 'caller', caller, recheck: (entities, now) => authorize(entities, caller, permit(entities), now) };
}
