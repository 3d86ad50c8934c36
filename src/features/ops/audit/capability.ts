import { auditEndpoints as api } from '../../../api/audit.js';
import { operationEndpoints } from '../../../api/operations.js';
import { listAudit } from '../../../core/audit/list.js';
import { Visibility } from '../../../core/callers/visibility.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import { archiveAudit, deleteArchived, exportAudit, verifyArchive } from './archive.js';
import { selectionsFor } from './filters.js';
import { verifyAudit } from './verify.js';
import { visibleRecords } from './visibility.js';

function auditRoutes(core: Core): Route[] {
  const { db, keyring, refusals } = core;
  return [
    route(api.listAudit, {
      async answer({ caller, query, now }) {
        await refusals.flush();
        const visibility = new Visibility(core.replica.entities, caller, now);
        const visible = await visibleRecords(db, visibility);
        return listAudit(db, keyring.audit, query, visible, selectionsFor(visibility, query));
      },
    }),
    route(api.verifyAudit, {
      answer: ({ body }) => refusals.flush().then(() => verifyAudit(db, keyring.audit, body.checkpoint)),
    }),
    route(operationEndpoints.exportAudit, { answer: ({ query }) => exportAudit(core, query) }),
    route(operationEndpoints.archiveAudit, { answer: ({ actor, body }) => archiveAudit(core, actor, body) }),
    route(operationEndpoints.verifyAuditArchive, {
      bodyLimit: core.config.maxBatchBodyBytes,
      answer: ({ body }) => verifyArchive(core, body),
    }),
  ];
}

export const audit: Capability = {
  open: (core) => ({
    routes: auditRoutes(core),
    jobs: [
      { name: 'record refusals', everyMs: 1000, run: () => core.refusals.flush() },
      { name: 'delete archived audit records', everyMs: 3_600_000, exclusive: true, run: () => deleteArchived(core) },
    ],
    stop: () => core.refusals.flush(),
  }),
};
