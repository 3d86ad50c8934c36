import { type SqlBool, sql } from 'kysely';
import { stsEndpoints as api } from '../../../api/sts.js';
import { listRecords } from '../../../core/db/listing.js';
import type { Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import { listableBy, listedOwner, ownerResource, writeOptionsFor } from '../access-keys/ownership.js';
import { sessions } from '../access-keys/records.js';
import { identityForIdToken } from '../sources/web-identity.js';
import { issueSession } from './issue.js';
import { endSession, showSession } from './sessions.js';

export function sessionRoutes(core: Core): Route[] {
  const { db, replica, write } = core;
  return [
    route(api.assumeRole, { answer: ({ caller, body }) => issueSession(core, caller, body) }),
    route(api.assumeRoleWithWebIdentity, {
      async answer({ body: { webIdentityToken, ...asked }, request }) {
        const { caller } = await identityForIdToken(core, webIdentityToken, request.address);
        return issueSession(core, caller, asked);
      },
    }),
    route(api.listStsSessions, {
      async answer({ caller, query, now }) {
        const owner = listedOwner(replica.entities, caller, query.username, now);
        const page = await listRecords(db, sessions, {
          page: query,
          orderBy: 'createdAt',
          where: [
            sql<SqlBool>`expires_at > ${new Date(now)}`,
            owner === undefined ? undefined : sql<SqlBool>`(identity_id = ${owner} or holder_id = ${owner})`,
          ],
          show: (session) => session,
        });
        const listable = listableBy(replica.entities, caller, now);
        const shown = page.items.filter(
          ({ holderId, identityId }) =>
            owner !== undefined || holderId === caller.identityId || (listable(holderId) && listable(identityId)),
        );
        return { ...page, items: shown.map((session) => showSession(replica.entities, session, now)) };
      },
    }),
    route(api.endStsSession, {
      resource(entities, { params }) {
        const session = sessions.in(entities).get(params.accessKeyId);
        return session && ownerResource(entities, entities.identities.get(session.holderId));
      },
      answer({ actor, caller, params: { accessKeyId } }) {
        const writeOptions = writeOptionsFor(caller, sessions.in(replica.entities).get(accessKeyId)?.holderId);
        return write(actor, (unit) => endSession(unit, accessKeyId), writeOptions);
      },
    }),
  ];
}
