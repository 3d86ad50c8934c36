import type { Config } from '../../../core/config/config.js';
import { certificates } from '../../../core/db/entity-tables.js';
import type { Db } from '../../../core/db/tables.js';
import { tooMany } from '../../../core/errors/refusal.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { IdentityRecord } from '../../../policy/model/records.js';

// Every node holds a certificate in memory, revoked or not, until some days after its end. So revoking frees nothing,
// and very short lives need a limit of their own.

interface Held {
  unexpired: number;
  recent: number;
}

/** By transaction and identity. Writes that share a commit do not see each other in the directory. */
const tallies = new WeakMap<Db, Map<string, Held>>();

function count({ entities, now }: UnitOfWork, identityId: string): Held {
  const held = { unexpired: 0, recent: 0 };
  const forgottenBefore = now - (certificates.forget?.byMs ?? 0);
  for (const { notAfter } of entities.certificates.findAll('identity', identityId)) {
    if (notAfter > now) held.unexpired++;
    if (notAfter >= forgottenBefore) held.recent++;
  }
  return held;
}

/** Counts one more certificate that an identity gets for itself, or refuses it. */
export function claimOwnCertificate(unit: UnitOfWork, config: Config, { id, name }: IdentityRecord): void {
  const tally = tallies.get(unit.tx) ?? new Map<string, Held>();
  const held = tally.get(id) ?? count(unit, id);
  tallies.set(unit.tx, tally.set(id, held));
  const refusal = (what: string, flag: string) =>
    tooMany(
      'TOO_MANY_CERTIFICATES',
      `"${name}" has ${what}, counting revoked ones, and gets no more for itself (${flag}); a manager can issue one`,
    );
  if (held.unexpired >= config.maxOwnCertificates) {
    throw refusal(`${held.unexpired} unexpired certificates`, '--max-own-certificates');
  }
  if (held.recent >= config.maxRecentCertificates) {
    throw refusal(`${held.recent} certificates that are unexpired or ended lately`, '--max-recent-certificates');
  }
  held.unexpired++;
  held.recent++;
}
