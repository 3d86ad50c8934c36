import { randomBytes } from 'node:crypto';
import { type SqlBool, sql } from 'kysely';
import type { AcmeBinding, acmeEndpoints } from '../../../api/acme.js';
import type { BodyOf, QueryOf, ReplyOf } from '../../../api/endpoint.js';
import type { Page } from '../../../api/fields.js';
import type { Caller } from '../../../core/callers/caller.js';
import type { Visibility } from '../../../core/callers/visibility.js';
import { deleteRows } from '../../../core/db/bulk.js';
import type { Keyring } from '../../../core/db/keyring.js';
import { badCursor, decodeCursor, readShown, toPage } from '../../../core/db/listing.js';
import { seal, unseal } from '../../../core/db/sealing.js';
import { obtainCredential, requireCanManage } from '../../../core/delegation/credentials.js';
import { requireNotDenied } from '../../../core/delegation/restrictions.js';
import { forbidden, found } from '../../../core/errors/refusal.js';
import type { CredentialKind } from '../../../core/lineage/credentials.js';
import { recordLineage } from '../../../core/lineage/store.js';
import type { Core } from '../../../core/plugin/core.js';
import { shownByOwner } from '../../../core/plugin/visible-lists.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { resourceOfIdentity } from '../../../policy/model/resources.js';
import { identityNamed, unrevoked } from '../../registry/identities/lookup.js';
import { orderableNames } from './names.js';
import type { AccountRow, BindingRow } from './tables.js';
import { urlsFor } from './urls.js';

export const ACME_BINDING = 'acmeBinding';

type Api = typeof acmeEndpoints;

const placeOf = (id: string) => `acme_bindings/${id}`;

export function hmacKeyOf(keyring: Keyring, id: string, sealedKey: string): Buffer {
  return unseal(keyring.data, placeOf(id), sealedKey);
}

/** A binding's id begins with its identity's, so that a route can name its resource without a query. */
export function ownerOf(entities: Entities, bindingId: string): IdentityRecord | undefined {
  return entities.identities.get(bindingId.replace(/_.*/s, ''));
}

function show(entities: Entities, row: BindingRow, account: AccountRow | undefined, now: number): AcmeBinding {
  const nameOf = (id: string) => entities.identities.get(id)?.name ?? id;
  const whileUnused = Number(row.expiresAt) <= now ? 'expired' : 'unused';
  return {
    id: row.id,
    identity: nameOf(row.identityId),
    usage: row.usage,
    status: account?.status === 'valid' ? 'bound' : (account?.status ?? whileUnused),
    expiresAt: row.expiresAt.toISOString(),
    createdBy: nameOf(row.makerId),
    createdAt: row.createdAt.toISOString(),
    account: account
      ? { fingerprint: account.fingerprint, contact: account.contact, createdAt: account.createdAt.toISOString() }
      : null,
  };
}

export async function createBinding(
  unit: UnitOfWork,
  { config, keyring }: Core,
  maker: Caller,
  fields: BodyOf<Api['createAcmeBinding']>,
): Promise<ReplyOf<Api['createAcmeBinding']>> {
  const { entities, now } = unit;
  const identity = unrevoked(identityNamed(entities, fields.identity));
  // A binding is a standing order for certificates.
  requireNotDenied(unit, 'iam:IssueCertificate', resourceOfIdentity(identity));
  const { obtainedBy, renewable } = obtainCredential(unit, identity);
  if (!renewable) throw forbidden('NOT_RENEWABLE', "a login's credential cannot be traded for an ACME binding");
  const { ttlSeconds, usage = identity.dnsNames.length > 0 ? 'server' : 'client' } = fields;
  const id = `${identity.id}_${randomBytes(8).toString('hex')}`;
  // Hex digits are base64url too. They need no padding, and never begin with a dash that a client takes for a flag.
  const hmacKey = randomBytes(32).toString('hex');
  const row: BindingRow = {
    id,
    identityId: identity.id,
    usage,
    sealedKey: seal(keyring.data, placeOf(id), Buffer.from(hmacKey, 'base64url')),
    obtainedBy: [...obtainedBy],
    makerId: maker.identityId,
    expiresAt: new Date(now + ttlSeconds * 1000),
    createdAt: new Date(now),
  };
  await unit.tx.insertInto('acmeBindings').values(row).execute();
  recordLineage(unit, { kind: ACME_BINDING, id, identityId: identity.id, obtainedBy });
  unit.audit('iam:CreateAcmeBinding', `identity:${identity.name}`, { id, usage, ttlSeconds });
  const names = orderableNames(entities, identity, usage);
  return { ...show(entities, row, undefined, now), hmacKey, directoryUrl: urlsFor(config).to('directory'), names };
}

function after(cursor: string) {
  const [createdAt = '', id] = decodeCursor(cursor, 2);
  if (!/^\d{1,14}$/.test(createdAt)) throw badCursor();
  return sql<SqlBool>`(created_at, id) > (${new Date(Number(createdAt))}, ${id})`;
}

export async function listBindings(
  { db, replica: { entities }, clock }: Core,
  visibility: Visibility,
  { identity, limit, cursor }: QueryOf<Api['listAcmeBindings']>,
): Promise<Page<AcmeBinding>> {
  let query = db.selectFrom('acmeBindings').selectAll().orderBy('createdAt').orderBy('id');
  if (identity !== undefined) query = query.where('identityId', '=', entities.identityNamed(identity)?.id ?? '');
  if (cursor !== undefined) query = query.where(after(cursor));
  const shown = shownByOwner(visibility, visibility.identitiesListed('iam:ListAcmeBindings'));
  const rows = await readShown<BindingRow>(limit, shown, ({ count, last, narrowed }) => {
    const rest = last ? query.where(sql<SqlBool>`(created_at, id) > (${last.createdAt}, ${last.id})`) : query;
    return (narrowed ? rest.where(narrowed) : rest).limit(count).execute();
  });
  const listed = sql<SqlBool>`id = any(${rows.map(({ id }) => id)})`;
  const accounts = await db.selectFrom('acmeAccounts').selectAll().where(listed).execute();
  const accountOf = new Map(accounts.map((account) => [account.id, account]));
  return toPage(
    rows,
    limit,
    ({ createdAt, id }) => [String(Number(createdAt)), id],
    (row) => show(entities, row, accountOf.get(row.id), clock()),
  );
}

export async function deleteBinding(unit: UnitOfWork, id: string): Promise<void> {
  const deleted = await unit.tx.deleteFrom('acmeBindings').where('id', '=', id).returning('id').executeTakeFirst();
  const owner = found(deleted && ownerOf(unit.entities, id), 'ACME binding', id);
  if (owner.id !== unit.caller?.identityId) requireCanManage(unit, owner);
  unit.audit('iam:DeleteAcmeBinding', `identity:${owner.name}`, { id });
}

/** A binding's account and orders go with its row. */
export const bindingKind: CredentialKind = {
  name: ACME_BINDING,
  listAction: 'iam:ListAcmeBindings',
  sharesSecret: true,
  rows: () => ({
    from: sql`acme_bindings`,
    expiresAt: 'case when sealed_key is not null then expires_at end',
    spent: `id in (select id from acme_accounts where status <> 'valid')`,
  }),
  async end({ tx }, bindings) {
    const ids = bindings.map(({ id }) => id);
    await deleteRows('acme_bindings', ids).execute(tx);
    return ids;
  },
};
