import { contextOf } from '../../../core/callers/authorize.js';
import type { Caller } from '../../../core/callers/caller.js';
import { requireNotDenied } from '../../../core/delegation/restrictions.js';
import { deniesNewGrants } from '../../../core/delegation/touches.js';
import { conflict, forbidden } from '../../../core/errors/refusal.js';
import { UnitOfWork, type WriteRule } from '../../../core/writes/unit-of-work.js';
import { Scope } from '../../../policy/decide/scope.js';
import type { GrantRecord, IdentityRecord } from '../../../policy/model/records.js';
import { resourceOfIdentity } from '../../../policy/model/resources.js';
import { stateAt } from '../../../policy/model/status.js';
import { recordGiver } from '../assignments/record.js';
import { createGrant, openedBy } from '../grants/grants.js';
import { couldBeAmong, couldBeOnePerson, personBehind } from './people.js';
import { approvalsRequiredOf } from './required-approvals.js';
import {
  type Approval,
  auditRequest,
  closeRequest,
  type RequestRow,
  requestWithId,
  requirePending,
  resourcesOfRequests,
  updateRequest,
} from './store.js';

const GRANTING = 'iam:CreateAccessPolicy';

export interface Answer {
  readonly caller: Caller;
  readonly id: string;
  readonly reason: string | undefined;
  /** The delegation rules, by which a grant is judged. */
  readonly judge: WriteRule;
}

function askerOf({ entities }: UnitOfWork, { identityId }: RequestRow): IdentityRecord {
  const asker = entities.identities.get(identityId);
  if (!asker) throw new Error('an access request belongs to no identity');
  return asker;
}

function grantFor(unit: UnitOfWork, request: RequestRow): GrantRecord {
  const { id, scope, target, permissions, ttlSeconds } = request;
  const subject = { identity: askerOf(unit, request).name };
  const expiresAt = unit.now + ttlSeconds * 1000;
  return createGrant(unit, { subject, scope, target, permissions: [...permissions], expiresAt }, id);
}

function hasTarget({ entities }: UnitOfWork, { scope, target }: RequestRow): boolean {
  return target === null || !!(scope === 'volume' ? entities.volumes : entities.volumeGroups).find('name', target);
}

/** A write that makes the request's grant, and is never stored. */
function trialOf(unit: UnitOfWork, request: RequestRow): UnitOfWork {
  const trial = new UnitOfWork(unit.entities, unit.tx, unit.actor, unit.now);
  grantFor(trial, request);
  return trial;
}

/** Gives a request that waits, if the caller could make its grant. */
async function requestToDecide(unit: UnitOfWork, { id, judge }: Answer): Promise<RequestRow> {
  const request = await requestWithId(unit.tx, id);
  const resourceOf = await resourcesOfRequests(unit.tx, unit.entities, [request]);
  unit.require(GRANTING, resourceOf(request));
  // The trial finds this Deny too. But not every request gets a trial, and its earlier refusals would name the asker.
  requireNotDenied(unit, GRANTING, resourceOfIdentity(askerOf(unit, request)), 'the identity that asks');
  requirePending(request, unit.now);
  if (hasTarget(unit, request)) await judge(trialOf(unit, request));
  return request;
}

/** An approval counts only while its giver is ACTIVE and may make the grant, wherever the target lies now. */
async function stillCounts(unit: UnitOfWork, request: RequestRow, approval: Approval): Promise<boolean> {
  const { entities, now } = unit;
  const isActive = (id: string) => {
    const actor = entities.identities.get(id);
    return actor !== undefined && stateAt(actor, now) === 'ACTIVE';
  };
  const identity = entities.identities.get(approval.identityId);
  if (!identity || !approval.actorIds.every(isActive)) return false;
  const scope = new Scope(entities, { identity, context: contextOf(approval), now }, GRANTING);
  return scope.allows(openedBy(entities, request)) && !(await deniesNewGrants(scope, trialOf(unit, request)));
}

function requireGrantable(unit: UnitOfWork, request: RequestRow): void {
  const asker = askerOf(unit, request);
  const [name, state] = [asker.name, stateAt(asker, unit.now)];
  if (state !== 'ACTIVE')
    throw conflict('WRONG_STATE', `"${name}" is ${state}; resume it first, or reject the request`);
  if (!hasTarget(unit, request)) {
    throw conflict(
      'REQUEST_TARGET_MISSING',
      `"${request.target}" does not exist; create it first, or reject the request`,
    );
  }
}

export async function approve(unit: UnitOfWork, answer: Answer): Promise<RequestRow> {
  const { caller, reason } = answer;
  const request = await requestToDecide(unit, answer);
  const person = await personBehind(unit, caller.identityId);
  if (couldBeAmong(person, request.askerIds)) {
    throw forbidden(
      'OWN_REQUEST',
      'you made this request, or whoever did had a hand in your credential; another approver must answer it',
    );
  }
  requireGrantable(unit, request);
  const earlier: Approval[] = [];
  for (const approval of request.approvals) if (await stillCounts(unit, request, approval)) earlier.push(approval);
  if (earlier.some((approval) => couldBeOnePerson(approval, person))) {
    throw forbidden(
      'SAME_APPROVER',
      "you gave the first approval, or you and its giver had a hand in one another's credential; " +
        'another approver must give the second',
    );
  }

  const { identityId, address } = caller;
  const approvals = [...earlier, { ...person, identityId, address, at: unit.now, reason: reason ?? null }];
  const requiredApprovals = approvalsRequiredOf(unit.entities, request);
  const approved = { ...request, approvals, requiredApprovals };
  const missingApprovals = Math.max(0, requiredApprovals - approvals.length);
  auditRequest(unit, 'iam:ApproveAccessRequest', request, { reason, missingApprovals });
  if (missingApprovals > 0) return updateRequest(unit, approved);

  const grant = grantFor(unit, request);
  for (const approval of earlier) {
    recordGiver(unit, { kind: 'grant', subjectId: grant.subjectId, objectId: grant.id }, approval.identityId);
  }
  return closeRequest(unit, { ...approved, accessPolicyId: grant.id }, 'APPROVED', reason);
}

export async function reject(unit: UnitOfWork, answer: Answer): Promise<RequestRow> {
  const request = await requestToDecide(unit, answer);
  if (request.identityId === answer.caller.identityId) {
    throw forbidden('OWN_REQUEST', 'you made this request; cancel it instead');
  }
  auditRequest(unit, 'iam:RejectAccessRequest', request, { reason: answer.reason });
  return closeRequest(unit, request, 'REJECTED', answer.reason);
}
