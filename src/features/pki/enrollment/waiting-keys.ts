import { sql } from 'kysely';
import type { QueryOf } from '../../../api/endpoint.js';
import type { enrollmentEndpoints, Reenrollment } from '../../../api/enrollment.js';
import { type Page, showTime } from '../../../api/fields.js';
import { isAllowed } from '../../../core/callers/authorize.js';
import type { Caller } from '../../../core/callers/caller.js';
import { pageInMemory } from '../../../core/db/listing.js';
import type { Core } from '../../../core/plugin/core.js';
import { identityResource } from '../../../policy/model/resources.js';
import { certificateFault, stateAt } from '../../../policy/model/status.js';
import type { ReenrollmentRow } from './tables.js';

/**
 * A thief's renewal also leaves a key that the identity "had", and the thief can revoke that certificate or let it
 * expire, so that no remedy marks it. So a key counts as the same only if it has a valid certificate, or if it has the
 * latest, that was never revoked, and no other has been revoked since, other than as superseded.
 */
async function historyOfKey({ db }: Core, { identityId, fingerprint }: ReenrollmentRow, now: number) {
  const { rows } = await sql<{ key: Reenrollment['key'] }>`
    with had as (
      select fingerprint, not_after, revoked_at, revocation_reason, lineage.created_at as issued_at
      from certificates join lineage using (id) where certificates.identity_id = ${identityId} and usage = 'client'
    )
    select case
      when count(*) = 0 then 'new'
      when bool_or(revocation_reason <> 'superseded') then 'revoked'
      when bool_or(revoked_at is null and not_after >= ${new Date(now)}) then 'same'
      when max(issued_at) filter (where revoked_at is null) >= (
        select greatest(max(issued_at), max(revoked_at) filter (where revocation_reason <> 'superseded')) from had
      ) then 'same'
      else 'earlier' end as key
    from had where fingerprint = ${fingerprint}
  `.execute(db);
  return rows[0]?.key ?? 'new';
}

/** What a manager weighs before approving: whether it is the machine's key, and whether the machine is still out there. */
async function describe(core: Core, row: ReenrollmentRow, now: number): Promise<Reenrollment[]> {
  const { entities } = core.replica;
  const identity = entities.identities.get(row.identityId);
  if (!identity) return [];
  const valid = entities.certificates
    .findAll('identity', identity.id)
    .filter((certificate) => certificate.usage === 'client' && !certificateFault(entities, certificate, now));
  const uses = await core.lastUses.read(valid.map(({ id }) => id));
  const lastUse = [...uses.values()].sort((a, b) => Number(b.usedAt) - Number(a.usedAt))[0];
  return [
    {
      identity: identity.name,
      kind: identity.kind,
      state: stateAt(identity, now),
      role: identity.role,
      fingerprint: row.fingerprint,
      key: await historyOfKey(core, row, now),
      from: row.address,
      requestedAt: showTime(Number(row.createdAt)),
      validCertificates: valid.length,
      lastUsedAt: showTime(lastUse ? Number(lastUse.usedAt) : null),
      lastUsedFrom: lastUse?.address ?? null,
    },
  ];
}

export async function listWaitingKeys(
  core: Core,
  caller: Caller,
  { identity: name, ...page }: QueryOf<typeof enrollmentEndpoints.listReenrollments>,
  now: number,
): Promise<Page<Reenrollment>> {
  const all = await core.db.selectFrom('reenrollments').selectAll().execute();
  const { entities } = core.replica;
  const wanted = name === undefined ? undefined : (entities.identityNamed(name)?.id ?? '');
  const visible = all.filter(({ identityId }) => {
    const identity = entities.identities.get(identityId);
    if (!identity || (wanted !== undefined && wanted !== identityId)) return false;
    const resource = identityResource(entities, identity.name);
    return isAllowed(entities, caller, { action: 'iam:GetIdentity', selfAction: 'self:Read', resource }, now);
  });
  const age = (row: ReenrollmentRow) => `${row.createdAt.toISOString()} ${row.identityId} ${row.fingerprint}`;
  const { items, nextCursor } = pageInMemory(visible, page, age, (row) => row);
  const described: Reenrollment[] = [];
  for (const row of items) described.push(...(await describe(core, row, now)));
  return { items: described, nextCursor };
}
