import { expect } from 'vitest';
import { sourceSettingsSchema } from '../../../../../src/api/source-settings.js';
import { oidcProvider } from '../../../../../src/features/authn/sources/oidc/provider.js';

export const REDIRECT = 'https://localhost/callback';

export const providerOf = (server, overrides = {}, now = Date.now) =>
  oidcProvider(sourceSettingsSchema.parse(server.settings(overrides)), now);

export const failure = (kind, pattern) => ({ name: 'SourceError', kind, message: expect.stringMatching(pattern) });

/** A code login up to the browser's return. */
export async function returned(server, provider, sub, options?) {
  const { url, pending } = await provider.startCodeLogin(REDIRECT);
  return { pending, query: (await server.completeLogin(url, sub, options)).searchParams };
}

export async function logIn(server, provider, sub) {
  const { pending, query } = await returned(server, provider, sub);
  return (await provider.finishCodeLogin(pending, query)).person;
}

/** A handler for the provider's `faults`. */
export const replying = (status, body) => (_request, response) =>
  response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
