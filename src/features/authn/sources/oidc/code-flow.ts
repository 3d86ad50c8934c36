import * as client from 'openid-client';
import { SourceError } from '../person.js';
import { failed, oauthError, sourceErrorOf } from './errors.js';
import { requireSafeUrl } from './http.js';
import { offlineAccessOf } from './presets.js';
import type { PendingLogin, ProviderLogin, RelyingParty } from './relying-party.js';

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
  const own = {
    // The token request repeats it in this form, and the two must be the same.
    redirectUri: new URL(redirectUri).href,
    state: client.randomState(),
    nonce: client.randomNonce(),
    codeVerifier: client.randomPKCECodeVerifier(),
  };
  const parameters = {
    ...offlineAccessOf(party.settings).parameters,
    scope,
    redirect_uri: own.redirectUri,
    state: own.state,
    nonce: own.nonce,
    code_challenge: await client.calculatePKCECodeChallenge(own.codeVerifier),
    code_challenge_method: 'S256',
  };
  // RFC 9126. The browser then never sees the nonce, so no request of the person's own can stand in for ours.
  const pushed = server.pushed_authorization_request_endpoint
    ? await client.buildAuthorizationUrlWithPAR(configuration, parameters).catch((error: unknown) => {
        // A provider may offer it to some clients only.
        if (oauthError(error) && !server.require_pushed_authorization_requests) return undefined;
        throw sourceErrorOf('starting the login', error);
      })
    : undefined;
  const url = pushed ?? client.buildAuthorizationUrl(configuration, parameters);
  return { url: url.href, pending: { ...party.begin(LOGIN_SECONDS, { scope, editable: !pushed }), ...own } };
}

export async function finishCodeLogin(
  party: RelyingParty,
  pending: PendingCodeLogin,
  query: URLSearchParams,
): Promise<ProviderLogin> {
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
  return party.loginFrom(tokens, pending);
}
