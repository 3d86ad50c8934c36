import { reviewEndpoints as api } from '../../../api/reviews.js';
import { questionFaults } from '../../../core/callers/questions.js';
import { Visibility } from '../../../core/callers/visibility.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import type { IdentityRecord, VolumeRecord } from '../../../policy/model/records.js';
import { resourceOfIdentity, resourceOfVolumeNamed, volumeResource } from '../../../policy/model/resources.js';
import { identityNamed, onIdentity } from '../../registry/identities/lookup.js';
import { onVolume, volumeNamed } from '../../registry/volumes/volumes.js';
import { explain } from './explain.js';
import { useReporting } from './report-routes.js';
import { reviewOf, unreviewable } from './review.js';
import { pauseFor, scanPage } from './scan.js';

const action = 'authz:ReviewAccess';

/**
 * An item is about an identity and a volume, so a Deny on either hides it, and so does a scope of other volumes. What is
 * about the caller is always shown.
 */
function reviewer(visibility: Visibility) {
  const { entities, caller, now } = visibility;
  const scope = visibility.scope(action);
  const barred = (resource: string) => {
    const exception = scope.exceptionFor(resource);
    if (exception?.effect === 'error') throw unreviewable();
    return exception !== undefined;
  };
  return (identity: IdentityRecord, volume: VolumeRecord) => {
    const item = reviewOf(entities, caller, identity, volume, now);
    if (!item || identity.id === caller.identityId || scope.isUnlimited) return item;
    const onVolume = volumeResource(entities, volume);
    return barred(resourceOfIdentity(identity)) || barred(onVolume) || scope.leavesOut(onVolume) ? undefined : item;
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
        const review = reviewer(new Visibility(entities, caller, now));
        const pause = pauseFor(core, caller, actor);
        return scanPage(entities.identities.values(), query, (identity) => review(identity, volume), pause);
      },
    }),
    route(api.reviewIdentity, {
      resource: onIdentity,
      lists: ['volume:'],
      answer({ caller, actor, params, query, now }) {
        const { entities } = replica;
        const identity = identityNamed(entities, params.name);
        const review = reviewer(new Visibility(entities, caller, now));
        const pause = pauseFor(core, caller, actor);
        return scanPage(entities.volumes.values(), query, (volume) => review(identity, volume), pause);
      },
    }),
    route(api.explainAccess, {
      resource: (entities, { body }) => resourceOfVolumeNamed(entities, body.volume),
      answer({ caller, body, now }) {
        const { entities, revision } = replica;
        const subject = entities.identityNamed(body.identity) ?? { name: body.identity };
        const fault = questionFaults(entities, caller, action, now)(subject, body.volume);
        if (fault) throw fault;
        return { ...explain(new Visibility(entities, caller, now), body), revision };
      },
    }),
  ];
}

export const reviews: Capability = {
  open(core) {
    const reporting = useReporting(core);
    return { ...reporting, routes: [...reviewRoutes(core), ...reporting.routes] };
  },
};
