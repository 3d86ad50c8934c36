import type { Caller } from '../../../core/callers/caller.js';
import { conflict, found } from '../../../core/errors/refusal.js';
import type { Directory } from '../../../policy/model/entities.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { identityResource } from '../../../policy/model/resources.js';

export function identityNamed(directory: Directory, name: string): IdentityRecord {
  return found(directory.identityNamed(name), 'identity', name);
}

export function callingIdentity(directory: Directory, { identityId }: Caller): IdentityRecord {
  return found(directory.identities.get(identityId), 'identity', identityId);
}

/** Nothing more is given to a revoked identity. */
export function unrevoked(identity: IdentityRecord): IdentityRecord {
  if (identity.state === 'REVOKED') throw conflict('WRONG_STATE', `"${identity.name}" is REVOKED, which is final`);
  return identity;
}

/** The resource of a route whose path names an identity. */
export function onIdentity(directory: Directory, { params }: { params: { name: string } }): string {
  return identityResource(directory, params.name);
}
