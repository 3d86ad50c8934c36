import { z } from 'zod';
import { endpoint } from './endpoint.js';
import { countedPageOf, description, name, noFields, reference, sortedQuery, time } from './fields.js';

export const group = z.object({
  id: z.string(),
  name: z.string(),
  description: z.string(),
  memberCount: z.int(),
  policies: z.array(z.string()),
  builtIn: z.boolean(),
  createdAt: time,
});

export type Group = z.output<typeof group>;

export const groupEndpoints = {
  listGroups: endpoint({
    method: 'GET',
    path: '/v1/groups',
    summary: 'List groups by name',
    action: 'iam:ListGroups',
    query: sortedQuery.extend({ search: reference.optional() }),
    reply: countedPageOf(group),
  }),
  createGroup: endpoint({
    method: 'POST',
    path: '/v1/groups',
    summary: 'Create a group',
    action: 'iam:CreateGroup',
    status: 201,
    body: z.strictObject({ name, description: description.optional() }),
    reply: group,
  }),
  getGroup: endpoint({
    method: 'GET',
    path: '/v1/groups/{name}',
    summary: 'Show a group and the names of its members',
    action: 'iam:GetGroup',
    reply: group.extend({ members: z.array(z.string()) }),
  }),
  updateGroup: endpoint({
    method: 'PATCH',
    path: '/v1/groups/{name}',
    summary: "Change a group's description",
    action: 'iam:CreateGroup',
    body: z.strictObject({ description: description.nullable() }),
    reply: group,
  }),
  deleteGroup: endpoint({
    method: 'DELETE',
    path: '/v1/groups/{name}',
    summary: 'Delete a group, with its memberships and AccessPolicies',
    action: 'iam:DeleteGroup',
    status: 204,
  }),
  addGroupMember: endpoint({
    method: 'PUT',
    path: '/v1/groups/{name}/members/{identity}',
    summary: 'Add an identity to a group',
    action: 'iam:AddGroupMember',
    body: noFields,
    reply: z.object({ group: z.string(), identity: z.string() }),
  }),
  removeGroupMember: endpoint({
    method: 'DELETE',
    path: '/v1/groups/{name}/members/{identity}',
    summary: 'Take an identity out of a group',
    action: 'iam:RemoveGroupMember',
    status: 204,
  }),
};
