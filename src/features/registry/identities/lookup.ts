import type { Caller } from '../../../core/callers/caller.js';
import { conflict, found } from '../../../core/errors/refusal.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { identityResource } from '../../../policy/model/resources.js';

export function identityNamed(entities: Entities, name: string): IdentityRecord {
  return found(entities.identityNamed(name), 'identity', name);
}

export function callingIdentity(entities: Entities, { identityId }: Caller): IdentityRecord {
  return found(entities.identities.get(identityId), 'identity', identityId);
}

/** Nothing more is given to a revoked identity. */
export function unrevoked(identity: IdentityRecord): IdentityRecord {
  if (identity.state === 'REVOKED') throw conflict('WRONG_STATE', `"${identity.name}" is REVOKED, which is final`);
  return identity;
}

/** The resource of a route whose path names an identity. */
export function onIdentity(entities: Entities, { params }: { params: { name: string } }): string {
  return identityResource(entities, params.name);
}
