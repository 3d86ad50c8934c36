import { type RawBuilder, type SqlBool, sql } from 'kysely';
import type { Credential, CredentialKindName } from '../../api/credentials.js';
import { showTime } from '../../api/fields.js';
import type { ListAction } from '../../policy/model/actions.js';
import type { Entities } from '../../policy/model/entities.js';
import { identities } from '../db/entity-tables.js';
import type { Filter } from '../db/listing.js';
import type { Db } from '../db/tables.js';
import type { UnitOfWork } from '../writes/unit-of-work.js';

/** A credential that has not been ended, of any kind. */
export interface StoredCredential {
  readonly kind: CredentialKindName;
  readonly id: string;
  readonly identityId: string;
  /** A second identity that it belongs to: the one that a token is bound to, or the holder of an assumed role. */
  readonly otherOwnerId: string | null;
  /** The other identities that may hold a copy. Unlike `obtainedBy`, it leaves out one who only approved. */
  readonly copyHolders: readonly string[];
  readonly obtainedBy: readonly string[];
  readonly parentId: string | null;
  readonly parentKind: CredentialKindName | null;
  readonly approvedTemporarily: boolean;
  /** False once it has expired or is used up. */
  readonly works: boolean;
  readonly createdAt: Date;
  readonly expiresAt: Date | null;
  readonly lastUsedAt: Date | null;
}

/** Where the credentials of one kind are stored, as SQL over the rows of `from`. */
export interface CredentialRows {
  /** A table, with any join or `where` that it needs. */
  readonly from: RawBuilder<unknown>;
  /** Each is the column of that name unless given. */
  readonly id?: string;
  readonly identityId?: string;
  readonly obtainedBy?: string;
  readonly expiresAt?: string;
  readonly otherOwnerId?: string;
  /** Whether it is of no more use, though it has not expired. */
  readonly spent?: string;
}

/** One way of proving an identity. Every kind is listed and ended by the same code, through this. */
export interface CredentialKind {
  readonly name: CredentialKindName;
  /** What it takes to see another identity's. */
  readonly listAction: ListAction;
  /** Whoever obtains one for another identity chooses its secret, or is shown it. */
  readonly sharesSecret: boolean;
  rows(now: Date): CredentialRows;
  /** Gives the ids of those that this write had not ended already. */
  end(unit: UnitOfWork, credentials: readonly StoredCredential[]): string[] | Promise<string[]>;
}

/** SQL for the credentials of all these kinds that have not been ended. */
export function unendedCredentials(kinds: readonly CredentialKind[], now: number): RawBuilder<unknown> {
  const selects = kinds.map((kind) => {
    const rows = kind.rows(new Date(now));
    const { id = 'id', identityId = 'identity_id', obtainedBy = 'obtained_by', expiresAt = 'expires_at' } = rows;
    const { otherOwnerId = 'null', spent = 'false' } = rows;
    const columns = `${id} as id, ${identityId} as identity_id, ${otherOwnerId}::text collate "C" as other_owner_id,
      ${obtainedBy}::text[] as copy_holders, ${expiresAt}::timestamptz as expires_at, ${spent} as spent`;
    return sql`select ${sql.lit(kind.name)}::text as kind, ${sql.raw(columns)} from ${rows.from}`;
  });
  return sql`(${sql.join(selects, sql` union all `)})`;
}

/** In a filter, `stored` is the credential and `lineage` its record. */
export const credentialFilters = {
  works: (now: number) =>
    sql<SqlBool>`(not stored.spent and (stored.expires_at is null or stored.expires_at > ${new Date(now)}))`,
  withIds: (ids: readonly string[]) => sql<SqlBool>`stored.id = any(${ids})`,
  of: (ids: readonly string[]) => sql<SqlBool>`stored.identity_id = any(${ids})`,
  ownedBy: (id: string) => sql<SqlBool>`(stored.identity_id = ${id} or stored.other_owner_id = ${id})`,
  obtainedBy: (id: string) => sql<SqlBool>`lineage.obtained_by && ${[id]}`,
};

export interface CredentialQuery {
  readonly where: readonly Filter[];
  /** Gives only so many, newest first. */
  readonly limit?: number;
}

export async function findCredentials(
  db: Db,
  kinds: readonly CredentialKind[],
  now: number,
  { where, limit }: CredentialQuery,
): Promise<StoredCredential[]> {
  // Ending must find a credential even if its record has been lost. A page is read along the records' index.
  const join = limit === undefined ? sql`left join` : sql`join`;
  const { rows } = await sql<StoredCredential>`
    select stored.kind, stored.id, stored.identity_id, stored.other_owner_id, stored.copy_holders, stored.expires_at,
      ${credentialFilters.works(now)} as works,
      coalesce(lineage.obtained_by, stored.copy_holders) as obtained_by,
      coalesce(lineage.approved_temporarily, false) as approved_temporarily,
      coalesce(lineage.created_at, 'epoch') as created_at,
      lineage.parent_id, (select kind from lineage parent where parent.id = lineage.parent_id) as parent_kind,
      (select used_at from credential_uses where id = stored.id) as last_used_at
    from ${unendedCredentials(kinds, now)} stored ${join} lineage on lineage.id = stored.id
    where ${sql.join(
      where.filter((filter) => !!filter),
      sql` and `,
    )}
    order by lineage.created_at desc, lineage.id desc limit ${limit ?? null}
  `.execute(db);
  return rows;
}

export function showCredential(entities: Entities, credential: StoredCredential): Credential {
  const nameOf = (id: string) => entities.identities.get(id)?.name ?? id;
  const { kind, id, parentId, parentKind, expiresAt, lastUsedAt } = credential;
  return {
    kind,
    id,
    identity: nameOf(credential.identityId),
    obtainedBy: credential.obtainedBy.map(nameOf),
    parent: parentId,
    parentKind,
    createdAt: showTime(Number(credential.createdAt)),
    expiresAt: showTime(expiresAt && Number(expiresAt)),
    lastUsedAt: showTime(lastUsedAt && Number(lastUsedAt)),
  };
}

/** An audit record has to fit in a request, or it could never be archived. */
const IDS_PER_RECORD = 1000;

/** Ends credentials of any kinds, and records that under each identity with a cause such as `identityRevoked`. */
export async function endCredentials(
  unit: UnitOfWork,
  kinds: readonly CredentialKind[],
  credentials: readonly StoredCredential[],
  cause: string,
): Promise<void> {
  for (const kind of kinds) {
    const ofKind = credentials.filter((credential) => credential.kind === kind.name);
    if (ofKind.length === 0) continue;
    const ended = new Set(await kind.end(unit, ofKind));
    const byOwner = new Map<string, string[]>();
    for (const { id, identityId } of ofKind) {
      if (!ended.has(id)) continue;
      if (!byOwner.get(identityId)?.push(id)) byOwner.set(identityId, [id]);
    }
    for (const [ownerId, ids] of byOwner) {
      const { name } = unit.current(identities, ownerId) ?? unit.entities.identities.get(ownerId) ?? { name: ownerId };
      for (let at = 0; at < ids.length; at += IDS_PER_RECORD) {
        const details = { kind: kind.name, ids: ids.slice(at, at + IDS_PER_RECORD), cause };
        unit.audit('iam:RevokeCredentials', `identity:${name}`, details);
      }
    }
  }
}
