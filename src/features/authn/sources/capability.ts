import { showTime } from '../../../api/fields.js';
import { sourceEndpoints as api, type Source, type SyncStatus, sourceName } from '../../../api/sources.js';
import type { Caller } from '../../../core/callers/caller.js';
import { judgedBy, onlyVisible, Visibility } from '../../../core/callers/visibility.js';
import { pageInMemory } from '../../../core/db/listing.js';
import { actsAsSuperAdmin } from '../../../core/delegation/powers.js';
import { conflict, forbidden } from '../../../core/errors/refusal.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import { parseWith } from '../../../core/plugin/input.js';
import { listRoute, route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import type { Entities } from '../../../policy/model/entities.js';
import { showIdentity } from '../../registry/identities/views.js';
import { applyMappings, applyMappingsJob } from './apply-mappings.js';
import { sourceNamed } from './connectors.js';
import { guardHandOvers } from './delegation.js';
import { excludedFrom, readmit, showExcluded } from './excluded.js';
import { peopleOf, rememberRejections } from './people.js';
import { saveSource } from './save.js';
import { deleteSource, keepWhatIsMapped } from './settings.js';
import { testSource } from './source-test.js';
import { createSyncRunner, type SyncRunner } from './sync-runner.js';
import { canSync, NEVER_SYNCED, type SyncState, syncStatuses } from './sync-status.js';
import { links, type SourceRecord, sourceRecords } from './tables.js';
import { groupWarnings, sourceWarnings } from './warnings.js';

const resource = (_: Entities, { params }: { params: { name: string } }) => `source:${params.name}`;

const showSync = (core: Core, source: SourceRecord, statuses: Map<string, SyncState>): SyncStatus => ({
  ...(statuses.get(source.id) ?? NEVER_SYNCED),
  warnings: groupWarnings(core, source),
});

function showSource(
  core: Core,
  visibility: Visibility,
  source: SourceRecord,
  statuses: Map<string, SyncState>,
): Source {
  return {
    name: source.id,
    ...source.settings,
    hasSecret: source.sealed !== null,
    people: onlyVisible(peopleOf(core.replica.entities, source), visibility.identitiesIn('iam:GetSource')).length,
    sync: showSync(core, source, statuses),
    createdAt: showTime(source.createdAt),
    updatedAt: showTime(source.updatedAt),
  };
}

function settingsRoutes(core: Core, runner: SyncRunner): Route[] {
  const { db, replica, write } = core;
  const shown = async (source: SourceRecord, caller: Caller, now: number) =>
    showSource(core, new Visibility(replica.entities, caller, now), source, await syncStatuses(db));
  return [
    listRoute(replica, api.listSources, {
      async answer({ query }, visibility) {
        const statuses = await syncStatuses(db);
        const { entities } = replica;
        const show = (source: SourceRecord) => showSource(core, visibility, source, statuses);
        const visible = judgedBy(visibility.listed('iam:ListSources'), ({ id }: SourceRecord) => `source:${id}`);
        return pageInMemory(onlyVisible(sourceRecords.in(entities).values(), visible), query, ({ id }) => id, show);
      },
    }),
    route(api.getSource, {
      resource,
      answer: ({ caller, params, now }) => shown(sourceNamed(replica.entities, params.name), caller, now),
    }),
    route(api.putSource, {
      resource,
      async answer({ actor, caller, params, body, now }) {
        const name = parseWith(sourceName, params.name, 'name');
        const { source, warnings } = await saveSource(core, actor, name, body, runner.stopping);
        const reply = await shown(source, caller, now);
        reply.sync.warnings.push(...warnings);
        return reply;
      },
    }),
    route(api.deleteSource, {
      resource,
      async answer({ actor, params }) {
        await write(actor, (unit) => deleteSource(unit, sourceNamed(unit.entities, params.name)));
        await applyMappings(core, params.name);
      },
    }),
    route(api.testSource, {
      resource,
      answer({ caller, params, body: { person }, now }) {
        const source = sourceNamed(replica.entities, params.name);
        // It tells of anyone in the directory, whether they have an identity or not.
        if (person !== undefined) new Visibility(replica.entities, caller, now).requireEveryIdentity();
        return testSource(core, source, person);
      },
    }),
  ];
}

function peopleRoutes(core: Core, runner: SyncRunner): Route[] {
  const { db, replica, write } = core;
  return [
    route(api.syncSource, {
      resource,
      async answer({ actor, caller, params: { name }, body: { dryRun }, now }) {
        const source = sourceNamed(replica.entities, name);
        if (!canSync(source)) {
          const why = 'whose people are updated when they log in; set syncIntervalSeconds to have them re-checked';
          throw conflict('WRONG_SOURCE_TYPE', `"${name}" is an OIDC source, ${why}`);
        }
        const visibility = new Visibility(replica.entities, caller, now);
        const mayList = visibility.scope('iam:ListIdentities').reaches('identity:');
        await write(actor, (unit) => unit.audit('iam:SyncSource', `source:${name}`, { dryRun }));
        const report = await runner.run(source, dryRun);
        const visible = visibility.identitiesListed('iam:ListIdentities');
        return { ...report, changes: mayList ? onlyVisible(report.changes ?? [], visible) : undefined };
      },
    }),
    route(api.getSyncStatus, {
      resource,
      answer: async ({ params }) => showSync(core, sourceNamed(replica.entities, params.name), await syncStatuses(db)),
    }),
    route(api.listExcludedPeople, {
      resource,
      answer({ caller, params, query, now }) {
        const visible = new Visibility(replica.entities, caller, now).identitiesIn('iam:GetSource');
        const excluded = onlyVisible(
          excludedFrom(replica.entities, sourceNamed(replica.entities, params.name)),
          visible,
        );
        return pageInMemory(excluded, query, ({ name, id }) => `${name} ${id}`, showExcluded);
      },
    }),
    route(api.readmitPerson, {
      resource,
      answer: ({ actor, params, body }) =>
        write(actor, (unit) => {
          // The mappings will give this person whatever they say, which nobody else is sure to be able to pass on.
          if (!actsAsSuperAdmin(unit)) throw forbidden('SUPER_ADMIN_ONLY', 'only a super_admin readmits a person');
          const identity = readmit(unit, sourceNamed(unit.entities, params.name), body.externalId);
          return showIdentity(unit.entities, identity, unit.now);
        }),
    }),
  ];
}

export const sources: Capability = {
  replicatedTables: [sourceRecords, links],
  open(core) {
    const runner = createSyncRunner(core);
    return {
      routes: [...settingsRoutes(core, runner), ...peopleRoutes(core, runner)],
      rules: [rememberRejections, keepWhatIsMapped, guardHandOvers],
      jobs: [runner.job, applyMappingsJob(core)],
      warnings: () => sourceWarnings(core),
      drain: runner.drain,
      stop: runner.stop,
    };
  },
};
