import { authorize, isAllowed } from '../../../core/callers/authorize.js';
import type { Caller } from '../../../core/callers/caller.js';
import type { Visibility, Visible } from '../../../core/callers/visibility.js';
import type { ReplicatedTable } from '../../../core/db/replicated-table.js';
import { requireCanManage } from '../../../core/delegation/credentials.js';
import { forbidden, found } from '../../../core/errors/refusal.js';
import type { CredentialKind, CredentialRows } from '../../../core/lineage/credentials.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { ApiAction } from '../../../policy/model/actions.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { identityResource } from '../../../policy/model/resources.js';
import { identityNamed } from '../../registry/identities/lookup.js';
import { type KeyPair, sessions } from './records.js';

// Whose keys and temporary credentials a caller may see and change.

/** The name of a superseded identity is now another's, who must not count as the owner. */
export function ownerResource(entities: Entities, owner: IdentityRecord | undefined): string | undefined {
  return owner && !owner.superseded ? identityResource(entities, owner.name) : undefined;
}

/** The id of the identity that a list is limited to. Undefined if the caller asks for everyone's, and may see others'. */
export function listedOwner(visibility: Visibility, name: string | undefined): string | undefined {
  const { entities, caller, now } = visibility;
  const action = 'iam:ListAccessKeys';
  if (name === undefined) return visibility.scope(action).reaches('identity:') ? undefined : caller.identityId;
  authorize(entities, caller, { action, selfAction: 'self:Read', resource: identityResource(entities, name) }, now);
  return identityNamed(entities, name).id;
}

/** Tells whose credentials a list of everyone's shows. The caller's own are always among them. */
export function listableBy(visibility: Visibility): Visible<string> {
  const { entities, caller } = visibility;
  const listed = visibility.identitiesListed('iam:ListAccessKeys');
  if (!listed) return undefined;
  return (ownerId) => {
    const owner = entities.identities.get(ownerId);
    return ownerId === caller.identityId || (owner !== undefined && listed(owner));
  };
}

/** What an identity does for itself needs no Allow, so these could otherwise lock it out of its own keys. */
function isConfined(entities: Entities, { credential }: Caller): boolean {
  const session = sessions.in(entities).get(credential.id);
  return session !== undefined && (session.policy !== null || session.holderId !== session.identityId);
}

/** Gives the owner, or refuses unless the caller may do this to a credential of theirs. */
export function requireCanChange(unit: UnitOfWork, action: ApiAction, ownerId: string): IdentityRecord {
  const { entities, caller, now } = unit;
  const owner = found(entities.identities.get(ownerId), 'identity', ownerId);
  if (owner.id !== caller?.identityId) requireCanManage(unit, owner);
  const permit = { action, resource: ownerResource(entities, owner) };
  if (caller && isConfined(entities, caller) && !isAllowed(entities, caller, permit, now)) {
    throw forbidden('TEMPORARY_CREDENTIALS', `an assumed role, or credentials with a session policy, need ${action}`);
  }
  return owner;
}

/** The key pairs of one table as a kind of credential. They are ended by being deleted. */
export function keyPairKind<R extends KeyPair>(
  name: CredentialKind['name'],
  table: ReplicatedTable<R>,
  rows: CredentialRows,
): CredentialKind {
  return {
    name,
    listAction: 'iam:ListAccessKeys',
    sharesSecret: true,
    rows: () => rows,
    end(unit, pairs) {
      const ids = pairs.flatMap(({ id }) => (unit.current(table, id) ? id : []));
      for (const id of ids) unit.remove(table, id);
      return ids;
    },
  };
}
