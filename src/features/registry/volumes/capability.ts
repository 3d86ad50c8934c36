import { volumeEndpoints as api } from '../../../api/volumes.js';
import type { Caller } from '../../../core/callers/caller.js';
import { judgedBy, Visibility } from '../../../core/callers/visibility.js';
import { settings, volumeGroups, volumes as volumeRows } from '../../../core/db/entity-tables.js';
import { contains, equals, listRecords } from '../../../core/db/listing.js';
import { rememberDeletedVolumes } from '../../../core/delegation/deleted-volumes.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import { listRoute, route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import { settled, shownOf } from '../../../core/plugin/visible-lists.js';
import type { VolumeGroupRecord } from '../../../policy/model/records.js';
import { volumeGroupResource, volumePath, volumeResource } from '../../../policy/model/resources.js';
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
  const shown = ({ caller, now }: { caller: Caller; now: number }, group: VolumeGroupRecord) =>
    showVolumeGroup(new Visibility(replica.entities, caller, now), 'storage:GetVolumeGroup', group);
  return [
    listRoute(replica, api.listVolumeGroups, {
      answer: ({ query: { search, ...page } }, visibility) =>
        listRecords(db, volumeGroups, {
          page,
          orderBy: 'name',
          where: [contains('name', search?.toLowerCase())],
          shown: shownOf(
            visibility,
            volumeGroups,
            judgedBy(visibility.listed('storage:ListVolumeGroups'), ({ name }) => volumeGroupResource(name)),
          ),
          show: (group) => showVolumeGroup(visibility, 'storage:ListVolumeGroups', group),
        }).then(settled),
    }),
    route(api.createVolumeGroup, {
      resource: (_, { body }) => volumeGroupResource(body.name),
      answer: async (call) =>
        shown(
          call,
          await write(call.actor, (unit) =>
            createVolumeGroup(unit, call.body.name, call.body.labels, call.body.requiredApprovals),
          ),
        ),
    }),
    route(api.getVolumeGroup, {
      resource,
      answer: (call) => shown(call, volumeGroupNamed(replica.entities, call.params.name)),
    }),
    route(api.updateVolumeGroup, {
      resource,
      answer: async (call) =>
        shown(
          call,
          await write(call.actor, (unit) =>
            updateVolumeGroup(unit, call.params.name, call.body.labels, call.body.requiredApprovals),
          ),
        ),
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
    listRoute(replica, api.listVolumes, {
      answer: ({ query: { volumeGroup, search, ...page } }, visibility) =>
        listRecords(db, volumeRows, {
          page,
          orderBy: 'name',
          where: [
            equals('volumeGroupId', volumeGroup && groupId(volumeGroup)),
            contains('name', search?.toLowerCase()),
          ],
          shown: shownOf(
            visibility,
            volumeRows,
            judgedBy(visibility.listed('storage:ListVolumes'), (volume) => volumeResource(replica.entities, volume)),
          ),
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
  open: (core) => ({
    routes: [...volumeGroupRoutes(core), ...volumeRoutes(core), ...settingsRoutes(core)],
    rules: [rememberDeletedVolumes],
  }),
};
