import { sql } from 'kysely';
import type { Capability } from '../../../core/plugin/core.js';
import { permissionsRoute } from './check-permissions.js';
import { signatureRoutes } from './check-signature.js';
import { keyPairKind } from './ownership.js';
import { ACCESS_KEY, keys } from './records.js';
import { keyRoutes } from './routes.js';
import { keyScheme } from './scheme.js';

export const accessKeys: Capability = {
  replicatedTables: [keys],
  open: (core) => ({
    routes: [...keyRoutes(core), ...signatureRoutes(core), permissionsRoute(core)],
    schemes: [keyScheme(core)],
    credentials: [keyPairKind(ACCESS_KEY, keys, { from: sql`access_keys` })],
  }),
};
