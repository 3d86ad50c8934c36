import { sql } from 'kysely';
import type { RevocationReason } from '../../../../ca/index.js';
import { CERTIFICATE } from '../../../core/callers/certificate-credential.js';
import { certificates, identities } from '../../../core/db/entity-tables.js';
import { requireCanManage } from '../../../core/delegation/credentials.js';
import { conflict } from '../../../core/errors/refusal.js';
import type { CredentialKind } from '../../../core/lineage/credentials.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { CertificateRecord } from '../../../policy/model/records.js';

function stageRevocation(
  unit: UnitOfWork,
  certificate: CertificateRecord,
  reason: RevocationReason,
): CertificateRecord {
  return unit.put(certificates, { ...certificate, revokedAt: unit.now, revocationReason: reason });
}

export const alreadyRevoked = (serial: string) =>
  conflict('ALREADY_REVOKED', `the certificate ${serial} is revoked already`);

export function requireUnrevoked({ id, revokedAt }: CertificateRecord): void {
  if (revokedAt !== null) throw alreadyRevoked(id);
}

/** Ends this certificate alone. A compromised key takes `revokeCompromised`. */
export function revokeCertificate(
  unit: UnitOfWork,
  certificate: CertificateRecord,
  reason: RevocationReason,
): CertificateRecord {
  const owner = unit.current(identities, certificate.identityId);
  if (owner && owner.id !== unit.caller?.identityId) requireCanManage(unit, owner);
  requireUnrevoked(certificate);
  unit.audit('iam:RevokeCertificate', `identity:${owner?.name}`, { serial: certificate.id, reason });
  return stageRevocation(unit, certificate, reason);
}

export const certificateKind: CredentialKind = {
  name: CERTIFICATE,
  listAction: 'iam:ListCertificates',
  sharesSecret: false,
  rows: (now) => ({
    // Those that nodes still hold in memory, so that a node whose clock is behind refuses one that has just expired.
    from: sql`certificates
      where revoked_at is null and not_after > ${new Date(Number(now) - (certificates.forget?.byMs ?? 0))}`,
    expiresAt: 'not_after',
    spent: `authority_id in (select id from authorities where state = 'revoked')`,
  }),
  end: (unit, credentials) =>
    credentials.flatMap(({ id }) => {
      const certificate = unit.current(certificates, id);
      return certificate?.revokedAt === null ? stageRevocation(unit, certificate, 'privilegeWithdrawn').id : [];
    }),
};
