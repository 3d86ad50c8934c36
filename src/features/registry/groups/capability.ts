import { groupEndpoints as api } from '../../../api/groups.js';
import { Visibility } from '../../../core/callers/visibility.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import { listRoute, route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import type { Entities } from '../../../policy/model/entities.js';
import { groupResource } from '../../../policy/model/resources.js';
import { identityNamed } from '../identities/lookup.js';
import {
  addMember,
  createGroup,
  deleteGroup,
  describeGroup,
  groupNamed,
  listGroups,
  removeMember,
  showGroup,
  showGroupWithMembers,
} from './groups.js';

const resource = (entities: Entities, { params }: { params: { name: string } }) => groupResource(entities, params.name);

function groupRoutes({ db, replica, write }: Core): Route[] {
  return [
    listRoute(replica, api.listGroups, { answer: ({ query }, visibility) => listGroups(db, visibility, query) }),
    route(api.createGroup, {
      resource: (entities, { body }) => groupResource(entities, body.name),
      answer: ({ actor, caller, body, now }) =>
        write(actor, (unit) => createGroup(unit, body.name, body.description)).then((group) =>
          showGroup(new Visibility(replica.entities, caller, now), 'iam:GetGroup', group),
        ),
    }),
    route(api.getGroup, {
      resource,
      answer: ({ caller, params, now }) =>
        showGroupWithMembers(new Visibility(replica.entities, caller, now), groupNamed(replica.entities, params.name)),
    }),
    route(api.updateGroup, {
      resource,
      async answer({ actor, caller, params, body, now }) {
        const group = await write(actor, (unit) =>
          describeGroup(unit, groupNamed(unit.entities, params.name), body.description),
        );
        return showGroup(new Visibility(replica.entities, caller, now), 'iam:GetGroup', group);
      },
    }),
    route(api.deleteGroup, {
      resource,
      answer: ({ actor, params }) => write(actor, (unit) => deleteGroup(unit, groupNamed(unit.entities, params.name))),
    }),
    route(api.addGroupMember, {
      resource,
      answer: ({ actor, params }) =>
        write(actor, (unit) => {
          const group = groupNamed(unit.entities, params.name);
          const { name } = addMember(unit, group, identityNamed(unit.entities, params.identity));
          return { group: group.name, identity: name };
        }),
    }),
    route(api.removeGroupMember, {
      resource,
      answer: ({ actor, params }) =>
        write(actor, (unit) => {
          removeMember(unit, groupNamed(unit.entities, params.name), identityNamed(unit.entities, params.identity));
        }),
    }),
  ];
}

export const groups: Capability = { open: (core) => ({ routes: groupRoutes(core) }) };
