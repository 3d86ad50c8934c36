import { sql } from 'kysely';
import { certificates } from '../../../core/db/entity-tables.js';
import { applyRemedy, type Remedied, type Remedy } from '../../../core/delegation/remedies.js';
import { type CredentialKind, credentialFilters, findCredentials } from '../../../core/lineage/credentials.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { compromisedKeys } from './compromised-keys.js';
import { alreadyRevoked } from './revoke.js';

const REASON = 'keyCompromise';

export interface Report extends Pick<Remedy, 'since' | 'mayReach'> {
  /** The actor's right to revoke this certificate has been checked. It may have expired, or been revoked before. */
  readonly serial: string;
  /** The reporter has signed with the key, and so speaks for every certificate of it. */
  readonly provedPossession?: boolean;
}

interface KeyUse {
  readonly id: string;
  readonly identityId: string;
  readonly fingerprint: string;
  readonly revocationReason: string | null;
}

async function certificatesWithSameKey({ tx }: UnitOfWork, serial: string): Promise<KeyUse[]> {
  const { rows } = await sql<KeyUse>`
    select id, identity_id, fingerprint, revocation_reason from certificates
    where fingerprint = (select fingerprint from certificates where id = ${serial})
  `.execute(tx);
  return rows;
}

/** One that was revoked for another reason keeps its date, and gets the graver reason. */
async function markCompromised(unit: UnitOfWork, uses: readonly KeyUse[]): Promise<void> {
  const longExpired: string[] = [];
  for (const { id } of uses.filter(({ revocationReason }) => revocationReason !== REASON)) {
    const record = unit.current(certificates, id);
    if (record)
      unit.put(certificates, { ...record, revokedAt: record.revokedAt ?? unit.now, revocationReason: REASON });
    else longExpired.push(id);
  }
  await sql`
    update certificates set revoked_at = coalesce(revoked_at, ${new Date(unit.now)}), revocation_reason = ${REASON}
    where id = any(${longExpired})
  `.execute(unit.tx);
}

/**
 * Revokes every certificate for a compromised key, ends all that descends from them, and bars the key for good.
 *
 * Anyone who has seen a CSR can get a certificate of their own for its key. So a certificate of another identity is
 * taken only if the reporter holds the key, or could have revoked that certificate too.
 */
export async function revokeCompromised(
  unit: UnitOfWork,
  kinds: readonly CredentialKind[],
  { serial, provedPossession, since, mayReach }: Report,
): Promise<Remedied> {
  const { entities, now } = unit;
  const uses = await certificatesWithSameKey(unit, serial);
  const reported = uses.find(({ id }) => id === serial);
  if (!reported) throw new Error(`the certificate ${serial} is not stored`);
  const subjects = new Set(
    [...new Set(uses.map(({ identityId }) => identityId))].filter((id) => {
      const owner = entities.identities.get(id);
      return id === reported.identityId || provedPossession || (owner && mayReach(owner));
    }),
  );
  const taken = uses.filter(({ identityId }) => subjects.has(identityId));
  const takenIds = new Set(taken.map(({ id }) => id));
  const outOfReach = await findCredentials(unit.tx, kinds, now, {
    where: [
      credentialFilters.withIds(uses.flatMap(({ id }) => (takenIds.has(id) ? [] : id))),
      credentialFilters.works(now),
    ],
  });

  await markCompromised(unit, taken);
  const distrusts: Remedy['distrusts'] = ({ id }) => takenIds.has(id);
  const outcome = await applyRemedy(unit, kinds, {
    subjects: [...subjects],
    distrusts,
    since,
    mayReach,
    cause: REASON,
  });
  const remaining = [...new Map([...outOfReach, ...outcome.remaining].map((one) => [one.id, one])).values()];

  const { fingerprint } = reported;
  const earlier = unit.current(compromisedKeys, fingerprint);
  const nothingNew = outcome.ended.length + remaining.length === 0 && earlier?.unfinished === false;
  if (reported.revocationReason === REASON && nothingNew) throw alreadyRevoked(serial);
  const createdAt = earlier?.createdAt ?? now;
  unit.put(compromisedKeys, { id: fingerprint, serial, unfinished: remaining.length > 0, createdAt });
  unit.audit('iam:RevokeCertificate', `identity:${entities.identities.get(reported.identityId)?.name}`, {
    serial,
    reason: REASON,
    fingerprint,
    ended: outcome.ended.length,
    remaining: remaining.length,
  });
  return { ended: outcome.ended, remaining };
}
