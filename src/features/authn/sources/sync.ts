import { setImmediate as breathe } from 'node:timers/promises';
import {
  SYNC_CHANGES,
  type SyncChange,
  type SyncCounts,
  type SyncProgress,
  type SyncReport,
} from '../../../api/sources.js';
import { unavailable } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { foldName } from '../../../policy/model/names.js';
import { ldapOf } from './connectors.js';
import { graveFaults } from './incomplete-groups.js';
import type { Listing } from './ldap/directory.js';
import { describeFaults } from './ldap/group-inventory.js';
import { type During, noteSync } from './order.js';
import { linksOf } from './people.js';
import { type Person, SourceError } from './person.js';
import { reconcile, skip, withdraw } from './reconcile.js';
import { batchesOf, requireUnchanged, trialUnit, writeAsSource } from './source-write.js';
import type { SourceOf, SourceRecord } from './tables.js';

export interface SyncOptions {
  readonly dryRun: boolean;
  readonly signal: AbortSignal;
  onProgress(progress: SyncProgress): void;
}

type Step = (unit: UnitOfWork) => SyncChange[];

/** Those who lose access come first. */
function plan(
  { config, replica }: Core,
  source: SourceRecord,
  { people, unreadable, faults }: Listing,
  during: During,
): Step[] {
  const bearers = new Map<string, number>();
  const enabled = people.filter(({ disabled }) => !disabled);
  for (const { name } of enabled) bearers.set(foldName(name), (bearers.get(foldName(name)) ?? 0) + 1);
  // Someone whose entry is there but cannot be read has not left. Without an id, only the name can say who that is.
  const spared = unreadable.filter(({ disabled }) => !disabled);
  const listed = new Set([
    ...people.map(({ externalId }) => externalId),
    ...spared.flatMap(({ externalIds }) => externalIds),
  ]);
  const idless = new Set(spared.flatMap(({ name, externalIds }) => (externalIds.length > 0 ? [] : foldName(name))));
  const gone = linksOf(replica.entities, source).filter(
    ({ externalId, name }) => !listed.has(externalId) && !idless.has(foldName(name)),
  );
  const see = (person: Person): Step => {
    const namesake = (bearers.get(foldName(person.name)) ?? 0) > 1;
    return (unit) => reconcile(unit, config, source, { person, during, faults, namesake }).changes;
  };
  return [
    ...gone.map(
      ({ id }): Step =>
        (unit) =>
          withdraw(unit, id, during, 'no longer in the source'),
    ),
    ...people.filter(({ disabled }) => disabled).map(see),
    ...enabled.map(see),
    ...unreadable.map(
      ({ name, why }): Step =>
        () => [skip(name, why)],
    ),
  ];
}

/** Reads the whole directory first, so one that fails halfway changes nothing. */
export async function sync(core: Core, source: SourceOf<'ldap'>, options: SyncOptions): Promise<SyncReport> {
  const { dryRun, signal, onProgress } = options;
  const from = core.clock();
  const listing = await ldapOf(core, source)
    .listPeople({ signal, onProgress: ({ phase, count }) => onProgress({ phase, done: count, total: null }) })
    .catch((error: unknown) => {
      throw error instanceof SourceError ? unavailable('SOURCE_UNAVAILABLE', error.message) : error;
    });
  const during = { from, to: core.clock() };
  await core.replica.current();
  await writeAsSource(core, { name: source.id, dryRun }, (unit) => {
    requireUnchanged(unit.entities, source);
    noteSync(unit, source.id, during);
  });

  const steps = plan(core, source, listing, during);
  const changes: SyncChange[] = [];
  let done = 0;
  for (const batch of batchesOf(steps)) {
    if (signal.aborted) throw unavailable('SYNC_INTERRUPTED', 'the node is stopping; the next sync will do the rest');
    onProgress({ phase: 'applying', done, total: steps.length });
    const made = await writeAsSource(core, { name: source.id, dryRun }, (unit) => {
      requireUnchanged(unit.entities, source);
      return batch.flatMap((step) => step(unit));
    });
    changes.push(...made);
    done += batch.length;
    await breathe();
  }
  const grave = graveFaults(trialUnit(core, source.id), listing.faults);
  const fault = describeFaults(grave, source.settings.groupBaseDn);
  if (fault)
    throw unavailable('SOURCE_UNAVAILABLE', `${fault}; for those whom this may concern, a sync only takes access away`);
  const counts = Object.fromEntries(SYNC_CHANGES.map((kind) => [kind, 0])) as SyncCounts;
  for (const { change } of changes) counts[change]++;
  return { dryRun, people: listing.people.length + listing.unreadable.length, counts, changes };
}
