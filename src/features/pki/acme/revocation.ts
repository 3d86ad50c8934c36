import { z } from 'zod';
import { parseCertificate, REVOCATION_REASONS, type RevocationReason, sha256Hex } from '../../../../ca/index.js';
import { forbidden, invalid, notFound } from '../../../core/errors/refusal.js';
import { Reply } from '../../../core/plugin/route.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { CertificateRecord } from '../../../policy/model/records.js';
import { requireUnrevoked, revokeCertificate } from '../certificates/revoke.js';
import { writeAs } from './accounts.js';
import { base64url } from './jws.js';
import type { SignedRequest } from './requests.js';

/** The others speak of a CA, or belong to suspension. */
const REASONS: readonly RevocationReason[] = [
  'unspecified',
  'keyCompromise',
  'affiliationChanged',
  'superseded',
  'cessationOfOperation',
  'privilegeWithdrawn',
];

const fields = z.object({ certificate: base64url, reason: z.int().nullish() });

function readRevocation(request: SignedRequest) {
  const { certificate, reason: code } = request.payload(fields);
  const reason = REASONS.find((name) => REVOCATION_REASONS[name] === (code ?? 0));
  if (!reason) {
    const allowed = REASONS.map((name) => `${REVOCATION_REASONS[name]} (${name})`);
    throw invalid('BAD_REASON', `reason: must be one of ${allowed.join(', ')}`);
  }
  return { ...parseCertificate(Buffer.from(certificate, 'base64url')), reason };
}

/** By its hash, so that a forgery with one of our serials and the forger's key finds nothing. */
function issued(entities: Entities, der: Buffer): CertificateRecord {
  const certificate = entities.certificates.find('hash', sha256Hex(der));
  if (certificate) return certificate;
  throw notFound('CERTIFICATE_NOT_FOUND', 'the certificate was not issued here, or expired long ago');
}

/**
 * A revocation takes the writer's urgent queue, so the replica first refuses all that it can. A certificate's owner and
 * usage never change, and need no second look under the lock.
 */
const revoking = (der: Buffer, reason: RevocationReason) => (unit: UnitOfWork) =>
  revokeCertificate(unit, issued(unit.entities, der), reason);

/** An account answers for the kind of certificate that it can order: a server's cannot end its identity's access. */
async function revokeByAccount(request: SignedRequest): Promise<void> {
  const signer = await request.byAccount();
  const {
    account: { usage },
    identity,
  } = signer;
  const { der, reason } = readRevocation(request);
  const certificate = issued(request.core.replica.entities, der);
  if (certificate.identityId !== identity.id || certificate.usage !== usage) {
    throw forbidden('NOT_ALLOWED', `this account revokes only the ${usage} certificates of "${identity.name}"`);
  }
  requireUnrevoked(certificate);
  await writeAs(request.core, signer, revoking(der, reason), { ownerId: identity.id });
}

/** Whoever holds the key may end its certificate, whatever the identity's state or power. That only takes away. */
async function revokeByKey(request: SignedRequest): Promise<void> {
  const { replica, write } = request.core;
  const key = await request.byKey();
  const { der, spki, reason } = readRevocation(request);
  const certificate = issued(replica.entities, der);
  request.identityId = certificate.identityId;
  if (!key.spki.equals(spki)) throw forbidden('NOT_ALLOWED', "the request is not signed by the certificate's key");
  requireUnrevoked(certificate);
  const holder = { type: 'system', name: 'acme/key-holder', address: request.http.address } as const;
  await write(holder, revoking(der, reason), { ownerId: certificate.identityId });
}

/** RFC 8555 section 7.6. */
export async function revoke(request: SignedRequest): Promise<Reply> {
  await (request.jws.header.kid === undefined ? revokeByKey(request) : revokeByAccount(request));
  return new Reply(200);
}
