import { SourceError } from '../person.js';
import type { Cached } from './cached.js';
import { externalIdOf } from './claims.js';
import { type Expected, type KeySet, verifySigned } from './id-token.js';

const EVENT = 'http://schemas.openid.net/event/backchannel-logout';

/** Some providers give the token no `exp`. */
const MAX_AGE_SECONDS = 3600;

/** Whom a provider has logged out. It names a session, a person or both. */
export interface Logout {
  readonly sid: string | undefined;
  readonly externalId: string | undefined;
  readonly jti: string;
  /** By the provider's clock. */
  readonly issuedAt: number;
}

const invalidToken = (why: string) => new SourceError('credentials', `the logout token is not valid: ${why}`);

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

export const isId = (value: unknown): value is string | undefined =>
  value === undefined || (typeof value === 'string' && /^\P{C}{1,1024}$/u.test(value));

/** OpenID Connect Back-Channel Logout 1.0 section 2.6. */
export async function checkLogoutToken(token: string, keys: Cached<KeySet>, expected: Expected): Promise<Logout> {
  const checks = { requiredClaims: ['iat', 'jti'], maxTokenAge: MAX_AGE_SECONDS };
  const { payload } = await verifySigned(token, keys, expected, checks, invalidToken);
  const { sub, sid, jti, events, iat = 0 } = payload;
  if (!isObject(events) || !isObject(events[EVENT]) || 'nonce' in payload) {
    throw invalidToken('it is another kind of token');
  }
  if (!isId(sub) || !isId(sid) || (sub ?? sid) === undefined) throw invalidToken('it needs a "sub" or a "sid"');
  const externalId = sub === undefined ? undefined : externalIdOf({ iss: expected.issuer, sub });
  return { sid, externalId, jti: String(jti), issuedAt: Math.floor(iat) * 1000 };
}
