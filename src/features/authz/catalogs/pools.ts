import type { Core } from '../../../core/plugin/core.js';
import { type CatalogRecord, catalogRows, urlOf } from './catalogs.js';
import { type CatalogPool, openCatalogPool } from './connection.js';

export interface Pools {
  of(catalog: CatalogRecord): CatalogPool;
  close(): Promise<unknown>;
}

/** One pool for each catalog in use, closed when the catalog is deleted or gets another URL. */
function catalogPools({ config, keyring, replica, log }: Core): Pools {
  const open = new Map<string, { name: string; pool: CatalogPool }>();
  const end = (pool: CatalogPool) => pool.end().catch((err) => log.warn({ err }, "a catalog's pool did not close"));
  replica.follow(() => {
    for (const [sealedUrl, { name, pool }] of open) {
      if (catalogRows.in(replica.entities).get(name)?.sealedUrl === sealedUrl) continue;
      open.delete(sealedUrl);
      void end(pool);
    }
  });
  return {
    of(catalog) {
      const pool = open.get(catalog.sealedUrl)?.pool ?? openCatalogPool(urlOf(keyring, catalog), config);
      open.set(catalog.sealedUrl, { name: catalog.id, pool });
      return pool;
    },
    close: () => Promise.all([...open.values()].map(({ pool }) => end(pool))),
  };
}

const byCore = new WeakMap<Core, Pools>();

export function poolsOf(core: Core): Pools {
  const pools = byCore.get(core) ?? catalogPools(core);
  byCore.set(core, pools);
  return pools;
}
