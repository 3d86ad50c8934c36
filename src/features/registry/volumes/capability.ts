import { volumeEndpoints as api } from '../../../api/volumes.js';
import { settings, volumeGroups, volumes as volumeRows } from '../../../core/db/entity-tables.js';
import { contains, equals, listRecords } from '../../../core/db/listing.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import { volumeGroupResource, volumePath } from '../../../policy/model/resources.js';
import {
  createVolumeGroup,
  deleteVolumeGroup,
  showVolumeGroup,
  updateVolumeGroup,
  volumeGroupNamed,
} from './volume-groups.js';
import { createVolume, deleteVolume, onVolume, showVolume, updateVolume, volumeNamed } from './volumes.js';

function volumeGroupRoutes({ db, replica, write }: Core): Route[] {
  const resource = (_: unknown, { params }: { params: { name: string } }) => volumeGroupResource(params.name);
  return [
    route(api.listVolumeGroups, {
      answer: ({ query: { search, ...page } }) =>
        listRecords(db, volumeGroups, {
          page,
          orderBy: 'name',
          where: [contains('name', search?.toLowerCase())],
          show: (group) => showVolumeGroup(replica.entities, group),
        }),
    }),
    route(api.createVolumeGroup, {
      resource: (_, { body }) => volumeGroupResource(body.name),
      answer: ({ actor, body }) =>
        write(actor, (unit) => showVolumeGroup(unit.entities, createVolumeGroup(unit, body.name, body.labels))),
    }),
    route(api.getVolumeGroup, {
      resource,
      answer: ({ params }) => showVolumeGroup(replica.entities, volumeGroupNamed(replica.entities, params.name)),
    }),
    route(api.updateVolumeGroup, {
      resource,
      answer: ({ actor, params, body }) =>
        write(actor, (unit) => showVolumeGroup(unit.entities, updateVolumeGroup(unit, params.name, body.labels))),
    }),
    route(api.deleteVolumeGroup, {
      resource,
      answer: ({ actor, params }) => write(actor, (unit) => deleteVolumeGroup(unit, params.name)),
    }),
  ];
}

function volumeRoutes({ db, replica, write }: Core): Route[] {
  const groupId = (name: string) => replica.entities.volumeGroups.find('name', name)?.id ?? '';
  return [
    route(api.listVolumes, {
      answer: ({ query: { volumeGroup, search, ...page } }) =>
        listRecords(db, volumeRows, {
          page,
          orderBy: 'name',
          where: [
            equals('volumeGroupId', volumeGroup && groupId(volumeGroup)),
            contains('name', search?.toLowerCase()),
          ],
          show: (volume) => showVolume(replica.entities, volume),
        }),
    }),
    route(api.createVolume, {
      resource: (_, { body }) => volumePath(body.volumeGroup, body.name),
      answer: ({ actor, body }) => write(actor, (unit) => showVolume(unit.entities, createVolume(unit, body))),
    }),
    route(api.getVolume, {
      resource: onVolume,
      answer: ({ params }) => showVolume(replica.entities, volumeNamed(replica.entities, params.name)),
    }),
    route(api.updateVolume, {
      resource: onVolume,
      answer: ({ actor, params, body }) =>
        write(actor, (unit) => showVolume(unit.entities, updateVolume(unit, params.name, body))),
    }),
    route(api.deleteVolume, {
      resource: onVolume,
      answer: ({ actor, params }) => write(actor, (unit) => deleteVolume(unit, params.name)),
    }),
  ];
}

function settingsRoutes({ replica, write }: Core): Route[] {
  return [
    route(api.getStorageSettings, {
      answer: () => ({ readOnly: replica.entities.settings.get('storage')?.readOnly ?? false }),
    }),
    route(api.putStorageSettings, {
      answer: ({ actor, body }) =>
        write(actor, (unit) => {
          unit.put(settings, { id: 'storage', ...body });
          unit.audit('storage:UpdateSettings', 'settings:storage', body);
          return body;
        }),
    }),
  ];
}

export const volumes: Capability = {
  open: (core) => ({ routes: [...volumeGroupRoutes(core), ...volumeRoutes(core), ...settingsRoutes(core)] }),
};
