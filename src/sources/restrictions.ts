import type { GroupMapping } from '../api/source-settings.js';
import type { Directory } from '../policy/directory.js';
import { statementsOf } from '../policy/evaluator.js';
import { holdingsOf, viewOf } from '../policy/holdings.js';
import { foldName } from '../policy/names.js';
import type { Unit } from '../writes/unit.js';
import { groupIdsIn } from './mapping.js';

// Leaving a group is not always the safe side: it may lift a Deny or a mask.

const attachedTo = (directory: Directory, id: string) => holdingsOf(viewOf(directory), { groupIds: [id] }).statements;

function judge(directory: Directory): (id: string) => boolean {
  const conditions = [...directory.policies.values()]
    .flatMap(statementsOf)
    .filter(({ effect, readsIdentity }) => effect !== 'allow' && readsIdentity)
    // A condition's values are JSON within the key's JSON.
    .map(({ key }) => foldName(key).replaceAll('\\', ''));
  const verdicts = new Map<string, boolean>();
  return (id) => {
    const named = () =>
      directory.groupNames([id]).some((name) => conditions.some((key) => key.includes(`"${foldName(name)}"`)));
    const verdict = verdicts.get(id) ?? (attachedTo(directory, id).some(({ effect }) => effect !== 'allow') || named());
    verdicts.set(id, verdict);
    return verdict;
  };
}

const judges = new WeakMap<Unit, ReturnType<typeof judge>>();

/** Whether a Deny or a mask is attached to the group, or names it in a condition. */
function restricts(unit: Unit, groupId: string): boolean {
  const verdictOn = judges.get(unit) ?? judge(unit.directory);
  judges.set(unit, verdictOn);
  return verdictOn(groupId);
}

export const restrictingAmong = (unit: Unit, mappings: readonly GroupMapping[]): GroupMapping[] =>
  mappings.filter((mapping) => groupIdsIn(unit.directory, [mapping]).some((id) => restricts(unit, id)));

export const allows = (directory: Directory, groupId: string): boolean =>
  attachedTo(directory, groupId).some(({ effect }) => effect === 'allow') ||
  directory.grants.heldBy(groupId).length > 0;
