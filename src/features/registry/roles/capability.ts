import { roleEndpoints as api } from '../../../api/roles.js';
import { judgedBy, onlyVisible } from '../../../core/callers/visibility.js';
import { pageInMemory } from '../../../core/db/listing.js';
import { found } from '../../../core/errors/refusal.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import { listRoute, route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import type { RoleRecord } from '../../../policy/model/records.js';
import { allRoles, createRole, deleteRole, showRole, updateRole } from './roles.js';

const resource = (_: unknown, { params }: { params: { name: string } }) => `role:${params.name}`;

function roleRoutes({ replica, write }: Core): Route[] {
  return [
    listRoute(replica, api.listRoles, {
      answer({ query }, visibility) {
        const visible = judgedBy(visibility.listed('iam:ListRoles'), ({ id }: RoleRecord) => `role:${id}`);
        return pageInMemory(onlyVisible(allRoles(replica.entities), visible), query, ({ id }) => id, showRole);
      },
    }),
    route(api.createRole, {
      resource: (_, { body }) => `role:${body.name}`,
      answer: ({ actor, body }) => write(actor, (unit) => showRole(createRole(unit, body.name, body.actions))),
    }),
    route(api.getRole, {
      resource,
      answer: ({ params }) => showRole(found(replica.entities.role(params.name), 'role', params.name)),
    }),
    route(api.updateRole, {
      resource,
      answer: ({ actor, params, body }) =>
        write(actor, (unit) => showRole(updateRole(unit, params.name, body.actions))),
    }),
    route(api.deleteRole, {
      resource,
      answer: ({ actor, params }) => write(actor, (unit) => deleteRole(unit, params.name)),
    }),
  ];
}

export const roles: Capability = { open: (core) => ({ routes: roleRoutes(core) }) };
