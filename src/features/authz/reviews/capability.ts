import { reviewEndpoints as api } from '../../../api/reviews.js';
import { connectionContext } from '../../../api/storage-requests.js';
import { authorize } from '../../../core/callers/authorize.js';
import type { Caller } from '../../../core/callers/caller.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import { decideAction } from '../../../policy/decide/data-access.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { IdentityRecord, VolumeRecord } from '../../../policy/model/records.js';
import { identityResource, volumeResource } from '../../../policy/model/resources.js';
import { identityNamed, onIdentity } from '../../registry/identities/lookup.js';
import { onVolume, volumeNamed } from '../../registry/volumes/volumes.js';
import { explain } from './explain.js';
import { reviewOf, unreviewable } from './review.js';
import { pauseFor, scanPage } from './scan.js';

const action = 'authz:ReviewAccess';

/** An item is about an identity and a volume, so a Deny on either hides it, unless it is about the caller. */
function reviewer(entities: Entities, caller: Caller, now: number) {
  const own = entities.identities.get(caller.identityId);
  const context = connectionContext(caller.address ?? undefined);
  const { sessionPolicy } = caller.credential;
  const denied = (resource: string) => {
    const { reason } = decideAction(entities, own, { action, resource, context, sessionPolicy }, now);
    if (reason === 'EVALUATION_ERROR') throw unreviewable();
    return reason === 'EXPLICIT_DENY';
  };
  return (identity: IdentityRecord, volume: VolumeRecord) => {
    const item = reviewOf(entities, caller, identity, volume, now);
    if (!item || identity.id === caller.identityId) return item;
    return denied(identityResource(entities, identity.name)) || denied(volumeResource(entities, volume))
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
        const { entities } = replica;
        const volume = volumeNamed(entities, params.name);
        const review = reviewer(entities, caller, now);
        const pause = pauseFor(core, caller, actor);
        return scanPage(entities.identities.values(), query, (identity) => review(identity, volume), pause);
      },
    }),
    route(api.reviewIdentity, {
      resource: onIdentity,
      answer({ caller, actor, params, query, now }) {
        const { entities } = replica;
        const identity = identityNamed(entities, params.name);
        const review = reviewer(entities, caller, now);
        const pause = pauseFor(core, caller, actor);
        return scanPage(entities.volumes.values(), query, (volume) => review(identity, volume), pause);
      },
    }),
    route(api.explainAccess, {
      resource: (entities, { body }) => identityResource(entities, body.identity),
      answer({ caller, body, now }) {
        const { entities, revision } = replica;
        authorize(entities, caller, { action, resource: onVolume(entities, { params: { name: body.volume } }) }, now);
        return { ...explain(entities, caller, body, now), revision };
      },
    }),
  ];
}

export const reviews: Capability = { open: (core) => ({ routes: reviewRoutes(core) }) };
