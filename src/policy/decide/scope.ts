import { resourcePrefixes } from '../documents/bounds.js';
import type { DocumentStatement } from '../documents/compile.js';
import { matchesEverything, mayStartWith } from '../documents/resources.js';
import type { Facts } from '../documents/statement.js';
import { fill, isConstant } from '../documents/variables.js';
import type { ApiAction } from '../model/actions.js';
import type { Entities } from '../model/entities.js';
import { typeOf } from '../model/resources.js';
import { SUPER_ADMIN } from '../model/roles.js';
import { attachedPolicyIds, factsOf, type Request, type Rule, SESSION, statementsOf } from './evaluator.js';

/** Who asks, from where and when. */
export type Asker = Omit<Request, 'action' | 'resource'>;

/** A statement that stands in the way: it is a Deny, an Allow that leaves the resource out, or cannot be evaluated. */
export interface Obstacle {
  readonly effect: 'deny' | 'error';
  readonly rule: Rule;
}

export interface AttachedStatement {
  readonly statement: DocumentStatement;
  readonly rule: Rule;
}

/** A statement that covers the action, and whose condition holds or cannot be evaluated. */
interface InForce extends AttachedStatement {
  readonly conditionFails: boolean;
}

/** The identity's own rules, or the session policy. Each layer must allow a request. */
interface Layer {
  readonly allowsAll: boolean;
  readonly allows: readonly InForce[];
}

const coversAll = ({ statement: { parts } }: AttachedStatement) =>
  !parts.notResource && parts.resources.some(matchesEverything);

const names = ({ statement: { parts } }: AttachedStatement, prefix: string) =>
  parts.resources.some((pattern) => mayStartWith(pattern, prefix));

const isNegated = ({ statement }: AttachedStatement) => statement.parts.notResource;

/** Without a document or a session policy, a role allows an action everywhere or nowhere. */
export function isRestrictable(
  entities: Entities,
  { identity, sessionPolicy }: Pick<Asker, 'identity' | 'sessionPolicy'>,
): boolean {
  return (
    sessionPolicy !== undefined || (identity.role !== SUPER_ADMIN && attachedPolicyIds(entities, identity).length > 0)
  );
}

/** The statements that bear on an identity's API calls, and the first document that cannot be read, if any. */
export function statementsOver(entities: Entities, { identity, sessionPolicy = [] }: Asker) {
  const statements: AttachedStatement[] = sessionPolicy.map((statement) => ({ statement, rule: SESSION }));
  let unreadable: Rule | undefined;
  // No attached Deny takes API actions from a super_admin.
  for (const id of identity.role === SUPER_ADMIN ? [] : attachedPolicyIds(entities, identity)) {
    const policy = entities.policies.get(id);
    const rule: Rule = { type: 'document', id: policy?.name ?? id };
    try {
      if (!policy) unreadable ??= rule;
      else for (const statement of statementsOf(policy)) statements.push({ statement, rule });
    } catch {
      unreadable ??= rule;
    }
  }
  return { statements, unreadable };
}

/**
 * Where one identity may perform one API action. It gives the answers of `checkApiAction`, with all that does not depend
 * on the resource worked out once, so that it can be asked about every identity or volume.
 */
export class Scope {
  /** What takes the action away altogether, whatever the resource. */
  readonly withdrawnBy: Obstacle | undefined;
  /** The statements that refuse some resources and not others. */
  readonly #refusing: readonly InForce[];
  readonly #layers: readonly Layer[];
  readonly #facts: () => Facts;

  constructor(entities: Entities, asker: Asker, action: ApiAction) {
    let facts: Facts | undefined;
    this.#facts = () => {
      facts ??= factsOf(entities, asker);
      return facts;
    };
    const { statements, unreadable } = statementsOver(entities, asker);
    const canonical = statements.length > 0 ? action.toLowerCase() : action;
    const inForce = statements.flatMap((attached) =>
      attached.statement.coversAction(canonical) ? this.#ifInForce(attached) : [],
    );

    const refusing = inForce.filter(({ statement, conditionFails }) => conditionFails || statement.effect === 'deny');
    const everywhere = refusing.find(coversAll);
    this.withdrawnBy = everywhere ? obstacleOf(everywhere) : unreadable && { effect: 'error', rule: unreadable };
    this.#refusing = refusing.filter((entry) => !coversAll(entry));

    const allowing = inForce.filter(({ statement, conditionFails }) => !conditionFails && statement.effect === 'allow');
    const layer = (inSession: boolean, byRole: boolean): Layer => {
      const allows = allowing.filter(({ rule }) => (rule === SESSION) === inSession);
      return { allows, allowsAll: byRole || allows.some(coversAll) };
    };
    const own = layer(false, entities.role(asker.identity.role)?.actions.includes(action) === true);
    this.#layers = asker.sessionPolicy ? [own, layer(true, false)] : [own];
  }

  /** Allowed on every resource. */
  get isUnlimited(): boolean {
    return !this.withdrawnBy && this.#refusing.length === 0 && this.#layers.every(({ allowsAll }) => allowsAll);
  }

  /** Whether `exceptionFor` can find anything. */
  get hasExceptions(): boolean {
    return this.#refusing.length > 0 || this.#leavingOut().length > 0;
  }

  decide(resource: string): Obstacle | { readonly effect: 'allow' } | { readonly effect: 'none' } {
    const obstacle = this.withdrawnBy ?? this.#firstCovering(this.#refusing, resource);
    if (obstacle) return obstacle;
    let allowed = true;
    for (const layer of this.#layers) {
      const found = this.#allowIn(layer, resource);
      if (typeof found === 'object') return found;
      allowed &&= found;
    }
    return allowed ? { effect: 'allow' } : { effect: 'none' };
  }

  allows(resource: string): boolean {
    return this.decide(resource).effect === 'allow';
  }

  /** Whether the action may be allowed on some resource that starts with this, such as `volume:`. */
  reaches(prefix: string): boolean {
    return !this.withdrawnBy && this.#layers.every((layer) => layerReaches(layer, prefix));
  }

  /**
   * What singles a resource out: a Deny on it, or an Allow of everything else. It is asked of what a call touches besides
   * its own target, which needs no Allow. A Deny with NotResource speaks only of the types that it names: one that
   * confines a lead to some volumes does not bar every identity as a receiver.
   */
  exceptionFor(resource: string): Obstacle | undefined {
    const speaking = this.#refusing.filter((entry) => !isNegated(entry) || names(entry, typeOf(resource)));
    const denial = this.#firstCovering(speaking, resource);
    if (denial) return denial;
    for (const layer of this.#layers) {
      const allOthers = layer.allowsAll ? undefined : layer.allows.find(isNegated);
      const found = allOthers ? this.#allowIn(layer, resource) : true;
      if (typeof found === 'object') return found;
      if (allOthers && !found) return { effect: 'deny', rule: allOthers.rule };
    }
    return undefined;
  }

  /** An exception that may hold for some resource of these types. */
  exceptionAmong(types: readonly string[]): Obstacle | undefined {
    const entry = [...this.#refusing, ...this.#leavingOut()].find((one) => types.some((type) => names(one, type)));
    return entry && obstacleOf(entry);
  }

  /** An exception that spells out this prefix, such as `volume:lab/`, whether or not what it names exists yet. */
  exceptionUnder(prefix: string): Obstacle | undefined {
    for (const entry of [...this.#refusing.filter((refusing) => !isNegated(refusing)), ...this.#leavingOut()]) {
      const { statement } = entry;
      try {
        const asWritten = { ...statement, parts: { ...statement.parts, notResource: false } };
        const starts = resourcePrefixes(asWritten, this.#facts()).filter((start) => start.startsWith(prefix));
        if (starts.some((start) => !isNegated(entry) || !this.allows(start))) return obstacleOf(entry);
      } catch {
        return { effect: 'error', rule: entry.rule };
      }
    }
    return undefined;
  }

  /** Whether the Allows name resources of this one's type, and leave it out. Those on volumes say nothing of identities. */
  leavesOut(resource: string): boolean {
    return this.#layers.some(
      (layer) => !layer.allowsAll && layerReaches(layer, typeOf(resource)) && this.#allowIn(layer, resource) !== true,
    );
  }

  /** The Allows with NotResource, where nothing wider makes up for what they leave out. */
  #leavingOut(): InForce[] {
    return this.#layers.flatMap((layer) => (layer.allowsAll ? [] : layer.allows.filter(isNegated)));
  }

  #ifInForce(attached: AttachedStatement): InForce[] {
    const { statement } = attached;
    try {
      const holds = !statement.conditional || statement.conditionHolds(this.#facts());
      if (holds) return [{ ...attached, conditionFails: false }];
      return this.#lacksVariable(statement)
        ? [{ ...attached, statement: onlyFailing(statement), conditionFails: false }]
        : [];
    } catch {
      return [{ ...attached, conditionFails: true }];
    }
  }

  /** A Deny whose resource lacks a variable refuses what it might have matched, whatever its condition. */
  #lacksVariable({ effect, parts: { resources } }: DocumentStatement): boolean {
    if (effect !== 'deny' || resources.some(matchesEverything)) return false;
    return resources.some(({ template }) => !isConstant(fill(template, this.#facts())));
  }

  #firstCovering(entries: readonly InForce[], resource: string): Obstacle | undefined {
    for (const entry of entries) {
      try {
        if (entry.statement.coversResource(resource, this.#facts())) return obstacleOf(entry);
      } catch {
        return { effect: 'error', rule: entry.rule };
      }
    }
    return undefined;
  }

  #allowIn({ allowsAll, allows }: Layer, resource: string): boolean | Obstacle {
    if (allowsAll) return true;
    const covering = this.#firstCovering(allows, resource);
    return covering?.effect === 'error' ? covering : covering !== undefined;
  }
}

/** The statement, covering nothing but still throwing where it cannot be evaluated. */
function onlyFailing(statement: DocumentStatement): DocumentStatement {
  return { ...statement, coversResource: (resource, facts) => statement.coversResource(resource, facts) && false };
}

function obstacleOf({ rule, conditionFails }: InForce): Obstacle {
  return { effect: conditionFails ? 'error' : 'deny', rule };
}

function layerReaches({ allowsAll, allows }: Layer, prefix: string): boolean {
  return allowsAll || allows.some((entry) => isNegated(entry) || names(entry, prefix));
}
