import { credentialEndpoints as api } from '../../../api/credentials.js';
import { pruneLineage } from '../../../core/lineage/prune.js';
import type { Capability } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import { listCredentials } from './inventory.js';

export const credentials: Capability = {
  open(core) {
    const { db, lastUses, credentialKinds, clock } = core;
    return {
      routes: [
        route(api.listCredentials, { answer: ({ caller, query, now }) => listCredentials(core, caller, query, now) }),
      ],
      jobs: [
        { name: 'store the last use of credentials', everyMs: 10_000, run: () => lastUses.flushDirect() },
        { name: 'store the last use of certificates in checks', everyMs: 300_000, run: () => lastUses.flushChecks() },
        {
          name: 'forget ended credentials',
          everyMs: 3_600_000,
          exclusive: true,
          run: () => pruneLineage(db, credentialKinds, clock()),
        },
      ],
      stop: () => lastUses.flushDirect().then(() => lastUses.flushChecks()),
    };
  },
};
