import { OWN } from '../../../core/delegation/credentials.js';
import type { Authority } from '../../../core/plugin/authority.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { approve, type Cause } from '../../registry/identities/lifecycle.js';
import { issueCertificate } from '../certificates/issue.js';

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
  const { tx } = unit;
  const { id, spki } = await tx
    .selectFrom('enrollments')
    .select(['id', 'spki'])
    .where('identityId', '=', identity.id)
    .executeTakeFirstOrThrow();
  const { serial } = await issueCertificate(unit, authority, identity, { spki }, provenance);
  await tx.updateTable('enrollments').set({ serial }).where('id', '=', id).execute();
  return identity;
}
