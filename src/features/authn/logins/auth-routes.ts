import { readCsr } from '../../../../ca/index.js';
import { showTime } from '../../../api/fields.js';
import { loginEndpoints as api } from '../../../api/logins.js';
import { obtainCredential } from '../../../core/delegation/credentials.js';
import { conflict, forbidden, invalid, unauthenticated } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import type { AuthScheme, Route } from '../../../core/plugin/route.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { LOCAL_SOURCE } from '../../../policy/model/records.js';
import { enroll } from '../../pki/enrollment/enroll.js';
import { enrollmentProgress } from '../../pki/enrollment/progress.js';
import { callingIdentity } from '../../registry/identities/lookup.js';
import { sourceRecords } from '../sources/tables.js';
import { logIn, onClaimedName, wantedBy } from './log-in.js';
import { loginBehind } from './logins.js';
import type { PasswordChecks } from './password-checks.js';
import { invalidRefreshToken, logOut, readRefreshToken, refresh } from './refresh-tokens.js';
import { publishedKeys, rotateTokenKey } from './token-keys.js';

const OK = { status: 'ok' } as const;

export function loginRoutes(core: Core, checks: PasswordChecks): Route[] {
  return [
    route(api.listLoginSources, {
      answer() {
        const others = [...sourceRecords.in(core.replica.entities).values()]
          .map(({ id, settings }) => ({ name: id, type: settings.type }))
          .sort((a, b) => (a.name < b.name ? -1 : 1));
        return { items: [{ name: LOCAL_SOURCE, type: 'local' as const }, ...others], nextCursor: null };
      },
    }),
    route(api.login, {
      resource: onClaimedName,
      async answer({ body, request }) {
        const wanted = wantedBy(body);
        return logIn(core, await checks.prove(body, request.address), wanted);
      },
    }),
    route(api.authLogin, {
      resource: (entities, { body }) => onClaimedName(entities, { body: { username: body.username ?? body.user } }),
      async answer({ body, request }) {
        const { user, username = user } = body;
        if (username === undefined) throw invalid('INVALID_REQUEST', 'username: is required');
        if (user !== undefined && user !== username) throw invalid('INVALID_REQUEST', 'user: differs from username');
        return logIn(core, await checks.prove({ ...body, username }, request.address), {});
      },
    }),
    route(api.authRefresh, { answer: ({ body, request }) => refresh(core, body.refreshToken, false, request.address) }),
  ];
}

export function logoutRoutes(core: Core, bearer: AuthScheme): Route[] {
  return [
    route(api.authLogout, {
      takesAccessAway: true,
      async answer({ body: { refreshToken }, request, now }) {
        if (refreshToken !== undefined) {
          const shown = readRefreshToken(core, refreshToken);
          if (!shown) throw invalidRefreshToken();
          await logOut(core, shown.loginId, request.address);
          return OK;
        }
        const caller = await bearer.authenticate(request);
        if (!caller) throw unauthenticated('UNAUTHENTICATED', "give the login's refreshToken, or its access token");
        caller.credential.verify(core.replica.entities, now);
        await logOut(core, caller.credential.id, request.address);
        return OK;
      },
    }),
    route(api.logout, {
      listeners: ['mtls', 'public'],
      async answer({ caller: { credential, address } }) {
        const { type } = credential;
        const login = loginBehind(core.replica.entities, credential);
        if (!login) throw conflict('NOT_A_LOGIN', `this ${type} did not come from a login, so there is none to end`);
        await logOut(core, login.id, address);
        return OK;
      },
    }),
  ];
}

export function tokenKeyRoutes({ config, replica, write, keyring }: Core): Route[] {
  return [
    route(api.getTokenKeys, { answer: ({ now }) => ({ keys: publishedKeys(replica.entities, now) }) }),
    route(api.rotateTokenKey, {
      async answer({ actor, body }) {
        const { id, createdAt } = await write(actor, (unit) => rotateTokenKey(unit, config, keyring, body.revokeOld));
        return { id, createdAt: showTime(createdAt) };
      },
    }),
  ];
}

export function machineRoute(core: Core): Route {
  return route(api.registerMachine, {
    async answer({ actor, caller, body }) {
      const request = { name: body.name, csr: readCsr(body.csr), address: caller.address };
      const register = (unit: UnitOfWork) => {
        const { name, kind } = callingIdentity(unit.entities, caller);
        if (kind !== 'user')
          throw forbidden('NOT_A_PERSON', `only a person sponsors a machine, and "${name}" is a ${kind}`);
        // Refuses temporary credentials, which the machine's would outlive.
        obtainCredential(unit, callingIdentity(unit.entities, caller));
        return enroll(unit, core.authority, { ...request, sponsor: name });
      };
      return enrollmentProgress(core, await core.write(actor, register));
    },
  });
}
