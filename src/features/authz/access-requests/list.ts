import { sql } from 'kysely';
import type { AccessRequest, accessRequestEndpoints } from '../../../api/access-requests.js';
import type { QueryOf } from '../../../api/endpoint.js';
import { type Page, showTime } from '../../../api/fields.js';
import type { Visibility } from '../../../core/callers/visibility.js';
import { badCursor, decodeCursor, readShown, toPage } from '../../../core/db/listing.js';
import type { Db } from '../../../core/db/tables.js';
import { found } from '../../../core/errors/refusal.js';
import { resourceOfIdentity } from '../../../policy/model/resources.js';
import { approvalsRequiredOf } from './required-approvals.js';
import { inState, type RequestRow, requestWithId, resourcesOfRequests, stateOf } from './store.js';

/** What one caller sees of these requests: its own, and those whose AccessPolicy it could make or list. */
async function requestsSeenBy(db: Db, visibility: Visibility, requests: readonly RequestRow[]) {
  const { entities, caller, now } = visibility;
  const [grantable, listable] = [
    visibility.allowed('iam:CreateAccessPolicy'),
    visibility.listed('iam:ListAccessPolicies'),
  ];
  // Where a deleted volume lay matters only to a caller who sees the requests for some volumes, and not for others.
  const isRestricted = (grantable || listable) && !seesOnlyOwn(visibility);
  const resourceOf = await resourcesOfRequests(db, entities, isRestricted ? requests : []);
  const nameOf = (id: string) => entities.identities.get(id)?.name ?? id;
  const isOwn = (request: RequestRow) => request.identityId === caller.identityId;
  const onBoth = (onTarget?: (resource: string) => boolean, onAsker?: (resource: string) => boolean) => {
    return (request: RequestRow) =>
      (onTarget?.(resourceOf(request)) ?? true) &&
      (onAsker?.(resourceOfIdentity({ name: nameOf(request.identityId) })) ?? true);
  };
  const mayGrant = onBoth(grantable, visibility.unbarred('iam:CreateAccessPolicy'));
  const mayList = onBoth(listable, visibility.unbarred('iam:ListAccessPolicies', 'iam:GetAccessPolicy'));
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
  return requests.map((request) => ({
    request,
    isVisible: () => isOwn(request) || mayGrant(request) || mayList(request),
    isDecidable: () => decidable(request),
    show: () => show(request),
  }));
}

type SeenRequest = Awaited<ReturnType<typeof requestsSeenBy>>[number];

async function requestSeenBy(db: Db, visibility: Visibility, request: RequestRow): Promise<SeenRequest> {
  const [seen] = await requestsSeenBy(db, visibility, [request]);
  return seen as SeenRequest;
}

/** For the reply to a call that has just made or answered the request. */
export async function showRequest(db: Db, visibility: Visibility, request: RequestRow): Promise<AccessRequest> {
  return (await requestSeenBy(db, visibility, request)).show();
}

/** One that the caller may not see is answered as one that does not exist. */
export async function getRequest(db: Db, visibility: Visibility, id: string): Promise<AccessRequest> {
  const seen = await requestSeenBy(db, visibility, await requestWithId(db, id));
  return found(seen.isVisible() ? seen : undefined, 'access request', id).show();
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
  let select = db.selectFrom('accessRequests').selectAll();
  if (only === 'own' || seesOnlyOwn(visibility)) select = select.where('identityId', '=', caller.identityId);
  if (only === 'decidable') select = select.where(inState('PENDING', now));
  if (state) select = select.where(inState(state, now));
  if (identity) select = select.where('identityId', '=', entities.identityNamed(identity)?.id ?? '');

  const start = cursor === undefined ? undefined : positionIn(cursor);
  const visible = (seen: SeenRequest) => (only === 'decidable' ? seen.isDecidable() : seen.isVisible());
  const rows = await readShown(limit, { visible, narrow: async () => undefined }, async ({ count, last }) => {
    const after = last?.request ?? start;
    const rest = after ? select.where(sql<boolean>`(created_at, id) < (${after.createdAt}, ${after.id})`) : select;
    const batch = await rest.orderBy('createdAt', 'desc').orderBy('id', 'desc').limit(count).execute();
    return requestsSeenBy(db, visibility, batch);
  });
  const keyOf = ({ request }: SeenRequest) => [String(Number(request.createdAt)), request.id];
  return toPage(rows, limit, keyOf, (seen) => seen.show());
}
