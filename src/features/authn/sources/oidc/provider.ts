import * as client from 'openid-client';
import type { ConnectionTest, OidcSettings } from '../../../../api/source-settings.js';
import { testConnection } from '../connection-test.js';
import { type Person, SourceError } from '../person.js';
import { personInToken } from './claims.js';
import { type CodeLogin, finishCodeLogin, type PendingCodeLogin, startCodeLogin } from './code-flow.js';
import {
  type DeviceLogin,
  type DevicePoll,
  type PendingDeviceLogin,
  pollDeviceLogin,
  startDeviceLogin,
} from './device-flow.js';
import { oauthError, sourceErrorOf } from './errors.js';
import type { Logout } from './logout-token.js';
import { recheckWith, type Verdict } from './refresh.js';
import { type ProviderLogin, type RelyingParty, relyingParty } from './relying-party.js';

export interface WebIdentity {
  readonly subject: string;
  readonly person: Person;
}

/** Keep one for as long as its settings last: it caches the metadata and keys. Failures are SourceErrors. */
export interface OidcProvider {
  /** `redirectUri` has no query. */
  startCodeLogin(redirectUri: string): Promise<CodeLogin>;
  /** `query` is that of the request which came back to the redirect URI. */
  finishCodeLogin(pending: PendingCodeLogin, query: URLSearchParams): Promise<ProviderLogin>;
  startDeviceLogin(): Promise<DeviceLogin>;
  /** Asks once, and does not wait. */
  pollDeviceLogin(pending: PendingDeviceLogin): Promise<DevicePoll>;
  /** For an ID token that somebody else obtained for our client id. */
  verifyIdToken(token: string): Promise<WebIdentity>;
  verifyLogoutToken(token: string): Promise<Logout>;
  /** `onRotated` is given the refresh token that takes this one's place, before anything else can fail. */
  recheck(refreshToken: string, externalId: string, onRotated: (token: string) => Promise<void>): Promise<Verdict>;
  test(): Promise<ConnectionTest>;
}

async function verifyIdToken(party: RelyingParty, idToken: string): Promise<WebIdentity> {
  const token = await party.checkToken(idToken.trim());
  return { subject: token.sub, person: personInToken(token, party.settings) };
}

/** Offers a made-up code. A provider that objects only to the code has accepted the client. */
async function tryClient(party: RelyingParty): Promise<void> {
  const { configuration } = await party.connect();
  const grant = {
    code: client.randomState(),
    code_verifier: client.randomPKCECodeVerifier(),
    redirect_uri: 'https://localhost/',
  };
  await client.genericGrantRequest(configuration, 'authorization_code', grant).catch((error) => {
    if (oauthError(error)?.code !== 'invalid_grant') throw sourceErrorOf('checking clientId and clientSecret', error);
  });
}

/** Begins a device login that nobody finishes, which also shows whether the provider takes the scope. */
async function tryDeviceFlow(party: RelyingParty): Promise<string> {
  try {
    await startDeviceLogin(party);
    return `a login from a terminal can begin, with the scope "${(await party.connect()).scope}"`;
  } catch (error) {
    if (error instanceof SourceError && error.kind === 'refused') return error.message;
    throw error;
  }
}

export function oidcProvider(settings: OidcSettings, now: () => number): OidcProvider {
  const party = relyingParty(settings, now);
  return {
    startCodeLogin: (redirectUri) => startCodeLogin(party, redirectUri),
    finishCodeLogin: (pending, query) => finishCodeLogin(party, pending, query),
    startDeviceLogin: () => startDeviceLogin(party),
    pollDeviceLogin: (pending) => pollDeviceLogin(party, pending),
    verifyIdToken: (token) => verifyIdToken(party, token),
    verifyLogoutToken: party.checkLogoutToken,
    recheck: (refreshToken, externalId, onRotated) => recheckWith(party, refreshToken, externalId, onRotated),
    test: () =>
      testConnection(async (step) => {
        const fresh = relyingParty(settings, now);
        await step('discovery', fresh.metadata.get, ({ device_authorization_endpoint: device }) =>
          device ? 'found, with the device flow' : 'found, without the device flow that terminals need',
        );
        await step('keys', fresh.keys.get, (keys) => `found ${keys.jwks().keys.length}`);
        await step(
          'client',
          () => tryClient(fresh),
          () => `the provider does not object to the client ${settings.clientId}`,
        );
        await step('device', () => tryDeviceFlow(fresh), String);
      }),
  };
}
