import type { Entities } from './entities.js';
import type { CertificateRecord, IdentityRecord, IdentityState } from './records.js';

export type IdentityFault = 'IDENTITY_PENDING' | 'IDENTITY_SUSPENDED' | 'IDENTITY_REVOKED';
export type CertificateFault = 'CERTIFICATE_REVOKED' | 'CERTIFICATE_EXPIRED';

const FAULTS: Record<IdentityState, IdentityFault | undefined> = {
  PENDING_APPROVAL: 'IDENTITY_PENDING',
  ACTIVE: undefined,
  SUSPENDED: 'IDENTITY_SUSPENDED',
  REVOKED: 'IDENTITY_REVOKED',
};

/** The state that counts now: a person whose source no longer vouches for them is suspended, without any write. */
export function stateAt(identity: IdentityRecord, now: number): IdentityState {
  const lapsed = identity.vouchedUntil !== null && identity.vouchedUntil <= now;
  return identity.state === 'ACTIVE' && lapsed ? 'SUSPENDED' : identity.state;
}

export function identityFault(identity: IdentityRecord, now: number): IdentityFault | undefined {
  return FAULTS[stateAt(identity, now)];
}

export function certificateFault(
  entities: Entities,
  certificate: CertificateRecord,
  now: number,
): CertificateFault | undefined {
  const issuer = entities.authorities.get(certificate.authorityId);
  if (certificate.revokedAt !== null || !issuer || issuer.state === 'revoked') return 'CERTIFICATE_REVOKED';
  return certificate.notAfter < now ? 'CERTIFICATE_EXPIRED' : undefined;
}
