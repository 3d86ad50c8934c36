import { BUILT_IN_ROLES } from '../../../../policy/model/roles.js';
import { createRole, deleteRole, updateRole } from '../../../registry/roles/roles.js';
import { type Call, type Kind, readable, sees, unreadable } from '../kind.js';
import { byName, listed } from '../listing.js';

const resourceOf = (name: string) => `role:${name}`;
const on = (name: string, action: Call['action'], run: Call['run']): Call => ({
  action,
  resource: () => resourceOf(name),
  run,
});

export const roles: Kind<'roles'> = {
  section: 'roles',
  type: 'role',
  *plan({ config, entities, visibility }) {
    const visible = readable(visibility, 'iam:ListRoles');
    for (const { name, actions } of config.roles) {
      const role = entities.role(name);
      const creation = on(name, 'iam:CreateRole', (unit) => createRole(unit, name, actions));
      const idIn = BUILT_IN_ROLES.has(name) ? undefined : () => name;
      if (!role) yield { name, isNew: true, calls: [creation], idIn };
      else if (!sees(visible, resourceOf(name))) yield unreadable(name, creation, 'iam:GetRole');
      else {
        const details = [
          ...actions.filter((action) => !role.actions.includes(action)).map((action) => `add ${action}`),
          ...role.actions.filter((action) => !actions.includes(action)).map((action) => `remove ${action}`),
        ];
        const update = on(name, 'iam:UpdateRole', (unit) => updateRole(unit, name, actions));
        yield { name, isNew: false, calls: details.length > 0 ? [update] : [], details, idIn };
      }
    }
  },
  removal(entities, name, visibility) {
    if (!entities.roles.get(name) || !sees(readable(visibility, 'iam:ListRoles'), resourceOf(name))) return undefined;
    return { name, call: on(name, 'iam:DeleteRole', (unit) => deleteRole(unit, name)) };
  },
  export(visibility) {
    const visible = visibility.listed('iam:ListRoles');
    return listed(
      visibility.entities.roles.values(),
      ({ id, actions }) => sees(visible, resourceOf(id)) && { name: id, actions: actions.toSorted() },
      byName,
    );
  },
};
