import type { identityEndpoints } from '../../../api/identities.js';
import type { Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import type { Cause } from './lifecycle.js';
import { identityNamed, onIdentity } from './lookup.js';
import { showIdentity } from './views.js';

type StepEndpoint = (typeof identityEndpoints)[`${'approve' | 'reject' | 'suspend' | 'resume' | 'revoke'}Identity`];
type Step = (unit: UnitOfWork, identity: IdentityRecord, cause: Cause) => IdentityRecord | Promise<IdentityRecord>;

/** Serves a route that takes the identity in its path through one step of the lifecycle, and shows the result. */
export function lifecycleRoute({ write }: Core, endpoint: StepEndpoint, step: Step): Route {
  return route(endpoint, {
    resource: onIdentity,
    answer: ({ actor, params, body }) =>
      write(actor, async (unit) => {
        const identity = await step(unit, identityNamed(unit.entities, params.name), body);
        return showIdentity(unit.entities, identity, unit.now);
      }),
  });
}
