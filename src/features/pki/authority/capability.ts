import type { Capability } from '../../../core/plugin/core.js';
import { createCrls } from './crls.js';
import { hsmJobs, hsmWarnings } from './hsm-upkeep.js';
import { authorityKeys } from './keys.js';
import { nodeNames } from './node-names.js';
import { pkiRoutes } from './pki-routes.js';
import { createResponders } from './responders.js';
import { rotateWhenDue } from './rotation.js';
import { authorityRoutes } from './routes.js';
import { authorityWarnings } from './warnings.js';

export const authority: Capability = {
  replicatedTables: [authorityKeys, nodeNames],
  open(core) {
    const crls = createCrls(core);
    const responders = createResponders(core);
    const { hsm } = core.authority;
    return {
      routes: [...pkiRoutes(core, crls, responders), ...authorityRoutes(core, crls)],
      jobs: [
        { name: 'rotate the intermediate', everyMs: 1000, run: () => rotateWhenDue(core) },
        ...(hsm ? hsmJobs(core, hsm, crls, responders) : []),
      ],
      warnings: async () => [...(await hsmWarnings(hsm)), ...(await authorityWarnings(core))],
      stop: () => hsm?.close(),
    };
  },
};
