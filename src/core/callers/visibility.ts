import { type Obstacle, Scope } from '../../policy/decide/scope.js';
import { resourceTypesOf } from '../../policy/model/action-resources.js';
import { type ApiAction, LIST_ACTIONS, type ListAction } from '../../policy/model/actions.js';
import type { Entities } from '../../policy/model/entities.js';
import type { GroupRecord, IdentityRecord, VolumeRecord } from '../../policy/model/records.js';
import { ANY_RESOURCE, resourceOfGroup, resourceOfIdentity, volumeResource } from '../../policy/model/resources.js';
import { forbidden } from '../errors/refusal.js';
import { askerOf, authorize, refusalOf } from './authorize.js';
import type { Caller } from './caller.js';

/** Tells which items a caller may see. Undefined if it may see them all, so that nothing needs to be looked at. */
export type Visible<T> = ((item: T) => boolean) | undefined;

/** The same test, for items that stand for what it was about. */
export function judgedBy<T, Judged>(visible: Visible<Judged>, judged: (item: T) => Judged): Visible<T> {
  return visible && ((item) => visible(judged(item)));
}

export function allOf<T>(...tests: Visible<T>[]): Visible<T> {
  const needed = tests.filter((test) => test !== undefined);
  return needed.length > 1 ? (item) => needed.every((test) => test(item)) : needed[0];
}

export function onlyVisible<T>(items: Iterable<T>, visible: Visible<NoInfer<T>>): T[] {
  return visible ? [...items].filter(visible) : [...items];
}

/** A session policy can run out of its budget halfway, and a list that left out the rest would look complete. */
function hides(obstacle: Obstacle | undefined): boolean {
  if (obstacle?.effect === 'error' && obstacle.rule.type === 'session') {
    throw forbidden('EVALUATION_ERROR', 'the session policy of these credentials cannot be evaluated for this list');
  }
  return obstacle !== undefined;
}

/**
 * What one caller may read in one request. A list shows the items on which its action is allowed. Whatever else a reply
 * mentions or counts needs no Allow, and is left out only if a rule singles it out.
 */
export class Visibility {
  readonly #scopes = new Map<ApiAction, Scope>();

  constructor(
    readonly entities: Entities,
    readonly caller: Caller,
    readonly now: number,
  ) {}

  scope(action: ApiAction): Scope {
    const scope =
      this.#scopes.get(action) ?? new Scope(this.entities, askerOf(this.entities, this.caller, this.now), action);
    this.#scopes.set(action, scope);
    return scope;
  }

  /** Those of these actions that are not allowed on `*`, each with the types of resource on which it may be. */
  scopesOf(actions: readonly ApiAction[]): Record<string, string[]> {
    const limited = actions.filter((action) => !this.scope(action).allows(ANY_RESOURCE));
    return Object.fromEntries(
      limited.map((action) => [action, resourceTypesOf(action).filter((type) => this.scope(action).reaches(type))]),
    );
  }

  /** The resources on which the action is allowed. */
  allowed(action: ApiAction): Visible<string> {
    const scope = this.scope(action);
    if (scope.isUnlimited) return undefined;
    return (resource) => {
      const verdict = scope.decide(resource);
      return 'rule' in verdict ? !hides(verdict) : verdict.effect === 'allow';
    };
  }

  /** The resources that no rule on any of these actions singles out. */
  unbarred(...actions: ApiAction[]): Visible<string> {
    const scopes = actions.map((action) => this.scope(action)).filter(({ hasExceptions }) => hasExceptions);
    return allOf(...scopes.map((scope) => (resource: string) => !hides(scope.exceptionFor(resource))));
  }

  /** Refuses if a rule on this action singles the resource out. */
  requireUnbarred(action: ApiAction, resource: string): void {
    const exception = this.scope(action).exceptionFor(resource);
    if (exception) throw refusalOf(exception, askerOf(this.entities, this.caller, this.now).identity, action);
  }

  /** For a reply that could tell of anyone: refuses unless the caller may list all identities. */
  requireEveryIdentity(): void {
    const identity = authorize(this.entities, this.caller, { action: 'iam:ListIdentities' }, this.now);
    for (const action of ['iam:ListIdentities', 'iam:GetIdentity'] as const) {
      const exception = this.scope(action).exceptionAmong(['identity:']);
      if (exception) throw refusalOf(exception, identity, action);
    }
  }

  /** For the second party to something: it is not singled out, and is in scope if the scope speaks of its type. */
  within(action: ApiAction): (resource: string) => boolean {
    const scope = this.scope(action);
    return (resource) => !hides(scope.exceptionFor(resource)) && !scope.leavesOut(resource);
  }

  /** The resources that a list shows. Its items say as much as reading each would, so a Deny of that counts too. */
  listed(action: ListAction): Visible<string> {
    return allOf(this.allowed(action), this.unbarred(...LIST_ACTIONS[action]));
  }

  /** The identities that the reply to `action` may name or count. */
  identitiesIn(action: ApiAction): Visible<Pick<IdentityRecord, 'name'>> {
    return judgedBy(this.unbarred(action, 'iam:ListIdentities', 'iam:GetIdentity'), resourceOfIdentity);
  }

  /** The groups that the reply to `action` may name or count. */
  groupsIn(action: ApiAction): Visible<Pick<GroupRecord, 'name'>> {
    return judgedBy(this.unbarred(action, 'iam:ListGroups', 'iam:GetGroup'), resourceOfGroup);
  }

  /** The volumes that the reply to `action` may name or count. One who lists only some volumes counts only those. */
  volumesIn(action: ApiAction): Visible<VolumeRecord> {
    const listing = this.scope('storage:ListVolumes');
    const inScope =
      !listing.isUnlimited && listing.reaches('volume:') ? this.allowed('storage:ListVolumes') : undefined;
    const visible = allOf(inScope, this.unbarred(action, 'storage:ListVolumes', 'storage:GetVolume'));
    return judgedBy(visible, (volume) => volumeResource(this.entities, volume));
  }

  /** The identities that a list shows, or whose certificates or other credentials it shows. */
  identitiesListed(action: ListAction): Visible<Pick<IdentityRecord, 'name'>> {
    return judgedBy(this.listed(action), resourceOfIdentity);
  }
}
