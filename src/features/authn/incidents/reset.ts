import { requireCanManage } from '../../../core/delegation/credentials.js';
import { applyRemedy, type Remedied, reachOf } from '../../../core/delegation/remedies.js';
import { type CredentialKind, credentialFilters, findCredentials } from '../../../core/lineage/credentials.js';
import { obtainedForAnother } from '../../../core/lineage/graph.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { clearQuota } from '../../pki/certificates/quota.js';

export function ownCredentials({ tx, now }: UnitOfWork, kinds: readonly CredentialKind[], { id }: IdentityRecord) {
  return findCredentials(tx, kinds, now, { where: [credentialFilters.ownedBy(id)] });
}

/** Ends every credential of an identity, and all that was obtained with any that it ever had. */
export async function resetCredentials(
  unit: UnitOfWork,
  kinds: readonly CredentialKind[],
  identity: IdentityRecord,
  { reason, since }: { reason?: string | undefined; since?: number | undefined },
): Promise<Remedied> {
  requireCanManage(unit, identity);
  const remedied = await applyRemedy(unit, kinds, {
    subjects: [identity.id],
    distrusts: (node) => node.identityId === identity.id || obtainedForAnother(node, identity.id),
    alsoEnd: await ownCredentials(unit, kinds, identity),
    since,
    mayReach: reachOf(unit, 'iam:RevokeIdentity'),
    cause: 'credentialsReset',
  });
  clearQuota(unit, identity);
  unit.audit('iam:ResetCredentials', `identity:${identity.name}`, { reason, ended: remedied.ended.length });
  return remedied;
}
