import { accessReportEndpoints as api } from '../../../api/access-report.js';
import { REPORT_USES_EVERY_MS } from '../../../api/feed.js';
import { Visibility } from '../../../core/callers/visibility.js';
import type { Core, Hooks } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import { reportPage } from './report.js';
import { pauseFor } from './scan.js';
import { forgetUsesOfDeleted, STORE_EVERY_MS, UseRecorder } from './uses.js';

const LOOK_EVERY_MS = 10_000;
const LAG_SECONDS = (REPORT_USES_EVERY_MS + STORE_EVERY_MS + LOOK_EVERY_MS) / 1000;

/** Records the last use of access, and serves the report of it. */
export function useReporting(core: Core) {
  const { db, replica, config } = core;
  const recorder = new UseRecorder(core);
  return {
    routes: [
      route(api.reportAccess, {
        lists: ['volume:', 'identity:'],
        async answer({ caller, actor, query, now }) {
          if (query.cursor === undefined) await recorder.store();
          const since = await recorder.startedAt();
          const visibility = new Visibility(replica.entities, caller, now);
          const page = await reportPage(db, visibility, query, since.getTime(), pauseFor(core, caller, actor));
          return { ...page, days: query.days, recordedSince: since.toISOString(), lagSeconds: LAG_SECONDS };
        },
      }),
      route(api.reportUses, {
        bodyLimit: config.maxBatchBodyBytes,
        answer({ body, now }) {
          const { entities } = replica;
          for (const { identity, volume, permission, at } of body.uses) {
            const [user, used] = [entities.identityNamed(identity), entities.volumes.find('name', volume)];
            if (user && used) recorder.notes.note(user.name, used.name, permission, Math.min(at, now));
          }
        },
      }),
    ],
    onDecision: (event) => recorder.noteDecision(event),
    jobs: [
      { name: 'store the last use of access', everyMs: LOOK_EVERY_MS, run: () => recorder.storeIfDue() },
      {
        name: 'forget the use of deleted grants',
        everyMs: 3_600_000,
        exclusive: true,
        run: () => forgetUsesOfDeleted(db),
      },
    ],
    // If this fails, the job tries again.
    start: () => recorder.startedAt().catch(() => {}),
    stop: () => recorder.store(),
  } satisfies Hooks;
}
