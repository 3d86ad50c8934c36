import { endpoints } from '../../../api/endpoints.js';
import { showTime } from '../../../api/fields.js';
import { type Status, statusEndpoints } from '../../../api/status.js';
import { Visibility } from '../../../core/callers/visibility.js';
import { VERSION } from '../../../core/config/version.js';
import { embeddedDisk } from '../../../core/data-dir/disk.js';
import { DISK_FULL } from '../../../core/db/unavailable.js';
import { unavailable } from '../../../core/errors/refusal.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import { openApi } from '../../../core/plugin/openapi.js';
import { EVERY_LISTENER, jsonReply, Reply, type Route } from '../../../core/plugin/route.js';
import { routesOf } from '../../../core/plugin/route-table.js';
import { isAbandoned } from '../../pki/authority/chain.js';
import { countsFor } from './counts.js';
import { storageOf } from './database.js';
import { listGuards } from './guards.js';
import { listNodes } from './nodes.js';
import { warningsOf } from './warnings.js';

async function statusOf(core: Core, visibility: Visibility): Promise<Status> {
  const { config, db, replica, hooks } = core;
  const visible = visibility.identitiesIn('system:GetStatus');
  const [warnings, nodes, guards, storage, counts] = await Promise.all([
    warningsOf(hooks, visible),
    listNodes(db),
    listGuards(core, visible),
    storageOf(db, config),
    countsFor(db, visibility),
  ]);
  const { authorities, settings } = replica.entities;
  return {
    version: VERSION,
    revision: replica.revision,
    readOnly: settings.get('storage')?.readOnly ?? false,
    ...counts,
    authorities: [...authorities.values()].map((ca) => {
      const state = isAbandoned(replica.entities, ca) ? 'abandoned' : ca.state;
      return { id: ca.id, kind: ca.kind, state, notAfter: showTime(ca.notAfter) };
    }),
    nodes,
    guards,
    storage,
    warnings,
  };
}

function statusRoutes(core: Core, draining: AbortSignal): Route[] {
  const probe = { method: 'GET', action: 'anonymous', listeners: EVERY_LISTENER, offline: true } as const;
  const ok = () => jsonReply(200, { status: 'ok' });
  const ready = async () => {
    await core.replica.currentUnlessLoading();
    core.clockWatch.requireTrusted();
    if (embeddedDisk(core.config)?.full) throw unavailable('DISK_FULL', DISK_FULL);
    if (draining.aborted) throw unavailable('DRAINING', 'this node is stopping');
    return ok();
  };
  let document: Reply | undefined;
  const describeApi = () => {
    document ??= jsonReply(200, openApi(routesOf(core.hooks), endpoints, VERSION));
    return document;
  };
  const metrics = async () =>
    new Reply(200, await core.metrics.metrics(), { 'content-type': core.metrics.contentType });
  return [
    route(statusEndpoints.getStatus, {
      answer: ({ caller, now }) => statusOf(core, new Visibility(core.replica.entities, caller, now)),
    }),
    { ...probe, path: '/healthz', summary: 'Whether the process runs', accept: () => ({ answer: ok }) },
    {
      ...probe,
      path: '/readyz',
      summary: 'Whether this node can answer correctly',
      accept: () => ({ answer: ready }),
    },
    {
      method: 'GET',
      path: '/openapi.json',
      summary: 'This document',
      action: 'anonymous',
      accept: () => ({ answer: describeApi }),
    },
    {
      method: 'GET',
      path: '/metrics',
      summary: 'Metrics for Prometheus',
      action: 'system:GetMetrics',
      despiteOutage: true,
      accept: () => ({ answer: metrics }),
    },
  ];
}

export const status: Capability = {
  open(core) {
    const draining = new AbortController();
    return { routes: statusRoutes(core, draining.signal), drain: () => draining.abort() };
  },
};
