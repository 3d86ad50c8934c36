import type { Capability } from '../../../core/plugin/core.js';
import { attachmentRoutes } from './attachment-routes.js';
import { checkRoute } from './check-route.js';
import { iamGroupRoutes } from './group-routes.js';
import { policyRoutes } from './policy-routes.js';
import { simulationRoute } from './simulation/route.js';
import { recordVersion } from './versions.js';

export const policies: Capability = {
  async seed(unit) {
    for (const builtIn of unit.entities.policies.values()) await recordVersion(unit, builtIn);
  },
  open: (core) => ({
    routes: [
      ...policyRoutes(core),
      ...attachmentRoutes(core),
      ...iamGroupRoutes(core),
      checkRoute(core),
      simulationRoute(core),
    ],
  }),
};
