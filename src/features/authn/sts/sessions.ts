import { showTime } from '../../../api/fields.js';
import type { StsSession } from '../../../api/sts.js';
import { admit } from '../../../core/callers/authorize.js';
import { notFound, Refusal } from '../../../core/errors/refusal.js';
import type { UnitOfWork, WriteRule } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import { requireCanChange } from '../access-keys/ownership.js';
import { keys, type SessionRecord, sessions } from '../access-keys/records.js';
import { credentialWithoutPolicy } from '../access-keys/session-credential.js';
import { sourceRecords } from '../sources/tables.js';

/** Whether a request made with these credentials would be let in. */
export function isActive(entities: Entities, session: SessionRecord, now: number): boolean {
  try {
    admit(
      entities,
      { identityId: session.identityId, credential: credentialWithoutPolicy(session), address: null },
      now,
    );
    return true;
  } catch (error) {
    if (error instanceof Refusal) return false;
    throw error;
  }
}

export function showSession(entities: Entities, session: SessionRecord, now: number): StsSession {
  const nameOf = (id: string) => entities.identities.get(id)?.name ?? id;
  return {
    accessKeyId: session.id,
    identity: nameOf(session.identityId),
    heldBy: nameOf(session.holderId),
    sessionName: session.name,
    narrowed: session.policy !== null,
    bearer: session.bearer,
    active: isActive(entities, session, now),
    expiration: showTime(session.expiresAt),
    createdAt: showTime(session.createdAt),
  };
}

/** Removes all temporary credentials that stem from a credential, and gives their ids. */
function removeObtainedWith(unit: UnitOfWork, credentialId: string): string[] {
  const obtained = sessions.in(unit.entities).findAll('origin', credentialId);
  for (const { id } of obtained) unit.remove(sessions, id);
  return obtained.flatMap(({ id }) => [id, ...removeObtainedWith(unit, id)]);
}

export function endSession(unit: UnitOfWork, accessKeyId: string): void {
  const session = sessions.in(unit.entities).get(accessKeyId);
  if (!session) throw notFound('SESSION_NOT_FOUND', 'there are no temporary credentials with that id');
  const holder = requireCanChange(unit, 'iam:DeleteAccessKey', session.holderId);
  unit.remove(sessions, accessKeyId);
  unit.audit('sts:EndSession', `identity:${holder.name}`, {
    ids: [accessKeyId, ...removeObtainedWith(unit, accessKeyId)],
  });
}

/** They would stop anyway. Removing them keeps them from coming back with a key that is enabled, or a source's name. */
export const endWithTheirOrigin: WriteRule = (unit) => {
  const end = (originId: string, target: string) => {
    const ids = removeObtainedWith(unit, originId);
    if (ids.length > 0) unit.audit('sts:EndSession', target, { ids, obtainedWith: originId });
  };
  for (const { id, before, after } of unit.changes(keys)) {
    const owner = before && unit.entities.identities.get(before.identityId);
    if (owner && (!after || after.disabled)) end(id, `identity:${owner.name}`);
  }
  for (const { id, after } of unit.changes(sourceRecords)) if (!after) end(id, `source:${id}`);
};
