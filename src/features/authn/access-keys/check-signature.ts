import {
  accessKeyEndpoints as api,
  type SignatureCheck,
  type SignatureResult,
  s3ErrorFor,
} from '../../../api/access-keys.js';
import { gatewayEndpoints } from '../../../api/gateway.js';
import { describeActor } from '../../../core/audit/chain.js';
import type { Caller } from '../../../core/callers/caller.js';
import { checkGuard } from '../../../core/callers/questions.js';
import type { Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import type { Admitted, Route } from '../../../core/plugin/route.js';
import { decideAction, loggedAs, volumeAskedAbout, yesOrNo } from '../../../policy/decide/data-access.js';
import { checkVolume, subjectFault, VOLUME_ACTIONS } from '../../../policy/decide/volume-access.js';
import type { Entities } from '../../../policy/model/entities.js';
import { signatureFaultIn } from './key-credential.js';
import { proveBySignature } from './proofs.js';

/** The storage service has the body, and the reply's `payload` tells it what is left to check. */
const FORWARDED = { service: 's3', allowUnsignedPayload: true, allowStreaming: true, allowDeferredPayload: true };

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

type Forwarded = Pick<SignatureCheck, 'request' | 'region'>;

/** Throws a Refusal unless the signature is right, `asker` may ask about its signer, and its key still counts. */
function prove(core: Core, asker: Caller, { request, region }: Forwarded, volume: string | undefined, now: number) {
  const { entities } = core.replica;
  const { bodySha256: bodyHash, ...sent } = request;
  const proof = proveBySignature(core, { ...sent, bodyHash, address: null }, { ...FORWARDED, region });
  checkGuard(entities, asker, now)(entities.identities.get(proof.caller.identityId), volume);
  proof.caller.credential.verify(entities, now);
  return proof;
}

function judge(core: Core, asker: Caller, check: SignatureCheck, now: number): Outcome {
  const askedBy = asker.identityId;
  const volume = check.volume ?? volumeAskedAbout({ action: check.action ?? '', resource: check.resource ?? '' });
  const { caller: signer, payload } = prove(core, asker, check, volume, now);
  const { identity, decision, action, resource } = decide(core.replica.entities, signer, check, now);
  core.decided({ time: now, askedBy, subject: identity?.name ?? signer.credential.id, action, resource, decision });
  return { ...decision, identity: identity?.name, accessKeyId: signer.credential.id, payload };
}

function identify(core: Core, asker: Caller, forwarded: Forwarded, now: number): Outcome {
  const { entities } = core.replica;
  const { caller: signer, payload } = prove(core, asker, forwarded, undefined, now);
  const identity = entities.identities.get(signer.identityId);
  const fault = subjectFault(entities, { by: 'name', identity }, now);
  const signed = { identity: identity?.name, accessKeyId: signer.credential.id, payload };
  return { allowed: !fault, reason: fault ?? 'GRANTED', ...signed };
}

/** The reply never holds a signature or anything made from the secret, so asking teaches nobody how to sign. */
function replyWith(core: Core, { actor, now }: Admitted, find: () => Outcome): SignatureResult {
  let outcome: Outcome;
  try {
    outcome = find();
  } catch (error) {
    // A bad signature is the answer to the question, and no fault of the service that asks.
    outcome = { allowed: false, ...signatureFaultIn(error) };
    core.refusals.record({
      time: new Date(now),
      ...describeActor(core.replica.entities, actor),
      action: 'authz:Check',
      target: 'a forwarded signature',
      code: outcome.reason,
    });
  }
  const refusal = !outcome.allowed && { s3Error: s3ErrorFor(outcome.reason) };
  return { ...outcome, ...refusal, revision: core.replica.revision };
}

export function signatureRoutes(core: Core): Route[] {
  return [
    route(api.checkSignature, {
      answer: (call) => replyWith(core, call, () => judge(core, call.caller, call.body, call.now)),
    }),
    route(gatewayEndpoints.identifySigner, {
      answer: (call) => replyWith(core, call, () => identify(core, call.caller, call.body, call.now)),
    }),
  ];
}
