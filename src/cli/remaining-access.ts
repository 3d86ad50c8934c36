import type { AccessPolicy } from '../api/access-policies.js';
import type { AccessPath } from '../api/reviews.js';
import type { Permission } from '../policy/model/records.js';
import { ApiError, allItems, type Client } from '../sdk/client/index.js';

/** An AccessPolicy or a statement that gives some of what a deleted AccessPolicy gave. */
export interface RemainingAccess extends Pick<AccessPath, 'type' | 'id' | 'sid' | 'group'> {
  readonly permissions: Permission[];
}

/** Undefined if the caller may not ask. Deleting an AccessPolicy does not take the right to read. */
export async function ifPermitted<T>(asking: Promise<T>): Promise<T | undefined> {
  try {
    return await asking;
  } catch (error) {
    if (error instanceof ApiError && error.status === 403) return undefined;
    throw error;
  }
}

async function gather<T>(page: Parameters<typeof allItems<T>>[0]): Promise<T[]> {
  const items: T[] = [];
  for await (const item of allItems(page)) items.push(item);
  return items;
}

/** What an AccessPolicy reached: volumes, and the volume group around them. Undefined for the whole system. */
type Place = { readonly volumes: ReadonlySet<string>; readonly volumeGroup: string | undefined } | undefined;

async function placeOf(client: Client, { scope, target }: AccessPolicy): Promise<Place> {
  if (target === null) return undefined;
  if (scope === 'volume') {
    const volume = await ifPermitted(client.getVolume({ name: target }));
    return { volumes: new Set([target]), volumeGroup: volume?.volumeGroup };
  }
  const inside = await ifPermitted(
    gather((cursor) => client.listVolumes({ volumeGroup: target, cursor, limit: 1000 })),
  );
  return { volumes: new Set(inside?.map(({ name }) => name)), volumeGroup: target };
}

/** The subject's own AccessPolicies. They count also while it is suspended, or is a group without members. */
async function otherGrants(client: Client, { subject }: AccessPolicy, place: Place): Promise<RemainingAccess[]> {
  const grants = await gather((cursor) => client.listAccessPolicies({ ...subject, cursor, limit: 1000 }));
  const overlaps = ({ scope, target }: AccessPolicy) =>
    !place || target === null || (scope === 'volume' ? place.volumes.has(target) : target === place.volumeGroup);
  return grants
    .filter((grant) => overlaps(grant) && (grant.expiresAt === null || Date.parse(grant.expiresAt) > Date.now()))
    .map(({ id, permissions }) => ({ type: 'accessPolicy', id, permissions }));
}

/** What a review finds: also documents, and what comes through an identity's groups. */
async function reviewedPaths(client: Client, deleted: AccessPolicy, place: Place): Promise<RemainingAccess[]> {
  const { subject, scope, target } = deleted;
  const ofIdentity = 'identity' in subject;
  // No review is of a group, but that of a volume says through which group each member reaches it.
  const name = ofIdentity ? subject.identity : scope === 'volume' && target;
  if (!name) return [];
  const review = ofIdentity ? client.reviewIdentity : client.reviewVolume;
  const items = await gather((cursor) => review({ name, cursor, limit: 1000 }));
  return items
    .filter(({ volume }) => !place || place.volumes.has(volume))
    .flatMap(({ via }) => via)
    .filter(({ effect, group }) => effect === 'allow' && (ofIdentity || group === subject.group))
    .map(({ type, id, sid, group, permissions }) => ({ type, id, sid, group, permissions }));
}

/** What still gives the subject of a deleted AccessPolicy any of its permissions there, as far as the caller may see. */
export async function remainingAccess(client: Client, deleted: AccessPolicy): Promise<RemainingAccess[]> {
  const place = await placeOf(client, deleted);
  const found = await Promise.all(
    [otherGrants, reviewedPaths].map((find) => ifPermitted(find(client, deleted, place))),
  );
  const byRule = new Map<string, RemainingAccess>();
  for (const path of found.flatMap((paths) => paths ?? [])) {
    const key = path.type === 'accessPolicy' ? path.id : JSON.stringify([path.id, path.sid, path.group]);
    const known = byRule.get(key);
    const given = [...path.permissions, ...(known?.permissions ?? [])];
    const permissions = deleted.permissions.filter((permission) => given.includes(permission));
    if (permissions.length > 0) byRule.set(key, { ...(known ?? path), permissions });
  }
  return [...byRule.values()];
}
