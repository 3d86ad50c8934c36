import { setImmediate as breathe } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { Core, Job } from '../../../core/plugin/core.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { overreach, overreaching, storeMapped } from './mapping.js';
import { hold, livingIdentity, UNSAFE } from './people.js';
import { remapper } from './remap.js';
import { batchesOf, writeAsSource } from './source-write.js';
import { links, sourceRecords } from './tables.js';

function applyMappingsToBatch(unit: UnitOfWork, name: string, ids: readonly string[]): void {
  const { entities, now } = unit;
  const source = sourceRecords.in(entities).get(name);
  const remap = source && remapper(unit, source);
  for (const id of ids) {
    const link = unit.current(links, id);
    const identity = livingIdentity(entities, link);
    if (!link || !identity) continue;
    if (!remap || source.realm !== link.realm) {
      hold(unit, identity, source ? 'the source now stands for another directory' : 'the source was deleted');
      continue;
    }
    const { identity: mapped, link: noted, unsafe } = remap(identity, link);
    if (!isDeepStrictEqual(noted, link)) unit.put(links, noted);
    storeMapped(unit, identity, mapped);
    const waits = identity.state === 'PENDING_APPROVAL';
    if ((identity.vouchedUntil ?? 0) <= now) {
      // A readmitted person waits with no vouch at all.
      if (!waits) hold(unit, mapped, 'the source has not vouched for this person in time');
    } else if (unsafe) hold(unit, mapped, UNSAFE);
    else if (!waits && overreach(unit, source, mapped)) hold(unit, mapped, overreaching().message);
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
    await writeAsSource(core, { name }, (unit) => applyMappingsToBatch(unit, name, batch));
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
