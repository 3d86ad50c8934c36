import type { IssuedCertificate } from '../../../api/certificates.js';
import type { Actor, Caller } from '../../../core/callers/caller.js';
import { CERTIFICATE } from '../../../core/callers/certificate-credential.js';
import { forbidden } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import { callingIdentity } from '../../registry/identities/lookup.js';
import { type CertificateRequest, obtainCertificate } from './issue.js';

/** Gives the caller of a certificate another. The request is read only once the caller is known to be one. */
export function renewCertificate(
  { write, authority }: Core,
  { actor, caller }: { actor: Actor; caller?: Caller | undefined },
  readRequest: () => CertificateRequest,
): Promise<IssuedCertificate> {
  if (caller?.credential.type !== CERTIFICATE) {
    throw forbidden('CERTIFICATE_REQUIRED', 'only a certificate can be renewed; call the mTLS listener with it');
  }
  const request = readRequest();
  return write(actor, (unit) => obtainCertificate(unit, authority, callingIdentity(unit.entities, caller), request), {
    shared: true,
  });
}
