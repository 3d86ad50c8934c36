import { z } from 'zod';
import { endpoint } from './endpoint.js';
import { description, name, pageOf, reference } from './fields.js';
import { group, groupEndpoints } from './groups.js';

// The routes of /v1/groups, as Chango spells them.

const iamGroup = group.extend({ groupName: z.string() });

const membership = {
  method: 'POST',
  body: z.strictObject({ username: reference, groupName: reference }),
  reply: z.object({ username: z.string(), groupName: z.string() }),
} as const;

export const iamGroupEndpoints = {
  listIamGroups: endpoint({ ...groupEndpoints.listGroups, path: '/admin/api/iam/groups', reply: pageOf(iamGroup) }),
  createIamGroup: endpoint({
    ...groupEndpoints.createGroup,
    path: '/admin/api/iam/groups',
    body: z.strictObject({ groupName: name, description: description.optional() }),
    reply: iamGroup,
  }),
  getIamGroup: endpoint({
    ...groupEndpoints.getGroup,
    path: '/admin/api/iam/groups/{groupName}',
    reply: iamGroup.extend({ members: z.array(z.string()) }),
  }),
  deleteIamGroup: endpoint({ ...groupEndpoints.deleteGroup, path: '/admin/api/iam/groups/{groupName}' }),
  addUserToGroup: endpoint({
    ...membership,
    path: '/admin/api/iam/add-user-to-group',
    summary: 'Add an identity to a group',
    action: 'iam:AddGroupMember',
  }),
  joinIamGroup: endpoint({
    ...membership,
    path: '/admin/api/iam/users/{username}/groups',
    summary: 'Add an identity to a group, as add-user-to-group does',
    action: 'iam:AddGroupMember',
    body: membership.body.omit({ username: true }),
  }),
  removeUserFromGroup: endpoint({
    ...membership,
    path: '/admin/api/iam/remove-user-from-group',
    summary: 'Take an identity out of a group',
    action: 'iam:RemoveGroupMember',
  }),
};
