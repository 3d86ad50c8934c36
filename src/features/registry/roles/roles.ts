import type { Role } from '../../../api/roles.js';
import { identities, roles } from '../../../core/db/entity-tables.js';
import { conflict, found } from '../../../core/errors/refusal.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { ApiAction } from '../../../policy/model/actions.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { RoleRecord } from '../../../policy/model/records.js';
import { BUILT_IN_ROLES, DEFAULT_ROLE } from '../../../policy/model/roles.js';

export function allRoles(entities: Entities): RoleRecord[] {
  return [...BUILT_IN_ROLES.values(), ...entities.roles.values()];
}

export function showRole({ id, actions }: RoleRecord): Role {
  return { name: id, actions: [...new Set(actions)], builtIn: BUILT_IN_ROLES.has(id) };
}

function customRole(entities: Entities, name: string): RoleRecord {
  if (BUILT_IN_ROLES.has(name)) throw conflict('BUILT_IN', `the role "${name}" is built in, and cannot be changed`);
  return found(entities.roles.get(name), 'role', name);
}

export function createRole(unit: UnitOfWork, name: string, actions: readonly ApiAction[]): RoleRecord {
  const taken = allRoles(unit.entities).find(({ id }) => id.toLowerCase() === name.toLowerCase());
  if (taken) throw conflict('NAME_TAKEN', `there is already a role "${taken.id}"`);
  unit.audit('iam:CreateRole', `role:${name}`, { actions });
  return unit.put(roles, { id: name, actions });
}

export function updateRole(unit: UnitOfWork, name: string, actions: readonly ApiAction[] | undefined): RoleRecord {
  const role = customRole(unit.entities, name);
  unit.audit('iam:UpdateRole', `role:${name}`, { actions });
  return unit.put(roles, { ...role, actions: actions ?? role.actions });
}

export function deleteRole(unit: UnitOfWork, name: string): void {
  const { id } = customRole(unit.entities, name);
  const holders = unit.entities.identities.findAll('role', id);
  const live = holders.find(({ state }) => state !== 'REVOKED');
  if (live) throw conflict('ROLE_IN_USE', `"${live.name}" has the role "${name}"; give it another first`);
  for (const revoked of holders) unit.put(identities, { ...revoked, role: DEFAULT_ROLE });
  unit.remove(roles, id);
  unit.audit('iam:DeleteRole', `role:${name}`);
}
