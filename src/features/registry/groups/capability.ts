import { groupEndpoints as api } from '../../../api/groups.js';
import { groups as groupRows } from '../../../core/db/entity-tables.js';
import { contains, listRecords } from '../../../core/db/listing.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import type { Entities } from '../../../policy/model/entities.js';
import { foldName } from '../../../policy/model/names.js';
import { groupResource } from '../../../policy/model/resources.js';
import { identityNamed } from '../identities/lookup.js';
import { addMember, createGroup, deleteGroup, groupNamed, memberNames, removeMember, showGroup } from './groups.js';

const resource = (entities: Entities, { params }: { params: { name: string } }) => groupResource(entities, params.name);

function groupRoutes({ db, replica, write }: Core): Route[] {
  return [
    route(api.listGroups, {
      answer: ({ query: { search, ...page } }) =>
        listRecords(db, groupRows, {
          page,
          orderBy: 'nameKey',
          where: [contains('nameKey', search && foldName(search))],
          show: (group) => showGroup(replica.entities, group),
        }),
    }),
    route(api.createGroup, {
      resource: (entities, { body }) => groupResource(entities, body.name),
      answer: ({ actor, body }) => write(actor, (unit) => showGroup(unit.entities, createGroup(unit, body.name))),
    }),
    route(api.getGroup, {
      resource,
      answer({ params }) {
        const { entities } = replica;
        const group = groupNamed(entities, params.name);
        return { ...showGroup(entities, group), members: memberNames(entities, group) };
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
