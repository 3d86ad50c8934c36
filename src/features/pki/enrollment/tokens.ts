import { hash, randomBytes, randomUUID } from 'node:crypto';
import type { BodyOf } from '../../../api/endpoint.js';
import type { EnrollmentToken, enrollmentEndpoints } from '../../../api/enrollment.js';
import type { Page, PageQuery } from '../../../api/fields.js';
import { actingAs } from '../../../core/callers/authorize.js';
import type { Actor, Caller } from '../../../core/callers/caller.js';
import { deleteRows } from '../../../core/db/bulk.js';
import { pageInMemory } from '../../../core/db/listing.js';
import type { Db } from '../../../core/db/tables.js';
import { type CredentialKind, obtainCredential } from '../../../core/delegation/credentials.js';
import { requireCanGive } from '../../../core/delegation/powers.js';
import { found } from '../../../core/errors/refusal.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { effectivePermissionsOf, viewOf } from '../../../policy/decide/effective-permissions.js';
import type { Entities } from '../../../policy/model/entities.js';
import { groupResource } from '../../../policy/model/resources.js';
import { groupNamed } from '../../registry/groups/groups.js';
import { callingIdentity } from '../../registry/identities/lookup.js';
import type { TokenRow } from './tables.js';

const KIND = 'enrollmentToken';

/** The secret is 256 random bits, so a fast hash is enough. */
const hashOf = (secret: string) => hash('sha256', secret);

function show(entities: Entities, row: TokenRow): EnrollmentToken {
  const { id, namePattern, kind, maxUses, uses } = row;
  return {
    id,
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

export async function createToken(
  unit: UnitOfWork,
  maker: Caller,
  { namePattern, kind, groups, maxUses, ttlSeconds }: BodyOf<typeof enrollmentEndpoints.createEnrollmentToken>,
): Promise<EnrollmentToken & { token: string }> {
  const { entities, now } = unit;
  const { obtainedBy } = obtainCredential(unit, callingIdentity(entities, maker));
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
    namePattern,
    kind,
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
  unit.audit('iam:CreateEnrollmentToken', `enrollmenttoken:${row.id}`, {
    namePattern,
    kind,
    groups,
    maxUses,
    ttlSeconds,
  });
  return { ...show(entities, row), token };
}

export async function listTokens(db: Db, entities: Entities, page: PageQuery): Promise<Page<EnrollmentToken>> {
  const rows = await db.selectFrom('enrollmentTokens').selectAll().execute();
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
export function makerOf({ id, makerId, makerAddress, obtainedBy }: TokenRow): Actor {
  // The row was read under the revision lock, so there is nothing more to verify.
  const credential = { type: KIND, id, obtainedBy, renewable: true, verify() {} };
  return actingAs({ identityId: makerId, credential, address: makerAddress }, () => ({
    action: 'iam:CreateEnrollmentToken',
  }));
}

export const tokenKind: CredentialKind = {
  name: KIND,
  async revoke({ tx }, identity, which) {
    const made = await tx.selectFrom('enrollmentTokens').selectAll().where('makerId', '=', identity.id).execute();
    const ids = made.filter(which).map(({ id }) => id);
    if (ids.length > 0) await deleteRows('enrollment_tokens', ids).execute(tx);
    return ids;
  },
};
