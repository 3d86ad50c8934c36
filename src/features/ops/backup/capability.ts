import { backupEndpoint } from '../../../api/operations.js';
import type { Capability } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import { Reply } from '../../../core/plugin/route.js';
import { takeBackup } from './dump.js';

export const backup: Capability = {
  open: (core) => ({
    routes: [
      route(backupEndpoint, {
        answer: async ({ actor, body }) =>
          new Reply(200, await takeBackup(core, actor, body.passphrase), {
            'content-type': 'application/octet-stream',
          }),
      }),
    ],
  }),
};
