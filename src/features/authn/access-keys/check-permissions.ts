import { gatewayEndpoints as api, type PermissionsAnswer, type PermissionsQuestion } from '../../../api/gateway.js';
import type { Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import { checkVolume, subjectWithHash } from '../../../policy/decide/volume-access.js';
import type { Permission } from '../../../policy/model/records.js';
import { keyCredential, signatureFaultIn } from './key-credential.js';
import { findById } from './proofs.js';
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

/** Nobody has tried to use these permissions, so the answers stay out of the decision log. */
export function permissionsRoute(core: Core): Route {
  return route(api.checkPermissions, {
    answer: ({ body, now }) => ({
      answers: body.questions.map(
        (question): PermissionsAnswer => ({
          read: reasonFor(core, question, 'read', now),
          write: reasonFor(core, question, 'write', now),
          delete: reasonFor(core, question, 'delete', now),
        }),
      ),
    }),
  });
}
