import { compileDocument } from '../documents/compile.js';
import { canonicalAction, canonicalResource, DATA_PREFIX, isSqlAction, TABLE_PREFIX } from '../documents/names.js';
import type { RequestContext } from '../documents/statement.js';
import type { TableRestriction } from '../documents/tables/restriction.js';
import { type Action, API_ACTIONS, SELF_ACTIONS } from '../model/actions.js';
import type { Entities } from '../model/entities.js';
import { type IdentityRecord, PERMISSIONS } from '../model/records.js';
import { groupResource, identityResource, policyResource, volumeResource } from '../model/resources.js';
import { identityFault } from '../model/status.js';
import { checkApiAction } from './api-access.js';
import {
  attachedPolicyIds,
  evaluate,
  factsOf,
  type Request,
  type Rule,
  statementsOf,
  type Verdict,
} from './evaluator.js';
import { combineRestrictions } from './table-combine.js';
import { intersectRestrictions } from './table-intersect.js';
import { checkVolume, type Decision, type Reason, VOLUME_ACTIONS } from './volume-access.js';

export const OUTCOMES = ['ALLOW', 'DENY', 'ABSTAIN'] as const;

/** A question about any action, with the action and the resource in either of their spellings. */
export interface ActionRequest {
  readonly action: string;
  readonly resource: string;
  readonly context?: RequestContext | undefined;
  readonly sessionPolicy?: Request['sessionPolicy'];
}

export interface ActionDecision extends Decision {
  /** ABSTAIN: the identity is ACTIVE, and nothing allows or denies the request. */
  readonly decision: (typeof OUTCOMES)[number];
  /** Empty unless the resource is a table. With ABSTAIN, what must hold if the table is reached in some other way. */
  readonly restriction: TableRestriction;
}

const VOLUME_PREFIX = 'volume:';
export const PERMISSION_OF = new Map(PERMISSIONS.map((permission) => [VOLUME_ACTIONS[permission], permission]));
const OWN_ACTIONS = new Map(
  [...API_ACTIONS, ...Object.keys(SELF_ACTIONS)].map((action) => [action.toLowerCase(), action as Action]),
);
const NAMED_WITHOUT_CASE = { 'identity:': identityResource, 'group:': groupResource, 'policy:': policyResource };
const REASON_OF = { allow: 'GRANTED', deny: 'EXPLICIT_DENY', error: 'EVALUATION_ERROR' } as const;
const ALLOW_ALL = compileDocument({ Effect: 'Allow', Action: '*', Resource: '*' });
const SUPPOSED: Rule = { type: 'role', id: '' };

function answer(decision: Decision, restriction: TableRestriction = {}): ActionDecision {
  const outcome = decision.allowed ? 'ALLOW' : decision.reason === 'NO_GRANT' ? 'ABSTAIN' : 'DENY';
  return { ...decision, decision: outcome, restriction };
}

function decisionOf(verdict: Verdict): Decision {
  if (verdict.effect === 'none') return { allowed: false, reason: 'NO_GRANT' };
  return { allowed: verdict.effect === 'allow', reason: REASON_OF[verdict.effect], policy: verdict.rule };
}

const refuse = (reason: Reason) => answer({ allowed: false, reason });
const volumeNameIn = (resource: string) => resource.slice(resource.indexOf('/') + 1);

/** May the identity do this? Volumes and the API are decided as their own checks decide them, all else by documents. */
export function decideAction(
  entities: Entities,
  identity: IdentityRecord | undefined,
  { action: written, resource, context = {}, sessionPolicy }: ActionRequest,
  now: number,
): ActionDecision {
  const fault = identity && identityFault(identity, now);
  if (fault || !identity) return refuse(fault ?? 'IDENTITY_UNKNOWN');
  const action = canonicalAction(written);

  if (action.startsWith(VOLUME_PREFIX)) {
    const volume = entities.volumes.find('name', volumeNameIn(resource));
    // Under another group's name, the volume would escape a Deny on its own group.
    if (!volume || volumeResource(entities, volume) !== resource) return refuse('VOLUME_UNKNOWN');
    const permission = PERMISSION_OF.get(action);
    if (!permission) return refuse('EVALUATION_ERROR');
    const request = { volume: volume.name, permission, context, sessionPolicy };
    return answer(checkVolume(entities, { by: 'name', identity }, request, now));
  }

  const asked = { identity, context, now, sessionPolicy };
  const own = OWN_ACTIONS.get(action);
  if (own) {
    return answer(
      decisionOf(checkApiAction(entities, { ...asked, action: own, resource: asStored(entities, resource) })),
    );
  }
  return decideByDocuments(entities, { ...asked, action, resource: () => canonicalResource(resource) });
}

/** As the routes name it, so that another spelling of a name does not escape a Deny. */
function asStored(entities: Entities, resource: string): string {
  const [type, spell] = Object.entries(NAMED_WITHOUT_CASE).find(([prefix]) => resource.startsWith(prefix)) ?? [];
  return type && spell ? spell(entities, resource.slice(type.length)) : resource;
}

function decideByDocuments(entities: Entities, request: Request): ActionDecision {
  const verdict = evaluate(entities, request, undefined);
  try {
    // Nothing says which of the restrictions on SELECT hold for an action such as `read` or `data:Scan`.
    if (verdict.effect === 'allow' && !isSqlAction(request.action) && missesRestriction(entities, request))
      return refuse('EVALUATION_ERROR');
    const restriction = request.action.startsWith(DATA_PREFIX) ? restrictionOf(entities, request, verdict) : {};
    return answer(decisionOf(verdict), restriction);
  } catch {
    return refuse('EVALUATION_ERROR');
  }
}

/** Whether the resource is a table whose rows or columns are restricted for this identity, for some other action. */
function missesRestriction(entities: Entities, request: Request): boolean {
  const resource = request.resource();
  if (!resource.startsWith(TABLE_PREFIX)) return false;
  const policies = attachedPolicyIds(entities, request.identity).flatMap((id) => entities.policies.get(id) ?? []);
  const facts = factsOf(entities, request);
  return [...policies.flatMap(statementsOf), ...(request.sessionPolicy ?? [])].some(
    (statement) =>
      statement.restrictsTable &&
      !statement.coversAction(request.action) &&
      statement.coversResource(resource, facts) &&
      statement.conditionHolds(facts),
  );
}

/**
 * A table that is not granted can still be read through a view that is. If its restrictions vanished with the grant,
 * a session policy that allows only the view would show more than the identity itself may see.
 */
function restrictionOf(entities: Entities, request: Request, verdict: Verdict): TableRestriction {
  const sessionPolicy = request.sessionPolicy && [...request.sessionPolicy, ...ALLOW_ALL];
  const granted = verdict.effect === 'none' ? evaluate(entities, { ...request, sessionPolicy }, SUPPOSED) : verdict;
  if (verdict.effect === 'none' && granted.effect === 'error') throw new Error('the restrictions cannot be evaluated');
  if (granted.effect !== 'allow') return {};
  const { applying, applyingInSession } = granted;
  if (![...applying, ...applyingInSession].some(({ restrictsTable }) => restrictsTable)) return {};
  const facts = factsOf(entities, request);
  const own = combineRestrictions(applying, facts);
  if (!sessionPolicy) return own;
  return intersectRestrictions(own, combineRestrictions(applyingInSession, facts), request.resource());
}

/** For a reply that has no place for row filters and masks. An allow would drop them, so it becomes a refusal. */
export function yesOrNo({ allowed, reason, policy, restriction }: ActionDecision): Decision {
  const restricted = allowed && Object.values(restriction).some((part) => part !== undefined);
  return restricted ? { allowed: false, reason: 'EVALUATION_ERROR' } : { allowed, reason, ...(policy && { policy }) };
}

/** How the decision log names a request: a volume goes by its name alone, as in a volume check. */
export function loggedAs({ action, resource }: ActionRequest): { action: string; resource: string } {
  const canonical = canonicalAction(action);
  return { action: canonical, resource: PERMISSION_OF.has(canonical) ? volumeNameIn(resource) : resource };
}

/** The name of the volume, if the request is for access to one. */
export function volumeAskedAbout({ action, resource }: ActionRequest): string | undefined {
  return PERMISSION_OF.has(canonicalAction(action)) ? volumeNameIn(resource) : undefined;
}
