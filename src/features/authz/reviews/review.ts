import { showTime } from '../../../api/fields.js';
import type { AccessPath, ReviewItem } from '../../../api/reviews.js';
import type { Caller } from '../../../core/callers/caller.js';
import { sessionPolicyOver } from '../../../core/callers/session-policy.js';
import { forbidden } from '../../../core/errors/refusal.js';
import { evaluate, factsOf } from '../../../policy/decide/evaluator.js';
import { type Path, type Question, type Reach, reachOf } from '../../../policy/decide/paths.js';
import { VOLUME_ACTIONS } from '../../../policy/decide/volume-access.js';
import type { DocumentStatement } from '../../../policy/documents/compile.js';
import type { Facts } from '../../../policy/documents/statement.js';
import { isConstant } from '../../../policy/documents/variables.js';
import type { Entities } from '../../../policy/model/entities.js';
import { type IdentityRecord, PERMISSIONS, type VolumeRecord } from '../../../policy/model/records.js';
import { volumeResource } from '../../../policy/model/resources.js';

export function showPath({ rule, group, grant, effect, conditional }: Path): AccessPath {
  const expiresAt = showTime(grant?.expiresAt ?? null) ?? undefined;
  return { ...rule, name: grant?.name ?? undefined, group, scope: grant?.scope, expiresAt, effect, conditional };
}

/** A session policy can run out of its budget halfway, and a page that left out the rest would look complete. */
export const unreviewable = () =>
  forbidden('EVALUATION_ERROR', 'a policy of the caller cannot be evaluated for this review');

function variesByRequest(statement: DocumentStatement, action: string, resource: string, facts: Facts): boolean {
  const { keys, resources } = statement.parts;
  if (!keys.some(({ origin }) => origin === 'context' || origin === 'clock')) return false;
  try {
    if (!statement.coversAction(action)) return false;
    return resources.some(({ template }) => !isConstant(template)) || statement.coversResource(resource, facts);
  } catch {
    throw unreviewable();
  }
}

/** What the caller's session policy leaves of an identity's reach. */
function reachFor(entities: Entities, caller: Caller, question: Question): Reach | undefined {
  const { identity, volume, permission, now } = question;
  const reach = reachOf(entities, question);
  const sessionPolicy = sessionPolicyOver(identity, caller);
  if (!reach || !sessionPolicy) return reach;
  const [action, resource] = [VOLUME_ACTIONS[permission], volumeResource(entities, volume)];
  const request = { identity, action, resource: () => resource, context: {}, now, sessionPolicy };
  // The session policy alone, as if the identity had a grant and no documents.
  const { effect } = evaluate(entities, request, { type: 'accessPolicy', id: '' }, []);
  const passes = effect === 'allow';
  const facts = factsOf(entities, request);
  if (sessionPolicy.some((statement) => variesByRequest(statement, action, resource, facts))) {
    return { ...reach, allowed: reach.allowed && passes, conditional: true };
  }
  if (effect === 'error') throw unreviewable();
  return passes ? reach : undefined;
}

/** What an identity can do to a volume, and why; undefined if nothing. */
export function reviewOf(
  entities: Entities,
  caller: Caller,
  identity: IdentityRecord,
  volume: VolumeRecord,
  now: number,
): ReviewItem | undefined {
  const reaches = PERMISSIONS.flatMap((permission) => {
    const reach = reachFor(entities, caller, { identity, volume, permission, now });
    return reach ? { permission, ...reach } : [];
  });
  if (reaches.length === 0) return undefined;

  const via = new Map<string, ReviewItem['via'][number]>();
  for (const { permission, paths } of reaches) {
    for (const path of paths.map(showPath)) {
      const key = JSON.stringify(path);
      via.set(key, { ...path, permissions: [...new Set(via.get(key)?.permissions).add(permission)] });
    }
  }
  const those = (flag: 'allowed' | 'conditional') => reaches.flatMap((reach) => (reach[flag] ? reach.permission : []));
  return {
    identity: identity.name,
    volume: volume.name,
    permissions: those('allowed'),
    conditional: those('conditional'),
    via: [...via.values()],
  };
}
