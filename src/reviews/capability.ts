import { reviewEndpoints as api } from '../api/reviews.js';
import { identityNamed, onIdentity } from '../identities/lookup.js';
import { identityResource } from '../policy/resources.js';
import type { Capability, Core } from '../server/core.js';
import { route } from '../server/json-route.js';
import type { Route } from '../server/route.js';
import { onVolume, volumeNamed } from '../volumes/volumes.js';
import { explain } from './explain.js';
import { reviewOf } from './review.js';
import { pauseFor, scanPage } from './scan.js';

function reviewRoutes(core: Core): Route[] {
  const { replica } = core;
  return [
    route(api.reviewVolume, {
      resource: onVolume,
      answer({ caller, actor, params, query, now }) {
        const { directory } = replica;
        const volume = volumeNamed(directory, params.name);
        return scanPage(
          directory.identities.values(),
          query,
          (identity) => reviewOf(directory, caller, identity, volume, now),
          pauseFor(core, caller, actor),
        );
      },
    }),
    route(api.reviewIdentity, {
      resource: onIdentity,
      answer({ caller, actor, params, query, now }) {
        const { directory } = replica;
        const identity = identityNamed(directory, params.name);
        return scanPage(
          directory.volumes.values(),
          query,
          (volume) => reviewOf(directory, caller, identity, volume, now),
          pauseFor(core, caller, actor),
        );
      },
    }),
    route(api.explainAccess, {
      resource: (directory, { body }) => identityResource(directory, body.identity),
      answer: ({ caller, body, now }) => ({
        ...explain(replica.directory, caller, body, now),
        revision: replica.revision,
      }),
    }),
  ];
}

export const reviews: Capability = { open: (core) => ({ routes: reviewRoutes(core) }) };
