import { type SqlBool, sql } from 'kysely';
import type { BodyOf } from '../../../api/endpoint.js';
import { loginEndpoints as api, type User } from '../../../api/logins.js';
import { isAllowed } from '../../../core/callers/authorize.js';
import type { Caller } from '../../../core/callers/caller.js';
import { identities } from '../../../core/db/entity-tables.js';
import { listRecords } from '../../../core/db/listing.js';
import { forbidden, found, invalid } from '../../../core/errors/refusal.js';
import { networkOf } from '../../../core/plugin/address.js';
import type { Core } from '../../../core/plugin/core.js';
import { listRoute, route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import { shownOf } from '../../../core/plugin/visible-lists.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { identityResource } from '../../../policy/model/resources.js';
import { approve, revoke } from '../../registry/identities/lifecycle.js';
import { callingIdentity, identityNamed } from '../../registry/identities/lookup.js';
import { createIdentity } from '../../registry/identities/registry.js';
import { showIdentity } from '../../registry/identities/views.js';
import { hashPassword, randomPassword } from './hashing.js';
import { endWhatPasswordsObtained } from './leaked-password.js';
import { loginBehind } from './logins.js';
import type { PasswordChecks } from './password-checks.js';
import { requireFitPassword, requireLocalPerson, setPassword } from './passwords.js';
import { addSecondFactor } from './second-factors.js';
import { passwords } from './tables.js';

const onUser = (entities: Entities, { params }: { params: { username: string } }) =>
  identityResource(entities, params.username);

function showUser(entities: Entities, identity: IdentityRecord, now: number): User {
  const record = passwords.in(entities).get(identity.id);
  const { userId = identity.name, email = null } = identity.attributes;
  const password = record?.hash ? (record.mustChange ? 'mustChange' : 'set') : 'withdrawn';
  return { ...showIdentity(entities, identity, now), username: identity.name, userId, email, password };
}

type NewUser = BodyOf<typeof api.createUser>;

const nameOf = ({ username, userId }: NewUser) => username ?? userId ?? '';

/** Other products give a user fields of their own for these. As attributes, conditions and row filters can read them. */
function attributesOf(body: NewUser): Record<string, string> {
  const { attributes, email, userId } = body;
  return { ...attributes, ...(email && { email }), ...(userId && userId !== nameOf(body) && { userId }) };
}

export function userRoutes(core: Core, checks: PasswordChecks): Route[] {
  const { config, db, replica, write, credentialKinds } = core;
  const hashFor = ({ address }: Caller, password: string) =>
    hashPassword(password, config.passwordIterations, networkOf(address));
  return [
    route(api.changePassword, {
      // Whoever has to change a password gets no certificate before that, so --mtls-only must leave this open.
      listeners: ['mtls', 'public'],
      async answer({ actor, caller, body: { oldPassword, newPassword, code } }) {
        const identity = callingIdentity(replica.entities, caller);
        requireLocalPerson(identity);
        requireFitPassword(config, newPassword, identity.name, 'newPassword');
        if (newPassword.normalize('NFKC') === oldPassword.normalize('NFKC')) {
          throw invalid('WEAK_PASSWORD', 'newPassword: must differ from the old one');
        }
        const proved = await checks.proveOwnPassword(caller, { password: oldPassword }, 'oldPassword');
        const passedFactorId = loginBehind(replica.entities, caller.credential)?.secondFactorId;
        const { credential: old } = await addSecondFactor(core, proved, { code, passedFactorId });
        const hash = await hashFor(caller, newPassword);
        const change = (unit: UnitOfWork) => {
          old.verify(unit.entities, unit.now);
          setPassword(unit, callingIdentity(unit.entities, caller), 'self:ChangePassword', {
            hash,
            mustChange: false,
            replaces: old.id,
          });
        };
        await write(actor, change);
        return { status: 'ok' as const };
      },
    }),
    route(api.createUser, {
      resource: (entities, { body }) => identityResource(entities, nameOf(body)),
      async answer({ actor, caller, body, now }) {
        const { role, description, reuseName } = body;
        const name = nameOf(body);
        requireFitPassword(config, body.password, name, 'password');
        const hash = await hashFor(caller, body.password);
        const identity = await write(actor, (unit) => {
          const resource = `identity:${name}`;
          unit.require('iam:SetPassword', resource);
          const fields = { name, kind: 'user', role, description, attributes: attributesOf(body) } as const;
          const waiting = createIdentity(unit, fields, { reuseName });
          setPassword(unit, waiting, 'iam:SetPassword', { hash, mustChange: body.requirePasswordChange });
          const mayApprove = isAllowed(unit.entities, caller, { action: 'iam:ApproveIdentity', resource }, unit.now);
          return mayApprove ? approve(unit, waiting) : waiting;
        });
        return showUser(replica.entities, identity, now);
      },
    }),
    listRoute(replica, api.listUsers, {
      answer: ({ query, now }, visibility) =>
        listRecords(db, identities, {
          page: query,
          orderBy: 'nameKey',
          where: [sql<SqlBool>`not superseded and id in (select id from passwords)`],
          shown: shownOf(visibility, identities, visibility.identitiesListed('iam:ListIdentities')),
          show: (identity) => showUser(replica.entities, identity, now),
        }),
    }),
    route(api.deleteUser, {
      resource: onUser,
      async answer({ actor, params: { username } }) {
        await write(actor, (unit) => {
          const identity = unit.entities.identityNamed(username);
          const person = identity?.kind === 'user' && identity.state !== 'REVOKED' ? identity : undefined;
          revoke(unit, found(person, 'user', username), { reason: 'the user was deleted' });
        });
      },
    }),
    route(api.resetPassword, {
      resource: onUser,
      async answer({ actor, caller, params: { username }, body }) {
        const { password = randomPassword(), compromised, since, dryRun } = body;
        requireFitPassword(config, password, username, 'password');
        const hash = await hashFor(caller, password);
        const reset = async (unit: UnitOfWork) => {
          const identity = identityNamed(unit.entities, username);
          const own = identity.id === caller.identityId;
          // That would trade a login's credential for a new login, without the password.
          if (own && !caller.credential.renewable) {
            throw forbidden('NOT_RENEWABLE', 'a login cannot reset its own password; change it, giving the old one');
          }
          const outcome = compromised ? await endWhatPasswordsObtained(unit, credentialKinds, identity, since) : {};
          setPassword(unit, identity, 'iam:SetPassword', { hash, mustChange: !own });
          return outcome;
        };
        const outcome = await write(actor, reset, { dryRun });
        return { status: 'ok' as const, ...(body.password === undefined && !dryRun && { password }), ...outcome };
      },
    }),
  ];
}
