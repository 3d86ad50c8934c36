import { operationEndpoints as api, backupEndpoint } from '../../../api/operations.js';
import type { Capability, Core, Parts } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import { Reply, type Route } from '../../../core/plugin/route.js';
import { archiveAudit, deleteArchived, exportAudit, verifyArchive } from '../audit/archive.js';
import { takeBackup } from '../backup/dump.js';
import { observe } from './metrics.js';
import { presence } from './nodes.js';

function operationRoutes(core: Core): Route[] {
  return [
    route(backupEndpoint, {
      answer: async ({ actor, body }) =>
        new Reply(200, await takeBackup(core, actor, body.passphrase), { 'content-type': 'application/octet-stream' }),
    }),
    route(api.exportAudit, { answer: ({ query }) => exportAudit(core, query) }),
    route(api.archiveAudit, { answer: ({ actor, body }) => archiveAudit(core, actor, body) }),
    route(api.verifyAuditArchive, {
      bodyLimit: core.config.maxBatchBodyBytes,
      answer: ({ body }) => verifyArchive(core, body),
    }),
  ];
}

function open(core: Core): Parts {
  const { start: appear, jobs = [], warnings, stop } = presence(core);
  const { start: measure, onDecision } = observe(core);
  return {
    routes: operationRoutes(core),
    jobs: [
      ...jobs,
      { name: 'delete archived audit records', everyMs: 3_600_000, exclusive: true, run: () => deleteArchived(core) },
    ],
    start: () => Promise.all([measure?.(), appear?.()]),
    onDecision,
    warnings,
    stop,
  };
}

export const operations: Capability = { open };
