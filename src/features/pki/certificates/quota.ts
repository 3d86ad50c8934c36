import type { Config } from '../../../core/config/config.js';
import { certificates } from '../../../core/db/entity-tables.js';
import type { Db } from '../../../core/db/tables.js';
import { tooMany } from '../../../core/errors/refusal.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { IdentityRecord } from '../../../policy/model/records.js';

// Every node holds a certificate in memory, revoked or not, until some days after its end. So revoking frees nothing,
// and very short lives need a limit of their own.

interface Tally {
  unexpired: number;
  recent: number;
}

/** By transaction and identity. Writes that share a commit do not see each other in the entities. */
const tallies = new WeakMap<Db, Map<string, Tally>>();

function count({ entities, now }: UnitOfWork, identityId: string): Tally {
  const counts = { unexpired: 0, recent: 0 };
  const forgottenBefore = now - (certificates.forget?.byMs ?? 0);
  for (const { notAfter, cleared } of entities.certificates.findAll('identity', identityId)) {
    if (cleared) continue;
    if (notAfter > now) counts.unexpired++;
    if (notAfter >= forgottenBefore) counts.recent++;
  }
  return counts;
}

/** Counts one more certificate that an identity gets for itself, or refuses it. */
export function claimOwnCertificate(unit: UnitOfWork, config: Config, { id, name }: IdentityRecord): void {
  const tally = tallies.get(unit.tx) ?? new Map<string, Tally>();
  const counts = tally.get(id) ?? count(unit, id);
  tallies.set(unit.tx, tally.set(id, counts));
  const refusal = (what: string, flag: string) =>
    tooMany(
      'TOO_MANY_CERTIFICATES',
      `"${name}" has ${what}, counting revoked ones, and gets no more for itself (${flag}); ` +
        'stop the client that renews too often, and have a manager run `certgate identity reset-credentials`',
    );
  if (counts.unexpired >= config.maxOwnCertificates) {
    throw refusal(`${counts.unexpired} unexpired certificates`, '--max-own-certificates');
  }
  if (counts.recent >= config.maxRecentCertificates) {
    throw refusal(`${counts.recent} certificates that are unexpired or ended lately`, '--max-recent-certificates');
  }
  counts.unexpired++;
  counts.recent++;
}

/** Gives an identity its whole quota again. Only a manager's step may call this, or the quota would bound nothing. */
export function clearQuota(unit: UnitOfWork, identity: IdentityRecord): void {
  for (const { id } of unit.entities.certificates.findAll('identity', identity.id)) {
    const certificate = unit.current(certificates, id);
    if (certificate && !certificate.cleared) unit.put(certificates, { ...certificate, cleared: true });
  }
}
