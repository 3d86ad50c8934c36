import type { RevocationReason } from '../../../../ca/index.js';
import { CERTIFICATE } from '../../../core/callers/certificate-credential.js';
import { certificates, identities } from '../../../core/db/entity-tables.js';
import { type CredentialKind, requireCanManage } from '../../../core/delegation/credentials.js';
import { conflict } from '../../../core/errors/refusal.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { CertificateRecord } from '../../../policy/model/records.js';

function stageRevocation(
  unit: UnitOfWork,
  certificate: CertificateRecord,
  reason: RevocationReason,
): CertificateRecord {
  return unit.put(certificates, { ...certificate, revokedAt: unit.now, revocationReason: reason });
}

export function requireUnrevoked({ id, revokedAt }: CertificateRecord): void {
  if (revokedAt !== null) throw conflict('ALREADY_REVOKED', `the certificate ${id} is revoked already`);
}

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
  revoke: (unit, identity, which) =>
    unit.entities.certificates
      .findAll('identity', identity.id)
      .filter((certificate) => unit.current(certificates, certificate.id)?.revokedAt === null && which(certificate))
      .map((certificate) => stageRevocation(unit, certificate, 'privilegeWithdrawn').id),
};
