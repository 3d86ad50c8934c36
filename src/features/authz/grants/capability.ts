import { type SqlBool, sql } from 'kysely';
import { accessPolicyEndpoints as api } from '../../../api/access-policies.js';
import { grants as grantRows } from '../../../core/db/entity-tables.js';
import { equals, listRecords } from '../../../core/db/listing.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import type { Entities } from '../../../policy/model/entities.js';
import {
  createGrant,
  deleteGrant,
  dropOrphanedGrants,
  grantWithId,
  openedBy,
  showGrant,
  updateGrant,
} from './grants.js';

function resource(entities: Entities, { params }: { params: { id: string } }): string | undefined {
  const grant = entities.grants.get(params.id);
  return grant && openedBy(entities, showGrant(entities, grant));
}

function grantRoutes({ db, replica, write }: Core): Route[] {
  return [
    route(api.listAccessPolicies, {
      answer({ query: { identity, group, scope, target, ...page } }) {
        const { entities } = replica;
        const targetIds = [entities.volumes, entities.volumeGroups].map(
          (table) => table.find('name', target ?? '')?.id,
        );
        const where = [
          equals('subjectId', identity && (entities.identityNamed(identity)?.id ?? '')),
          equals('subjectId', group && (entities.groupNamed(group)?.id ?? '')),
          equals('scope', scope),
          target === undefined ? undefined : sql<SqlBool>`target_id = any(${targetIds})`,
        ];
        return listRecords(db, grantRows, {
          page,
          orderBy: 'createdAt',
          where,
          show: (grant) => showGrant(entities, grant),
        });
      },
    }),
    route(api.createAccessPolicy, {
      resource: (entities, { body }) => openedBy(entities, body),
      answer: ({ actor, body }) => write(actor, (unit) => showGrant(unit.entities, createGrant(unit, body))),
    }),
    route(api.getAccessPolicy, {
      resource,
      answer: ({ params }) => showGrant(replica.entities, grantWithId(replica.entities, params.id)),
    }),
    route(api.updateAccessPolicy, {
      resource,
      answer: ({ actor, params, body }) =>
        write(actor, (unit) => showGrant(unit.entities, updateGrant(unit, params.id, body))),
    }),
    route(api.deleteAccessPolicy, {
      resource,
      answer: ({ actor, params }) => write(actor, (unit) => deleteGrant(unit, params.id)),
    }),
  ];
}

export const grants: Capability = { open: (core) => ({ routes: grantRoutes(core), rules: [dropOrphanedGrants] }) };
