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
import { layoutOf } from './ldap/layout.js';
import { type Listing, returnedNobody } from './ldap/listing.js';
import { type During, noteSync } from './order.js';
import { linksOf, livingIdentity } from './people.js';
import { type Person, SourceError } from './person.js';
import { reconcile, skip, withdraw } from './reconcile.js';
import { batchesOf, requireUnchanged, writeAsSource } from './source-write.js';
import type { LinkRecord, SourceOf, SourceRecord } from './tables.js';
import { groupWarnings, noteGroups } from './warnings.js';

export interface SyncOptions {
  readonly dryRun: boolean;
  /** Creates nobody. */
  readonly existingOnly?: boolean;
  readonly signal: AbortSignal;
  onProgress(progress: SyncProgress): void;
}

type Step = (unit: UnitOfWork) => SyncChange[];

export const interrupted = () =>
  unavailable('SYNC_INTERRUPTED', 'the node is stopping; the next sync will do the rest');

export function reportOf(dryRun: boolean, people: number, changes: SyncChange[], warnings: string[]): SyncReport {
  const counts = Object.fromEntries(SYNC_CHANGES.map((kind) => [kind, 0])) as SyncCounts;
  for (const { change } of changes) counts[change]++;
  return { dryRun, people, counts, changes, warnings };
}

/** Someone whose entry is there but cannot be read has not left. Without an id, only the name can say who that is. */
function unlisted(own: readonly LinkRecord[], { people, unreadable }: Listing): LinkRecord[] {
  const spared = unreadable.filter(({ disabled }) => !disabled);
  const listed = new Set([
    ...people.map(({ externalId }) => externalId),
    ...spared.flatMap(({ externalIds }) => externalIds),
  ]);
  const idless = new Set(spared.flatMap(({ name, externalIds }) => (externalIds.length > 0 ? [] : foldName(name))));
  return own.filter(({ externalId, name }) => !listed.has(externalId) && !idless.has(foldName(name)));
}

/**
 * A directory that lists nobody may have stopped showing bindDn anything, so it is believed only if it still shows
 * one of the source's people by their id, or if there is just one left to lose.
 */
async function requireReallyEmpty(core: Core, source: SourceOf<'ldap'>): Promise<void> {
  const { entities } = core.replica;
  const own = linksOf(entities, source).filter((link) => livingIdentity(entities, link));
  const vouchedFor = own.filter((link) => !livingIdentity(entities, link)?.holds.includes('source'));
  if (own.length > 0 && vouchedFor.length <= 1) return;
  if ((await ldapOf(core, source).findIds(own.map(({ externalId }) => externalId))).length > 0) return;
  throw new SourceError('unavailable', returnedNobody(layoutOf(source.settings)));
}

async function readDirectory(core: Core, source: SourceOf<'ldap'>, { signal, onProgress }: SyncOptions) {
  try {
    const listing = await ldapOf(core, source).listPeople({
      signal,
      onProgress: ({ phase, count }) => onProgress({ phase, done: count, total: null }),
    });
    if (listing.people.length === 0) await requireReallyEmpty(core, source);
    return listing;
  } catch (error) {
    throw error instanceof SourceError ? unavailable('SOURCE_UNAVAILABLE', error.message) : error;
  }
}

/** Those who lose access come first. */
function plan({ config, replica }: Core, source: SourceRecord, listing: Listing, during: During, existingOnly = false) {
  const { people, unreadable, missing } = listing;
  const own = linksOf(replica.entities, source);
  const known = new Set(own.flatMap(({ externalId, identityId }) => (identityId ? externalId : [])));
  const bearers = new Map<string, number>();
  for (const { name, disabled } of people) {
    if (!disabled) bearers.set(foldName(name), (bearers.get(foldName(name)) ?? 0) + 1);
  }
  const leave =
    ({ id }: LinkRecord): Step =>
    (unit) =>
      withdraw(unit, id, during, 'no longer in the source');
  const see = (person: Person): Step => {
    const namesake = (bearers.get(foldName(person.name)) ?? 0) > 1;
    return (unit) => reconcile(unit, config, source, { person, during, missing, namesake }).changes;
  };
  const concerned = people.filter(({ externalId }) => !existingOnly || known.has(externalId));
  return [
    ...unlisted(own, listing).map(leave),
    ...concerned.filter(({ disabled }) => disabled).map(see),
    ...concerned.filter(({ disabled }) => !disabled).map(see),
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
  const listing = await readDirectory(core, source, options);
  const during = { from, to: core.clock() };
  const { people, unreadable, missing, empty } = listing;
  await core.replica.current();
  await writeAsSource(core, { name: source.id, dryRun }, (unit) => {
    requireUnchanged(unit.entities, source);
    noteSync(unit, source.id, during);
    noteGroups(unit, source.id, { missing, empty });
  });

  const steps = plan(core, source, listing, during, options.existingOnly);
  const changes: SyncChange[] = [];
  let done = 0;
  for (const batch of batchesOf(steps)) {
    if (signal.aborted) throw interrupted();
    onProgress({ phase: 'applying', done, total: steps.length });
    const made = await writeAsSource(core, { name: source.id, dryRun }, (unit) => {
      requireUnchanged(unit.entities, source);
      return batch.flatMap((step) => step(unit));
    });
    changes.push(...made);
    done += batch.length;
    await breathe();
  }
  const warnings = groupWarnings(core, source, { missing, empty });
  if (people.length === 0) warnings.push(returnedNobody(layoutOf(source.settings)));
  return reportOf(dryRun, people.length + unreadable.length, changes, warnings);
}
