import { randomUUID } from 'node:crypto';
import { showTime } from '../../../api/fields.js';
import type { Policy } from '../../../api/policies.js';
import type { Visibility } from '../../../core/callers/visibility.js';
import { policies } from '../../../core/db/entity-tables.js';
import { conflict, found } from '../../../core/errors/refusal.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { PolicyRecord } from '../../../policy/model/records.js';
import { detachPolicy, dropPolicy, holdersOf, isLive, visibleHolders } from './attachments.js';
import type { CheckedDocument } from './validate.js';
import { recordVersion } from './versions.js';

export function policyNamed(entities: Entities, name: string): PolicyRecord {
  return found(entities.policyNamed(name), 'policy', name);
}

export function showPolicy(visibility: Visibility, policy: PolicyRecord): Policy {
  const { id, name, document, version, builtIn, createdAt, updatedAt } = policy;
  return {
    id,
    name,
    document: Object(document),
    version,
    builtIn,
    attachmentCount: visibleHolders(visibility, 'iam:GetPolicy', policy).length,
    createdAt: showTime(createdAt),
    updatedAt: showTime(updatedAt),
  };
}

function refuseBuiltIn(policy: PolicyRecord | undefined): void {
  if (policy?.builtIn) throw conflict('BUILT_IN', `the policy "${policy.name}" is built in, and stays as it is`);
}

export interface SaveOptions {
  /** The version that the author started from; 0 for none. */
  readonly expectedVersion?: number | undefined;
  readonly restoredFrom?: number;
}

export async function savePolicy(
  unit: UnitOfWork,
  name: string,
  { document }: CheckedDocument,
  { expectedVersion, restoredFrom }: SaveOptions,
): Promise<PolicyRecord> {
  const { now, entities } = unit;
  const existing = entities.policyNamed(name);
  refuseBuiltIn(existing);
  const current = existing?.version ?? 0;
  if (expectedVersion !== undefined && expectedVersion !== current) {
    throw conflict('VERSION_CONFLICT', `the policy "${name}" is at version ${current}, not ${expectedVersion}`);
  }
  const base = existing ?? { id: randomUUID(), name, builtIn: false, createdAt: now };
  const policy = unit.put(policies, { ...base, document, version: current + 1, updatedAt: now });
  await recordVersion(unit, policy, restoredFrom);
  // The history goes when the policy is deleted, and the audit log must still tell what was granted.
  unit.audit('iam:PutPolicy', `policy:${policy.name}`, { version: policy.version, restoredFrom, document });
  return policy;
}

/** Deleting an attached policy would lift its Denies unseen, so that must be asked for. */
export function deletePolicy(
  unit: UnitOfWork,
  policy: PolicyRecord,
  { detach }: { detach?: boolean | undefined },
): void {
  refuseBuiltIn(policy);
  const holders = holdersOf(unit.entities, policy);
  const live = holders.find(isLive);
  if (live && !detach) {
    const advice = 'detach it first, or ask for it to be detached';
    throw conflict('POLICY_ATTACHED', `the policy "${policy.name}" is attached to "${live.name}"; ${advice}`);
  }
  for (const holder of holders) (isLive(holder) ? detachPolicy : dropPolicy)(unit, policy, holder);
  unit.remove(policies, policy.id);
  unit.audit('iam:DeletePolicy', `policy:${policy.name}`, { version: policy.version });
}
