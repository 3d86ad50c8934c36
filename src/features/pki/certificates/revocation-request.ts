import type { certificateEndpoints } from '../../../api/certificates.js';
import type { BodyOf, ReplyOf } from '../../../api/endpoint.js';
import { showTime } from '../../../api/fields.js';
import { requireCanManage } from '../../../core/delegation/credentials.js';
import { reachOf, showRemedied } from '../../../core/delegation/remedies.js';
import { conflict } from '../../../core/errors/refusal.js';
import type { CredentialKind } from '../../../core/lineage/credentials.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { identityResource } from '../../../policy/model/resources.js';
import { getCertificate } from './inventory.js';
import { revokeCompromised } from './key-compromise.js';
import { revokeCertificate } from './revoke.js';

type Api = typeof certificateEndpoints.revokeCertificate;

/** A routine revocation ends one certificate, so that renewal never causes an outage. A compromise ends far more. */
export async function revokeOnRequest(
  unit: UnitOfWork,
  kinds: readonly CredentialKind[],
  serial: string,
  { reason, since }: BodyOf<Api>,
): Promise<ReplyOf<Api>> {
  const { entities, tx, now } = unit;
  const { certificate: _, chain: __, ...shown } = await getCertificate(tx, entities, serial, now);
  const revoked = { ...shown, status: 'revoked' as const, revokedAt: showTime(now), revocationReason: reason };
  if (reason !== 'keyCompromise') {
    const certificate = entities.certificates.get(serial);
    if (!certificate) throw conflict('CERTIFICATE_EXPIRED', `the certificate ${serial} ended at ${shown.notAfter}`);
    revokeCertificate(unit, certificate, reason);
    return revoked;
  }

  // The route could not name the owner of a certificate that has left memory.
  unit.require('iam:RevokeCertificate', identityResource(entities, shown.identity));
  const owner = entities.identityNamed(shown.identity);
  if (owner && owner.id !== unit.caller?.identityId) requireCanManage(unit, owner);
  const remedied = await revokeCompromised(unit, kinds, {
    serial,
    since,
    mayReach: reachOf(unit, 'iam:RevokeCertificate'),
  });
  return { ...revoked, revokedAt: shown.revokedAt ?? revoked.revokedAt, ...showRemedied(unit, kinds, remedied) };
}
