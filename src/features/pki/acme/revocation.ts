import { z } from 'zod';
import { parseCertificate, REVOCATION_REASONS, type RevocationReason, sha256Hex } from '../../../../ca/index.js';
import { certificateCredential } from '../../../core/callers/certificate-credential.js';
import { reachOf } from '../../../core/delegation/remedies.js';
import { forbidden, invalid, notFound } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import { Reply } from '../../../core/plugin/route.js';
import { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { CertificateRecord } from '../../../policy/model/records.js';
import { certificateFault, identityFault } from '../../../policy/model/status.js';
import { type Report, revokeCompromised } from '../certificates/key-compromise.js';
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

/** A revocation goes ahead of other writes, so the replica first refuses all that it can. */
const URGENT = { action: 'iam:RevokeCertificate' } as const;

/** The holder of a key reaches other identities only as far as its certificate could through the API. */
function reachOfKeyHolder({ entities, tx, now }: UnitOfWork, certificate: CertificateRecord): Report['mayReach'] {
  const caller = { identityId: certificate.identityId, credential: certificateCredential(certificate), address: null };
  const owner = entities.identities.get(certificate.identityId);
  const works = owner && !identityFault(owner, now) && !certificateFault(entities, certificate, now);
  if (!works || certificate.usage !== 'client') return () => false;
  return reachOf(new UnitOfWork(entities, tx, { type: 'caller', caller, recheck() {} }, now), URGENT.action);
}

/** An earlier revocation for another reason, which the thief can make too, must not stop the report of a compromise. */
function requireRevocable(certificate: CertificateRecord, reason: RevocationReason): void {
  if (reason !== 'keyCompromise' || certificate.revocationReason === reason) requireUnrevoked(certificate);
}

/** A certificate's owner and usage never change, and need no second look under the lock. */
function revoking({ credentialKinds }: Core, der: Buffer, reason: RevocationReason, by: 'account' | 'key') {
  return async (unit: UnitOfWork) => {
    const certificate = issued(unit.entities, der);
    if (reason !== 'keyCompromise') return void revokeCertificate(unit, certificate, reason);
    requireRevocable(certificate, reason);
    const mayReach = by === 'key' ? reachOfKeyHolder(unit, certificate) : reachOf(unit, URGENT.action);
    await revokeCompromised(unit, credentialKinds, {
      serial: certificate.id,
      provedPossession: by === 'key',
      mayReach,
    });
  };
}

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
  requireRevocable(certificate, reason);
  await writeAs(request.core, signer, revoking(request.core, der, reason, 'account'), { ...URGENT, replyWaits: true });
}

/** Whoever holds the key may end its certificate, whatever the identity's state or power. That only takes away. */
async function revokeByKey(request: SignedRequest): Promise<void> {
  const { replica, write } = request.core;
  const key = await request.byKey();
  const { der, spki, reason } = readRevocation(request);
  const certificate = issued(replica.entities, der);
  request.identityId = certificate.identityId;
  if (!key.spki.equals(spki)) throw forbidden('NOT_ALLOWED', "the request is not signed by the certificate's key");
  requireRevocable(certificate, reason);
  const holder = { type: 'system', name: 'acme/key-holder', address: request.http.address, replyWaits: true } as const;
  await write(holder, revoking(request.core, der, reason, 'key'), URGENT);
}

/** RFC 8555 section 7.6. */
export async function revoke(request: SignedRequest): Promise<Reply> {
  await (request.jws.header.kid === undefined ? revokeByKey(request) : revokeByAccount(request));
  return new Reply(200);
}
