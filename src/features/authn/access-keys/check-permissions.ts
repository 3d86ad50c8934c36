import { gatewayEndpoints as api, type PermissionsAnswer, type PermissionsQuestion } from '../../../api/gateway.js';
import { questionFaults } from '../../../core/callers/questions.js';
import type { Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import { checkVolume, subjectWithHash } from '../../../policy/decide/volume-access.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { Permission } from '../../../policy/model/records.js';
import { keyCredential, signatureFaultIn } from './key-credential.js';
import { findById, recordWithId } from './proofs.js';
import { sessionCredential } from './session-credential.js';

/** The reason that a check of this permission would give, by the certificate or by a request signed with the key. */
function reasonFor(core: Core, question: PermissionsQuestion, permission: Permission, now: number) {
  const { entities } = core.replica;
  const { accessKeyId, certificateHash = '', volume, context } = question;
  const request = { volume, permission, context };
  if (accessKeyId === undefined) {
    return checkVolume(entities, core.lastUses.noteCheck(subjectWithHash(entities, certificateHash), now), request, now)
      .reason;
  }
  try {
    const held = findById(core, accessKeyId);
    const { verify, sessionPolicy } = 'origin' in held ? sessionCredential(held) : keyCredential(held);
    verify(entities, now);
    const identity = entities.identities.get(held.identityId);
    return checkVolume(entities, { by: 'name', identity }, { ...request, sessionPolicy }, now).reason;
  } catch (error) {
    return signatureFaultIn(error).reason;
  }
}

function holderOf(entities: Entities, { accessKeyId, certificateHash = '' }: PermissionsQuestion) {
  if (accessKeyId === undefined) return subjectWithHash(entities, certificateHash).identity;
  return entities.identities.get(recordWithId(entities, accessKeyId)?.identityId ?? '');
}

/**
 * Nobody has tried to use these permissions, so the answers stay out of the decision log. A question that the caller may
 * not ask is refused by itself, since the others may be reviews on which a cut depends.
 */
export function permissionsRoute(core: Core): Route {
  return route(api.checkPermissions, {
    answer({ caller, body, now }) {
      const { entities } = core.replica;
      const faultOf = questionFaults(entities, caller, 'authz:Check', now);
      const answerTo = (question: PermissionsQuestion): PermissionsAnswer => {
        const mayAsk = !faultOf(holderOf(entities, question), question.volume);
        const reason = (permission: Permission) =>
          mayAsk ? reasonFor(core, question, permission, now) : 'NOT_ALLOWED';
        return { read: reason('read'), write: reason('write'), delete: reason('delete') };
      };
      return { answers: body.questions.map(answerTo) };
    },
  });
}
