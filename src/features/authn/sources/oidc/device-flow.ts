import * as client from 'openid-client';
import { SourceError } from '../person.js';
import { oauthError, sourceErrorOf } from './errors.js';
import { type Fetch, requireSafeUrl } from './http.js';
import type { PendingLogin, ProviderLogin, RelyingParty } from './relying-party.js';

// RFC 8628.

const GRANT_TYPE = 'urn:ietf:params:oauth:grant-type:device_code';
const DEFAULT_INTERVAL_SECONDS = 5;

/** Secret: whoever holds it is logged in once the person agrees. */
export interface PendingDeviceLogin extends PendingLogin {
  readonly deviceCode: string;
  readonly codeVerifier?: string;
}

export interface DeviceLogin {
  readonly userCode: string;
  readonly verificationUri: string;
  readonly verificationUriComplete: string | undefined;
  readonly intervalSeconds: number;
  readonly pending: PendingDeviceLogin;
}

/** After `slowDown`, polls must be five seconds further apart. */
export type DevicePoll = { readonly status: 'pending' | 'slowDown' } | ({ readonly status: 'done' } & ProviderLogin);

/** Google calls the address `verification_url`, and some providers give the interval as text. */
const standardized =
  (fetch: Fetch): Fetch =>
  async (url, options) => {
    const reply = await fetch(url, options);
    const body: unknown = await reply
      .clone()
      .json()
      .catch(() => undefined);
    if (!reply.ok || typeof body !== 'object' || body === null) return reply;
    const { verification_url, interval, ...rest } = body as Record<string, unknown>;
    return Response.json({ verification_uri: verification_url, ...rest, interval: Number(interval) || undefined });
  };

export async function startDeviceLogin(party: RelyingParty): Promise<DeviceLogin> {
  const { server, configuration, scope } = await party.connect();
  if (!server.device_authorization_endpoint) {
    throw new SourceError('refused', 'the provider does not offer the device flow; log in with a browser');
  }
  // RFC 8628 has no PKCE, but Keycloak can require it, and the others ignore what they do not know.
  const codeVerifier = client.randomPKCECodeVerifier();
  const pkce = { code_challenge: await client.calculatePKCECodeChallenge(codeVerifier), code_challenge_method: 'S256' };
  configuration[client.customFetch] = standardized(party.fetch);
  const reply = await client.initiateDeviceAuthorization(configuration, { scope, ...pkce }).catch((error: unknown) => {
    if (oauthError(error)?.code !== 'unauthorized_client') throw sourceErrorOf('starting the login', error);
    throw new SourceError(
      'refused',
      'the provider does not let this client use the device flow; log in with a browser',
    );
  });
  // These are shown in a terminal.
  if (/\p{C}/u.test(reply.user_code)) throw new SourceError('unavailable', 'the provider gave an unprintable code');
  const complete = reply.verification_uri_complete;
  return {
    userCode: reply.user_code,
    verificationUri: requireSafeUrl(party.settings, reply.verification_uri),
    verificationUriComplete: complete && requireSafeUrl(party.settings, complete),
    intervalSeconds: reply.interval ?? DEFAULT_INTERVAL_SECONDS,
    pending: {
      ...party.begin(reply.expires_in, { scope, editable: false }),
      deviceCode: reply.device_code,
      codeVerifier,
    },
  };
}

export async function pollDeviceLogin(party: RelyingParty, pending: PendingDeviceLogin): Promise<DevicePoll> {
  party.requireCurrent(pending);
  const { configuration } = await party.connect();
  let tokens: client.TokenEndpointResponse;
  try {
    const { deviceCode, codeVerifier } = pending;
    const grant = { device_code: deviceCode, ...(codeVerifier && { code_verifier: codeVerifier }) };
    tokens = await client.genericGrantRequest(configuration, GRANT_TYPE, grant);
  } catch (error) {
    const code = oauthError(error)?.code;
    if (code === 'authorization_pending') return { status: 'pending' };
    if (code === 'slow_down') return { status: 'slowDown' };
    throw sourceErrorOf('the login', error);
  }
  return { status: 'done', ...(await party.loginFrom(tokens, pending)) };
}
