import { iamGroupEndpoints as api } from '../api/iam-groups.js';
import { groups } from '../db/directory-mirrors.js';
import { contains, listRecords } from '../db/listing.js';
import {
  addMember,
  createGroup,
  deleteGroup,
  groupNamed,
  memberNames,
  removeMember,
  showGroup,
} from '../groups/groups.js';
import { identityNamed } from '../identities/lookup.js';
import type { Directory } from '../policy/directory.js';
import { foldName } from '../policy/names.js';
import type { GroupRecord } from '../policy/records.js';
import { groupResource } from '../policy/resources.js';
import type { Core } from '../server/core.js';
import { type Call, route } from '../server/json-route.js';
import type { Route } from '../server/route.js';

type Named = { groupName: string };
const inPath = (directory: Directory, { params }: { params: Named }) => groupResource(directory, params.groupName);
const inBody = (directory: Directory, { body }: { body: Named }) => groupResource(directory, body.groupName);

/** Views of the operations behind /v1/groups. */
export function iamGroupRoutes({ db, replica, write }: Core): Route[] {
  const show = (group: GroupRecord) => ({ ...showGroup(replica.directory, group), groupName: group.name });
  const membership = (operation: typeof addMember) => ({
    resource: inBody,
    answer: ({ actor, body }: Call<(typeof api)['addUserToGroup' | 'removeUserFromGroup']>) =>
      write(actor, (unit) => {
        const group = groupNamed(unit.directory, body.groupName);
        const { name } = operation(unit, group, identityNamed(unit.directory, body.username));
        return { username: name, groupName: group.name };
      }),
  });

  return [
    route(api.listIamGroups, {
      answer: ({ query: { search, ...page } }) =>
        listRecords(db, groups, {
          page,
          orderBy: 'nameKey',
          where: [contains('nameKey', search && foldName(search))],
          show,
        }),
    }),
    route(api.createIamGroup, {
      resource: inBody,
      answer: ({ actor, body }) => write(actor, (unit) => show(createGroup(unit, body.groupName))),
    }),
    route(api.getIamGroup, {
      resource: inPath,
      answer({ params }) {
        const group = groupNamed(replica.directory, params.groupName);
        return { ...show(group), members: memberNames(replica.directory, group) };
      },
    }),
    route(api.deleteIamGroup, {
      resource: inPath,
      answer: ({ actor, params }) =>
        write(actor, (unit) => deleteGroup(unit, groupNamed(unit.directory, params.groupName))),
    }),
    route(api.addUserToGroup, membership(addMember)),
    route(api.removeUserFromGroup, membership(removeMember)),
  ];
}
