import { sha256Hex } from '../../../../ca/index.js';
import type { Problem } from '../../../api/fields.js';
import {
  connectionContext,
  PERMISSIONS_BY_METHOD,
  readStorageRequest,
  type StorageMethod,
  StorageRequestError,
  statusOfDenial,
} from '../../../api/storage-requests.js';
import type { Caller } from '../../../core/callers/caller.js';
import { checkGuard } from '../../../core/callers/questions.js';
import { sessionPolicyOver } from '../../../core/callers/session-policy.js';
import { Refusal } from '../../../core/errors/refusal.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import { problem, problemOf, problemReply } from '../../../core/plugin/problems.js';
import { type Incoming, Reply, type Route } from '../../../core/plugin/route.js';
import { checkVolume, subjectWithHash, VOLUME_ACTIONS } from '../../../policy/decide/volume-access.js';
import { type Forwarded, fromEnvoy, fromNginx } from './forwarded.js';

const BASE = '/v1/forward-auth';

/** auth_request takes any status but 2xx, 401 and 403 for a failure of ours, and drops the body. */
function refuse({ status, code, detail }: Problem): Reply {
  const shown = problem(status === 401 || status >= 500 ? status : 403, code, detail);
  const { 'www-authenticate': _, ...headers } = problemReply(shown).headers;
  return new Reply(shown.status, JSON.stringify(shown), { ...headers, 'x-certgate-reason': code });
}

function decide(core: Core, caller: Caller, now: number, forwarded: Forwarded): Reply {
  const der = forwarded.certificate();
  const { volume, permissions } = readStorageRequest(forwarded);
  const { entities } = core.replica;
  const holder = subjectWithHash(entities, sha256Hex(der));
  checkGuard(entities, caller, now)(holder.identity, volume);
  core.lastUses.noteCheck(holder, now);
  const name = holder.identity?.name ?? 'an unknown certificate';
  const context = connectionContext(forwarded.address);
  const sessionPolicy = sessionPolicyOver(holder.identity, caller);
  for (const permission of permissions) {
    const decision = checkVolume(entities, holder, { volume, permission, context, sessionPolicy }, now);
    const action = VOLUME_ACTIONS[permission];
    core.decided({ time: now, askedBy: caller.identityId, subject: name, action, resource: volume, decision });
    const { allowed, reason } = decision;
    if (!allowed) return refuse(problem(statusOfDenial(reason), reason, `${permission} access is refused`));
  }
  return new Reply(200, undefined, { 'x-certgate-identity': encodeURIComponent(name), 'x-certgate-volume': volume });
}

function forwardRoute(
  core: Core,
  method: Route['method'],
  path: string,
  read: (request: Incoming) => Forwarded,
): Route {
  return {
    method,
    path,
    summary: 'Decide a request that a proxy has received, by its client certificate, method and path',
    action: 'authz:Check',
    refuse,
    accept: (request) => ({
      answer({ caller, now }) {
        if (!caller) throw new Error('forward auth needs a caller');
        // What the proxy's client did wrong is answered here, so that it is not audited as a refusal of the proxy.
        try {
          return decide(core, caller, now, read(request));
        } catch (error) {
          if (error instanceof StorageRequestError) return refuse(problem(403, error.code, error.message));
          if (error instanceof Refusal) return refuse(problemOf(error));
          throw error;
        }
      },
    }),
  };
}

function routes(core: Core): Route[] {
  const methods = Object.keys(PERMISSIONS_BY_METHOD) as StorageMethod[];
  const envoy = [`${BASE}/envoy`, `${BASE}/envoy-under/{prefix}`].flatMap((path) =>
    methods.map((method) => forwardRoute(core, method, `${path}/*`, (request) => fromEnvoy(request, path))),
  );
  return [forwardRoute(core, 'GET', `${BASE}/nginx`, fromNginx), ...envoy];
}

export const forwardAuth: Capability = { open: (core) => ({ routes: routes(core) }) };
