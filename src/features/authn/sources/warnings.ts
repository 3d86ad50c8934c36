import { isDeepStrictEqual } from 'node:util';
import type { Warning } from '../../../api/status.js';
import type { Core } from '../../../core/plugin/core.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { namedGroups } from './group-keys.js';
import { describeMissing } from './missing-groups.js';
import { restricts } from './restrictions.js';
import { trialUnit } from './source-write.js';
import { canSync, syncStatuses } from './sync-status.js';
import { type GroupFaults, type SourceRecord, sourceRecords } from './tables.js';

const NO_FAULTS: GroupFaults = { missing: [], empty: [] };

/** Records what a login, a sync or a put has seen of the source's groups. */
export function noteGroups(unit: UnitOfWork, name: string, seen: Partial<GroupFaults>): void {
  const source = unit.current(sourceRecords, name);
  const known = source?.groupFaults ?? NO_FAULTS;
  const groupFaults = { ...known, ...seen };
  if (source && !isDeepStrictEqual(groupFaults, known)) unit.put(sourceRecords, { ...source, groupFaults });
}

/** An empty group is worth a warning only where its emptying has lifted a restriction. */
export function groupWarnings(core: Core, source: SourceRecord, faults = source.groupFaults): string[] {
  const { missing, empty } = faults ?? NO_FAULTS;
  const { groupMappings } = source.settings;
  const unit = trialUnit(core, source.id);
  const named = namedGroups(source.settings);
  const emptied = empty
    .filter((name) => !missing.some(({ external }) => external === name))
    .filter((name) => groupMappings.some((mapping) => mapping.external === name && restricts(unit, mapping)));
  return [
    ...describeMissing(missing.filter(({ external }) => named.includes(external))),
    ...emptied.map((name) => `nobody is in the group "${name}", so its restrictions apply to nobody`),
  ];
}

export async function sourceWarnings(core: Core): Promise<Warning[]> {
  const sources = [...sourceRecords.in(core.replica.entities).values()].filter(canSync);
  if (sources.length === 0) return [];
  const statuses = await syncStatuses(core.db);
  return sources.flatMap((source) => {
    const { error, lastSuccessAt } = statuses.get(source.id) ?? {};
    const failure = `the last sync of "${source.id}" failed: ${error} (last success: ${lastSuccessAt ?? 'never'})`;
    return [
      ...(error ? [{ code: 'SOURCE_SYNC_FAILED', detail: failure }] : []),
      ...groupWarnings(core, source).map((why) => ({
        code: 'SOURCE_GROUP_MISSING',
        detail: `in the source "${source.id}", ${why}`,
      })),
    ];
  });
}
