import type { Capability } from '../../../core/plugin/core.js';
import { permissionsRoute } from './check-permissions.js';
import { signatureRoutes } from './check-signature.js';
import { lastUsesOf } from './last-use.js';
import { keyPairKind } from './ownership.js';
import { ACCESS_KEY, keys } from './records.js';
import { keyRoutes } from './routes.js';
import { keyScheme } from './scheme.js';

export const accessKeys: Capability = {
  replicatedTables: [keys],
  open(core) {
    const uses = lastUsesOf(core);
    return {
      routes: [...keyRoutes(core), ...signatureRoutes(core), permissionsRoute(core)],
      schemes: [keyScheme(core)],
      credentials: [keyPairKind(ACCESS_KEY, keys)],
      jobs: [
        { name: 'store the last use of access keys', everyMs: 10_000, run: () => uses.flush() },
        {
          name: 'forget the use of deleted access keys',
          everyMs: 3_600_000,
          exclusive: true,
          run: () => uses.dropThoseOfDeletedKeys(),
        },
      ],
      stop: () => uses.flush(),
    };
  },
};
