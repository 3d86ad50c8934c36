import type { RemedyOutcome } from '../../../api/credentials.js';
import { applyRemedy, reachOf, showRemedied } from '../../../core/delegation/remedies.js';
import type { CredentialKind } from '../../../core/lineage/credentials.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { PASSWORD } from './passwords.js';

/** It takes every password that the person ever had, since a thief may have changed the one that they guessed. */
export async function endWhatPasswordsObtained(
  unit: UnitOfWork,
  kinds: readonly CredentialKind[],
  person: IdentityRecord,
  since: number | undefined,
): Promise<RemedyOutcome> {
  const remedied = await applyRemedy(unit, kinds, {
    subjects: [person.id],
    distrusts: ({ kind, identityId }) => kind === PASSWORD && identityId === person.id,
    since,
    mayReach: reachOf(unit, 'iam:SetPassword'),
    cause: 'passwordCompromised',
  });
  return showRemedied(unit, kinds, remedied);
}
