import { randomUUID } from 'node:crypto';
import { showTime } from '../../../api/fields.js';
import type { VolumeGroup } from '../../../api/volumes.js';
import type { Visibility } from '../../../core/callers/visibility.js';
import { volumeGroups } from '../../../core/db/entity-tables.js';
import { conflict, found } from '../../../core/errors/refusal.js';
import { countVisible } from '../../../core/plugin/visible-lists.js';
import { type LabelPatch, patchLabels } from '../../../core/writes/labels.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { ApiAction } from '../../../policy/model/actions.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { VolumeGroupRecord } from '../../../policy/model/records.js';
import { volumeGroupResource } from '../../../policy/model/resources.js';

export function volumeGroupNamed(entities: Entities, name: string): VolumeGroupRecord {
  return found(entities.volumeGroups.find('name', name), 'volume group', name);
}

/** For the reply to `action`. It counts only the volumes that the caller may see. */
export async function showVolumeGroup(
  visibility: Visibility,
  action: ApiAction,
  { id, name, labels, requiredApprovals = 1, createdAt }: VolumeGroupRecord,
): Promise<VolumeGroup> {
  const { volumes } = visibility.entities;
  const visible = visibility.volumesIn(action);
  const volumeCount = visible
    ? await countVisible(visibility, volumes.findAll('volumeGroup', id), visible)
    : volumes.count('volumeGroup', id);
  return { id, name, labels, volumeCount, requiredApprovals, createdAt: showTime(createdAt) };
}

export function createVolumeGroup(
  unit: UnitOfWork,
  name: string,
  given: LabelPatch,
  requiredApprovals?: number,
): VolumeGroupRecord {
  const labels = patchLabels({}, given, 'labels');
  if (unit.entities.volumeGroups.find('name', name)) {
    throw conflict('NAME_TAKEN', `there is already a volume group "${name}"`);
  }
  unit.audit('storage:CreateVolumeGroup', volumeGroupResource(name), { labels, requiredApprovals });
  return unit.put(volumeGroups, {
    id: randomUUID(),
    name,
    labels,
    requiredApprovals: requiredApprovals ?? 1,
    createdAt: unit.now,
  });
}

export function updateVolumeGroup(
  unit: UnitOfWork,
  name: string,
  labels: LabelPatch,
  requiredApprovals?: number,
): VolumeGroupRecord {
  const group = volumeGroupNamed(unit.entities, name);
  unit.audit('storage:UpdateVolumeGroup', volumeGroupResource(name), { labels, requiredApprovals });
  return unit.put(volumeGroups, {
    ...group,
    labels: patchLabels(group.labels, labels, 'labels'),
    requiredApprovals: requiredApprovals ?? group.requiredApprovals,
  });
}

export function deleteVolumeGroup(unit: UnitOfWork, name: string): void {
  const { id } = volumeGroupNamed(unit.entities, name);
  if (unit.entities.volumes.count('volumeGroup', id) > 0) {
    throw conflict('VOLUME_GROUP_NOT_EMPTY', `the volume group "${name}" still has volumes; move or delete them first`);
  }
  unit.remove(volumeGroups, id);
  unit.audit('storage:DeleteVolumeGroup', volumeGroupResource(name));
}
