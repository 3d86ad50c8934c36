import { type SqlBool, sql } from 'kysely';
import type { AccessRequest } from '../../../api/access-requests.js';
import { insertRows, updateRows } from '../../../core/db/bulk.js';
import type { Db } from '../../../core/db/tables.js';
import { lastResourcesOfDeleted } from '../../../core/delegation/deleted-volumes.js';
import { conflict, found } from '../../../core/errors/refusal.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { Permission, Scope } from '../../../policy/model/records.js';
import { LONGEST_WAIT_MS } from '../../registry/identities/lifecycle.js';
import { openedBy } from '../grants/grants.js';
import type { Person } from './people.js';

// No check reads a request, so requests are kept in PostgreSQL alone. They change only under the revision lock.

export interface Approval extends Person {
  readonly identityId: string;
  readonly at: number;
  readonly reason: string | null;
  /** Where it came from, for the conditions on the approver's permissions. */
  readonly address: string | null;
}

export interface RequestRow {
  id: string;
  identityId: string;
  /** That identity, and whoever had assumed its role to ask. */
  askerIds: readonly string[];
  scope: Scope;
  /** By name, as a volume group that does not exist must look like one that does. */
  target: string | null;
  permissions: readonly Permission[];
  ttlSeconds: number;
  reason: string;
  /** EXPIRED is never stored: see `stateOf`. */
  state: AccessRequest['state'];
  /** The most that its target has been seen to demand while it waited. */
  requiredApprovals: number;
  approvals: readonly Approval[];
  createdAt: Date;
  decidedAt: Date | null;
  decidedBy: string | null;
  decisionReason: string | null;
  accessPolicyId: string | null;
}

declare module '../../../core/db/tables.js' {
  interface Tables {
    accessRequests: RequestRow;
  }
}

export function stateOf({ state, createdAt }: RequestRow, now: number): AccessRequest['state'] {
  return state === 'PENDING' && Number(createdAt) <= now - LONGEST_WAIT_MS ? 'EXPIRED' : state;
}

/** The same as a condition for the database. */
export function inState(state: AccessRequest['state'], now: number) {
  const lapsed = sql`created_at <= ${new Date(now - LONGEST_WAIT_MS)}`;
  if (state === 'PENDING') return sql<SqlBool>`(state = 'PENDING' and not ${lapsed})`;
  return state === 'EXPIRED' ? sql<SqlBool>`(state = 'PENDING' and ${lapsed})` : sql<SqlBool>`state = ${state}`;
}

/** One that `visible` does not pass is answered as one that does not exist. */
export async function requestWithId(db: Db, id: string, visible = (_: RequestRow) => true): Promise<RequestRow> {
  const row = await db.selectFrom('accessRequests').selectAll().where('id', '=', id).executeTakeFirst();
  return found(row && visible(row) ? row : undefined, 'access request', id);
}

/** Gives a function that tells what an action on one of these requests is one on. A deleted volume is where it last lay. */
export async function resourcesOfRequests(db: Db, entities: Entities, requests: readonly RequestRow[]) {
  const names = requests.flatMap(({ scope, target }) => (scope === 'volume' && target !== null ? target : []));
  const deleted = await lastResourcesOfDeleted(db, entities, { names });
  return (request: RequestRow): string => {
    const last = request.scope === 'volume' ? deleted.get(request.target ?? '') : undefined;
    return last ?? openedBy(entities, request);
  };
}

export function requirePending(request: RequestRow, now: number): void {
  const state = stateOf(request, now);
  if (state !== 'PENDING') throw conflict('WRONG_STATE', `this request is ${state} already; a new one can be made`);
}

export async function insertRequest({ tx }: UnitOfWork, request: RequestRow): Promise<void> {
  await insertRows('access_requests', [{ ...request }]).execute(tx);
}

export async function updateRequest({ tx }: UnitOfWork, request: RequestRow): Promise<RequestRow> {
  await updateRows('access_requests', [{ ...request }]).execute(tx);
  return request;
}

/** Ends the wait, in the name of the write's actor. */
export function closeRequest(
  unit: UnitOfWork,
  request: RequestRow,
  state: 'APPROVED' | 'REJECTED' | 'CANCELLED',
  reason: string | undefined,
): Promise<RequestRow> {
  const decidedBy = unit.caller?.identityId ?? null;
  const decision = { state, decidedBy, decidedAt: new Date(unit.now), decisionReason: reason ?? null };
  return updateRequest(unit, { ...request, ...decision });
}

/** Each record holds all the terms, so that it can be read, and found by subject and volume, without the request. */
export function auditRequest(unit: UnitOfWork, action: string, request: RequestRow, more: object): void {
  const { id, identityId, scope, target, permissions, ttlSeconds } = request;
  const subject = { identity: unit.entities.identities.get(identityId)?.name ?? identityId };
  unit.audit(action, `accessrequest:${id}`, { subject, scope, target, permissions, ttlSeconds, ...more });
}
