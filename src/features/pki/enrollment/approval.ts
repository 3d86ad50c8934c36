import { OWN } from '../../../core/delegation/credentials.js';
import { viewAfter } from '../../../core/delegation/powers.js';
import { conflict, forbidden } from '../../../core/errors/refusal.js';
import type { Authority } from '../../../core/plugin/authority.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { effectivePermissionsOf } from '../../../policy/decide/effective-permissions.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { approve, bareFingerprint, type Cause, reject } from '../../registry/identities/lifecycle.js';
import { issueCertificate } from '../certificates/issue.js';
import { acceptKey, keysWaitingFor, rejectKey } from './reenrollment.js';

/** The approver may hold the key that waits, and temporary credentials must not lead to lasting power. */
function refuseTemporaryApprover(unit: UnitOfWork, identity: IdentityRecord): void {
  if (!unit.caller?.credential.temporary || effectivePermissionsOf(viewAfter(unit), identity).possible === 0n) return;
  throw forbidden(
    'TEMPORARY_CREDENTIALS',
    `"${identity.name}" has API actions, so approving its key takes a lasting credential, such as a certificate`,
  );
}

/** Approves an identity and, if it enrolled with a key, issues the certificate that it will collect. */
export async function approveWaiting(
  unit: UnitOfWork,
  authority: Authority,
  waiting: IdentityRecord,
  cause: Cause = {},
  provenance = OWN,
): Promise<IdentityRecord> {
  const identity = approve(unit, waiting, cause);
  if (identity.fingerprint === null) return identity;
  refuseTemporaryApprover(unit, identity);
  const { tx } = unit;
  const { id, spki, sponsorshipId } = await tx
    .selectFrom('enrollments')
    .select(['id', 'spki', 'sponsorshipId'])
    .where('identityId', '=', identity.id)
    .executeTakeFirstOrThrow();
  const request = { spki, secondParentId: sponsorshipId };
  const { serial } = await issueCertificate(unit, authority, identity, request, provenance);
  await tx.updateTable('enrollments').set({ serial }).where('id', '=', id).execute();
  return identity;
}

/** The re-enrolment that a manager's answer is about. Undefined if it is about the identity itself. */
async function chosenKey({ tx }: UnitOfWork, identity: IdentityRecord, { fingerprint }: Cause) {
  const waiting = await keysWaitingFor(tx, identity);
  const chosen = waiting.find((key) => fingerprint && key.fingerprint === bareFingerprint(fingerprint));
  if (chosen || waiting.length === 0 || identity.state === 'PENDING_APPROVAL') return chosen;
  const advice = 'compare the fingerprint that the machine shows with `certgate identity reenrollments`';
  if (fingerprint) throw conflict('FINGERPRINT_MISMATCH', `no key that waits for "${identity.name}" has it; ${advice}`);
  throw conflict(
    'FINGERPRINT_REQUIRED',
    `give the fingerprint of the key that waits for "${identity.name}"; ${advice}`,
  );
}

export async function approveOnRequest(unit: UnitOfWork, authority: Authority, identity: IdentityRecord, cause: Cause) {
  const key = await chosenKey(unit, identity, cause);
  return key ? acceptKey(unit, authority, identity, key, cause) : approveWaiting(unit, authority, identity, cause);
}

export async function rejectOnRequest(unit: UnitOfWork, identity: IdentityRecord, cause: Cause) {
  const key = await chosenKey(unit, identity, cause);
  return key ? rejectKey(unit, identity, key, cause.reason) : reject(unit, identity, cause);
}
