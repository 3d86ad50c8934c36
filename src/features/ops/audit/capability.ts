import { auditEndpoints as api } from '../../../api/audit.js';
import { listAudit } from '../../../core/audit/list.js';
import type { Capability } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import { verifyAudit } from './verify.js';

export const audit: Capability = {
  open: ({ db, keyring, refusals }) => ({
    routes: [
      route(api.listAudit, { answer: ({ query }) => refusals.flush().then(() => listAudit(db, keyring.audit, query)) }),
      route(api.verifyAudit, {
        answer: ({ body }) => refusals.flush().then(() => verifyAudit(db, keyring.audit, body.checkpoint)),
      }),
    ],
    jobs: [{ name: 'record refusals', everyMs: 1000, run: () => refusals.flush() }],
    stop: () => refusals.flush(),
  }),
};
