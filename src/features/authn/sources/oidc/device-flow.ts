import * as client from 'openid-client';
import { type Person, SourceError } from '../person.js';
import { failed, oauthError, sourceErrorOf } from './errors.js';
import { requireSafeUrl } from './http.js';
import type { PendingLogin, RelyingParty } from './relying-party.js';

// RFC 8628.

const GRANT_TYPE = 'urn:ietf:params:oauth:grant-type:device_code';
const DEFAULT_INTERVAL_SECONDS = 5;

/** Secret: whoever holds it is logged in once the person agrees. */
export interface PendingDeviceLogin extends PendingLogin {
  readonly deviceCode: string;
}

export interface DeviceLogin {
  readonly userCode: string;
  readonly verificationUri: string;
  readonly verificationUriComplete: string | undefined;
  readonly intervalSeconds: number;
  readonly pending: PendingDeviceLogin;
}

/** After `slowDown`, polls must be five seconds further apart. */
export type DevicePoll =
  { readonly status: 'pending' | 'slowDown' } | { readonly status: 'done'; readonly person: Person };

export async function startDeviceLogin(party: RelyingParty): Promise<DeviceLogin> {
  const { server, configuration, scope } = await party.connect();
  if (!server.device_authorization_endpoint) {
    throw new SourceError('refused', 'the provider does not offer the device flow; log in with a browser');
  }
  const reply = await client.initiateDeviceAuthorization(configuration, { scope }).catch(failed('starting the login'));
  // These are shown in a terminal.
  if (/\p{C}/u.test(reply.user_code)) throw new SourceError('unavailable', 'the provider gave an unprintable code');
  const complete = reply.verification_uri_complete;
  return {
    userCode: reply.user_code,
    verificationUri: requireSafeUrl(party.settings, reply.verification_uri),
    verificationUriComplete: complete && requireSafeUrl(party.settings, complete),
    intervalSeconds: reply.interval ?? DEFAULT_INTERVAL_SECONDS,
    pending: { ...party.begin(reply.expires_in, { scope, editable: false }), deviceCode: reply.device_code },
  };
}

export async function pollDeviceLogin(party: RelyingParty, pending: PendingDeviceLogin): Promise<DevicePoll> {
  party.requireCurrent(pending);
  const { configuration } = await party.connect();
  let tokens: client.TokenEndpointResponse;
  try {
    tokens = await client.genericGrantRequest(configuration, GRANT_TYPE, { device_code: pending.deviceCode });
  } catch (error) {
    const code = oauthError(error)?.code;
    if (code === 'authorization_pending') return { status: 'pending' };
    if (code === 'slow_down') return { status: 'slowDown' };
    throw sourceErrorOf('the login', error);
  }
  return { status: 'done', person: await party.personFrom(tokens, pending) };
}
