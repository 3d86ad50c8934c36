import { setImmediate as breathe } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { GroupMapping } from '../../../api/source-settings.js';
import type { Core, Job } from '../../../core/plugin/core.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { matching } from './group-keys.js';
import { knownKeys, mayEscapeRestriction } from './known-groups.js';
import { groupIdsIn, overreach, overreaching, storeMapped, withSourceGroups } from './mapping.js';
import { mapGroups } from './missing-groups.js';
import { hold, livingIdentity, UNSAFE } from './people.js';
import { outsideRequiredGroups } from './requirements.js';
import { ofAttribute } from './restrictions.js';
import { batchesOf, writeAsSource } from './source-write.js';
import { type LinkRecord, links, type SourceRecord, sourceRecords } from './tables.js';

/** A mapping may have been changed to follow a rename, so any that the known groups do not match counts as missing. */
function remapGroups(unit: UnitOfWork, source: SourceRecord, was: IdentityRecord, link: LinkRecord) {
  const { groupMappings } = source.settings;
  const keys = knownKeys(source, link);
  const matched = matching(groupMappings, keys ?? []);
  const membership = { keys: keys ?? [], isMissing: (mapping: GroupMapping) => !matched.includes(mapping) };
  const { mapped, unsafe } = mapGroups(unit, groupMappings, membership, was);
  // One that a manager removed comes back only when the source itself says so again.
  const wanted = mapped.sourceGroupIds.filter((id) => was.groupIds.includes(id) || !link.groups?.given.includes(id));
  return {
    identity: withSourceGroups(mapped, wanted),
    groups: link.groups && { ...link.groups, given: groupIdsIn(unit.entities, matched) },
    unsafe: unsafe || mayEscapeRestriction(unit, source, link),
    outside: outsideRequiredGroups(source, keys ?? []),
  };
}

/** A value goes once its key is no longer read from where the value came. */
function remapAttributes(unit: UnitOfWork, { settings }: SourceRecord, was: IdentityRecord, link: LinkRecord) {
  const mapped = new Map(Object.entries(settings.attributeMappings));
  const origins = Object.entries(link.attributeOrigins);
  const gone = new Set(origins.filter(([key, origin]) => mapped.get(key) !== origin).map(([key]) => key));
  // Conditions read keys without regard to case.
  const stillMapped = (key: string) => [...mapped.keys()].some((other) => other.toLowerCase() === key.toLowerCase());
  const values = Object.entries(was.attributes);
  return {
    attributes: Object.fromEntries(values.filter(([key]) => !gone.has(key))),
    attributeOrigins: Object.fromEntries(origins.filter(([key]) => !gone.has(key))),
    unsafe: values.some(([key, value]) => gone.has(key) && stillMapped(key) && ofAttribute(unit, key, value).takes),
  };
}

function applyToPerson(unit: UnitOfWork, source: SourceRecord, identity: IdentityRecord, link: LinkRecord): void {
  const byGroups = remapGroups(unit, source, identity, link);
  const { attributes, attributeOrigins, unsafe } = remapAttributes(unit, source, identity, link);
  const noted = { ...link, attributeOrigins, groups: byGroups.groups };
  if (!isDeepStrictEqual(noted, link)) unit.put(links, noted);
  const mapped = { ...byGroups.identity, attributes };
  storeMapped(unit, identity, mapped);

  const waits = identity.state === 'PENDING_APPROVAL';
  if ((identity.vouchedUntil ?? 0) <= unit.now) {
    // A readmitted person waits with no vouch at all.
    if (!waits) hold(unit, mapped, 'the source has not vouched for this person in time');
  } else if (unsafe || byGroups.unsafe) hold(unit, mapped, UNSAFE);
  else if (byGroups.outside) hold(unit, mapped, byGroups.outside);
  else if (!waits && overreach(unit, source, mapped)) hold(unit, mapped, overreaching().message);
}

function applyToBatch(unit: UnitOfWork, name: string, ids: readonly string[]): void {
  const source = sourceRecords.in(unit.entities).get(name);
  for (const id of ids) {
    const link = unit.current(links, id);
    const identity = livingIdentity(unit.entities, link);
    if (!link || !identity) continue;
    if (source?.realm === link.realm) applyToPerson(unit, source, identity, link);
    else hold(unit, identity, source ? 'the source now stands for another directory' : 'the source was deleted');
  }
}

/**
 * Does what follows from a source's settings and the time alone, without asking it: suspends those whom it no longer
 * vouches for, and applies the present mappings to what it last said.
 */
export async function applyMappings(core: Core, name: string, stopping?: AbortSignal): Promise<void> {
  const ids = links
    .in(core.replica.entities)
    .findAll('source', name)
    .map(({ id }) => id);
  for (const batch of batchesOf(ids)) {
    if (stopping?.aborted) return;
    await writeAsSource(core, { name }, (unit) => applyToBatch(unit, name, batch));
    await breathe();
  }
}

/** Checks refuse a lapsed person by themselves; CRLs and feeds need it stored. It also finishes after a crash. */
export function applyMappingsJob(core: Core): Job {
  return {
    name: 'suspend people whom no source vouches for',
    everyMs: 60_000,
    exclusive: true,
    async run(stopping) {
      const names = new Set(Array.from(links.in(core.replica.entities).values(), ({ source }) => source));
      for (const name of names) await applyMappings(core, name, stopping);
    },
  };
}
