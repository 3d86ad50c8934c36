import type { CertificateRecord } from '../../policy/model/records.js';
import { certificateFault } from '../../policy/model/status.js';
import { unauthenticated } from '../errors/refusal.js';
import type { Credential } from './caller.js';

const DETAILS = {
  CERTIFICATE_UNKNOWN: 'is not known here',
  CERTIFICATE_REVOKED: 'is revoked',
  CERTIFICATE_EXPIRED: 'has expired',
};

const COMING_BACK = 'a person logs in again, and a machine runs `certgate enroll NAME --reenroll`';

export const CERTIFICATE = 'certificate';

export function certificateCredential({ id, obtainedBy, renewable }: CertificateRecord): Credential {
  return {
    type: CERTIFICATE,
    id,
    obtainedBy,
    renewable,
    verify(entities, now) {
      const certificate = entities.certificates.get(id);
      const fault = certificate ? certificateFault(entities, certificate, now) : 'CERTIFICATE_UNKNOWN';
      if (fault) throw unauthenticated(fault, `the certificate ${id} ${DETAILS[fault]}; ${COMING_BACK}`);
    },
  };
}
