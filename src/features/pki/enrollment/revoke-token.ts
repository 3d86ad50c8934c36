import { sql } from 'kysely';
import type { BodyOf, ReplyOf } from '../../../api/endpoint.js';
import type { enrollmentEndpoints } from '../../../api/enrollment.js';
import { applyRemedy, reachOf, refuseFutureSince, showRemedied } from '../../../core/delegation/remedies.js';
import { forbidden, found } from '../../../core/errors/refusal.js';
import type { CredentialKind } from '../../../core/lineage/credentials.js';
import { forEachInSlices } from '../../../core/writes/time-slices.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { suspend } from '../../registry/identities/lifecycle.js';

type Api = typeof enrollmentEndpoints.revokeEnrollmentToken;

/** Lineage remembers a token that has been deleted, for as long as it has enrolled anyone. */
async function certificatesFrom({ tx }: UnitOfWork, tokenId: string) {
  const { rows } = await sql<{ id: string; identityId: string; madeBy: Date }>`
    select id, identity_id, coalesce(assumed_until, created_at) as made_by from lineage
    where parent_id = ${tokenId} and kind = 'certificate'
      and not exists (select from lineage other where other.id = ${tokenId} and other.kind <> 'enrollmentToken')
  `.execute(tx);
  return rows;
}

/**
 * Ends a leaked token. Honest machines may have used it too, so those that it enrolled are only suspended, and can be
 * resumed. What they obtained for any other identity ends, or it would come back with an honest one.
 */
export async function revokeToken(
  unit: UnitOfWork,
  kinds: readonly CredentialKind[],
  id: string,
  { since = 0, reason = 'its enrolment token was revoked' }: BodyOf<Api>,
): Promise<ReplyOf<Api>> {
  refuseFutureSince(unit, since);
  const deleted = await unit.tx.deleteFrom('enrollmentTokens').where('id', '=', id).returning('id').executeTakeFirst();
  const issued = await certificatesFrom(unit, id);
  found(deleted ?? issued[0], 'enrollment token', id);
  const suspect = issued.filter(({ madeBy }) => Number(madeBy) >= since);
  const enrolled = new Set(suspect.map(({ identityId }) => identityId));

  const maySuspend = reachOf(unit, 'iam:SuspendIdentity');
  const suspended: string[] = [];
  await forEachInSlices('remedy', enrolled, (identityId) => {
    const identity = unit.entities.identities.get(identityId);
    if (!identity || identity.state === 'REVOKED' || identity.holds.includes('manager')) return;
    if (!maySuspend(identity)) {
      throw forbidden(
        'NOT_ALLOWED',
        'nothing was changed, as the token enrolled an identity that you may not suspend. Delete the token now, and ' +
          'ask a super_admin to revoke it afterwards',
      );
    }
    suspended.push(suspend(unit, identity, { reason }).name);
  });

  const roots = new Set(suspect.map((certificate) => certificate.id));
  const remedied = await applyRemedy(unit, kinds, {
    subjects: [...enrolled],
    distrusts: (node) => roots.has(node.id),
    leaves: ({ identityId, obtainedBy }) => enrolled.has(identityId) && !obtainedBy.some((id) => enrolled.has(id)),
    mayReach: reachOf(unit, 'iam:RevokeCertificate'),
    cause: 'tokenRevoked',
  });
  unit.audit('iam:RevokeEnrollmentToken', `enrollmenttoken:${id}`, { reason, suspended: suspended.length });
  return { suspended: suspended.sort(), ...showRemedied(unit, kinds, remedied) };
}
