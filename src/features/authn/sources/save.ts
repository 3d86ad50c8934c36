import type { SourceInput } from '../../../api/sources.js';
import type { Actor } from '../../../core/callers/caller.js';
import { invalid, Refusal, unavailable } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { applyMappings } from './apply-mappings.js';
import { isOfType, ldapOf } from './connectors.js';
import { namedGroups } from './group-keys.js';
import { describeMissing } from './missing-groups.js';
import { linksOf, peopleOf } from './people.js';
import { type MissingGroup, SourceError } from './person.js';
import { changesIds, idAttributeOf, moveLinks } from './place.js';
import { forgetRefreshTokens } from './refresh-tokens.js';
import { putSource } from './settings.js';
import { requireUnchanged } from './source-write.js';
import { sync } from './sync.js';
import { type SourceOf, type SourceRecord, sourceRecords } from './tables.js';
import { noteGroups } from './warnings.js';

/** Refuses a group that the settings newly name and the directory lacks. Gives what is missing, or why it cannot tell. */
async function checkGroups(core: Core, draft: SourceOf<'ldap'>, old: SourceRecord | undefined) {
  if (namedGroups(draft.settings).length === 0) return { missing: [] };
  let missing: MissingGroup[];
  try {
    missing = await ldapOf(core, draft).missingGroups();
  } catch (error) {
    // Settings must be changeable during an outage, which is when access may have to be taken away.
    if (error instanceof SourceError) return { outage: error.message };
    throw error;
  }
  const known = old ? namedGroups(old.settings) : [];
  const [fault] = describeMissing(missing.filter(({ external, why }) => why !== 'hidden' && !known.includes(external)));
  if (fault) throw invalid('EXTERNAL_GROUP_NOT_FOUND', fault);
  return { missing };
}

async function readNewIds(core: Core, draft: SourceOf<'ldap'>, old: SourceRecord): Promise<Map<string, string>> {
  if (linksOf(core.replica.entities, old).length === 0) return new Map();
  try {
    return await ldapOf(core, draft).pairIds(idAttributeOf(old.settings) ?? '');
  } catch (error) {
    if (!(error instanceof SourceError)) throw error;
    throw unavailable('SOURCE_UNAVAILABLE', `a new idAttribute needs the directory to be read: ${error.message}`);
  }
}

const unchecked = (why: string) => [`the settings were saved, but not checked against the directory: ${why}`];

/** Gives what its caller should be warned of. It creates nobody, so that a first sync can still be a dry run. */
async function syncOwnPeople(core: Core, source: SourceRecord, signal: AbortSignal): Promise<string[]> {
  if (!isOfType(source, 'ldap') || peopleOf(core.replica.entities, source).length === 0) return [];
  try {
    const { counts, people } = await sync(core, source, { dryRun: false, existingOnly: true, signal, onProgress() {} });
    if (counts.suspended === 0) return [];
    return [`${counts.suspended} of its people were suspended; with these settings the directory lists ${people}`];
  } catch (error) {
    if (error instanceof Refusal) return unchecked(error.message);
    throw error;
  }
}

/** Stores a source's settings, and brings its people into line with them before it returns. */
export async function saveSource(
  core: Core,
  actor: Actor,
  name: string,
  input: SourceInput,
  stopping: AbortSignal,
): Promise<{ source: SourceRecord; warnings: string[] }> {
  const { replica, keyring } = core;
  const old = sourceRecords.in(replica.entities).get(name);
  // Tried first, so that no directory is asked on behalf of someone who may not save this.
  const draft = putSource(new UnitOfWork(replica.entities, core.db, actor, core.clock()), keyring, name, input);
  const ldap = isOfType(draft, 'ldap') ? draft : undefined;
  const { missing, outage } = ldap ? await checkGroups(core, ldap, old) : {};
  const newIds = ldap && old && changesIds(old, ldap.settings, input) ? await readNewIds(core, ldap, old) : undefined;

  const source = await core.write(actor, (unit) => {
    const current = sourceRecords.in(unit.entities).get(name);
    const saved = putSource(unit, keyring, name, input);
    if (current && changesIds(current, saved.settings, input)) {
      requireUnchanged(unit.entities, newIds && old ? old : draft);
      moveLinks(unit, current, saved, newIds ?? new Map());
    }
    if (missing) noteGroups(unit, name, { missing });
    return saved;
  });

  // Applying the mappings reaches those whom no sync did.
  const syncing = outage ? Promise.resolve(unchecked(outage)) : syncOwnPeople(core, source, stopping);
  const warnings = await syncing.finally(() => applyMappings(core, name));
  await forgetRefreshTokens(core, source);
  return { source: sourceRecords.in(replica.entities).get(name) ?? source, warnings };
}
