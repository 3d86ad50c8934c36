import { identityEndpoints as api } from '../../../api/identities.js';
import { SYSTEM } from '../../../core/callers/caller.js';
import { Visibility } from '../../../core/callers/visibility.js';
import type { Capability, Core, Job } from '../../../core/plugin/core.js';
import { listRoute, route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { actionsIn, effectivePermissionsOf, viewOf } from '../../../policy/decide/effective-permissions.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { identityResource } from '../../../policy/model/resources.js';
import { historyOf } from './history.js';
import { LONGEST_WAIT_MS, reject, resume, revoke, suspend } from './lifecycle.js';
import { lifecycleRoute } from './lifecycle-route.js';
import { callingIdentity, identityNamed, onIdentity } from './lookup.js';
import { createIdentity, updateIdentity } from './registry.js';
import { listIdentities, showIdentity } from './views.js';

const LAPSES_PER_RUN = 2000;

function identityRoutes(core: Core): Route[] {
  const { db, replica, write } = core;
  const shown = (unit: UnitOfWork, identity: IdentityRecord) => showIdentity(unit.entities, identity, unit.now);
  return [
    route(api.whoami, {
      answer({ caller, now }) {
        const { entities } = replica;
        const identity = callingIdentity(entities, caller);
        const { type, id } = caller.credential;
        const actions = actionsIn(effectivePermissionsOf(viewOf(entities), identity).possible);
        const scopedActions = new Visibility(entities, caller, now).scopesOf(actions);
        return { ...showIdentity(entities, identity, now), actions, scopedActions, credential: { type, id } };
      },
    }),
    listRoute(replica, api.listIdentities, {
      answer: ({ query }, visibility) => listIdentities(db, visibility, query),
    }),
    route(api.getIdentity, {
      resource: onIdentity,
      answer: ({ params, now }) => showIdentity(replica.entities, identityNamed(replica.entities, params.name), now),
    }),
    route(api.getIdentityHistory, {
      resource: onIdentity,
      answer: ({ params, query }) => historyOf(db, identityNamed(replica.entities, params.name), query),
    }),
    route(api.createIdentity, {
      resource: (entities, { body }) => identityResource(entities, body.name),
      answer: ({ actor, body }) =>
        write(actor, (unit) => shown(unit, createIdentity(unit, body, { reuseName: body.reuseName }))),
    }),
    route(api.updateIdentity, {
      resource: onIdentity,
      answer: ({ actor, params, body }) =>
        write(actor, (unit) => shown(unit, updateIdentity(unit, identityNamed(unit.entities, params.name), body))),
    }),
    lifecycleRoute(core, api.suspendIdentity, suspend),
    lifecycleRoute(core, api.resumeIdentity, resume),
    lifecycleRoute(core, api.revokeIdentity, revoke),
  ];
}

function lapseJob({ replica, write, clock }: Core): Job {
  const overdue = (now: number) =>
    replica.entities.identities
      .findAll('inactiveState', 'PENDING_APPROVAL')
      .filter(({ createdAt }) => createdAt + LONGEST_WAIT_MS <= now)
      .slice(0, LAPSES_PER_RUN);
  const lapse = (unit: UnitOfWork) => {
    for (const identity of overdue(unit.now)) reject(unit, identity, { reason: 'no answer within 7 days' });
  };
  return {
    name: 'delete identities that waited too long',
    everyMs: 60_000,
    exclusive: true,
    run: () => overdue(clock()).length > 0 && write(SYSTEM, lapse),
  };
}

export const identities: Capability = {
  open: (core) => ({ routes: identityRoutes(core), jobs: [lapseJob(core)] }),
};
