import { sql } from 'kysely';
import { volumePath } from '../../policy/model/resources.js';
import { insertRows } from '../db/bulk.js';
import { volumes } from '../db/entity-tables.js';
import type { UnitOfWork } from '../writes/unit-of-work.js';

// Deleting a volume does not touch its data, which storage knows by the volume's name alone. So each name is remembered
// with the volume group that it last lay in. A row stays when its name is used again, and then means nothing.

type DeletedVolume = { name: string; volumeGroup: string };

declare module '../db/tables.js' {
  interface Tables {
    deletedVolumes: DeletedVolume;
  }
}

/** The resources that the deleted volumes of one volume group had, or those of all. */
export async function deletedVolumesIn(
  { entities, tx }: UnitOfWork,
  volumeGroup: string | undefined,
): Promise<string[]> {
  const all = tx.selectFrom('deletedVolumes').selectAll();
  const rows = await (volumeGroup === undefined ? all : all.where('volumeGroup', '=', volumeGroup)).execute();
  return rows
    .filter(({ name }) => !entities.volumes.find('name', name))
    .map((row) => volumePath(row.volumeGroup, row.name));
}

/** For each volume that a write makes under a name that was used before, the volume group that it was deleted from. */
export async function lastGroupsOfReusedNames(unit: UnitOfWork): Promise<Map<string, string>> {
  const created = unit.changes(volumes).flatMap(({ before, after }) => (after && !before ? after.name : []));
  if (created.length === 0) return new Map();
  const stored = await unit.tx
    .selectFrom('deletedVolumes')
    .selectAll()
    .where(sql<boolean>`name = any(${created})`)
    .execute();
  return new Map([...stored, ...deletedBy(unit)].map(({ name, volumeGroup }) => [name, volumeGroup]));
}

function deletedBy(unit: UnitOfWork): DeletedVolume[] {
  return unit.changes(volumes).flatMap(({ before, after }) => {
    const group = before && !after && unit.entities.volumeGroups.get(before.volumeGroupId);
    return group ? { name: before.name, volumeGroup: group.name } : [];
  });
}

export async function rememberDeletedVolumes(unit: UnitOfWork): Promise<void> {
  const deleted = deletedBy(unit);
  if (deleted.length === 0) return;
  const upsert = sql`${insertRows('deleted_volumes', deleted)} on conflict (name) do update set volume_group = excluded.volume_group`;
  await upsert.execute(unit.tx);
}
