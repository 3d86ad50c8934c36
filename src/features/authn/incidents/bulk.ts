import type { BodyOf } from '../../../api/endpoint.js';
import type { BulkOutcome, incidentEndpoints } from '../../../api/incidents.js';
import { isAllowed } from '../../../core/callers/authorize.js';
import type { Caller } from '../../../core/callers/caller.js';
import { Visibility } from '../../../core/callers/visibility.js';
import { forbidden, Refusal } from '../../../core/errors/refusal.js';
import { forEachInSlices } from '../../../core/writes/time-slices.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import { foldName } from '../../../policy/model/names.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { identityResource } from '../../../policy/model/resources.js';
import { groupNamed } from '../../registry/groups/groups.js';
import { resume, revoke, STEPS, suspend } from '../../registry/identities/lifecycle.js';
import { identityNamed } from '../../registry/identities/lookup.js';

export type Selection = BodyOf<typeof incidentEndpoints.suspendIdentities>;

const TAKE = { suspend, resume, revoke };

export type BulkStep = keyof typeof TAKE;

/** Gives a test for the group, the attributes and the exceptions of a selection. */
function matcher(entities: Entities, { group, attributes = {}, except }: Selection) {
  const groupId = group === undefined ? undefined : (entities.groupNamed(group)?.id ?? '');
  const excepted = new Set(except.map(foldName));
  // As in conditions, a key matches without regard to case, and a value exactly.
  const wanted = Object.entries(attributes).map(([key, value]) => [key.toLowerCase(), value] as const);
  const has = ({ attributes }: IdentityRecord, [wantedKey, wantedValue]: readonly [string, string]) =>
    Object.entries(attributes).some(([key, value]) => value === wantedValue && key.toLowerCase() === wantedKey);
  return (identity: IdentityRecord) =>
    !identity.superseded &&
    (groupId === undefined || identity.groupIds.includes(groupId)) &&
    wanted.every((pair) => has(identity, pair)) &&
    !excepted.has(foldName(identity.name));
}

function candidates(entities: Entities, { names, group }: Selection): Iterable<IdentityRecord> {
  if (names) return new Map(names.map((name) => [foldName(name), identityNamed(entities, name)])).values();
  if (group !== undefined) return entities.identities.findAll('group', groupNamed(entities, group).id);
  return entities.identities.values();
}

/** A name that the caller may not act on is refused alike whether or not it exists. A mistyped one changes nothing. */
async function checkNames(unit: UnitOfWork, step: BulkStep, { names = [], group, except }: Selection): Promise<void> {
  const { entities } = unit;
  await forEachInSlices('bulk', names, (name) => unit.require(STEPS[step].action, identityResource(entities, name)));
  if (group !== undefined) groupNamed(entities, group);
  for (const name of except) if (unit.caller && mayAct(unit, unit.caller, step, name)) identityNamed(entities, name);
}

function mayAct({ entities, now }: UnitOfWork, caller: Caller, step: BulkStep, name: string): boolean {
  return isAllowed(entities, caller, { action: STEPS[step].action, resource: identityResource(entities, name) }, now);
}

/**
 * Takes many identities through one step of the lifecycle, all or none. A group or an attribute selects among those
 * that the caller may see.
 */
export async function stepMany(
  unit: UnitOfWork,
  caller: Caller,
  step: BulkStep,
  selection: Selection,
): Promise<BulkOutcome> {
  const { entities, now } = unit;
  await checkNames(unit, step, selection);
  const matches = matcher(entities, selection);
  // A dry run would otherwise be a way to search the groups and attributes of those whom a Deny hides.
  const searches = selection.group !== undefined || selection.attributes !== undefined;
  const findable = searches ? new Visibility(entities, caller, now).identitiesIn('iam:ListIdentities') : undefined;
  const sees = ({ name }: IdentityRecord) =>
    isAllowed(entities, caller, { action: 'iam:GetIdentity', resource: identityResource(entities, name) }, now);
  const outcome: BulkOutcome = { changed: [], skipped: [] };
  await forEachInSlices('bulk', candidates(entities, selection), (identity) => {
    if (!matches(identity) || findable?.(identity) === false) return;
    const { id, name } = identity;
    if (!mayAct(unit, caller, step, name)) {
      if (!sees(identity)) return;
      throw forbidden('NOT_ALLOWED', `nothing was changed, as you may not ${step} "${name}"; leave it out with except`);
    }
    if (id === caller.identityId && !selection.names) {
      outcome.skipped.push({ name, why: 'it is you; name yourself if you mean it' });
      return;
    }
    try {
      outcome.changed.push(TAKE[step](unit, identity, { reason: selection.reason }).name);
    } catch (error) {
      if (!(error instanceof Refusal && error.code === 'WRONG_STATE')) throw error;
      outcome.skipped.push({ name, why: error.message });
    }
  });
  outcome.changed.sort();
  return outcome;
}
