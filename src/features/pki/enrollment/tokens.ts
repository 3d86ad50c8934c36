import { hash, randomBytes, randomUUID } from 'node:crypto';
import { sql } from 'kysely';
import type { BodyOf } from '../../../api/endpoint.js';
import type { EnrollmentToken, enrollmentEndpoints } from '../../../api/enrollment.js';
import type { Page, PageQuery } from '../../../api/fields.js';
import { actingAs } from '../../../core/callers/authorize.js';
import type { Actor, Caller } from '../../../core/callers/caller.js';
import type { Visibility } from '../../../core/callers/visibility.js';
import { deleteRows } from '../../../core/db/bulk.js';
import { pageInMemory } from '../../../core/db/listing.js';
import type { Db } from '../../../core/db/tables.js';
import { obtainCredential } from '../../../core/delegation/credentials.js';
import { requireCanGive } from '../../../core/delegation/powers.js';
import { forbidden, found, invalid } from '../../../core/errors/refusal.js';
import type { CredentialKind } from '../../../core/lineage/credentials.js';
import { recordLineage } from '../../../core/lineage/store.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { effectivePermissionsOf, viewOf } from '../../../policy/decide/effective-permissions.js';
import type { Entities } from '../../../policy/model/entities.js';
import { groupResource, identityResource } from '../../../policy/model/resources.js';
import { groupNamed } from '../../registry/groups/groups.js';
import { callingIdentity } from '../../registry/identities/lookup.js';
import { reenrollable } from './reenrollment.js';
import type { TokenRow } from './tables.js';

const KIND = 'enrollmentToken';

/** The secret is 256 random bits, so a fast hash is enough. */
const hashOf = (secret: string) => hash('sha256', secret);

function show(entities: Entities, row: TokenRow): EnrollmentToken {
  const { id, namePattern, kind, maxUses, uses } = row;
  return {
    id,
    identity: row.identityId && (entities.identities.get(row.identityId)?.name ?? row.identityId),
    namePattern,
    kind,
    groups: entities.groupNames(row.groupIds),
    maxUses,
    uses,
    expiresAt: row.expiresAt.toISOString(),
    createdBy: entities.identities.get(row.makerId)?.name ?? row.makerId,
    createdAt: row.createdAt.toISOString(),
  };
}

/** A bound token is as good as a credential for its identity, so its maker must be able to obtain one. */
function bindTo(unit: UnitOfWork, name: string, namePattern: string) {
  if (namePattern !== '*')
    throw invalid('INVALID_REQUEST', 'namePattern: a token that is bound to an identity has none');
  const resource = identityResource(unit.entities, name);
  unit.require('iam:ApproveIdentity', resource);
  unit.require('iam:IssueCertificate', resource);
  const identity = reenrollable(unit.entities, name);
  if (!obtainCredential(unit, identity).renewable) {
    throw forbidden('NOT_RENEWABLE', "a login's credential cannot be traded for a token that enrols its own identity");
  }
  return { identityId: identity.id, namePattern: identity.name, kind: identity.kind };
}

export async function createToken(
  unit: UnitOfWork,
  maker: Caller,
  { identity, groups, maxUses, ttlSeconds, ...asked }: BodyOf<typeof enrollmentEndpoints.createEnrollmentToken>,
): Promise<EnrollmentToken & { token: string }> {
  const { entities, now } = unit;
  const { obtainedBy } = obtainCredential(unit, callingIdentity(entities, maker));
  const enrols = identity === undefined ? { ...asked, identityId: null } : bindTo(unit, identity, asked.namePattern);
  const { namePattern, kind } = enrols;
  for (const group of groups) unit.require('iam:AddGroupMember', groupResource(entities, group));
  const groupIds = [...new Set(groups.map((group) => groupNamed(entities, group).id))];
  requireCanGive(
    unit,
    effectivePermissionsOf(viewOf(entities), { groupIds }).possible,
    'those who enrol with the token',
  );

  const token = `cget_${randomBytes(32).toString('hex')}`;
  const row: TokenRow = {
    id: randomUUID(),
    secretHash: hashOf(token),
    ...enrols,
    groupIds,
    maxUses,
    uses: 0,
    expiresAt: new Date(now + ttlSeconds * 1000),
    makerId: maker.identityId,
    makerAddress: maker.address,
    obtainedBy: [...obtainedBy],
    createdAt: new Date(now),
  };
  await unit.tx.insertInto('enrollmentTokens').values(row).execute();
  recordLineage(unit, { kind: KIND, id: row.id, identityId: maker.identityId, obtainedBy });
  unit.audit('iam:CreateEnrollmentToken', `enrollmenttoken:${row.id}`, {
    identity,
    namePattern,
    kind,
    groups,
    maxUses,
    ttlSeconds,
  });
  return { ...show(entities, row), token };
}

/** A token is a credential of its maker. */
export async function listTokens(db: Db, visibility: Visibility, page: PageQuery): Promise<Page<EnrollmentToken>> {
  const { entities, caller } = visibility;
  const [listed, mentioned] = [
    visibility.identitiesListed('iam:ListEnrollmentTokens'),
    visibility.identitiesIn('iam:ListEnrollmentTokens'),
  ];
  const passes = (id: string | null, visible: typeof listed) => {
    const identity = id === caller.identityId ? undefined : entities.identities.get(id ?? '');
    return !identity || !visible || visible(identity);
  };
  const all = await db.selectFrom('enrollmentTokens').selectAll().execute();
  const rows = all.filter(({ makerId, identityId }) => passes(makerId, listed) && passes(identityId, mentioned));
  const age = ({ createdAt, id }: TokenRow) => `${createdAt.toISOString()} ${id}`;
  return pageInMemory(rows, page, age, (row) => show(entities, row));
}

export async function deleteToken(unit: UnitOfWork, id: string): Promise<void> {
  const deleted = await unit.tx.deleteFrom('enrollmentTokens').where('id', '=', id).returning('id').executeTakeFirst();
  found(deleted, 'enrollment token', id);
  unit.audit('iam:DeleteEnrollmentToken', `enrollmenttoken:${id}`);
}

export function findToken(db: Db, secret: string): Promise<TokenRow | undefined> {
  return db
    .selectFrom('enrollmentTokens')
    .selectAll()
    .where('secretHash', '=', hashOf(secret.trim()))
    .executeTakeFirst();
}

/** A token acts for its maker, and can do only what the maker still may. */
export function makerOf({ id, makerId, makerAddress, obtainedBy }: TokenRow, requestAddress: string | null): Actor {
  // The row was read under the revision lock, so there is nothing more to verify.
  const credential = { type: KIND, id, obtainedBy, renewable: true, verify() {} };
  const maker = { identityId: makerId, credential, address: makerAddress };
  return { ...actingAs(maker, () => ({ action: 'iam:CreateEnrollmentToken' })), requestAddress };
}

export const tokenKind: CredentialKind = {
  name: KIND,
  listAction: 'iam:ListEnrollmentTokens',
  // It is always its maker's own.
  sharesSecret: false,
  rows: () => ({
    from: sql`enrollment_tokens`,
    identityId: 'maker_id',
    otherOwnerId: 'identity_id',
    spent: 'uses >= max_uses',
  }),
  async end({ tx }, tokens) {
    const ids = tokens.map(({ id }) => id);
    await deleteRows('enrollment_tokens', ids).execute(tx);
    return ids;
  },
};
