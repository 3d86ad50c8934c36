import { z } from 'zod';
import { findApiAction } from '../policy/model/actions.js';
import { endpoint } from './endpoint.js';
import { pageOf, pageQuery } from './fields.js';

const role = z.object({ name: z.string(), actions: z.array(z.string()), builtIn: z.boolean() });

export type Role = z.output<typeof role>;

const action = z
  .string()
  .max(128)
  .transform((text, context) => {
    const found = findApiAction(text);
    if (found) return found;
    context.addIssue({ code: 'custom', message: `"${text}" is not an action; the role super_admin lists them all` });
    return z.NEVER;
  });

const actions = z
  .array(action)
  .max(1000)
  .transform((list) => [...new Set(list)]);

export const roleEndpoints = {
  listRoles: endpoint({
    method: 'GET',
    path: '/v1/roles',
    summary: 'List built-in and custom roles',
    action: 'iam:ListRoles',
    query: pageQuery,
    reply: pageOf(role),
  }),
  createRole: endpoint({
    method: 'POST',
    path: '/v1/roles',
    summary: 'Create a custom role',
    action: 'iam:CreateRole',
    status: 201,
    body: z.strictObject({
      name: z.string().regex(/^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$/, 'must be 1 to 64 of A-Z a-z 0-9 . _ -'),
      actions,
    }),
    reply: role,
  }),
  getRole: endpoint({
    method: 'GET',
    path: '/v1/roles/{name}',
    summary: 'Show a role',
    action: 'iam:GetRole',
    reply: role,
  }),
  updateRole: endpoint({
    method: 'PATCH',
    path: '/v1/roles/{name}',
    summary: "Replace a custom role's actions",
    action: 'iam:UpdateRole',
    body: z.strictObject({ actions: actions.optional() }),
    reply: role,
  }),
  deleteRole: endpoint({
    method: 'DELETE',
    path: '/v1/roles/{name}',
    summary: 'Delete a custom role that nobody has',
    action: 'iam:DeleteRole',
    status: 204,
  }),
};
