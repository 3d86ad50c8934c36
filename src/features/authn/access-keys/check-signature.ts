import {
  accessKeyEndpoints as api,
  SIGNATURE_FAULTS,
  type SignatureCheck,
  type SignatureResult,
} from '../../../api/access-keys.js';
import { describeActor } from '../../../core/audit/chain.js';
import type { Caller } from '../../../core/callers/caller.js';
import { Refusal } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import { decideAction, loggedAs, yesOrNo } from '../../../policy/decide/data-access.js';
import { checkVolume, VOLUME_ACTIONS } from '../../../policy/decide/volume-access.js';
import type { Entities } from '../../../policy/model/entities.js';
import { proveBySignature } from './proofs.js';

/** The storage service has the body, and the reply's `payload` tells it what is left to check. */
const FORWARDED = { service: 's3', allowUnsignedPayload: true, allowStreaming: true, allowDeferredPayload: true };

/** From S3's list of error responses. Any other refusal is 403 AccessDenied. */
const S3_ERRORS: Partial<Record<SignatureResult['reason'], [status: number, code: string]>> = {
  SIGNATURE_MALFORMED: [400, 'AuthorizationHeaderMalformed'],
  SCOPE_MISMATCH: [400, 'AuthorizationHeaderMalformed'],
  ALGORITHM_UNSUPPORTED: [400, 'InvalidRequest'],
  PAYLOAD_MISSING: [400, 'InvalidRequest'],
  PAYLOAD_MISMATCH: [400, 'XAmzContentSHA256Mismatch'],
  CLOCK_SKEW: [403, 'RequestTimeTooSkewed'],
  SIGNATURE_MISMATCH: [403, 'SignatureDoesNotMatch'],
  ACCESS_KEY_UNKNOWN: [403, 'InvalidAccessKeyId'],
  ACCESS_KEY_DISABLED: [403, 'InvalidAccessKeyId'],
  ACCESS_KEY_EXPIRED: [403, 'InvalidAccessKeyId'],
  SESSION_TOKEN_INVALID: [400, 'InvalidToken'],
  SESSION_ENDED: [400, 'InvalidToken'],
  SESSION_EXPIRED: [400, 'ExpiredToken'],
  VOLUME_UNKNOWN: [404, 'NoSuchBucket'],
};

type Outcome = Omit<SignatureResult, 'revision' | 's3Error'>;

function decide(entities: Entities, { identityId, credential }: Caller, check: SignatureCheck, now: number) {
  const identity = entities.identities.get(identityId);
  const { volume, permission, action = '', resource = '' } = check;
  const asked = { context: check.context, sessionPolicy: credential.sessionPolicy };
  if (volume !== undefined && permission !== undefined) {
    const decision = checkVolume(entities, { by: 'name', identity }, { ...asked, volume, permission }, now);
    return { identity, decision, action: VOLUME_ACTIONS[permission], resource: volume };
  }
  const decision = yesOrNo(decideAction(entities, identity, { ...asked, action, resource }, now));
  return { identity, decision, ...loggedAs({ action, resource }) };
}

function judge(core: Core, askedBy: string, check: SignatureCheck, now: number): Outcome {
  const { entities } = core.replica;
  const { bodySha256: bodyHash, ...sent } = check.request;
  const request = { ...sent, bodyHash, address: null };
  const { caller: signer, payload } = proveBySignature(core, request, { ...FORWARDED, region: check.region });
  signer.credential.verify(entities, now);
  const { identity, decision, action, resource } = decide(entities, signer, check, now);
  core.decided({ time: now, askedBy, subject: identity?.name ?? signer.credential.id, action, resource, decision });
  return { ...decision, identity: identity?.name, accessKeyId: signer.credential.id, payload };
}

/** A bad signature is the answer to the question, and no fault of the service that asks. */
function asOutcome(error: unknown): Outcome {
  const reason = error instanceof Refusal && SIGNATURE_FAULTS.find((fault) => fault === error.code);
  if (!reason) throw error;
  return { allowed: false, reason, detail: error.message };
}

/** The reply never holds a signature or anything made from the secret, so asking teaches nobody how to sign. */
export function checkSignatureRoute(core: Core): Route {
  return route(api.checkSignature, {
    answer({ caller, actor, body, now }) {
      let outcome: Outcome;
      try {
        outcome = judge(core, caller.identityId, body, now);
      } catch (error) {
        outcome = asOutcome(error);
        core.refusals.record({
          time: new Date(now),
          ...describeActor(core.replica.entities, actor),
          action: 'authz:Check',
          target: 'a forwarded signature',
          code: outcome.reason,
        });
      }
      const [status, code] = S3_ERRORS[outcome.reason] ?? [403, 'AccessDenied'];
      return { ...outcome, ...(!outcome.allowed && { s3Error: { status, code } }), revision: core.replica.revision };
    },
  });
}
