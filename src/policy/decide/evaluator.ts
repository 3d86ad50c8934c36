import { compileDocument, type DocumentStatement } from '../documents/compile.js';
import type { Facts, RequestContext } from '../documents/statement.js';
import type { Entities } from '../model/entities.js';
import type { IdentityRecord, PolicyRecord } from '../model/records.js';

/** The rule that decided. */
export interface Rule {
  readonly type: 'role' | 'accessPolicy' | 'document' | 'session';
  readonly id: string;
  readonly sid?: string;
}

export interface Request {
  readonly identity: IdentityRecord;
  /** In canonical form, as is the resource. */
  readonly action: string;
  /** A function, because most identities have no document that would read it. */
  readonly resource: () => string;
  readonly context: RequestContext;
  readonly now: number;
  /** The session policy of temporary credentials. It narrows access and never widens it. */
  readonly sessionPolicy?: readonly DocumentStatement[] | undefined;
}

export type Verdict =
  | { readonly effect: 'none' }
  | { readonly effect: 'deny' | 'error'; readonly rule: Rule }
  | {
      readonly effect: 'allow';
      readonly rule: Rule;
      /** The Allow and restricting statements that applied, from attached documents and from the session policy. */
      readonly applying: readonly DocumentStatement[];
      readonly applyingInSession: readonly DocumentStatement[];
    };

const NO_MATCH: Verdict = { effect: 'none' };
const NOTHING: readonly never[] = [];
export const SESSION: Rule = { type: 'session', id: 'inline' };
const compiled = new WeakMap<PolicyRecord, readonly DocumentStatement[]>();

export function statementsOf(policy: PolicyRecord): readonly DocumentStatement[] {
  let statements = compiled.get(policy);
  if (!statements) {
    statements = compileDocument(policy.document);
    compiled.set(policy, statements);
  }
  return statements;
}

/** The documents attached to an identity, directly and through its groups. */
export function attachedPolicyIds(entities: Entities, identity: IdentityRecord): readonly string[] {
  let ids = identity.policyIds;
  for (const groupId of identity.groupIds) {
    const inherited = entities.groups.get(groupId)?.policyIds ?? NOTHING;
    if (inherited.length > 0) ids = ids.length > 0 ? [...new Set([...ids, ...inherited])] : inherited;
  }
  return ids;
}

export function factsOf(entities: Entities, request: Pick<Request, 'identity' | 'context' | 'now'>): Facts {
  const { id, name, kind, source, role, attributes, groupIds } = request.identity;
  const identity = { id, name, kind, source, role, attributes, groups: entities.groupNames(groupIds) };
  return { identity, now: request.now, context: request.context };
}

interface Matches {
  denied?: Rule;
  failed?: Rule;
  allowed?: Rule;
  applying: DocumentStatement[];
}

function collect(
  matches: Matches,
  origin: Rule,
  statements: () => readonly DocumentStatement[],
  applies: (statement: DocumentStatement) => boolean,
): void {
  const ruleOf = ({ sid }: DocumentStatement): Rule => (sid === undefined ? origin : { ...origin, sid });
  let list: readonly DocumentStatement[] = NOTHING;
  try {
    list = statements();
  } catch {
    matches.failed ??= origin;
  }
  for (const statement of list) {
    try {
      if (!applies(statement)) continue;
      if (statement.effect === 'deny') matches.denied ??= ruleOf(statement);
      else matches.applying.push(statement);
      if (statement.effect === 'allow') matches.allowed ??= ruleOf(statement);
    } catch {
      matches.failed ??= ruleOf(statement);
    }
  }
}

/**
 * The one decision function: an explicit Deny wins, else any Allow, else no access. A rule that cannot be evaluated
 * refuses the request whatever its effect, since skipping even an Allow could drop its row filter.
 *
 * `granted` is the role or AccessPolicy that allows the request, if the caller's index found one.
 */
export function evaluate(
  entities: Entities,
  request: Request,
  granted: Rule | undefined,
  policyIds = attachedPolicyIds(entities, request.identity),
): Verdict {
  const { sessionPolicy } = request;
  if (policyIds.length === 0 && !sessionPolicy) {
    return granted ? { effect: 'allow', rule: granted, applying: NOTHING, applyingInSession: NOTHING } : NO_MATCH;
  }

  let facts: Facts | undefined;
  let resource: string | undefined;
  const applies = (statement: DocumentStatement): boolean => {
    if (!statement.coversAction(request.action)) return false;
    facts ??= factsOf(entities, request);
    resource ??= request.resource();
    return statement.coversResource(resource, facts) && statement.conditionHolds(facts);
  };

  const attached: Matches = { applying: [] };
  for (const id of policyIds) {
    const policy = entities.policies.get(id);
    if (policy) collect(attached, { type: 'document', id: policy.name }, () => statementsOf(policy), applies);
    else attached.failed ??= { type: 'document', id };
  }
  const session: Matches = { applying: [] };
  if (sessionPolicy) collect(session, SESSION, () => sessionPolicy, applies);

  const denied = attached.denied ?? session.denied;
  if (denied) return { effect: 'deny', rule: denied };
  const failed = attached.failed ?? session.failed;
  if (failed) return { effect: 'error', rule: failed };
  const rule = granted ?? attached.allowed;
  if (!rule || (sessionPolicy && !session.allowed)) return NO_MATCH;
  return { effect: 'allow', rule, applying: attached.applying, applyingInSession: session.applying };
}
