import { setImmediate as breathe } from 'node:timers/promises';
import type { Directory } from '../policy/directory.js';
import type { IdentityRecord } from '../policy/records.js';
import { DEFAULT_ROLE } from '../policy/roles.js';
import type { Core, Job } from '../server/core.js';
import type { Unit } from '../writes/unit.js';
import { groupIdsIn, overreach, overreaching, storeMapped, withSourceGroups } from './mapping.js';
import { hold, livingIdentity } from './people.js';
import { batchesOf, writeAsSource } from './source-write.js';
import { type LinkRecord, links, type SourceRecord, sourceRecords } from './tables.js';

/** All that a source's mappings could give anybody. */
function offeredBy(directory: Directory, { settings }: SourceRecord) {
  return {
    groups: new Set(groupIdsIn(directory, settings.groupMappings)),
    roles: new Set(settings.groupMappings.map(({ role }) => role)),
    attributes: new Set(Object.keys(settings.attributeMappings)),
  };
}

function trimmed(identity: IdentityRecord, link: LinkRecord, offered: ReturnType<typeof offeredBy>): IdentityRecord {
  const { role, roleSetByHand, sourceGroupIds, attributes } = identity;
  const stays = ([key]: [string, string]) => offered.attributes.has(key) || !link.attributeKeys.includes(key);
  const groupIds = sourceGroupIds.filter((id) => offered.groups.has(id));
  return {
    ...withSourceGroups(identity, groupIds),
    role: roleSetByHand || offered.roles.has(role) ? role : DEFAULT_ROLE,
    attributes: Object.fromEntries(Object.entries(attributes).filter(stays)),
  };
}

function settleBatch(unit: Unit, name: string, ids: readonly string[]): void {
  const { directory, now } = unit;
  const source = sourceRecords.in(directory).get(name);
  const offered = source && offeredBy(directory, source);
  for (const id of ids) {
    const link = unit.current(links, id);
    const identity = livingIdentity(directory, link);
    if (!link || !identity) continue;
    if (!offered || source.realm !== link.realm) {
      hold(unit, identity, source ? 'the source now stands for another directory' : 'the source was deleted');
      continue;
    }
    const kept = trimmed(identity, link, offered);
    const attributeKeys = link.attributeKeys.filter((key) => offered.attributes.has(key));
    if (attributeKeys.length < link.attributeKeys.length) unit.put(links, { ...link, attributeKeys });
    storeMapped(unit, identity, kept);
    // A readmitted person waits with no vouch at all.
    if (identity.state === 'PENDING_APPROVAL') continue;
    if ((identity.vouchedUntil ?? 0) <= now) hold(unit, kept, 'the source has not vouched for this person in time');
    else if (overreach(unit, source, kept)) hold(unit, kept, overreaching().message);
  }
}

/**
 * Does what follows from a source's settings and the time alone, without asking it: suspends those whom it no longer
 * vouches for, and takes back what no mapping gives any more.
 */
export async function settle(core: Core, name: string, stopping?: AbortSignal): Promise<void> {
  const ids = links
    .in(core.replica.directory)
    .findAll('source', name)
    .map(({ id }) => id);
  for (const batch of batchesOf(ids)) {
    if (stopping?.aborted) return;
    await writeAsSource(core, { name }, (unit) => settleBatch(unit, name, batch));
    await breathe();
  }
}

/** Checks refuse a lapsed person by themselves; CRLs and feeds need it stored. It also finishes after a crash. */
export function settleJob(core: Core): Job {
  return {
    name: 'suspend people whom no source vouches for',
    everyMs: 60_000,
    exclusive: true,
    async run(stopping) {
      const names = new Set(Array.from(links.in(core.replica.directory).values(), ({ source }) => source));
      for (const name of names) await settle(core, name, stopping);
    },
  };
}
