import {
  createLocalJWKSet,
  errors,
  type JSONWebKeySet,
  type JWTVerifyOptions,
  type JWTVerifyResult,
  jwtVerify,
} from 'jose';
import { SourceError } from '../person.js';
import type { Cached } from './cached.js';
import type { IdClaims } from './claims.js';
import { CLOCK_TOLERANCE_SECONDS } from './discovery.js';
import type { Fetch } from './http.js';

const ALGORITHMS = 'RS256 RS384 RS512 PS256 PS384 PS512 ES256 ES384 ES512 EdDSA Ed25519'.split(' ');

export type KeySet = ReturnType<typeof createLocalJWKSet>;

export async function fetchKeys(url: string | undefined, fetch: Fetch): Promise<KeySet> {
  if (url === undefined) throw new SourceError('unavailable', 'the provider names no jwks_uri');
  const reply = await fetch(url);
  const set = reply.ok ? ((await reply.json().catch(() => null)) as JSONWebKeySet | null) : null;
  try {
    if (set?.keys.length) return createLocalJWKSet(set);
  } catch {
    // Malformed keys are reported like none.
  }
  throw new SourceError('unavailable', `${url} holds no signing keys (HTTP ${reply.status})`);
}

async function verifyWith(keys: KeySet, token: string, options: JWTVerifyOptions) {
  try {
    return await jwtVerify(token, keys, options);
  } catch (error) {
    if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
    for await (const key of error) {
      try {
        return await jwtVerify(token, key, options);
      } catch (error) {
        if (!(error instanceof errors.JWSSignatureVerificationFailed)) throw error;
      }
    }
    throw new errors.JWSSignatureVerificationFailed();
  }
}

const invalidToken = (why: string) => new SourceError('credentials', `the ID token is not valid: ${why}`);

export interface Expected {
  readonly issuer: string;
  readonly audience: string;
  readonly now: number;
}

/** What ID tokens and logout tokens have in common: the signature, the issuer, the audience and the times. */
export async function verifySigned(
  token: string,
  keys: Cached<KeySet>,
  { issuer, audience, now }: Expected,
  checks: JWTVerifyOptions,
  refuse: (why: string) => SourceError,
): Promise<JWTVerifyResult> {
  const clock = { currentDate: new Date(now), clockTolerance: CLOCK_TOLERANCE_SECONDS };
  const options = { issuer, audience, algorithms: ALGORITHMS, ...clock, ...checks };
  return verifyWith(await keys.get(), token, options)
    .catch(async (error) => {
      // A new key may come under a new id, an old one or none.
      const rotated =
        error instanceof errors.JWKSNoMatchingKey || error instanceof errors.JWSSignatureVerificationFailed;
      if (!rotated) throw error;
      return verifyWith(await keys.reload(), token, options);
    })
    .catch((error: Error) => {
      throw error instanceof SourceError ? error : refuse(error.message);
    });
}

/** OpenID Connect Core section 3.1.3.7, but for the nonce, which only the code flow has. */
export async function checkIdToken(token: string, keys: Cached<KeySet>, expected: Expected): Promise<IdClaims> {
  const { issuer, audience, now } = expected;
  const checks = { requiredClaims: ['sub', 'iat', 'exp'] };
  const { payload, protectedHeader } = await verifySigned(token, keys, expected, checks, invalidToken);
  const { sub, aud, azp, iat = 0 } = payload;
  // Access and logout tokens are signed by the same keys (RFC 8725 section 3.11).
  if (/\b(?:at|logout|secevent)\+jwt$/i.test(String(protectedHeader.typ)) || 'events' in payload) {
    throw invalidToken('it is another kind of token');
  }
  if (typeof sub !== 'string' || !/^\P{C}{1,255}$/u.test(sub)) throw invalidToken('its "sub" is malformed');
  if (azp === undefined ? Array.isArray(aud) && aud.length > 1 : azp !== audience) {
    throw invalidToken('it was issued to another client');
  }
  if (iat > now / 1000 + CLOCK_TOLERANCE_SECONDS) throw invalidToken('it was issued in the future');
  return { ...payload, iss: issuer, sub };
}
