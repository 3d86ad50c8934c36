import { randomUUID } from 'node:crypto';
import { sql } from 'kysely';
import type { accessRequestEndpoints } from '../../../api/access-requests.js';
import type { BodyOf } from '../../../api/endpoint.js';
import { DAY_MS } from '../../../api/time.js';
import { identities } from '../../../core/db/entity-tables.js';
import { tooMany } from '../../../core/errors/refusal.js';
import type { UnitOfWork, WriteRule } from '../../../core/writes/unit-of-work.js';
import { volumeNamed } from '../../registry/volumes/volumes.js';
import { targetAt } from '../grants/grants.js';
import { personBehind } from './people.js';
import { demandOn } from './required-approvals.js';
import {
  auditRequest,
  closeRequest,
  inState,
  insertRequest,
  type RequestRow,
  requestWithId,
  requirePending,
} from './store.js';

const MAX_WAITING = 10;
/** Each request notifies people, so asking and withdrawing in a loop is limited too. */
const MAX_A_DAY = 50;

async function requireWithinLimits({ tx, now }: UnitOfWork, identityId: string): Promise<void> {
  const { rows } = await sql<{ waiting: number; today: number }>`
    select count(*) filter (where ${inState('PENDING', now)}) as waiting,
      count(*) filter (where created_at > ${new Date(now - DAY_MS)}) as today
    from access_requests where identity_id = ${identityId}
  `.execute(tx);
  const { waiting = 0, today = 0 } = rows[0] ?? {};
  if (waiting >= MAX_WAITING) {
    throw tooMany('TOO_MANY_ACCESS_REQUESTS', `${waiting} requests of yours wait; cancel one, or wait for an answer`);
  }
  if (today >= MAX_A_DAY) {
    throw tooMany('TOO_MANY_ACCESS_REQUESTS', `you have made ${today} requests in 24 hours; ask again tomorrow`);
  }
}

export async function ask(
  unit: UnitOfWork,
  identityId: string,
  { scope, target: given, permissions, ttlSeconds, reason }: BodyOf<typeof accessRequestEndpoints.createAccessRequest>,
): Promise<RequestRow> {
  const target = targetAt(scope, given);
  // A check on oneself tells whether a volume exists. Nothing tells that of a volume group, so its name is not looked up.
  if (scope === 'volume' && target !== null) volumeNamed(unit.entities, target);
  await requireWithinLimits(unit, identityId);
  const request: RequestRow = {
    id: randomUUID(),
    identityId,
    askerIds: (await personBehind(unit, identityId)).actorIds,
    scope,
    target,
    permissions,
    ttlSeconds,
    reason,
    state: 'PENDING',
    requiredApprovals: demandOn(unit.entities, { scope, target }),
    approvals: [],
    createdAt: new Date(unit.now),
    decidedAt: null,
    decidedBy: null,
    decisionReason: null,
    accessPolicyId: null,
  };
  await insertRequest(unit, request);
  auditRequest(unit, 'self:RequestAccess', request, { reason });
  return request;
}

function withdraw(unit: UnitOfWork, request: RequestRow, reason?: string): Promise<RequestRow> {
  auditRequest(unit, 'self:CancelAccessRequest', request, { reason });
  return closeRequest(unit, request, 'CANCELLED', reason);
}

export async function cancel(unit: UnitOfWork, identityId: string, id: string): Promise<RequestRow> {
  const request = await requestWithId(unit.tx, id, (found) => found.identityId === identityId);
  requirePending(request, unit.now);
  return withdraw(unit, request);
}

export const cancelRequestsOfRevoked: WriteRule = async (unit) => {
  const revoked = unit
    .changes(identities)
    .flatMap(({ id, before, after }) => (before && before.state !== 'REVOKED' && after?.state === 'REVOKED' ? id : []));
  if (revoked.length === 0) return;
  const waiting = await unit.tx
    .selectFrom('accessRequests')
    .selectAll()
    .where(sql<boolean>`identity_id = any(${revoked})`)
    .where(inState('PENDING', unit.now))
    .execute();
  for (const request of waiting) await withdraw(unit, request, 'the identity was revoked');
};
