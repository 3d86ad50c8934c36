import { attachedStatements, viewOf } from '../../policy/decide/effective-permissions.js';
import type { DocumentStatement } from '../../policy/documents/compile.js';
import { mayStartWith } from '../../policy/documents/resources.js';
import { SELF_ACTIONS } from '../../policy/model/actions.js';
import type { IdentityRecord } from '../../policy/model/records.js';
import { ANY_RESOURCE } from '../../policy/model/resources.js';
import { SUPER_ADMIN } from '../../policy/model/roles.js';
import { forbidden } from '../errors/refusal.js';
import type { UnitOfWork } from '../writes/unit-of-work.js';
import { type Affected, actsAsSuperAdmin, factsDiffer, viewAfter } from './powers.js';

// What an identity does for itself needs no Allow, so it is not among the actions that are passed on. A Deny can take it
// away all the same, and lifting that Deny is giving.

const DENIABLE = Object.entries(SELF_ACTIONS).flatMap(([action, { deniable }]) => (deniable ? action : []));

/** How the resources of these actions begin. */
const OWN_RESOURCES = [ANY_RESOURCE, 'identity:', 'catalog:'];

function deniedBy(statements: readonly DocumentStatement[]): string[] {
  const denies = statements.filter(
    ({ effect, parts }) =>
      effect === 'deny' &&
      (parts.notResource || parts.resources.some((pattern) => OWN_RESOURCES.some((own) => mayStartWith(pattern, own)))),
  );
  return DENIABLE.filter((action) => denies.some((deny) => deny.coversAction(action.toLowerCase())));
}

function statementsOn(unit: UnitOfWork, identity: IdentityRecord | undefined): DocumentStatement[] {
  return identity && identity.role !== SUPER_ADMIN ? attachedStatements(viewOf(unit.entities), identity) : [];
}

function liftedFrom(unit: UnitOfWork, { before, after }: Affected): string[] {
  if (!before || after.state === 'REVOKED') return [];
  const kept = new Set(attachedStatements(viewAfter(unit), after).map(({ key }) => key));
  const factsChanged = before !== after && factsDiffer(before, after);
  return deniedBy(
    statementsOn(unit, before).filter((one) => !kept.has(one.key) || (factsChanged && one.readsIdentity)),
  );
}

/** Nobody lifts a Deny that they are under, nor does the credential of someone else which they had a hand in. */
export function refuseLiftingSelfDenies(unit: UnitOfWork, affected: readonly Affected[]): void {
  const { caller, entities } = unit;
  if (!caller || affected.length === 0 || actsAsSuperAdmin(unit)) return;
  const { obtainedBy, sessionPolicy = [] } = caller.credential;
  const denied = deniedBy([...statementsOn(unit, entities.identities.get(caller.identityId)), ...sessionPolicy]);
  for (const change of affected) {
    const hadAHand = obtainedBy.includes(change.after.id);
    if (!hadAHand && denied.length === 0) continue;
    const lifted = liftedFrom(unit, change).find((action) => hadAHand || denied.includes(action));
    if (lifted === undefined) continue;
    const reason = hadAHand ? 'who had a hand in obtaining your credential' : 'and you are denied that yourself';
    throw forbidden(
      'ESCALATION',
      `this would lift a Deny of ${lifted} from "${change.after.name}", ${reason}; ask another manager`,
    );
  }
}
