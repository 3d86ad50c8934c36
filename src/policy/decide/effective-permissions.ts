import type { DocumentStatement } from '../documents/compile.js';
import type { Statement } from '../documents/statement.js';
import { API_ACTIONS, type ApiAction } from '../model/actions.js';
import type { Entities } from '../model/entities.js';
import type { GroupRecord, PolicyRecord, RoleRecord } from '../model/records.js';
import { SUPER_ADMIN } from '../model/roles.js';
import { statementsOf } from './evaluator.js';

/** A set of API actions, one bit for each entry of the closed list. */
export type ActionSet = bigint;

export const EVERY_ACTION: ActionSet = (1n << BigInt(API_ACTIONS.length)) - 1n;

/** Where roles, groups and documents are looked up: the entities as they are, or as a change would leave them. */
export interface View {
  role(name: string): RoleRecord | undefined;
  group(id: string): GroupRecord | undefined;
  policy(id: string): PolicyRecord | undefined;
}

/** An identity, a group or a role, as far as API actions go. */
export interface Holder {
  readonly role?: string;
  readonly groupIds?: readonly string[];
  readonly policyIds?: readonly string[];
}

/** What a holder would be allowed if it were ACTIVE, with document patterns expanded over the closed list. */
export interface EffectivePermissions {
  readonly fromRole: ActionSet;
  readonly statements: readonly Statement[];
  /** Allowed on some resource or under some condition. */
  readonly possible: ActionSet;
  /** Allowed without scope, condition or Deny. This is what it can pass on. */
  readonly delegable: ActionSet;
  readonly hasEveryAction: boolean;
}

const sets = new WeakMap<Statement | RoleRecord, ActionSet>();

function setOf(source: Statement | RoleRecord): ActionSet {
  let set = sets.get(source);
  if (set === undefined) {
    const covers = (action: ApiAction) =>
      'actions' in source ? source.actions.includes(action) : source.coversAction(action.toLowerCase());
    set = API_ACTIONS.reduce((bits, action, bit) => (covers(action) ? bits | (1n << BigInt(bit)) : bits), 0n);
    sets.set(source, set);
  }
  return set;
}

function union(
  statements: readonly Statement[],
  effect: 'allow' | 'deny',
  only?: (s: Statement) => boolean,
): ActionSet {
  return statements.reduce((set, s) => (s.effect === effect && (!only || only(s)) ? set | setOf(s) : set), 0n);
}

export function actionsIn(set: ActionSet): ApiAction[] {
  return API_ACTIONS.filter((_, bit) => (set >> BigInt(bit)) & 1n);
}

export function includesAction(set: ActionSet, action: ApiAction): boolean {
  return ((set >> BigInt(API_ACTIONS.indexOf(action))) & 1n) === 1n;
}

export function viewOf(entities: Entities): View {
  return {
    role: (name) => entities.role(name),
    group: (id) => entities.groups.get(id),
    policy: (id) => entities.policies.get(id),
  };
}

function combine(fromRole: ActionSet, statements: readonly Statement[]): EffectivePermissions {
  const unlimited = (statement: Statement) => statement.unlimited;
  const everywhere = fromRole | union(statements, 'allow', unlimited);
  const nowhere = union(statements, 'deny', unlimited);
  return {
    fromRole,
    statements,
    possible: (fromRole | union(statements, 'allow')) & ~nowhere,
    delegable: everywhere & ~union(statements, 'deny'),
    hasEveryAction: (everywhere & ~nowhere) === EVERY_ACTION,
  };
}

export function attachedStatements(view: View, holder: Holder): DocumentStatement[] {
  const inherited = (holder.groupIds ?? []).flatMap((id) => view.group(id)?.policyIds ?? []);
  return [...(holder.policyIds ?? []), ...inherited].flatMap((id) => {
    const policy = view.policy(id);
    return policy ? statementsOf(policy) : [];
  });
}

export function effectivePermissionsOf(view: View, holder: Holder): EffectivePermissions {
  if (holder.role === SUPER_ADMIN) return combine(EVERY_ACTION, []);
  const role = holder.role === undefined ? undefined : view.role(holder.role);
  return combine(role ? setOf(role) : 0n, attachedStatements(view, holder));
}

/** What an session policy lets through without scope, condition or Deny. */
export function delegableUnder(statements: readonly Statement[]): ActionSet {
  return combine(0n, statements).delegable;
}

/**
 * The actions that a change may allow somewhere that they were not allowed before. Statements are compared rather than
 * sets of actions, so that widening a scope counts, and so does lifting a Deny. When the identity's role, groups or
 * attributes change, a statement that reads them counts as replaced.
 */
export function gained(before: EffectivePermissions, after: EffectivePermissions, factsChanged: boolean): ActionSet {
  const missingFrom = (other: EffectivePermissions) => {
    const keys = new Set(other.statements.map((statement) => statement.key));
    return (statement: Statement) => !keys.has(statement.key) || (factsChanged && statement.readsIdentity);
  };
  const added = (after.fromRole & ~before.fromRole) | union(after.statements, 'allow', missingFrom(before));
  const lifted = union(before.statements, 'deny', missingFrom(after)) & after.possible;
  return (added | lifted) & ~before.delegable;
}
