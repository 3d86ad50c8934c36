import { incidentEndpoints as api } from '../../../api/incidents.js';
import { showRemedied } from '../../../core/delegation/remedies.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { identityNamed, onIdentity } from '../../registry/identities/lookup.js';
import { type BulkStep, stepMany } from './bulk.js';
import { offboard } from './offboard.js';
import { resetCredentials } from './reset.js';

function bulkRoute({ write, config }: Core, step: BulkStep): Route {
  return route(api[`${step}Identities`], {
    // Each identity is judged by itself, so a scope on some is enough to ask.
    lists: ['identity:'],
    bodyLimit: config.maxBatchBodyBytes,
    answer: ({ actor, caller, body }) =>
      write(actor, (unit) => stepMany(unit, caller, step, body), { dryRun: body.dryRun }),
  });
}

function incidentRoutes(core: Core): Route[] {
  const { write, credentialKinds: kinds, limitHits } = core;
  return [
    route(api.resetCredentials, {
      resource: onIdentity,
      async answer({ actor, params, body }) {
        const reset = async (unit: UnitOfWork) => {
          const identity = identityNamed(unit.entities, params.name);
          return { identity, shown: showRemedied(unit, kinds, await resetCredentials(unit, kinds, identity, body)) };
        };
        const { identity, shown } = await write(actor, reset, { dryRun: body.dryRun });
        if (!body.dryRun) await limitHits.forget(identity.id).catch((err) => core.log.warn({ err }, 'a warning stays'));
        return shown;
      },
    }),
    route(api.offboardIdentity, {
      resource: onIdentity,
      answer: ({ actor, params, body }) =>
        write(actor, (unit) => offboard(unit, kinds, identityNamed(unit.entities, params.name), body), {
          dryRun: body.dryRun,
        }),
    }),
    bulkRoute(core, 'suspend'),
    bulkRoute(core, 'resume'),
    bulkRoute(core, 'revoke'),
  ];
}

export const incidents: Capability = { open: (core) => ({ routes: incidentRoutes(core) }) };
