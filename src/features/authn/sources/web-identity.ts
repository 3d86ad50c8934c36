import { decodeJwt, type JWTPayload } from 'jose';
import { admit } from '../../../core/callers/authorize.js';
import type { Caller } from '../../../core/callers/caller.js';
import { unauthenticated } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import type { Entities } from '../../../policy/model/entities.js';
import { isOfType, oidcOf } from './connectors.js';
import { withoutSlash } from './oidc/discovery.js';
import { askSource, proveWith } from './proof.js';
import { type SourceOf, sourceRecords } from './tables.js';

export interface WebIdentity {
  /** For `actingAs`, so that a write checks again. Its credential has the provenance that others must inherit. */
  readonly caller: Caller;
  readonly issuer: string;
  readonly audience: string;
  readonly subject: string;
}

function claimsOf(token: string): JWTPayload {
  try {
    return decodeJwt(token.trim());
  } catch {
    throw unauthenticated('INVALID_CREDENTIALS', 'the ID token is not a JWT');
  }
}

/** The unverified claims only choose among the configured sources. Of several that fit, the oldest is taken. */
function sourceOf(entities: Entities, { iss, aud, azp }: JWTPayload): SourceOf<'oidc'> {
  const clients = azp === undefined ? [aud].flat() : [azp];
  const [source] = [...sourceRecords.in(entities).values()]
    .filter((one) => isOfType(one, 'oidc'))
    .filter(({ settings }) => typeof iss === 'string' && withoutSlash(settings.issuer) === withoutSlash(iss))
    .filter(({ settings }) => clients.includes(settings.clientId))
    .sort((a, b) => a.createdAt - b.createdAt);
  if (!source) throw unauthenticated('INVALID_CREDENTIALS', "no source has the ID token's issuer and audience");
  return source;
}

/**
 * Turns an ID token from a configured OIDC source into its ACTIVE identity, or throws a Refusal. The identity is
 * created and mapped as at a login. A token that lacks a mapped claim applies the others, and vouches for nobody.
 */
export async function identityForIdToken(core: Core, token: string, address: string | null): Promise<WebIdentity> {
  const claims = claimsOf(token);
  const source = sourceOf(core.replica.entities, claims);
  const { answer } = await askSource(core, source, () => oidcOf(core, source).verifyIdToken(token));
  const { person, subject } = answer;
  // It tells how things stood when it was issued, which is known to the second.
  const issuedAt = Math.floor(claims.iat ?? 0) * 1000;
  const caller = await proveWith(core, source, { person, during: { from: issuedAt + 999, to: issuedAt } }, address);
  admit(core.replica.entities, caller, core.clock());
  const { issuer, clientId: audience } = source.settings;
  return { caller, issuer, audience, subject };
}
