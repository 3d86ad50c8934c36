import { type SqlBool, sql } from 'kysely';
import { accessPolicyEndpoints as api } from '../../../api/access-policies.js';
import { grants as grantRows } from '../../../core/db/entity-tables.js';
import { equals, listRecords } from '../../../core/db/listing.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import type { Directory } from '../../../policy/model/entities.js';
import {
  createGrant,
  deleteGrant,
  dropOrphanedGrants,
  grantWithId,
  openedBy,
  showGrant,
  updateGrant,
} from './grants.js';

function resource(directory: Directory, { params }: { params: { id: string } }): string | undefined {
  const grant = directory.grants.get(params.id);
  return grant && openedBy(directory, showGrant(directory, grant));
}

function grantRoutes({ db, replica, write }: Core): Route[] {
  return [
    route(api.listAccessPolicies, {
      answer({ query: { identity, group, scope, target, ...page } }) {
        const { directory } = replica;
        const targetIds = [directory.volumes, directory.volumeGroups].map(
          (table) => table.find('name', target ?? '')?.id,
        );
        const where = [
          equals('subjectId', identity && (directory.identityNamed(identity)?.id ?? '')),
          equals('subjectId', group && (directory.groupNamed(group)?.id ?? '')),
          equals('scope', scope),
          target === undefined ? undefined : sql<SqlBool>`target_id = any(${targetIds})`,
        ];
        return listRecords(db, grantRows, {
          page,
          orderBy: 'createdAt',
          where,
          show: (grant) => showGrant(directory, grant),
        });
      },
    }),
    route(api.createAccessPolicy, {
      resource: (directory, { body }) => openedBy(directory, body),
      answer: ({ actor, body }) => write(actor, (unit) => showGrant(unit.directory, createGrant(unit, body))),
    }),
    route(api.getAccessPolicy, {
      resource,
      answer: ({ params }) => showGrant(replica.directory, grantWithId(replica.directory, params.id)),
    }),
    route(api.updateAccessPolicy, {
      resource,
      answer: ({ actor, params, body }) =>
        write(actor, (unit) => showGrant(unit.directory, updateGrant(unit, params.id, body))),
    }),
    route(api.deleteAccessPolicy, {
      resource,
      answer: ({ actor, params }) => write(actor, (unit) => deleteGrant(unit, params.id)),
    }),
  ];
}

export const grants: Capability = { open: (core) => ({ routes: grantRoutes(core), rules: [dropOrphanedGrants] }) };
