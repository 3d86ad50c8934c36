import type { Role } from '../../../api/roles.js';
import { identities, roles } from '../../../core/db/entity-tables.js';
import { conflict, found } from '../../../core/errors/refusal.js';
import type { Unit } from '../../../core/writes/unit-of-work.js';
import type { ApiAction } from '../../../policy/model/actions.js';
import type { Directory } from '../../../policy/model/entities.js';
import type { RoleRecord } from '../../../policy/model/records.js';
import { BUILT_IN_ROLES, DEFAULT_ROLE } from '../../../policy/model/roles.js';

export function allRoles(directory: Directory): RoleRecord[] {
  return [...BUILT_IN_ROLES.values(), ...directory.roles.values()];
}

export function showRole({ id, actions }: RoleRecord): Role {
  return { name: id, actions: [...new Set(actions)], builtIn: BUILT_IN_ROLES.has(id) };
}

function customRole(directory: Directory, name: string): RoleRecord {
  if (BUILT_IN_ROLES.has(name)) throw conflict('BUILT_IN', `the role "${name}" is built in, and cannot be changed`);
  return found(directory.roles.get(name), 'role', name);
}

export function createRole(unit: Unit, name: string, actions: readonly ApiAction[]): RoleRecord {
  const taken = allRoles(unit.directory).find(({ id }) => id.toLowerCase() === name.toLowerCase());
  if (taken) throw conflict('NAME_TAKEN', `there is already a role "${taken.id}"`);
  unit.audit('iam:CreateRole', `role:${name}`, { actions });
  return unit.put(roles, { id: name, actions });
}

export function updateRole(unit: Unit, name: string, actions: readonly ApiAction[] | undefined): RoleRecord {
  const role = customRole(unit.directory, name);
  unit.audit('iam:UpdateRole', `role:${name}`, { actions });
  return unit.put(roles, { ...role, actions: actions ?? role.actions });
}

export function deleteRole(unit: Unit, name: string): void {
  const { id } = customRole(unit.directory, name);
  const holders = unit.directory.identities.findAll('role', id);
  const live = holders.find(({ state }) => state !== 'REVOKED');
  if (live) throw conflict('ROLE_IN_USE', `"${live.name}" has the role "${name}"; give it another first`);
  for (const revoked of holders) unit.put(identities, { ...revoked, role: DEFAULT_ROLE });
  unit.remove(roles, id);
  unit.audit('iam:DeleteRole', `role:${name}`);
}
