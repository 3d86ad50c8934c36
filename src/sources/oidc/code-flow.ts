import * as client from 'openid-client';
import { type Person, SourceError } from '../person.js';
import { failed } from './errors.js';
import { requireSafeUrl } from './http.js';
import type { PendingLogin, RelyingParty } from './relying-party.js';

const LOGIN_SECONDS = 600;

/** Secret, and good for one login by the browser that began it. */
export interface PendingCodeLogin extends PendingLogin {
  readonly redirectUri: string;
  readonly state: string;
  readonly nonce: string;
  readonly codeVerifier: string;
}

export interface CodeLogin {
  /** Where to send the browser. */
  readonly url: string;
  readonly pending: PendingCodeLogin;
}

export async function startCodeLogin(party: RelyingParty, redirectUri: string): Promise<CodeLogin> {
  const { server, configuration, scope } = await party.connect();
  requireSafeUrl(party.settings, server.authorization_endpoint ?? 'no authorization_endpoint');
  const pending = {
    ...party.begin(LOGIN_SECONDS),
    // The token request repeats it in this form, and the two must be the same.
    redirectUri: new URL(redirectUri).href,
    state: client.randomState(),
    nonce: client.randomNonce(),
    codeVerifier: client.randomPKCECodeVerifier(),
  };
  const url = client.buildAuthorizationUrl(configuration, {
    scope,
    redirect_uri: pending.redirectUri,
    state: pending.state,
    nonce: pending.nonce,
    code_challenge: await client.calculatePKCECodeChallenge(pending.codeVerifier),
    code_challenge_method: 'S256',
  });
  return { url: url.href, pending };
}

export async function finishCodeLogin(
  party: RelyingParty,
  pending: PendingCodeLogin,
  query: URLSearchParams,
): Promise<Person> {
  party.requireCurrent(pending);
  const { server, configuration } = await party.connect();
  // The query comes from the browser, so a fault in it must not read as the provider being down.
  const issuer = query.get('iss') ?? (server.authorization_response_iss_parameter_supported ? '' : server.issuer);
  const wellFormed =
    new Set(query.keys()).size === query.size &&
    (query.get('code') || query.get('error')) &&
    !['response', 'id_token', 'token'].some((name) => query.has(name));
  if (!wellFormed || query.get('state') !== pending.state || issuer !== server.issuer) {
    throw new SourceError('credentials', 'this is not the answer to the login that was begun; start again');
  }
  const checks = { expectedState: pending.state, expectedNonce: pending.nonce, pkceCodeVerifier: pending.codeVerifier };
  const tokens = await client
    .authorizationCodeGrant(configuration, new URL(`?${query}`, pending.redirectUri), checks)
    .catch(failed('the login'));
  return party.personFrom(tokens);
}
