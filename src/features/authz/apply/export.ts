import type { Output } from '../../../api/requests.js';
import type { Caller } from '../../../core/callers/caller.js';
import { Visibility } from '../../../core/callers/visibility.js';
import { grants, groups, identities, policies, roles, volumeGroups, volumes } from '../../../core/db/entity-tables.js';
import type { ReplicatedTable } from '../../../core/db/replicated-table.js';
import { forEachPaced } from '../../../core/writes/time-slices.js';
import { Entities } from '../../../policy/model/entities.js';
import { KINDS } from './kinds/index.js';

const TABLES: readonly ReplicatedTable[] = [roles, policies, volumeGroups, volumes, identities, groups, grants];

const LISTS = [
  'iam:ListRoles',
  'iam:ListPolicies',
  'storage:ListVolumeGroups',
  'storage:ListVolumes',
  'iam:ListIdentities',
  'iam:ListGroups',
  'iam:ListAccessPolicies',
] as const;

/** An export is made in slices, and must show one revision all the same. */
async function copyOf(live: Entities): Promise<Entities> {
  const taken = TABLES.map((table) => ({ table, records: table.in(live).values() }));
  const copy = new Entities();
  for (const { table, records } of taken) {
    await forEachPaced('export', records, (record) => table.in(copy).put({ ...record }));
  }
  return copy;
}

export async function exportConfiguration(
  live: Entities,
  caller: Caller,
  now: number,
): Promise<Output<'exportConfig'>> {
  const visibility = new Visibility(await copyOf(live), caller, now);
  const config: Output<'exportConfig'>['config'] = {};
  for (const kind of KINDS) {
    const items = (await kind.export?.(visibility)) ?? [];
    if (items.length > 0) config[kind.section] = items;
  }
  const limits = [
    ...LISTS.map((action) => visibility.listed(action)),
    visibility.allowed('iam:GetGroup'),
    visibility.allowed('iam:GetPolicy'),
  ];
  return { config, complete: limits.every((limit) => limit === undefined) };
}
