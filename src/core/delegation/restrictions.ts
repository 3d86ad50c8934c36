import { type Obstacle, Scope } from '../../policy/decide/scope.js';
import type { ApiAction } from '../../policy/model/actions.js';
import { askerOf } from '../callers/authorize.js';
import { forbidden, type Refusal } from '../errors/refusal.js';
import type { UnitOfWork } from '../writes/unit-of-work.js';

// A route asks for its action on its own target. These ask whether the caller is denied on what else a write touches.

/** Where the write's caller may perform an action. Undefined for certgate itself and for anonymous writes. */
export function scopeOf({ entities, caller, now }: UnitOfWork, action: ApiAction): Scope | undefined {
  return caller && new Scope(entities, askerOf(entities, caller, now), action);
}

/** `touched` describes the thing without its name, which the caller may not be allowed to see. */
export function restricted({ effect, rule }: Obstacle, action: string, touched: string, advice?: string): Refusal {
  const policy = rule.type === 'session' ? 'the session policy of these credentials' : `the policy "${rule.id}"`;
  const next = `${advice ? `${advice}, or ask` : 'ask'} someone whom that policy does not restrict`;
  return effect === 'error'
    ? forbidden('EVALUATION_ERROR', `${policy} cannot be evaluated for ${action} on ${touched}; ${next}`)
    : forbidden('EXPLICIT_DENY', `${policy} denies you ${action} on ${touched}; ${next}`);
}

/** Refuses if the caller is denied the action there. It needs no Allow. */
export function requireNotDenied(unit: UnitOfWork, action: ApiAction, resource: string, touched = resource): void {
  const scope = scopeOf(unit, action);
  const obstacle = scope?.withdrawnBy ?? scope?.exceptionFor(resource);
  if (obstacle) throw restricted(obstacle, action, touched);
}

/** For a write that lets the action be done to identities which nobody can name yet, as a source does to its people. */
export function requireNotDeniedOnAnyIdentity(unit: UnitOfWork, action: ApiAction): void {
  const exception = scopeOf(unit, action)?.exceptionAmong(['identity:']);
  if (exception) throw restricted(exception, action, 'some identities, and this could reach any');
}
