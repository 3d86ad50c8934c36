import { randomUUID } from 'node:crypto';
import { showTime } from '../../../api/fields.js';
import type { Volume } from '../../../api/volumes.js';
import { volumes } from '../../../core/db/entity-tables.js';
import { conflict, found } from '../../../core/errors/refusal.js';
import { type LabelPatch, patchLabels } from '../../../core/writes/labels.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { VolumeRecord } from '../../../policy/model/records.js';
import { resourceOfVolumeNamed, volumePath, volumeResource } from '../../../policy/model/resources.js';
import { volumeGroupNamed } from './volume-groups.js';

export function volumeNamed(entities: Entities, name: string): VolumeRecord {
  return found(entities.volumes.find('name', name), 'volume', name);
}

/** The resource of a route whose path names a volume. */
export function onVolume(entities: Entities, { params }: { params: { name: string } }): string {
  return resourceOfVolumeNamed(entities, params.name);
}

export function showVolume(entities: Entities, { id, name, volumeGroupId, labels, createdAt }: VolumeRecord): Volume {
  const volumeGroup = entities.volumeGroups.get(volumeGroupId)?.name ?? '';
  return { id, name, volumeGroup, labels, createdAt: showTime(createdAt) };
}

export function createVolume(
  unit: UnitOfWork,
  fields: { name: string; volumeGroup: string; labels?: LabelPatch },
): VolumeRecord {
  const { name, volumeGroup } = fields;
  const labels = patchLabels({}, fields.labels, 'labels');
  const volumeGroupId = volumeGroupNamed(unit.entities, volumeGroup).id;
  if (unit.entities.volumes.find('name', name)) throw conflict('NAME_TAKEN', `there is already a volume "${name}"`);
  unit.audit('storage:CreateVolume', volumePath(volumeGroup, name), { labels });
  return unit.put(volumes, { id: randomUUID(), name, volumeGroupId, labels, createdAt: unit.now });
}

export function updateVolume(
  unit: UnitOfWork,
  name: string,
  { volumeGroup, labels }: { volumeGroup?: string | undefined; labels?: LabelPatch },
): VolumeRecord {
  const { entities } = unit;
  const volume = volumeNamed(entities, name);
  const from = volumeResource(entities, volume);
  const to = volumeGroup === undefined ? from : volumePath(volumeGroup, name);
  // A move changes who reaches the volume, so it needs its own action, at both ends.
  if (to !== from) for (const resource of [from, to]) unit.require('storage:MoveVolume', resource);
  const volumeGroupId = volumeGroup === undefined ? volume.volumeGroupId : volumeGroupNamed(entities, volumeGroup).id;
  unit.audit(to === from ? 'storage:UpdateVolume' : 'storage:MoveVolume', from, { volumeGroup, labels });
  return unit.put(volumes, { ...volume, volumeGroupId, labels: patchLabels(volume.labels, labels, 'labels') });
}

export function deleteVolume(unit: UnitOfWork, name: string): void {
  const volume = volumeNamed(unit.entities, name);
  unit.remove(volumes, volume.id);
  unit.audit('storage:DeleteVolume', volumeResource(unit.entities, volume));
}
