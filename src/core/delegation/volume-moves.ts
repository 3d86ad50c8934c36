import { evaluate, factsOf } from '../../policy/decide/evaluator.js';
import { type Asker, type AttachedStatement, Scope, statementsOver } from '../../policy/decide/scope.js';
import { grantAllows, VOLUME_ACTIONS } from '../../policy/decide/volume-access.js';
import { atItsWidest } from '../../policy/documents/bounds.js';
import type { Facts } from '../../policy/documents/statement.js';
import { resourceTypesOf } from '../../policy/model/action-resources.js';
import { API_ACTIONS } from '../../policy/model/actions.js';
import type { Entities } from '../../policy/model/entities.js';
import { WHOLE_SYSTEM } from '../../policy/model/grant-table.js';
import { PERMISSIONS, type Permission } from '../../policy/model/records.js';
import { volumePath } from '../../policy/model/resources.js';
import { askerOf } from '../callers/authorize.js';
import { volumeGroups, volumes } from '../db/entity-tables.js';
import { forbidden } from '../errors/refusal.js';
import type { UnitOfWork } from '../writes/unit-of-work.js';
import { lastGroupsOfReusedNames } from './deleted-volumes.js';
import { actsAsSuperAdmin } from './powers.js';
import { restricted } from './restrictions.js';

/** A volume that comes to lie in another volume group. Policies name it by its group, so they may lose sight of it. */
interface Move {
  readonly name: string;
  readonly fromGroup: string;
  readonly toGroup: string;
  /** It was deleted from the one group, and is now made in the other. */
  readonly byReuse: boolean;
}

const API_ACTIONS_ON_VOLUMES = API_ACTIONS.filter((action) => resourceTypesOf(action).includes('volume:'));

const ACTIONS_ON_VOLUMES = [
  ...Object.values(VOLUME_ACTIONS),
  ...API_ACTIONS_ON_VOLUMES.map((one) => one.toLowerCase()),
];

/** No volume has this name, so a pattern that covers it is about all volumes alike. */
const ANY_VOLUME = volumePath('\0', '\0');

const pathsOf = ({ name, fromGroup, toGroup }: Move) =>
  [volumePath(fromGroup, name), volumePath(toGroup, name)] as const;

async function movesIn(unit: UnitOfWork): Promise<Move[]> {
  const lastGroups = await lastGroupsOfReusedNames(unit);
  const groupName = (id: string) => (unit.current(volumeGroups, id) ?? unit.entities.volumeGroups.get(id))?.name ?? '';
  return unit.changes(volumes).flatMap(({ before, after }) => {
    if (!after) return [];
    const fromGroup = before ? groupName(before.volumeGroupId) : lastGroups.get(after.name);
    const toGroup = groupName(after.volumeGroupId);
    return fromGroup === undefined || fromGroup === toGroup
      ? []
      : { name: after.name, fromGroup, toGroup, byReuse: !before };
  });
}

/**
 * Whether a statement keeps the caller from this volume in particular, under either name. One about all volumes, such
 * as "never delete", holds wherever the volume lies. A condition on the address or the time counts as met, since the
 * move outlasts this request.
 */
function singlesOut({ statement }: AttachedStatement, move: Move, facts: Facts): boolean {
  const isDeny = statement.effect === 'deny';
  if (!isDeny && !(statement.effect === 'allow' && statement.parts.notResource)) return false;
  try {
    if (!ACTIONS_ON_VOLUMES.some((action) => statement.coversAction(action))) return false;
    const widest = atItsWidest(statement);
    const keepsFrom = (resource: string) => widest.coversResource(resource, facts) === isDeny;
    const [before, after] = pathsOf(move).map(keepsFrom);
    return (before !== after || (before === true && !keepsFrom(ANY_VOLUME))) && widest.conditionHolds(facts);
  } catch {
    return true;
  }
}

/** Whether the asker would have a permission on a volume of this name in this group, without a grant on the volume. */
function wouldReach(entities: Entities, asker: Asker, group: string, name: string, permission: Permission): boolean {
  const { identity, now } = asker;
  const targets = [entities.volumeGroups.find('name', group)?.id ?? WHOLE_SYSTEM, WHOLE_SYSTEM];
  const grant = targets
    .flatMap((target) => [identity.id, ...identity.groupIds].flatMap((id) => entities.grants.on(target).get(id) ?? []))
    .find((held) => grantAllows(held, permission, now));
  // Without the session policy: the identity has other credentials to read with.
  const request = {
    ...asker,
    sessionPolicy: undefined,
    action: VOLUME_ACTIONS[permission],
    resource: () => volumePath(group, name),
  };
  return evaluate(entities, request, grant && { type: 'accessPolicy', id: grant.id }).effect === 'allow';
}

/** Using a name again takes no storage:MoveVolume from a caller who is not denied that, and gains nothing by it. */
function requireMayReuse(entities: Entities, asker: Asker, move: Move): void {
  const { name, fromGroup, toGroup } = move;
  const [from, to] = pathsOf(move);
  const moving = new Scope(entities, asker, 'storage:MoveVolume');
  if (moving.allows(from) && moving.allows(to)) return;
  const denied = moving.withdrawnBy ?? moving.exceptionFor(from) ?? moving.exceptionFor(to);
  const gainsAction = API_ACTIONS_ON_VOLUMES.map((action) => new Scope(entities, asker, action)).some(
    (scope) => scope.allows(to) && !scope.allows(from),
  );
  const gainsData = PERMISSIONS.some(
    (permission) =>
      wouldReach(entities, asker, toGroup, name, permission) &&
      !wouldReach(entities, asker, fromGroup, name, permission),
  );
  if (!denied && !gainsAction && !gainsData) return;
  throw forbidden(
    'NOT_ALLOWED',
    `"${name}" was a volume in another volume group, and storage may still keep its data, so making it here is a move. ` +
      'Choose another name, or ask someone who has storage:MoveVolume on both',
  );
}

/** Refuses to move a volume out of, into or within what the caller is denied. */
export async function judgeVolumeMoves(unit: UnitOfWork): Promise<void> {
  const { entities, caller, now } = unit;
  if (unit.changes(volumes).length === 0 || !caller) return;
  if (actsAsSuperAdmin(unit) && !caller.credential.sessionPolicy) return;
  const asker = askerOf(entities, caller, now);
  const facts = factsOf(entities, asker);
  const { statements } = statementsOver(entities, asker);
  for (const move of await movesIn(unit)) {
    const restriction = statements.find((statement) => singlesOut(statement, move, facts));
    if (restriction) {
      const [touched, advice] = move.byReuse
        ? [`"${move.name}" here, or in the volume group that it was deleted from`, 'choose another name']
        : [`"${move.name}" in one of the two volume groups, so you cannot move it`, undefined];
      throw restricted({ effect: 'deny', rule: restriction.rule }, 'an action', touched, advice);
    }
    if (move.byReuse) requireMayReuse(entities, asker, move);
  }
}
