import { DAY_MS } from '../../../api/time.js';
import { identities } from '../../../core/db/entity-tables.js';
import { conflict } from '../../../core/errors/refusal.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { ApiAction } from '../../../policy/model/actions.js';
import { foldName } from '../../../policy/model/names.js';
import type { Hold, IdentityRecord, IdentityState } from '../../../policy/model/records.js';

interface Step {
  readonly action: ApiAction;
  readonly from: readonly IdentityState[];
  readonly done: string;
}

export const STEPS = {
  approve: { action: 'iam:ApproveIdentity', from: ['PENDING_APPROVAL'], done: 'approved' },
  reject: { action: 'iam:RejectIdentity', from: ['PENDING_APPROVAL'], done: 'rejected' },
  suspend: { action: 'iam:SuspendIdentity', from: ['ACTIVE', 'SUSPENDED'], done: 'suspended' },
  resume: { action: 'iam:ResumeIdentity', from: ['SUSPENDED'], done: 'resumed' },
  revoke: { action: 'iam:RevokeIdentity', from: ['PENDING_APPROVAL', 'ACTIVE', 'SUSPENDED'], done: 'revoked' },
} as const satisfies Record<string, Step>;

/** A request for approval lapses after this long. */
export const LONGEST_WAIT_MS = 7 * DAY_MS;

export interface Cause {
  readonly reason?: string | undefined;
  /** Refuse unless this is the key that waits. With null, refuse if any key waits. */
  readonly fingerprint?: string | null | undefined;
  /** Whose hold a suspension is. A manager's unless given. */
  readonly hold?: Hold;
}

/** People copy fingerprints with colons, in upper case, or with the hash's name in front. */
export const bareFingerprint = (fingerprint: string) =>
  fingerprint.toLowerCase().replace(/^\s*sha-?256[:=]|[:\s]/g, '');

function begin(
  unit: UnitOfWork,
  identity: IdentityRecord,
  { action, from, done }: Step,
  { reason, fingerprint }: Cause,
): void {
  const { name, state } = identity;
  if (!from.includes(state)) throw conflict('WRONG_STATE', `"${name}" is ${state}, so it cannot be ${done}`);
  if (fingerprint === null && identity.fingerprint !== null) {
    throw conflict('FINGERPRINT_MISMATCH', `a key waits for "${name}", and none was expected`);
  }
  if (typeof fingerprint === 'string' && bareFingerprint(fingerprint) !== identity.fingerprint) {
    throw conflict('FINGERPRINT_MISMATCH', `the key that waits for "${name}" does not have that fingerprint`);
  }
  unit.audit(action, `identity:${name}`, { reason, from: state, identityId: identity.id });
}

function enter(
  unit: UnitOfWork,
  identity: IdentityRecord,
  state: IdentityState,
  holds: readonly Hold[],
  { reason }: Cause,
) {
  const stateChangedAt = state === identity.state ? identity.stateChangedAt : unit.now;
  return unit.put(identities, { ...identity, state, holds, stateReason: reason ?? null, stateChangedAt });
}

const stateUnder = (holds: readonly Hold[]) => (holds.length > 0 ? 'SUSPENDED' : 'ACTIVE');

/** The change of state alone. `approveWaiting` also issues the certificate that an enrolment waits for. */
export function approve(unit: UnitOfWork, identity: IdentityRecord, cause: Cause = {}): IdentityRecord {
  begin(unit, identity, STEPS.approve, cause);
  return enter(unit, identity, stateUnder(identity.holds), identity.holds, cause);
}

export function reject(unit: UnitOfWork, identity: IdentityRecord, cause: Cause = {}): IdentityRecord {
  begin(unit, identity, STEPS.reject, cause);
  unit.remove(identities, identity.id);
  // A name that was ever revoked does not become free this way.
  const former = unit.entities.identities.findAll('formerName', foldName(identity.name));
  const [latest] = former.sort((a, b) => b.createdAt - a.createdAt);
  if (latest) unit.put(identities, { ...latest, superseded: false });
  return identity;
}

export function suspend(unit: UnitOfWork, identity: IdentityRecord, cause: Cause = {}): IdentityRecord {
  const { hold = 'manager' } = cause;
  begin(unit, identity, STEPS.suspend, cause);
  if (identity.holds.includes(hold)) throw conflict('WRONG_STATE', `"${identity.name}" is SUSPENDED already`);
  return enter(unit, identity, 'SUSPENDED', [...identity.holds, hold], cause);
}

export function resume(unit: UnitOfWork, identity: IdentityRecord, cause: Cause = {}): IdentityRecord {
  const { hold = 'manager' } = cause;
  begin(unit, identity, STEPS.resume, cause);
  if (!identity.holds.includes(hold)) {
    throw conflict(
      'WRONG_STATE',
      `"${identity.name}" was suspended by a ${identity.holds[0]}, which alone can resume it`,
    );
  }
  const holds = identity.holds.filter((other) => other !== hold);
  return enter(unit, identity, stateUnder(holds), holds, cause);
}

/** The delegation rules then end every credential, in the same commit. */
export function revoke(unit: UnitOfWork, identity: IdentityRecord, cause: Cause = {}): IdentityRecord {
  begin(unit, identity, STEPS.revoke, cause);
  return enter(unit, identity, 'REVOKED', [], cause);
}
