import type { Enrollment } from '../../../api/enrollment.js';
import { notFound } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import { stateAt } from '../../../policy/model/status.js';
import { getCertificate } from '../certificates/inventory.js';

/** How an enrolment stands. Its certificate is given while the identity is ACTIVE. */
export async function enrollmentProgress({ db, replica, clock }: Core, id: string): Promise<Enrollment> {
  const read = () =>
    db.selectFrom('enrollments').select(['identityId', 'serial']).where('id', '=', id).executeTakeFirst();
  let row = await read();
  const identity = row && replica.entities.identities.get(row.identityId);
  if (!identity) throw notFound('ENROLLMENT_NOT_FOUND', 'there is no such enrolment; it may have been rejected');
  const state = stateAt(identity, clock());
  const enrollment = { id, identity: identity.name, state, fingerprint: identity.fingerprint ?? '' };
  // The approval may have come in while the row was being read.
  if (state === 'ACTIVE' && !row?.serial) row = await read();
  if (state !== 'ACTIVE' || !row?.serial) return enrollment;
  const { certificate, chain } = await getCertificate(db, replica.entities, row.serial, clock());
  return { ...enrollment, certificate, chain };
}
