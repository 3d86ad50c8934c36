import { type AccessKey, SIGNATURE_FAULTS, type SignatureFault } from '../../../api/access-keys.js';
import type { Credential } from '../../../core/callers/caller.js';
import { Refusal, unauthenticated } from '../../../core/errors/refusal.js';
import { ACCESS_KEY, type KeyRecord, keys } from './records.js';

export const refuseKey: (code: SignatureFault, detail: string) => Refusal = unauthenticated;

/** Does not repeat the id, which may be a secret given in its place. */
export const unknownKey = () => refuseKey('ACCESS_KEY_UNKNOWN', 'the access key is not known here, or no longer');

/** What a refusal of a key or a signature says. Any other error is thrown on. */
export function signatureFaultIn(error: unknown): { reason: SignatureFault; detail: string } {
  const reason = error instanceof Refusal && SIGNATURE_FAULTS.find((fault) => fault === error.code);
  if (!reason) throw error;
  return { reason, detail: error.message };
}

export function statusOf({ disabled, expiresAt }: KeyRecord, now: number): AccessKey['status'] {
  if (expiresAt !== null && expiresAt <= now) return 'expired';
  return disabled ? 'disabled' : 'active';
}

export function keyCredential({ id, obtainedBy, renewable }: KeyRecord): Credential {
  return {
    type: ACCESS_KEY,
    id,
    obtainedBy,
    renewable,
    verify(entities, now) {
      const key = keys.in(entities).get(id);
      if (!key) throw unknownKey();
      const status = statusOf(key, now);
      if (status === 'expired') throw refuseKey('ACCESS_KEY_EXPIRED', `the access key ${id} has expired`);
      if (status === 'disabled') throw refuseKey('ACCESS_KEY_DISABLED', `the access key ${id} is disabled`);
    },
  };
}
