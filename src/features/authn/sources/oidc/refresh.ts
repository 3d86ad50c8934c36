import * as client from 'openid-client';
import { type Person, SourceError } from '../person.js';
import { externalIdOf, type IdClaims } from './claims.js';
import { oauthError, sourceErrorOf } from './errors.js';
import { presetOf } from './presets.js';
import type { RelyingParty } from './relying-party.js';

/** These speak of the person or their grant. Any other error is the provider's or the client's, and no verdict. */
const REFUSALS = ['invalid_grant', 'access_denied', 'interaction_required', 'login_required', 'consent_required'];

export type Verdict = { readonly person: Person } | { readonly refusal: string };

/** Asks about someone with their refresh token (OpenID Connect Core section 12). */
export async function recheckWith(
  party: RelyingParty,
  refreshToken: string,
  externalId: string,
  onRotated: (token: string) => Promise<void>,
): Promise<Verdict> {
  const { server, configuration, scope } = await party.connect();
  let tokens: client.TokenEndpointResponse;
  try {
    tokens = await client.refreshTokenGrant(configuration, refreshToken);
  } catch (error) {
    const code = oauthError(error)?.code ?? '';
    const refused = [...REFUSALS, ...(presetOf(party.settings).refusals ?? [])].includes(code);
    if (refused) return { refusal: `the provider no longer vouches for this person (${code})` };
    throw sourceErrorOf('using a refresh token', error);
  }
  if (tokens.refresh_token && tokens.refresh_token !== refreshToken) await onRotated(tokens.refresh_token);

  // A refresh need not bring an ID token, and then userinfo has to tell everything.
  const bare: IdClaims = { iss: server.issuer, sub: externalId.slice(externalId.indexOf('#') + 1) };
  const token = tokens.id_token ? await party.checkToken(tokens.id_token) : bare;
  if (externalIdOf(token) !== externalId) throw new SourceError('unavailable', 'the provider spoke of another person');
  // The grant stems from a login whose request may have been edited.
  return { person: await party.describe(token, tokens, { scope, editable: true }) };
}
