import { iamGroupEndpoints as api } from '../../../api/iam-groups.js';
import { groups } from '../../../core/db/entity-tables.js';
import { contains, listRecords } from '../../../core/db/listing.js';
import type { Core } from '../../../core/plugin/core.js';
import { type Call, route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import type { Entities } from '../../../policy/model/entities.js';
import { foldName } from '../../../policy/model/names.js';
import type { GroupRecord } from '../../../policy/model/records.js';
import { groupResource } from '../../../policy/model/resources.js';
import {
  addMember,
  createGroup,
  deleteGroup,
  groupNamed,
  memberNames,
  removeMember,
  showGroup,
} from '../../registry/groups/groups.js';
import { identityNamed } from '../../registry/identities/lookup.js';

type Named = { groupName: string };
const inPath = (entities: Entities, { params }: { params: Named }) => groupResource(entities, params.groupName);
const inBody = (entities: Entities, { body }: { body: Named }) => groupResource(entities, body.groupName);

/** Views of the operations behind /v1/groups. */
export function iamGroupRoutes({ db, replica, write }: Core): Route[] {
  const show = (group: GroupRecord) => ({ ...showGroup(replica.entities, group), groupName: group.name });
  const membership = (operation: typeof addMember) => ({
    resource: inBody,
    answer: ({ actor, body }: Call<(typeof api)['addUserToGroup' | 'removeUserFromGroup']>) =>
      write(actor, (unit) => {
        const group = groupNamed(unit.entities, body.groupName);
        const { name } = operation(unit, group, identityNamed(unit.entities, body.username));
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
        const group = groupNamed(replica.entities, params.groupName);
        return { ...show(group), members: memberNames(replica.entities, group) };
      },
    }),
    route(api.deleteIamGroup, {
      resource: inPath,
      answer: ({ actor, params }) =>
        write(actor, (unit) => deleteGroup(unit, groupNamed(unit.entities, params.groupName))),
    }),
    route(api.addUserToGroup, membership(addMember)),
    route(api.removeUserFromGroup, membership(removeMember)),
  ];
}
