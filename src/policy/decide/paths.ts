import type { Facts, RequestContext, Statement } from '../documents/statement.js';
import type { Entities } from '../model/entities.js';
import type { GrantRecord, IdentityRecord, Permission, VolumeRecord } from '../model/records.js';
import { volumeResource } from '../model/resources.js';
import { factsOf, type Rule, statementsOf } from './evaluator.js';
import { checkVolume, grantAllows, targetsOver, VOLUME_ACTIONS } from './volume-access.js';

// What bears on a decision, for people to read. The decision itself always comes from `checkVolume`.

export const OUTCOMES = ['applies', 'conditionUnmet', 'error', 'expired', 'otherPermission'] as const;

/** One way from an identity to a volume: an AccessPolicy or a statement, its own or a group's. */
export interface Path {
  readonly rule: Rule;
  readonly group: string | undefined;
  readonly grant?: GrantRecord;
  readonly effect: 'allow' | 'deny';
  readonly outcome: (typeof OUTCOMES)[number];
  readonly conditional: boolean;
  /** It read the clock or the context, so another request could find another outcome. */
  readonly variesByRequest: boolean;
}

export interface Question {
  readonly identity: IdentityRecord;
  readonly volume: VolumeRecord;
  readonly permission: Permission;
  readonly context?: RequestContext | undefined;
  readonly now: number;
}

interface Holder {
  readonly id: string;
  readonly group: string | undefined;
  readonly policyIds: readonly string[];
}

function grantPaths(entities: Entities, { id, group }: Holder, { volume, permission, now }: Question): Path[] {
  const grants = targetsOver(volume).flatMap((target) => entities.grants.on(target).get(id) ?? []);
  return grants.map((grant) => {
    const lacking = grant.permissions.includes(permission) ? 'expired' : 'otherPermission';
    const outcome = grantAllows(grant, permission, now) ? 'applies' : lacking;
    const rule: Rule = { type: 'accessPolicy', id: grant.id };
    return { rule, group, grant, effect: 'allow', outcome, conditional: false, variesByRequest: false };
  });
}

function tryStatement(statement: Statement, resource: string, { identity, now, context }: Facts) {
  let variesByRequest = false;
  const noting = <T>(value: T) => {
    variesByRequest = true;
    return value;
  };
  const facts: Facts = {
    identity,
    get now() {
      return noting(now);
    },
    get context() {
      return noting(context);
    },
  };
  let outcome: Path['outcome'];
  try {
    const covers = statement.coversResource(resource, facts);
    if (!covers && !variesByRequest) return undefined;
    outcome = covers && statement.conditionHolds(facts) ? 'applies' : 'conditionUnmet';
  } catch {
    outcome = 'error';
  }
  return { outcome, variesByRequest, conditional: statement.conditional || variesByRequest };
}

export function documentPaths(entities: Entities, { group, policyIds }: Holder, question: Question): Path[] {
  const { identity, volume, permission, context = {}, now } = question;
  const policies = policyIds.flatMap((id) => entities.policies.get(id) ?? []);
  return policies.flatMap((policy) =>
    statementsOf(policy).flatMap((statement): Path | [] => {
      const { effect, sid } = statement;
      if (effect === 'restrict' || !statement.coversAction(VOLUME_ACTIONS[permission])) return [];
      const facts = factsOf(entities, { identity, context, now });
      const found = tryStatement(statement, volumeResource(entities, volume), facts);
      return found ? { rule: { type: 'document', id: policy.name, sid }, group, effect, ...found } : [];
    }),
  );
}

export function pathsTo(entities: Entities, question: Question): Path[] {
  const { id, policyIds, groupIds } = question.identity;
  const groups = groupIds.flatMap((groupId) => entities.groups.get(groupId) ?? []);
  const holders = [{ id, policyIds, group: undefined }, ...groups.map((group) => ({ ...group, group: group.name }))];
  return holders.flatMap((holder) => [
    ...grantPaths(entities, holder, question),
    ...documentPaths(entities, holder, question),
  ]);
}

export interface Reach {
  /** What a check without context says. */
  readonly allowed: boolean;
  /** The answer rests on a condition, or some context or time could change it. */
  readonly conditional: boolean;
  readonly paths: readonly Path[];
}

/** How an identity reaches a volume with one permission; undefined if no request could. */
export function reachOf(entities: Entities, question: Question): Reach | undefined {
  const { identity, volume, permission, now } = question;
  const { allowed, reason } = checkVolume(entities, { by: 'name', identity }, { volume: volume.name, permission }, now);
  if (!allowed && !['NO_GRANT', 'EXPLICIT_DENY', 'EVALUATION_ERROR'].includes(reason)) return undefined;
  const paths = pathsTo(entities, question).filter(
    ({ outcome, variesByRequest }) => variesByRequest || outcome === 'applies' || outcome === 'error',
  );
  const refuses = ({ effect, outcome }: Path) => effect === 'deny' || outcome === 'error';
  const allows = paths.filter(({ effect }) => effect === 'allow');
  if (allows.length === 0 || paths.some((path) => refuses(path) && !path.variesByRequest)) return undefined;
  return {
    allowed,
    conditional:
      paths.some((path) => refuses(path) || path.variesByRequest) || allows.every(({ conditional }) => conditional),
    paths,
  };
}
