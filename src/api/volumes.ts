import { z } from 'zod';
import { endpoint } from './endpoint.js';
import { countedPageOf, labels, labelsPatch, reference, sortedQuery, time, volumeName } from './fields.js';

const described = { id: z.string(), name: z.string(), labels: z.record(z.string(), z.string()), createdAt: time };
const requiredApprovals = z.int().min(1).max(2).describe('How many different people must approve an access request');
const volumeGroup = z.object({ ...described, volumeCount: z.int(), requiredApprovals });
const volume = z.object({ ...described, volumeGroup: z.string() });
const storageSettings = z.strictObject({
  readOnly: z.boolean().describe('While set, every check for write or delete is refused'),
});

export type VolumeGroup = z.output<typeof volumeGroup>;
export type Volume = z.output<typeof volume>;

export const volumeEndpoints = {
  listVolumeGroups: endpoint({
    method: 'GET',
    path: '/v1/volume-groups',
    summary: 'List volume groups by name',
    action: 'storage:ListVolumeGroups',
    query: sortedQuery.extend({ search: reference.optional() }),
    reply: countedPageOf(volumeGroup),
  }),
  createVolumeGroup: endpoint({
    method: 'POST',
    path: '/v1/volume-groups',
    summary: 'Create a volume group',
    action: 'storage:CreateVolumeGroup',
    status: 201,
    body: z.strictObject({
      name: volumeName,
      labels: labels.optional(),
      requiredApprovals: requiredApprovals.optional(),
    }),
    reply: volumeGroup,
  }),
  getVolumeGroup: endpoint({
    method: 'GET',
    path: '/v1/volume-groups/{name}',
    summary: 'Show a volume group',
    action: 'storage:GetVolumeGroup',
    reply: volumeGroup,
  }),
  updateVolumeGroup: endpoint({
    method: 'PATCH',
    path: '/v1/volume-groups/{name}',
    summary: "Change a volume group's labels, or the approvals that it requires",
    action: 'storage:UpdateVolumeGroup',
    body: z.strictObject({ labels: labelsPatch.optional(), requiredApprovals: requiredApprovals.optional() }),
    reply: volumeGroup,
  }),
  deleteVolumeGroup: endpoint({
    method: 'DELETE',
    path: '/v1/volume-groups/{name}',
    summary: 'Delete an empty volume group, with its AccessPolicies',
    action: 'storage:DeleteVolumeGroup',
    status: 204,
  }),
  listVolumes: endpoint({
    method: 'GET',
    path: '/v1/volumes',
    summary: 'List volumes by name',
    action: 'storage:ListVolumes',
    query: sortedQuery.extend({ volumeGroup: reference.optional(), search: reference.optional() }),
    reply: countedPageOf(volume),
  }),
  createVolume: endpoint({
    method: 'POST',
    path: '/v1/volumes',
    summary: 'Create a volume',
    action: 'storage:CreateVolume',
    status: 201,
    body: z.strictObject({ name: volumeName, volumeGroup: volumeName, labels: labels.optional() }),
    reply: volume,
  }),
  getVolume: endpoint({
    method: 'GET',
    path: '/v1/volumes/{name}',
    summary: 'Show a volume',
    action: 'storage:GetVolume',
    reply: volume,
  }),
  updateVolume: endpoint({
    method: 'PATCH',
    path: '/v1/volumes/{name}',
    summary: "Change a volume's labels, or move it to another group (which also takes storage:MoveVolume)",
    action: 'storage:UpdateVolume',
    body: z.strictObject({ volumeGroup: volumeName.optional(), labels: labelsPatch.optional() }),
    reply: volume,
  }),
  deleteVolume: endpoint({
    method: 'DELETE',
    path: '/v1/volumes/{name}',
    summary: 'Delete a volume, with its AccessPolicies',
    action: 'storage:DeleteVolume',
    status: 204,
  }),
  getStorageSettings: endpoint({
    method: 'GET',
    path: '/v1/settings/storage',
    summary: 'Show the storage settings',
    action: 'storage:GetSettings',
    reply: storageSettings,
  }),
  putStorageSettings: endpoint({
    method: 'PUT',
    path: '/v1/settings/storage',
    summary: 'Set the storage settings',
    action: 'storage:UpdateSettings',
    body: storageSettings,
    reply: storageSettings,
  }),
};
