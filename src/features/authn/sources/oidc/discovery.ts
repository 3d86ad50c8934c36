import * as client from 'openid-client';
import type { OidcSettings } from '../../../../api/source-settings.js';
import { SourceError } from '../person.js';
import { failed } from './errors.js';
import type { Fetch } from './http.js';
import { presetOf } from './presets.js';

export const CLOCK_TOLERANCE_SECONDS = 30;

export const withoutSlash = (issuer: string): string => issuer.replace(/\/$/, '');

export async function discover(settings: OidcSettings, fetch: Fetch): Promise<client.ServerMetadata> {
  // Fetched by its full address, because openid-client would let the multi-tenant issuers of Entra ID differ.
  const url = new URL(`${withoutSlash(settings.issuer)}/.well-known/openid-configuration`);
  const options = { [client.customFetch]: fetch, execute: [client.allowInsecureRequests] };
  const found = await client
    .discovery(url, settings.clientId, undefined, undefined, options)
    .catch(failed('discovery'));
  const metadata = found.serverMetadata();
  if (withoutSlash(metadata.issuer) !== withoutSlash(settings.issuer)) {
    throw new SourceError('unavailable', `the provider calls itself ${metadata.issuer}, not ${settings.issuer}`);
  }
  return metadata;
}

const SECRET_METHODS = ['client_secret_basic', 'client_secret_post'];

function authenticationOf(settings: OidcSettings, metadata: client.ServerMetadata): client.ClientAuth {
  if (settings.clientSecret === undefined) return client.None();
  const listed = [metadata.token_endpoint_auth_methods_supported ?? []].flat();
  const method =
    settings.clientAuthentication ??
    presetOf(settings).clientAuthentication ??
    listed.find((one) => SECRET_METHODS.includes(one));
  return (method === 'client_secret_post' ? client.ClientSecretPost : client.ClientSecretBasic)(settings.clientSecret);
}

/** A client for one call, whose clock reads `now`. */
export function configure(settings: OidcSettings, metadata: client.ServerMetadata, fetch: Fetch, now: number) {
  const clock = {
    [client.clockSkew]: Math.round((now - Date.now()) / 1000),
    [client.clockTolerance]: CLOCK_TOLERANCE_SECONDS,
  };
  const configuration = new client.Configuration(
    metadata,
    settings.clientId,
    clock,
    authenticationOf(settings, metadata),
  );
  // Our fetch decides which addresses may be plain HTTP, and keeps the deadline.
  configuration[client.customFetch] = fetch;
  client.allowInsecureRequests(configuration);
  return configuration;
}
