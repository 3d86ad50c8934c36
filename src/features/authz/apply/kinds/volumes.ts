import type { Entities } from '../../../../policy/model/entities.js';
import { resourceOfVolumeNamed, volumePath, volumeResource } from '../../../../policy/model/resources.js';
import { createVolume, deleteVolume, showVolume, updateVolume } from '../../../registry/volumes/volumes.js';
import { type Call, differences, type Kind, readable, replacing, sees, unreadable, withoutEmpty } from '../kind.js';
import { byName, listed } from '../listing.js';

const on = (name: string, action: Call['action'], run: Call['run']): Call => ({
  action,
  resource: (entities) => resourceOfVolumeNamed(entities, name),
  run,
});

export const volumes: Kind<'volumes'> = {
  section: 'volumes',
  type: 'volume',
  *plan({ config, entities, visibility }) {
    const visible = readable(visibility, 'storage:ListVolumes');
    for (const item of config.volumes) {
      const { name, volumeGroup } = item;
      const volume = entities.volumes.find('name', name);
      const creation: Call = {
        action: 'storage:CreateVolume',
        resource: () => volumePath(volumeGroup, name),
        run: (unit) => createVolume(unit, item),
      };
      const idIn = (after: Entities) => after.volumes.find('name', name)?.id;
      if (!volume) yield { name, isNew: true, calls: [creation], idIn };
      else if (!sees(visible, volumeResource(entities, volume))) yield unreadable(name, creation, 'storage:GetVolume');
      else {
        const { changed, details } = differences(item, showVolume(entities, volume));
        const update = on(name, 'storage:UpdateVolume', (unit) =>
          updateVolume(unit, name, { ...changed, labels: replacing(volume.labels, changed.labels) }),
        );
        yield { name, isNew: false, calls: details.length > 0 ? [update] : [], details, idIn };
      }
    }
  },
  removal(entities, id, visibility) {
    const volume = entities.volumes.get(id);
    if (!volume || !sees(readable(visibility, 'storage:ListVolumes'), volumeResource(entities, volume)))
      return undefined;
    const { name } = volume;
    return { name, call: on(name, 'storage:DeleteVolume', (unit) => deleteVolume(unit, name)) };
  },
  export(visibility) {
    const { entities } = visibility;
    const visible = visibility.listed('storage:ListVolumes');
    return listed(
      entities.volumes.values(),
      (volume) => {
        const { name, volumeGroup, labels } = showVolume(entities, volume);
        return sees(visible, volumeResource(entities, volume)) && withoutEmpty({ name, volumeGroup, labels });
      },
      byName,
    );
  },
};
