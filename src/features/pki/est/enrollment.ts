import { readCsr } from '../../../../ca/index.js';
import type { Actor } from '../../../core/callers/caller.js';
import { conflict, forbidden, Refusal } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import type { Reply } from '../../../core/plugin/route.js';
import { renewCertificate } from '../certificates/renew.js';
import { type EnrollmentRequest, enroll, nameIn } from '../enrollment/enroll.js';
import { enrollmentProgress } from '../enrollment/progress.js';
import { certificatesReply, textReply } from './messages.js';

const RETRY_AFTER_SECONDS = 30;

/** The leaf alone (RFC 7030 section 4.2.3). Its chain is in cacerts. */
const issuedReply = (pem: string) => certificatesReply(pem, 'application/pkcs7-mime; smime-type=certs-only');

/** A label (RFC 7030 section 3.2.2) under which simpleenroll asks for an identity that exists. */
export const REENROLL_ROOT = '/.well-known/est/reenroll';

const COMING_BACK = `to re-enrol, send the request to ${REENROLL_ROOT}/simpleenroll, or with a token bound to the identity`;

function inEstWords(error: unknown): never {
  const isAboutName = error instanceof Refusal && ['NAME_TAKEN', 'NAME_REVOKED'].includes(error.code);
  throw isAboutName ? conflict(error.code, `${error.message}. With EST, ${COMING_BACK}`) : error;
}

/** RFC 7030 section 4.2.1. The client repeats its request until the enrolment has been approved. */
export async function simpleEnroll(
  core: Core,
  actor: Actor,
  request: Pick<EnrollmentRequest, 'csr' | 'token' | 'address' | 'reenroll'>,
): Promise<Reply> {
  const name = nameIn(request.csr);
  const id = await core.write(actor, (unit) => enroll(unit, core.authority, { ...request, name })).catch(inEstWords);
  const { identity, state, fingerprint, certificate, certificateStatus } = await enrollmentProgress(core, id);
  if (state === 'PENDING_APPROVAL') {
    const waiting = `"${identity}" is waiting for approval, with the key ${fingerprint}`;
    return textReply(202, waiting, { 'retry-after': String(RETRY_AFTER_SECONDS) });
  }
  if (state !== 'ACTIVE') throw forbidden(`IDENTITY_${state}`, `"${identity}" is ${state}`);
  // An EST client takes any 200 for a usable certificate.
  if (certificate && certificateStatus === 'valid') return issuedReply(certificate);
  throw conflict('ENROLLMENT_ENDED', `the certificate of this enrolment is ${certificateStatus}; ${COMING_BACK}`);
}

/** RFC 7030 section 4.2.2. As in every renewal, the CSR gives only the key. */
export async function simpleReenroll(core: Core, asker: Parameters<typeof renewCertificate>[1], csr: Buffer) {
  const { certificate } = await renewCertificate(core, asker, () => ({ spki: readCsr(csr).spki }));
  return issuedReply(certificate);
}
