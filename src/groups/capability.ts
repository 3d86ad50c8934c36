import { groupEndpoints as api } from '../api/groups.js';
import { groups as groupRows } from '../db/directory-mirrors.js';
import { contains, listRecords } from '../db/listing.js';
import { identityNamed } from '../identities/lookup.js';
import type { Directory } from '../policy/directory.js';
import { foldName } from '../policy/names.js';
import { groupResource } from '../policy/resources.js';
import type { Capability, Core } from '../server/core.js';
import { route } from '../server/json-route.js';
import type { Route } from '../server/route.js';
import { addMember, createGroup, deleteGroup, groupNamed, memberNames, removeMember, showGroup } from './groups.js';

const resource = (directory: Directory, { params }: { params: { name: string } }) =>
  groupResource(directory, params.name);

function groupRoutes({ db, replica, write }: Core): Route[] {
  return [
    route(api.listGroups, {
      answer: ({ query: { search, ...page } }) =>
        listRecords(db, groupRows, {
          page,
          orderBy: 'nameKey',
          where: [contains('nameKey', search && foldName(search))],
          show: (group) => showGroup(replica.directory, group),
        }),
    }),
    route(api.createGroup, {
      resource: (directory, { body }) => groupResource(directory, body.name),
      answer: ({ actor, body }) => write(actor, (unit) => showGroup(unit.directory, createGroup(unit, body.name))),
    }),
    route(api.getGroup, {
      resource,
      answer({ params }) {
        const { directory } = replica;
        const group = groupNamed(directory, params.name);
        return { ...showGroup(directory, group), members: memberNames(directory, group) };
      },
    }),
    route(api.deleteGroup, {
      resource,
      answer: ({ actor, params }) => write(actor, (unit) => deleteGroup(unit, groupNamed(unit.directory, params.name))),
    }),
    route(api.addGroupMember, {
      resource,
      answer: ({ actor, params }) =>
        write(actor, (unit) => {
          const group = groupNamed(unit.directory, params.name);
          const { name } = addMember(unit, group, identityNamed(unit.directory, params.identity));
          return { group: group.name, identity: name };
        }),
    }),
    route(api.removeGroupMember, {
      resource,
      answer: ({ actor, params }) =>
        write(actor, (unit) => {
          removeMember(unit, groupNamed(unit.directory, params.name), identityNamed(unit.directory, params.identity));
        }),
    }),
  ];
}

export const groups: Capability = { open: (core) => ({ routes: groupRoutes(core) }) };
