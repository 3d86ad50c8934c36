import { randomUUID } from 'node:crypto';
import { sql } from 'kysely';
import { identities } from '../../../core/db/entity-tables.js';
import type { CredentialKind } from '../../../core/lineage/credentials.js';
import { recordLineage } from '../../../core/lineage/store.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { IdentityRecord } from '../../../policy/model/records.js';

// A manager trusts an enrolment because a known person asked for it. So it descends from that person's credential, and
// the certificate descends from it.

export function recordSponsorship(unit: UnitOfWork, machine: IdentityRecord): string {
  const id = randomUUID();
  recordLineage(unit, { kind: 'sponsorship', id, identityId: machine.id, obtainedBy: [] });
  return id;
}

/** Ending one drops the key that waits. The identity goes on waiting without a key, until it lapses. */
export const sponsorshipKind: CredentialKind = {
  name: 'sponsorship',
  listAction: 'iam:ListIdentities',
  sharesSecret: false,
  rows: () => ({
    from: sql`enrollments join identities machine on machine.id = identity_id
      where sponsorship_id is not null and machine.state = 'PENDING_APPROVAL'`,
    id: 'sponsorship_id',
    obtainedBy: `'{}'`,
    expiresAt: 'null',
  }),
  async end(unit, sponsorships) {
    const ended: string[] = [];
    for (const { id, identityId } of sponsorships) {
      const machine = unit.current(identities, identityId);
      if (machine?.state !== 'PENDING_APPROVAL') continue;
      unit.put(identities, { ...machine, fingerprint: null, enrolledFrom: null, sponsor: null });
      ended.push(id);
    }
    await sql`delete from enrollments where sponsorship_id = any(${ended})`.execute(unit.tx);
    return ended;
  },
};
