import type { Entities } from '../../../../policy/model/entities.js';
import { volumeGroupResource } from '../../../../policy/model/resources.js';
import { createVolumeGroup, deleteVolumeGroup, updateVolumeGroup } from '../../../registry/volumes/volume-groups.js';
import { type Call, differences, type Kind, readable, replacing, sees, unreadable, withoutEmpty } from '../kind.js';
import { byName, listed } from '../listing.js';

const on = (name: string, action: Call['action'], run: Call['run']): Call => ({
  action,
  resource: () => volumeGroupResource(name),
  run,
});

export const volumeGroups: Kind<'volumeGroups'> = {
  section: 'volumeGroups',
  type: 'volumeGroup',
  *plan({ config, entities, visibility }) {
    const visible = readable(visibility, 'storage:ListVolumeGroups');
    for (const { name, ...fields } of config.volumeGroups) {
      const group = entities.volumeGroups.find('name', name);
      const creation = on(name, 'storage:CreateVolumeGroup', (unit) =>
        createVolumeGroup(unit, name, fields.labels, fields.requiredApprovals),
      );
      const idIn = (after: Entities) => after.volumeGroups.find('name', name)?.id;
      if (!group) yield { name, isNew: true, calls: [creation], idIn };
      else if (!sees(visible, volumeGroupResource(name))) yield unreadable(name, creation, 'storage:GetVolumeGroup');
      else {
        const { changed, details } = differences(fields, { requiredApprovals: 1, ...group });
        const update = on(name, 'storage:UpdateVolumeGroup', (unit) =>
          updateVolumeGroup(unit, name, replacing(group.labels, changed.labels), changed.requiredApprovals),
        );
        yield { name, isNew: false, calls: details.length > 0 ? [update] : [], details, idIn };
      }
    }
  },
  removal(entities, id, visibility) {
    const name = entities.volumeGroups.get(id)?.name;
    if (!name || !sees(readable(visibility, 'storage:ListVolumeGroups'), volumeGroupResource(name))) return undefined;
    return { name, call: on(name, 'storage:DeleteVolumeGroup', (unit) => deleteVolumeGroup(unit, name)) };
  },
  export(visibility) {
    const visible = visibility.listed('storage:ListVolumeGroups');
    return listed(
      visibility.entities.volumeGroups.values(),
      ({ name, labels, requiredApprovals = 1 }) =>
        sees(visible, volumeGroupResource(name)) &&
        withoutEmpty({ name, labels, requiredApprovals: requiredApprovals > 1 ? requiredApprovals : undefined }),
      byName,
    );
  },
};
