import { acmeEndpoints as api } from '../../../api/acme.js';
import { DAY_MS } from '../../../api/time.js';
import type { Capability, Core, Job } from '../../../core/plugin/core.js';
import { listRoute, route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import { identityResource } from '../../../policy/model/resources.js';
import { bindingKind, createBinding, deleteBinding, listBindings, ownerOf } from './bindings.js';
import { createNonces, type Nonces } from './nonces.js';
import { protocolRoutes } from './protocol.js';

function bindingRoutes(core: Core): Route[] {
  const { write } = core;
  return [
    route(api.createAcmeBinding, {
      resource: (entities, { body }) => identityResource(entities, body.identity),
      answer: ({ actor, caller, body }) => write(actor, (unit) => createBinding(unit, core, caller, body)),
    }),
    listRoute(core.replica, api.listAcmeBindings, {
      resource: (entities, { query }) => query.identity && identityResource(entities, query.identity),
      answer: ({ query }, visibility) => listBindings(core, visibility, query),
    }),
    route(api.deleteAcmeBinding, {
      resource(entities, { params }) {
        const owner = ownerOf(entities, params.id);
        return owner && identityResource(entities, owner.name);
      },
      answer: ({ actor, params }) => write(actor, (unit) => deleteBinding(unit, params.id)),
    }),
  ];
}

function purgeJob({ db, clock }: Core, nonces: Nonces): Job {
  const daysAgo = (days: number) => new Date(clock() - days * DAY_MS);
  return {
    name: 'delete old ACME nonces, orders and bindings',
    everyMs: 300_000,
    exclusive: true,
    async run() {
      await nonces.purge();
      await db.deleteFrom('acmeOrders').where('expiresAt', '<', daysAgo(1)).execute();
      const unused = db.deleteFrom('acmeBindings').where('sealedKey', 'is not', null);
      await unused.where('expiresAt', '<', daysAgo(30)).execute();
    },
  };
}

export const acme: Capability = {
  open(core) {
    const nonces = createNonces(core);
    return {
      routes: [...bindingRoutes(core), ...protocolRoutes(core, nonces)],
      credentials: [bindingKind],
      jobs: [purgeJob(core, nonces)],
    };
  },
};
