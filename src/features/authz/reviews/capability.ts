import { reviewEndpoints as api } from '../../../api/reviews.js';
import { connectionContext } from '../../../api/storage-requests.js';
import { authorize } from '../../../core/callers/authorize.js';
import type { Caller } from '../../../core/callers/caller.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import { decideAction } from '../../../policy/decide/data-access.js';
import type { Directory } from '../../../policy/model/entities.js';
import type { IdentityRecord, VolumeRecord } from '../../../policy/model/records.js';
import { identityResource, volumeResource } from '../../../policy/model/resources.js';
import { identityNamed, onIdentity } from '../../registry/identities/lookup.js';
import { onVolume, volumeNamed } from '../../registry/volumes/volumes.js';
import { explain } from './explain.js';
import { reviewOf, unreviewable } from './review.js';
import { pauseFor, scanPage } from './scan.js';

const action = 'authz:ReviewAccess';

/** An item is about an identity and a volume, so a Deny on either hides it, unless it is about the caller. */
function reviewer(directory: Directory, caller: Caller, now: number) {
  const own = directory.identities.get(caller.identityId);
  const context = connectionContext(caller.address ?? undefined);
  const { sessionPolicy } = caller.credential;
  const denied = (resource: string) => {
    const { reason } = decideAction(directory, own, { action, resource, context, sessionPolicy }, now);
    if (reason === 'EVALUATION_ERROR') throw unreviewable();
    return reason === 'EXPLICIT_DENY';
  };
  return (identity: IdentityRecord, volume: VolumeRecord) => {
    const item = reviewOf(directory, caller, identity, volume, now);
    if (!item || identity.id === caller.identityId) return item;
    return denied(identityResource(directory, identity.name)) || denied(volumeResource(directory, volume))
      ? undefined
      : item;
  };
}

function reviewRoutes(core: Core): Route[] {
  const { replica } = core;
  return [
    route(api.reviewVolume, {
      resource: onVolume,
      answer({ caller, actor, params, query, now }) {
        const { directory } = replica;
        const volume = volumeNamed(directory, params.name);
        const review = reviewer(directory, caller, now);
        const pause = pauseFor(core, caller, actor);
        return scanPage(directory.identities.values(), query, (identity) => review(identity, volume), pause);
      },
    }),
    route(api.reviewIdentity, {
      resource: onIdentity,
      answer({ caller, actor, params, query, now }) {
        const { directory } = replica;
        const identity = identityNamed(directory, params.name);
        const review = reviewer(directory, caller, now);
        const pause = pauseFor(core, caller, actor);
        return scanPage(directory.volumes.values(), query, (volume) => review(identity, volume), pause);
      },
    }),
    route(api.explainAccess, {
      resource: (directory, { body }) => identityResource(directory, body.identity),
      answer({ caller, body, now }) {
        const { directory, revision } = replica;
        authorize(directory, caller, { action, resource: onVolume(directory, { params: { name: body.volume } }) }, now);
        return { ...explain(directory, caller, body, now), revision };
      },
    }),
  ];
}

export const reviews: Capability = { open: (core) => ({ routes: reviewRoutes(core) }) };
