import type { BodyOf, ReplyOf } from '../../../api/endpoint.js';
import type { incidentEndpoints } from '../../../api/incidents.js';
import { requireCanManage } from '../../../core/delegation/credentials.js';
import { applyRemedy, reachOf, showRemedied } from '../../../core/delegation/remedies.js';
import { type CredentialKind, credentialFilters, findCredentials } from '../../../core/lineage/credentials.js';
import { obtainedForAnother } from '../../../core/lineage/graph.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { assignmentsGivenBy } from '../../authz/assignments/list.js';
import { revoke } from '../../registry/identities/lifecycle.js';
import { ownCredentials } from './reset.js';

type Api = typeof incidentEndpoints.offboardIdentity;

/** The credentials that still work, of those that an identity had a hand in. */
export async function stillWorkingFrom(
  { tx, now }: UnitOfWork,
  kinds: readonly CredentialKind[],
  { id }: IdentityRecord,
  ended: readonly { id: string }[],
) {
  const endedIds = new Set(ended.map((credential) => credential.id));
  const where = [credentialFilters.obtainedBy(id), credentialFilters.works(now)];
  return (await findCredentials(tx, kinds, now, { where })).filter((credential) => !endedIds.has(credential.id));
}

/**
 * A leaver may have kept the secrets that they saw, so those end. A machine's key was usually made on the machine, so
 * the certificates that they obtained or approved stay unless asked. It can be run again on someone who is revoked.
 */
export async function offboard(
  unit: UnitOfWork,
  kinds: readonly CredentialKind[],
  leaver: IdentityRecord,
  { reason = 'offboarded', since, endObtained }: BodyOf<Api>,
): Promise<ReplyOf<Api>> {
  requireCanManage(unit, leaver);
  const secretKinds = new Set<string>(kinds.flatMap(({ name, sharesSecret }) => (sharesSecret ? name : [])));
  const { ended } = await applyRemedy(unit, kinds, {
    subjects: [leaver.id],
    distrusts: (node) => obtainedForAnother(node, leaver.id) && (endObtained || secretKinds.has(node.kind)),
    alsoEnd: await ownCredentials(unit, kinds, leaver),
    since,
    mayReach: reachOf(unit, 'iam:RevokeIdentity'),
    cause: 'offboarded',
  });
  if (leaver.state !== 'REVOKED') revoke(unit, leaver, { reason });
  const remaining = await stillWorkingFrom(unit, kinds, leaver, ended);
  unit.audit('iam:OffboardIdentity', `identity:${leaver.name}`, {
    reason,
    endObtained,
    ended: ended.length,
    remaining: remaining.length,
  });
  return { ...showRemedied(unit, kinds, { ended, remaining }), changes: await assignmentsGivenBy(unit, leaver, since) };
}
