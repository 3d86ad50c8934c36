import { sql } from 'kysely';
import type { RemedyOutcome } from '../../../api/credentials.js';
import { applyRemedy, reachOf, showRemedied } from '../../../core/delegation/remedies.js';
import type { CredentialKind } from '../../../core/lineage/credentials.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { keyWithId } from './keys.js';
import { ownerResource, requireCanChange } from './ownership.js';
import { ACCESS_KEY, keys } from './records.js';

const ACTION = 'iam:DeleteAccessKey';

/** Lineage remembers a key that was deleted in a hurry, for as long as anything descends from it. */
async function ownerOfKey(unit: UnitOfWork, id: string): Promise<string> {
  const { entities, tx } = unit;
  const { rows } = await sql<{ identityId: string }>`
    select identity_id from lineage where id = ${id} and kind = ${ACCESS_KEY}
  `.execute(tx);
  const { identityId } = rows[0] ?? keyWithId(entities, id);
  // The route could not name the owner of a key that is gone.
  if (!keys.in(entities).get(id)) unit.require(ACTION, ownerResource(entities, entities.identities.get(identityId)));
  return identityId;
}

/** Deletes an access key whose secret has leaked, and ends all that was obtained with it. */
export async function revokeLeakedKey(
  unit: UnitOfWork,
  kinds: readonly CredentialKind[],
  id: string,
  since: number | undefined,
): Promise<RemedyOutcome> {
  const owner = requireCanChange(unit, ACTION, await ownerOfKey(unit, id));
  const remedied = await applyRemedy(unit, kinds, {
    subjects: [owner.id],
    distrusts: (node) => node.id === id,
    since,
    mayReach: reachOf(unit, ACTION),
    cause: 'accessKeyCompromised',
  });
  unit.audit(ACTION, `identity:${owner.name}`, { accessKeyId: id, compromised: true, ended: remedied.ended.length });
  return showRemedied(unit, kinds, remedied);
}
