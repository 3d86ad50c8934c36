import type { Capability } from '../../../core/plugin/core.js';
import { reportMasterKey } from '../../ops/master-keys/master-keys.js';
import { createCrls } from './crls.js';
import { authorityKeys } from './keys.js';
import { claimNames, nodeNames } from './node-names.js';
import { pkiRoutes } from './pki-routes.js';
import { rotateWhenDue } from './rotation.js';
import { authorityRoutes } from './routes.js';
import { authorityWarnings } from './warnings.js';

export const authority: Capability = {
  mirrors: [authorityKeys, nodeNames],
  seed: (unit, { config }) => claimNames(unit, config),
  open(core) {
    const crls = createCrls(core);
    return {
      routes: [...pkiRoutes(core, crls), ...authorityRoutes(core, crls)],
      jobs: [{ name: 'rotate the intermediate', everyMs: 1000, run: () => rotateWhenDue(core) }, reportMasterKey(core)],
      warnings: () => authorityWarnings(core),
    };
  },
};
