import { type SqlBool, sql } from 'kysely';
import { accessPolicyEndpoints as api } from '../../../api/access-policies.js';
import { Visibility } from '../../../core/callers/visibility.js';
import { grants as grantRows } from '../../../core/db/entity-tables.js';
import { equals, listRecords } from '../../../core/db/listing.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import { listRoute, route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import { shownOf } from '../../../core/plugin/visible-lists.js';
import type { Entities } from '../../../policy/model/entities.js';
import { grantSubjectResource, grantTargetResource } from '../../../policy/model/resources.js';
import {
  createGrant,
  deleteGrant,
  dropOrphanedGrants,
  grantWithId,
  openedBy,
  showGrant,
  updateGrant,
} from './grants.js';
import { visibleGrants } from './visibility.js';

function resource(entities: Entities, { params }: { params: { id: string } }): string | undefined {
  const grant = entities.grants.get(params.id);
  return grant && grantTargetResource(entities, grant);
}

function grantRoutes({ db, replica, write }: Core): Route[] {
  return [
    listRoute(replica, api.listAccessPolicies, {
      answer({ query: { identity, group, scope, target, ...page } }, visibility) {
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
          shown: shownOf(visibility, grantRows, visibleGrants(visibility)),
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
      answer({ caller, params, now }) {
        const { entities } = replica;
        const grant = grantWithId(entities, params.id);
        new Visibility(entities, caller, now).requireUnbarred(
          'iam:GetAccessPolicy',
          grantSubjectResource(entities, grant),
        );
        return showGrant(entities, grant);
      },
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
