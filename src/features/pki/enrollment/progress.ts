import { sql } from 'kysely';
import type { Enrollment } from '../../../api/enrollment.js';
import type { Db } from '../../../core/db/tables.js';
import { notFound } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import { stateAt } from '../../../policy/model/status.js';
import { getCertificate } from '../certificates/inventory.js';

/** One statement, as an approval moves a request from the one table to the other. */
async function findRequest(db: Db, id: string) {
  const { rows } = await sql<{ identityId: string; serial: string | null; waitingKey: string | null }>`
    select identity_id, serial, null as waiting_key from enrollments where id = ${id}
    union all select identity_id, null, fingerprint from reenrollments where id = ${id}
  `.execute(db);
  return rows[0];
}

/** How an enrolment stands. Its certificate is given while the identity is ACTIVE. */
export async function enrollmentProgress({ db, replica, clock }: Core, id: string): Promise<Enrollment> {
  let request = await findRequest(db, id);
  // The approval may have come in on another node while the row was being read.
  if (request?.serial) await replica.current();
  const identity = request && replica.entities.identities.get(request.identityId);
  if (!request || !identity) {
    throw notFound(
      'ENROLLMENT_NOT_FOUND',
      'there is no such enrolment: it was rejected, lapsed or was replaced; enrol again',
    );
  }
  if (request.waitingKey !== null) {
    return { id, identity: identity.name, state: 'PENDING_APPROVAL', fingerprint: request.waitingKey };
  }
  const state = stateAt(identity, clock());
  const enrollment = { id, identity: identity.name, state, fingerprint: identity.fingerprint ?? '' };
  // Or on this one.
  if (state === 'ACTIVE' && !request.serial) request = await findRequest(db, id);
  if (state !== 'ACTIVE' || !request?.serial) return enrollment;
  const { certificate, chain, status } = await getCertificate(db, replica.entities, request.serial, clock());
  return { ...enrollment, certificate, chain, certificateStatus: status };
}
