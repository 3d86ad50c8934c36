import type { GroupMapping } from '../../../api/source-settings.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import { DEFAULT_ROLE, SUPER_ADMIN } from '../../../policy/model/roles.js';
import { matching, matchingAmbiguously } from './group-keys.js';
import { groupIdsIn, type Mapped, withSourceGroups } from './mapping.js';
import type { MissingGroup } from './person.js';
import { ofGroup, ofRole } from './restrictions.js';

// The one rule for a mapping of which the source does not say whether it applies: it gives nothing new, it lifts no
// restriction, and nobody gains a role that it might have kept from them. Logins, syncs and puts all come here.

/** What is known of someone's groups. */
export interface Membership {
  /** The keys of those that they are known to be in. */
  readonly keys: readonly string[];
  /** Whether the source may have left them out of this mapping's group. */
  isMissing(mapping: GroupMapping): boolean;
}

/** Whether someone who goes from the role `held` to `other` gains nothing. */
function covers(entities: Entities, held: string, other: string): boolean {
  if (held === other || held === SUPER_ADMIN || other === DEFAULT_ROLE) return true;
  const [actions = [], others = []] = [held, other].map((role) => entities.role(role)?.actions);
  // A role without actions is there for policies to read.
  return other !== SUPER_ADMIN && others.length > 0 && others.every((action) => actions.includes(action));
}

const firstWithRole = (all: readonly GroupMapping[], keys: readonly string[]) =>
  matching(all, keys).find(({ role }) => role !== undefined);

/** The roles that someone would have instead of that of their first match, if a group of theirs were the one meant. */
function rolesOfNamesakes(all: readonly GroupMapping[], keys: readonly string[]): string[] {
  const first = firstWithRole(all, keys);
  const earlier = matchingAmbiguously(all, keys).filter((one) => !first || all.indexOf(one) < all.indexOf(first));
  return earlier.flatMap(({ role }) => role ?? []);
}

/** The first mapping that matches and names a role decides, unless a missing one before it might have given less. */
function chooseRole(entities: Entities, all: readonly GroupMapping[], was: Mapped, { keys, isMissing }: Membership) {
  const first = firstWithRole(all, keys);
  if (first?.role === undefined) return DEFAULT_ROLE;
  const { role } = first;
  if (rolesOfNamesakes(all, keys).some((lesser) => !covers(entities, lesser, role))) return DEFAULT_ROLE;
  const isCap = (earlier: GroupMapping) =>
    earlier.role !== undefined && isMissing(earlier) && !covers(entities, earlier.role, role);
  if (covers(entities, was.role, role) || !all.slice(0, all.indexOf(first)).some(isCap)) return role;
  return matching(all, keys).some((mapping) => mapping.role === was.role) ? was.role : DEFAULT_ROLE;
}

/**
 * Gives `was` the groups and the role that the mappings make of a membership. `unsafe` says that a restriction
 * comes with a group or role which also grants, so that only a suspension restricts without granting.
 */
export function mapGroups<T extends Mapped>(
  unit: UnitOfWork,
  all: readonly GroupMapping[],
  membership: Membership,
  was: T,
): { mapped: T; unsafe: boolean } {
  const { entities } = unit;
  const { keys, isMissing } = membership;
  const given = groupIdsIn(entities, matching(all, keys));

  // Of several groups with the mapped name, any might be the one that is meant.
  const suspected = new Set([...was.sourceGroupIds, ...groupIdsIn(entities, matchingAmbiguously(all, keys))]);
  const kept = [...suspected].filter(
    (id) => !given.includes(id) && ofGroup(unit, id).takes && groupIdsIn(entities, all.filter(isMissing)).includes(id),
  );

  const chosen = was.roleSetByHand ? was.role : chooseRole(entities, all, was, membership);
  const keepsRole =
    chosen !== was.role && ofRole(unit, was.role).takes && all.some((one) => one.role === was.role && isMissing(one));
  // A role that is held back must not take its restrictions with it.
  const mayBeTheirs = [...rolesOfNamesakes(all, keys), firstWithRole(all, keys)?.role ?? chosen];
  const escapesRole = !was.roleSetByHand && mayBeTheirs.some((role) => role !== chosen && ofRole(unit, role).takes);

  return {
    mapped: { ...withSourceGroups(was, [...given, ...kept]), role: keepsRole ? was.role : chosen },
    unsafe: keepsRole || escapesRole || kept.some((id) => ofGroup(unit, id).gives),
  };
}

const ADVICE: Record<MissingGroup['why'], (name: string) => string> = {
  absent: (name) => `no group under groupBaseDn matches ${name}; mend or remove it in the source's settings`,
  ambiguous: (name) => `several groups under groupBaseDn are called ${name}; name the right one by its DN`,
  hidden: (name) => `the group ${name} shows no members; check bindDn's rights, or remove it from the settings`,
};

export const describeMissing = (missing: readonly MissingGroup[]): string[] =>
  missing.map(({ external, why }) => ADVICE[why](`"${external}"`));
