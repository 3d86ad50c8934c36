import { type SqlBool, sql } from 'kysely';
import type { credentialEndpoints } from '../../../api/credentials.js';
import type { QueryOf, ReplyOf } from '../../../api/endpoint.js';
import type { Caller } from '../../../core/callers/caller.js';
import { Visibility } from '../../../core/callers/visibility.js';
import { badCursor, decodeCursor, readShown, toPage } from '../../../core/db/listing.js';
import { forbidden } from '../../../core/errors/refusal.js';
import type { CredentialKind } from '../../../core/lineage/credentials.js';
import {
  credentialFilters,
  findCredentials,
  type StoredCredential,
  showCredential,
} from '../../../core/lineage/credentials.js';
import { visibleCredentials } from '../../../core/lineage/visibility.js';
import type { Core } from '../../../core/plugin/core.js';
import { ofVisibleOwners } from '../../../core/plugin/visible-lists.js';
import { effectivePermissionsOf, includesAction, viewOf } from '../../../policy/decide/effective-permissions.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { callingIdentity } from '../../registry/identities/lookup.js';

type Query = QueryOf<typeof credentialEndpoints.listCredentials>;
type Place = readonly [createdAt: string, id: string];

const placeOf = ({ createdAt, id }: StoredCredential): Place => [String(Number(createdAt)), id];

function placeIn(cursor: string): Place {
  const [createdAt = '', id = ''] = decodeCursor(cursor, 2);
  if (!/^\d{1,14}$/.test(createdAt)) throw badCursor();
  return [createdAt, id];
}

const olderThan = ([createdAt, id]: Place) =>
  sql<SqlBool>`(lineage.created_at, lineage.id) < (${new Date(Number(createdAt))}, ${id})`;

/** The filters of a query. Someone who may list nobody else's credentials is held to their own. */
function filtersOf(
  { replica: { entities }, credentialKinds }: Core,
  caller: Caller,
  { identity, obtainedBy }: Query,
  now: number,
) {
  const idOf = (name: string) => entities.identityNamed(name)?.id ?? '';
  const { possible } = effectivePermissionsOf(viewOf(entities), callingIdentity(entities, caller));
  const ownOnly = !credentialKinds.some(({ listAction }) => includesAction(possible, listAction));
  if (ownOnly && identity !== undefined && idOf(identity) !== caller.identityId) {
    throw forbidden('NOT_ALLOWED', 'you may list only your own credentials; leave identity out');
  }
  const ownerId = ownOnly ? caller.identityId : identity && idOf(identity);
  return [
    credentialFilters.works(now),
    ...(ownerId === undefined ? [] : [sql<SqlBool>`lineage.identity_id = ${ownerId}`]),
    ...(obtainedBy === undefined ? [] : [credentialFilters.obtainedBy(idOf(obtainedBy))]),
  ];
}

async function workingParents({ db, credentialKinds }: Core, credentials: readonly StoredCredential[], now: number) {
  const ids = credentials.flatMap(({ parentId }) => parentId ?? []);
  const where = [credentialFilters.withIds(ids), credentialFilters.works(now)];
  return new Set((await findCredentials(db, credentialKinds, now, { where })).map(({ id }) => id));
}

export async function listCredentials(
  core: Core,
  caller: Caller,
  query: Query,
  now: number,
): Promise<ReplyOf<typeof credentialEndpoints.listCredentials>> {
  const { db, replica, credentialKinds, lastUses } = core;
  const kinds = credentialKinds.filter(({ name }) => query.kind === undefined || name === query.kind);
  const filters = filtersOf(core, caller, query, now);
  const start = query.cursor === undefined ? undefined : placeIn(query.cursor);
  const visibility = new Visibility(replica.entities, caller, now);
  const visible = visibleCredentials(visibility, kinds);
  const ownersOf = (kind: CredentialKind) => visibility.identitiesListed(kind.listAction);
  const narrow = async () => {
    const tests = kinds.map(ownersOf);
    const anyVisible = (owner: IdentityRecord) =>
      owner.id === caller.identityId || tests.some((test) => test?.(owner) ?? true);
    return ofVisibleOwners(visibility, anyVisible, 'stored.identityId');
  };
  const shown = await readShown<StoredCredential>(
    query.limit,
    visible && { visible, narrow },
    ({ count, last, narrowed }) => {
      const after = last ? placeOf(last) : start;
      return findCredentials(db, kinds, now, {
        where: [...filters, after && olderThan(after), narrowed],
        limit: count,
      });
    },
  );
  const uses = await lastUses.read(shown.slice(0, query.limit).map(({ id }) => id));
  const working = await workingParents(core, shown, now);
  return toPage(shown, query.limit, placeOf, (credential) => ({
    ...showCredential(replica.entities, { ...credential, lastUsedAt: uses.get(credential.id)?.usedAt ?? null }),
    parentEnded: credential.parentId !== null && !working.has(credential.parentId),
  }));
}
