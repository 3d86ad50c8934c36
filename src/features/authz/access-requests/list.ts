import { sql } from 'kysely';
import type { AccessRequest, accessRequestEndpoints } from '../../../api/access-requests.js';
import type { QueryOf } from '../../../api/endpoint.js';
import { type Page, showTime } from '../../../api/fields.js';
import type { Visibility } from '../../../core/callers/visibility.js';
import { badCursor, decodeCursor, readShown, toPage } from '../../../core/db/listing.js';
import type { Db } from '../../../core/db/tables.js';
import { lastResourcesOfDeleted } from '../../../core/delegation/deleted-volumes.js';
import { resourceOfIdentity } from '../../../policy/model/resources.js';
import { approvalsRequiredOf } from './required-approvals.js';
import { inState, type RequestRow, resourceOfRequest, stateOf } from './store.js';

/** What one caller sees of requests: its own, and those whose AccessPolicy it could make or list. */
export async function requestsSeenBy(db: Db, visibility: Visibility) {
  const { entities, caller, now } = visibility;
  const deleted = seesOnlyOwn(visibility) ? new Map<string, string>() : await lastResourcesOfDeleted(db, entities);
  const nameOf = (id: string) => entities.identities.get(id)?.name ?? id;
  const isOwn = (request: RequestRow) => request.identityId === caller.identityId;
  const onBoth = (onTarget?: (resource: string) => boolean, onAsker?: (resource: string) => boolean) => {
    return (request: RequestRow) =>
      (onTarget?.(resourceOfRequest(entities, deleted, request)) ?? true) &&
      (onAsker?.(resourceOfIdentity({ name: nameOf(request.identityId) })) ?? true);
  };
  const mayGrant = onBoth(visibility.allowed('iam:CreateAccessPolicy'), visibility.unbarred('iam:CreateAccessPolicy'));
  const mayList = onBoth(
    visibility.listed('iam:ListAccessPolicies'),
    visibility.unbarred('iam:ListAccessPolicies', 'iam:GetAccessPolicy'),
  );
  const decidable = (request: RequestRow) =>
    stateOf(request, now) === 'PENDING' && !request.askerIds.includes(caller.identityId) && mayGrant(request);

  function show(request: RequestRow): AccessRequest {
    const { id, scope, target, ttlSeconds, reason, decisionReason, accessPolicyId } = request;
    const state = stateOf(request, now);
    const required = state === 'PENDING' ? approvalsRequiredOf(entities, request) : request.requiredApprovals;
    return {
      id,
      state,
      identity: nameOf(request.identityId),
      scope,
      target,
      permissions: [...request.permissions],
      ttlSeconds,
      reason,
      createdAt: request.createdAt.toISOString(),
      // It would tell the asker that a volume group exists, and which volumes lie in it.
      requiredApprovals: isOwn(request) ? null : required,
      approvals: request.approvals.map((one) => ({
        by: nameOf(one.identityId),
        at: showTime(one.at),
        reason: one.reason,
      })),
      decidedBy: request.decidedBy && nameOf(request.decidedBy),
      decidedAt: request.decidedAt?.toISOString() ?? null,
      decisionReason,
      accessPolicyId,
      decidable: decidable(request),
    };
  }
  const visible = (request: RequestRow) => isOwn(request) || mayGrant(request) || mayList(request);
  return { visible, decidable, show };
}

function seesOnlyOwn(visibility: Visibility): boolean {
  return !(['iam:CreateAccessPolicy', 'iam:ListAccessPolicies'] as const).some((action) =>
    ['volume:', 'volumegroup:'].some((type) => visibility.scope(action).reaches(type)),
  );
}

function positionIn(cursor: string): Pick<RequestRow, 'createdAt' | 'id'> {
  const [time = '', id = ''] = decodeCursor(cursor, 2);
  if (!/^\d{1,14}$/.test(time)) throw badCursor();
  return { createdAt: new Date(Number(time)), id };
}

export async function listRequests(
  db: Db,
  visibility: Visibility,
  { limit, cursor, state, identity, only }: QueryOf<typeof accessRequestEndpoints.listAccessRequests>,
): Promise<Page<AccessRequest>> {
  const { entities, caller, now } = visibility;
  const seen = await requestsSeenBy(db, visibility);
  let select = db.selectFrom('accessRequests').selectAll();
  if (only === 'own' || seesOnlyOwn(visibility)) select = select.where('identityId', '=', caller.identityId);
  if (only === 'decidable') select = select.where(inState('PENDING', now));
  if (state) select = select.where(inState(state, now));
  if (identity) select = select.where('identityId', '=', entities.identityNamed(identity)?.id ?? '');

  const start = cursor === undefined ? undefined : positionIn(cursor);
  const shown = { visible: only === 'decidable' ? seen.decidable : seen.visible, narrow: async () => undefined };
  const rows = await readShown<RequestRow>(limit, shown, ({ count, last }) => {
    const after = last ?? start;
    const rest = after ? select.where(sql<boolean>`(created_at, id) < (${after.createdAt}, ${after.id})`) : select;
    return rest.orderBy('createdAt', 'desc').orderBy('id', 'desc').limit(count).execute();
  });
  return toPage(rows, limit, ({ createdAt, id }) => [String(Number(createdAt)), id], seen.show);
}
