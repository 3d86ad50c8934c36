import type { Group } from '../../../api/groups.js';
import { iamGroupEndpoints as api } from '../../../api/iam-groups.js';
import type { Actor } from '../../../core/callers/caller.js';
import { Visibility } from '../../../core/callers/visibility.js';
import type { Core } from '../../../core/plugin/core.js';
import { listRoute, route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import type { Entities } from '../../../policy/model/entities.js';
import { groupResource } from '../../../policy/model/resources.js';
import {
  addMember,
  createGroup,
  deleteGroup,
  groupNamed,
  listGroups,
  removeMember,
  showGroup,
  showGroupWithMembers,
} from '../../registry/groups/groups.js';
import { identityNamed } from '../../registry/identities/lookup.js';

type Named = { groupName: string };
const inPath = (entities: Entities, { params }: { params: Named }) => groupResource(entities, params.groupName);
const inBody = (entities: Entities, { body }: { body: Named }) => groupResource(entities, body.groupName);

const withGroupName = <Shown extends Group>(group: Shown) => ({ ...group, groupName: group.name });

/** Views of the operations behind /v1/groups. */
export function iamGroupRoutes({ db, replica, write }: Core): Route[] {
  const change = (actor: Actor, operation: typeof addMember, { username, groupName }: Named & { username: string }) =>
    write(actor, (unit) => {
      const group = groupNamed(unit.entities, groupName);
      const { name } = operation(unit, group, identityNamed(unit.entities, username));
      return { username: name, groupName: group.name };
    });

  return [
    listRoute(replica, api.listIamGroups, {
      async answer({ query }, visibility) {
        const { items, nextCursor } = await listGroups(db, visibility, query);
        return { items: items.map(withGroupName), nextCursor };
      },
    }),
    route(api.createIamGroup, {
      resource: inBody,
      answer: ({ actor, caller, body, now }) =>
        write(actor, (unit) => createGroup(unit, body.groupName, body.description))
          .then((group) => showGroup(new Visibility(replica.entities, caller, now), 'iam:GetGroup', group))
          .then(withGroupName),
    }),
    route(api.getIamGroup, {
      resource: inPath,
      answer({ caller, params, now }) {
        const group = groupNamed(replica.entities, params.groupName);
        return showGroupWithMembers(new Visibility(replica.entities, caller, now), group).then(withGroupName);
      },
    }),
    route(api.deleteIamGroup, {
      resource: inPath,
      answer: ({ actor, params }) =>
        write(actor, (unit) => deleteGroup(unit, groupNamed(unit.entities, params.groupName))),
    }),
    route(api.addUserToGroup, { resource: inBody, answer: ({ actor, body }) => change(actor, addMember, body) }),
    route(api.joinIamGroup, {
      resource: inBody,
      answer: ({ actor, params, body }) => change(actor, addMember, { ...params, ...body }),
    }),
    route(api.removeUserFromGroup, {
      resource: inBody,
      answer: ({ actor, body }) => change(actor, removeMember, body),
    }),
  ];
}
