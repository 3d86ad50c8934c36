import type { Capability } from '../../../core/plugin/core.js';
import { dataKeyStates, dataKeyWarnings, followDataKey } from './data-key.js';
import { reportMasterKey, watchMasterKey } from './master-keys.js';

export const masterKeys: Capability = {
  replicatedTables: [dataKeyStates],
  open(core) {
    const masterKey = watchMasterKey(core.config);
    return {
      jobs: [reportMasterKey(core, masterKey), followDataKey(core, masterKey)],
      warnings: () => dataKeyWarnings(core),
    };
  },
};
