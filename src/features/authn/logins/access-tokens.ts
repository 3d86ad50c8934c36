import { randomUUID } from 'node:crypto';
import { errors, jwtVerify, SignJWT } from 'jose';
import { LruMap } from 'toad-cache';
import { showTime } from '../../../api/fields.js';
import type { Access } from '../../../api/logins.js';
import type { Caller } from '../../../core/callers/caller.js';
import { unauthenticated } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import type { Incoming } from '../../../core/plugin/route.js';
import { effectivePermissionsOf, viewOf } from '../../../policy/decide/effective-permissions.js';
import { callerOfLogin, isRestricted, loginEnded } from './logins.js';
import { type LoginRecord, loginRecords, tokenKeys } from './tables.js';
import { ALGORITHM, isTrusted, signingKey, verifyingKey } from './token-keys.js';

const ISSUER = 'certgate';
const AUDIENCE = 'certgate';
/** So that other verifiers turn down a token which is good only for changing the password or enrolling a factor. */
const RESTRICTED_AUDIENCE = 'certgate:change-password';
const BEARER_JWT = /^Bearer +([\w-]+\.[\w-]+\.[\w-]*)$/i;

interface Verified {
  readonly loginId: string;
  readonly keyId: string;
  readonly expiresAt: number;
}

const invalidToken = () => unauthenticated('INVALID_TOKEN', 'the access token is not valid');
const expiredToken = () => unauthenticated('TOKEN_EXPIRED', 'the access token has expired');

/** The token names the login and nothing that could change: roles and groups are read on each request. */
export async function grantAccess({ config, replica, keyring, clock }: Core, login: LoginRecord): Promise<Access> {
  const { entities } = replica;
  const identity = entities.identities.get(login.identityId);
  if (!identity) throw loginEnded();
  const iat = Math.floor(clock() / 1000);
  const exp = Math.min(iat + config.accessTokenSeconds, Math.ceil(login.expiresAt / 1000));
  const aud = isRestricted(login) ? RESTRICTED_AUDIENCE : AUDIENCE;
  const claims = { iss: ISSUER, aud, sub: identity.name, uid: identity.id, sid: login.id, jti: randomUUID(), iat, exp };
  const { kid, key } = signingKey(entities, keyring);
  return {
    accessToken: await new SignJWT(claims).setProtectedHeader({ alg: ALGORITHM, typ: 'JWT', kid }).sign(key),
    expiresIn: exp - iat,
    sessionExpiresAt: showTime(login.expiresAt),
    username: identity.name,
    requirePasswordChange: login.mustChangePassword,
    requireSecondFactor: login.mustEnrollSecondFactor,
    isAdmin: effectivePermissionsOf(viewOf(entities), identity).hasEveryAction,
  };
}

/** Reads `Authorization: Bearer <jwt>`. A signature is checked once; all that can change, on each request. */
export function bearerScheme({ replica, clock }: Core) {
  const verified = new LruMap<Verified>(20_000);

  async function verify(token: string): Promise<Verified> {
    const keyFor = ({ kid }: { kid?: string }) => {
      const record = tokenKeys.in(replica.entities).get(kid ?? '');
      if (!record) throw invalidToken();
      return verifyingKey(record);
    };
    const { payload, protectedHeader } = await jwtVerify(token, keyFor, {
      algorithms: [ALGORITHM],
      issuer: ISSUER,
      audience: [AUDIENCE, RESTRICTED_AUDIENCE],
      currentDate: new Date(clock()),
    }).catch((error: unknown) => Promise.reject(error instanceof errors.JWTExpired ? expiredToken() : invalidToken()));
    const claims = {
      loginId: String(payload.sid),
      keyId: String(protectedHeader.kid),
      expiresAt: (payload.exp ?? 0) * 1000,
    };
    verified.set(token, claims);
    return claims;
  }

  return {
    async authenticate({ headers, address }: Incoming): Promise<Caller | undefined> {
      const token = BEARER_JWT.exec(headers.authorization ?? '')?.[1];
      if (token === undefined) return undefined;
      const { loginId, keyId, expiresAt } = verified.get(token) ?? (await verify(token));
      const login = loginRecords.in(replica.entities).get(loginId);
      if (!login) throw loginEnded();
      return callerOfLogin(login, address, (entities, now) => {
        if (expiresAt <= now) throw expiredToken();
        if (!isTrusted(tokenKeys.in(entities).get(keyId), now)) throw invalidToken();
      });
    },
  };
}
