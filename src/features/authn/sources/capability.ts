import { showTime } from '../../../api/fields.js';
import { sourceEndpoints as api, type Source, type SyncStatus, sourceName } from '../../../api/sources.js';
import { isAllowed } from '../../../core/callers/authorize.js';
import { pageInMemory } from '../../../core/db/listing.js';
import { actsAsSuperAdmin } from '../../../core/delegation/powers.js';
import { conflict, forbidden } from '../../../core/errors/refusal.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import { parseWith } from '../../../core/plugin/input.js';
import { route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import type { Entities } from '../../../policy/model/entities.js';
import { showIdentity } from '../../registry/identities/views.js';
import { applyMappings, applyMappingsJob } from './apply-mappings.js';
import { isOfType, ldapOf, oidcOf, sourceNamed } from './connectors.js';
import { guardHandOvers } from './delegation.js';
import { excludedFrom, readmit, showExcluded } from './excluded.js';
import { peopleOf, rememberRejections } from './people.js';
import { deleteSource, keepWhatIsMapped, putSource } from './settings.js';
import { createSyncRunner, type SyncRunner, syncWarnings } from './sync-runner.js';
import { NEVER_SYNCED, syncStatuses } from './sync-status.js';
import { links, type SourceOf, type SourceRecord, sourceRecords } from './tables.js';

const resource = (_: Entities, { params }: { params: { name: string } }) => `source:${params.name}`;

function showSource(entities: Entities, source: SourceRecord, statuses: Map<string, SyncStatus>): Source {
  return {
    name: source.id,
    ...source.settings,
    hasSecret: source.sealed !== null,
    people: peopleOf(entities, source).length,
    sync: statuses.get(source.id) ?? NEVER_SYNCED,
    createdAt: showTime(source.createdAt),
    updatedAt: showTime(source.updatedAt),
  };
}

function settingsRoutes(core: Core): Route[] {
  const { db, replica, write, keyring } = core;
  const shown = async (source: SourceRecord) => {
    const statuses = await syncStatuses(db);
    return showSource(replica.entities, source, statuses);
  };
  return [
    route(api.listSources, {
      async answer({ query }) {
        const statuses = await syncStatuses(db);
        const { entities } = replica;
        const show = (source: SourceRecord) => showSource(entities, source, statuses);
        return pageInMemory(sourceRecords.in(entities).values(), query, ({ id }) => id, show);
      },
    }),
    route(api.getSource, { resource, answer: ({ params }) => shown(sourceNamed(replica.entities, params.name)) }),
    route(api.putSource, {
      resource,
      async answer({ actor, params, body }) {
        const name = parseWith(sourceName, params.name, 'name');
        const source = await write(actor, (unit) => putSource(unit, keyring, name, body));
        await applyMappings(core, name);
        return shown(source);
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
      answer({ params }) {
        const source = sourceNamed(replica.entities, params.name);
        return (isOfType(source, 'ldap') ? ldapOf(core, source) : oidcOf(core, source as SourceOf<'oidc'>)).test();
      },
    }),
  ];
}

function peopleRoutes({ db, replica, write }: Core, runner: SyncRunner): Route[] {
  return [
    route(api.syncSource, {
      resource,
      async answer({ actor, caller, params: { name }, body: { dryRun }, now }) {
        const source = sourceNamed(replica.entities, name);
        if (!isOfType(source, 'ldap')) {
          throw conflict('WRONG_SOURCE_TYPE', `"${name}" is an OIDC source, whose people are updated when they log in`);
        }
        const mayList = isAllowed(replica.entities, caller, { action: 'iam:ListIdentities' }, now);
        await write(actor, (unit) => unit.audit('iam:SyncSource', `source:${name}`, { dryRun }));
        const report = await runner.run(source, dryRun);
        return mayList ? report : { ...report, changes: undefined };
      },
    }),
    route(api.getSyncStatus, {
      resource,
      async answer({ params }) {
        const { id } = sourceNamed(replica.entities, params.name);
        return (await syncStatuses(db)).get(id) ?? NEVER_SYNCED;
      },
    }),
    route(api.listExcludedPeople, {
      resource,
      answer({ params, query }) {
        const excluded = excludedFrom(replica.entities, sourceNamed(replica.entities, params.name));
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
      routes: [...settingsRoutes(core), ...peopleRoutes(core, runner)],
      rules: [rememberRejections, keepWhatIsMapped, guardHandOvers],
      jobs: [runner.job, applyMappingsJob(core)],
      warnings: () => syncWarnings(core),
      drain: runner.drain,
      stop: runner.stop,
    };
  },
};
