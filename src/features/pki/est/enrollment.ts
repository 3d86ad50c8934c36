import { parseCertificate, readCertificates, readCsr, type VerifiedCsr } from '../../../../ca/index.js';
import type { Actor } from '../../../core/callers/caller.js';
import { conflict, forbidden } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import type { Reply } from '../../../core/plugin/route.js';
import { certificateFault } from '../../../policy/model/status.js';
import { renewCertificate } from '../certificates/renew.js';
import { enroll, nameIn } from '../enrollment/enroll.js';
import { enrollmentProgress } from '../enrollment/progress.js';
import { certificatesReply, textReply } from './messages.js';

const RETRY_AFTER_SECONDS = 30;

/** The leaf alone (RFC 7030 section 4.2.3). Its chain is in cacerts. */
const issuedReply = (pem: string) => certificatesReply(pem, 'application/pkcs7-mime; smime-type=certs-only');

/** An EST client takes any 200 for a usable certificate. */
function stillCounts({ replica: { entities }, clock }: Core, pem: string): boolean {
  const { serial } = parseCertificate(Buffer.concat(readCertificates(pem)));
  const record = entities.certificates.get(serial);
  return record !== undefined && certificateFault(entities, record, clock()) === undefined;
}

/** RFC 7030 section 4.2.1. The client repeats its request until the enrolment has been approved. */
export async function simpleEnroll(
  core: Core,
  actor: Actor,
  request: { csr: VerifiedCsr; token: string | undefined; address: string | null },
): Promise<Reply> {
  const name = nameIn(request.csr);
  const id = await core.write(actor, (unit) => enroll(unit, core.authority, { ...request, name }));
  const { identity, state, fingerprint, certificate } = await enrollmentProgress(core, id);
  if (state === 'PENDING_APPROVAL') {
    const waiting = `"${identity}" is waiting for approval, with the key ${fingerprint}`;
    return textReply(202, waiting, { 'retry-after': String(RETRY_AFTER_SECONDS) });
  }
  if (state !== 'ACTIVE') throw forbidden(`IDENTITY_${state}`, `"${identity}" is ${state}`);
  if (certificate && stillCounts(core, certificate)) return issuedReply(certificate);
  throw conflict(
    'ENROLLMENT_ENDED',
    'the certificate of this enrolment is revoked or expired; re-enrol with a valid one, or ask a manager for another',
  );
}

/** RFC 7030 section 4.2.2. As in every renewal, the CSR gives only the key. */
export async function simpleReenroll(core: Core, asker: Parameters<typeof renewCertificate>[1], csr: Buffer) {
  const { certificate } = await renewCertificate(core, asker, () => ({ spki: readCsr(csr).spki }));
  return issuedReply(certificate);
}
