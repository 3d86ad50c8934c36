import { catalogEndpoints as api, catalogName } from '../../../api/catalogs.js';
import { judgedBy, onlyVisible } from '../../../core/callers/visibility.js';
import { pageInMemory } from '../../../core/db/listing.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import { parseWith } from '../../../core/plugin/input.js';
import { listRoute, route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { Keyed } from '../../../policy/model/table.js';
import {
  catalogNamed,
  catalogResource,
  catalogRows,
  deleteCatalog,
  evidentCatalog,
  putCatalog,
  showCatalog,
} from './catalogs.js';
import { tryCatalogUrl } from './connection.js';
import { queryLimiter } from './limits.js';
import { type Pools, poolsOf } from './pools.js';

const resource = (_: Entities, { params }: { params: { name: string } }) => catalogResource(params.name);

function catalogRoutes(core: Core, pools: Pools): Route[] {
  const { config, keyring, replica, write } = core;
  const limited = queryLimiter(config);
  return [
    listRoute(replica, api.listCatalogs, {
      answer({ query }, visibility) {
        const visible = judgedBy(visibility.listed('sql:ListCatalogs'), ({ id }: Keyed) => catalogResource(id));
        const readable = onlyVisible(catalogRows.in(replica.entities).values(), visible);
        return pageInMemory(readable, query, ({ id }) => id, showCatalog);
      },
    }),
    route(api.getCatalog, {
      resource,
      answer: ({ params }) => showCatalog(catalogNamed(replica.entities, params.name)),
    }),
    route(api.putCatalog, {
      resource,
      async answer({ actor, params, body }) {
        const name = parseWith(catalogName, params.name, 'name');
        await tryCatalogUrl(body.url, config);
        return write(actor, (unit) => showCatalog(putCatalog(unit, keyring, name, body.url)));
      },
    }),
    route(api.deleteCatalog, {
      resource,
      answer: ({ actor, params }) =>
        write(actor, (unit) => deleteCatalog(unit, catalogNamed(unit.entities, params.name))),
    }),
    route(api.runQuery, {
      resource(entities, { body }) {
        const name = evidentCatalog(entities, body.catalog);
        return name && catalogResource(name);
      },
      // A node that runs no queries need not load PostgreSQL's parser.
      answer: (call) =>
        limited(call.caller.identityId, call.body.sql, async () =>
          (await import('./query.js')).runQuery(core, pools, call),
        ),
    }),
  ];
}

export const catalogs: Capability = {
  replicatedTables: [catalogRows],
  open(core) {
    const pools = poolsOf(core);
    return { routes: catalogRoutes(core, pools), stop: pools.close };
  },
};
