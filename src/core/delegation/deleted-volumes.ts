import { sql } from 'kysely';
import type { Entities } from '../../policy/model/entities.js';
import { volumePath } from '../../policy/model/resources.js';
import { insertRows } from '../db/bulk.js';
import { volumes } from '../db/entity-tables.js';
import type { Db } from '../db/tables.js';
import type { UnitOfWork } from '../writes/unit-of-work.js';

// Deleting a volume does not touch its data, which storage knows by the volume's name alone. So each name is remembered
// with the volume group that it last lay in. A row stays when its name is used again, and then means nothing.

type DeletedVolume = { name: string; volumeGroup: string };

declare module '../db/tables.js' {
  interface Tables {
    deletedVolumes: DeletedVolume;
  }
}

/** The resources that deleted volumes had, by name. What is kept about such a volume is judged by where it last lay. */
export async function lastResourcesOfDeleted(
  db: Db,
  entities: Entities,
  { names, volumeGroup: group }: { names?: readonly string[]; volumeGroup?: string | undefined } = {},
): Promise<Map<string, string>> {
  const missing = names?.filter((name) => !entities.volumes.find('name', name));
  if (missing?.length === 0) return new Map();
  let select = db.selectFrom('deletedVolumes').selectAll();
  if (missing) select = select.where(sql<boolean>`name = any(${missing})`);
  if (group !== undefined) select = select.where('volumeGroup', '=', group);
  const rows = await select.execute();
  const gone = rows.filter(({ name }) => !entities.volumes.find('name', name));
  return new Map(gone.map(({ name, volumeGroup }) => [name, volumePath(volumeGroup, name)]));
}

/** The resources that the deleted volumes of one volume group had, or those of all. */
export async function deletedVolumesIn(
  { entities, tx }: UnitOfWork,
  volumeGroup: string | undefined,
): Promise<string[]> {
  return [...(await lastResourcesOfDeleted(tx, entities, { volumeGroup })).values()];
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
