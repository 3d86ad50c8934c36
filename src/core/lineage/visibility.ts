import type { Visibility, Visible } from '../callers/visibility.js';
import type { CredentialKind, StoredCredential } from './credentials.js';

/** A caller sees its own credentials, and another identity's if it may list that kind there. */
export function visibleCredentials(
  visibility: Visibility,
  kinds: readonly CredentialKind[],
): Visible<Pick<StoredCredential, 'kind' | 'identityId' | 'otherOwnerId'>> {
  const { entities, caller } = visibility;
  const owners = new Map(kinds.map(({ name, listAction }) => [name, visibility.identitiesListed(listAction)]));
  if ([...owners.values()].every((visible) => !visible)) return undefined;
  return ({ kind, identityId, otherOwnerId }) => {
    if (identityId === caller.identityId || otherOwnerId === caller.identityId) return true;
    const owner = entities.identities.get(identityId);
    return owner !== undefined && owners.has(kind) && (owners.get(kind)?.(owner) ?? true);
  };
}
