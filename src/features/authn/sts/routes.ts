import { type SqlBool, sql } from 'kysely';
import { stsEndpoints as api } from '../../../api/sts.js';
import { Visibility, type Visible } from '../../../core/callers/visibility.js';
import { listRecords } from '../../../core/db/listing.js';
import type { Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import { shownOf } from '../../../core/plugin/visible-lists.js';
import { listableBy, listedOwner, ownerResource } from '../access-keys/ownership.js';
import { type SessionRecord, sessions } from '../access-keys/records.js';
import { identityForIdToken } from '../sources/web-identity.js';
import { issueSession } from './issue.js';
import { endSession, showSession } from './sessions.js';

/** A caller sees those that it is a party to, and others if it may list the keys of both parties. */
function visibleSessions(visibility: Visibility): Visible<SessionRecord> {
  const listable = listableBy(visibility);
  if (!listable) return undefined;
  return ({ holderId, identityId }) => {
    const parties = [holderId, identityId];
    return parties.includes(visibility.caller.identityId) || parties.every(listable);
  };
}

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
        const visibility = new Visibility(replica.entities, caller, now);
        const owner = listedOwner(visibility, query.username);
        return listRecords(db, sessions, {
          page: query,
          orderBy: 'createdAt',
          where: [
            sql<SqlBool>`expires_at > ${new Date(now)}`,
            owner === undefined ? undefined : sql<SqlBool>`(identity_id = ${owner} or holder_id = ${owner})`,
          ],
          shown: shownOf(visibility, sessions, visibleSessions(visibility)),
          show: (session) => showSession(replica.entities, session, now),
        });
      },
    }),
    route(api.endStsSession, {
      resource(entities, { params }) {
        const session = sessions.in(entities).get(params.accessKeyId);
        return session && ownerResource(entities, entities.identities.get(session.holderId));
      },
      answer: ({ actor, params }) => write(actor, (unit) => endSession(unit, params.accessKeyId)),
    }),
  ];
}
