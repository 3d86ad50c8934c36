import * as client from 'openid-client';
import type { OidcSettings } from '../../../../api/source-settings.js';
import { type Person, SourceError } from '../person.js';
import { cached } from './cached.js';
import { absentClaim, carries, personOf } from './claims.js';
import { configure, discover, scopeOf } from './discovery.js';
import { failed } from './errors.js';
import { providerFetch } from './http.js';
import { checkIdToken, fetchKeys } from './id-token.js';
import { type AskedScope, hiddenByScope, wholeScopeGranted } from './scope.js';

/** What every unfinished login records. It is plain JSON, so another node can finish the login. */
export interface PendingLogin extends AskedScope {
  readonly issuer: string;
  readonly clientId: string;
  readonly expiresAt: number;
}

/** What the flows share: the provider's metadata and keys, and the way from its tokens to a person. */
export function relyingParty(settings: OidcSettings, now: () => number) {
  const { issuer, clientId } = settings;
  const fetch = providerFetch(settings);
  const metadata = cached(() => discover(settings, fetch), now);
  const keys = cached(async () => fetchKeys((await metadata.get()).jwks_uri, fetch), now);

  async function connect() {
    const server = await metadata.get();
    return { server, configuration: configure(settings, server, fetch, now()), scope: scopeOf(settings, server) };
  }

  const checkToken = async (token: string) =>
    checkIdToken(token, keys, { issuer: (await metadata.get()).issuer, audience: clientId, now: now() });

  return {
    settings,
    metadata,
    keys,
    connect,
    checkToken,

    begin: (seconds: number, asked: AskedScope): PendingLogin => ({
      ...asked,
      issuer,
      clientId,
      expiresAt: now() + seconds * 1000,
    }),

    /** One provider's code must never be sent to another (RFC 9700 section 4.4). */
    requireCurrent(pending: PendingLogin): void {
      if (pending.issuer !== issuer || pending.clientId !== clientId) {
        throw new SourceError('credentials', 'this login began with another provider; start again');
      }
      if (!(now() < pending.expiresAt)) throw new SourceError('credentials', 'this login has expired; start again');
    },

    async personFrom(tokens: client.TokenEndpointResponse, asked: AskedScope): Promise<Person> {
      if (!tokens.id_token) throw new SourceError('unavailable', 'the provider gave no ID token');
      const token = await checkToken(tokens.id_token);
      const { server, configuration } = await connect();
      const { nameClaim = 'preferred_username', groupsClaim, attributeMappings } = settings;
      const userinfo =
        server.userinfo_endpoint && !carries(token, [nameClaim, groupsClaim, ...Object.values(attributeMappings)])
          ? await client.fetchUserInfo(configuration, tokens.access_token, token.sub).catch(failed('reading userinfo'))
          : {};
      // What is absent reads as none, which would lift a Deny that rests on it.
      const absent = absentClaim([token, userinfo], settings);
      const whole = wholeScopeGranted(asked, tokens.scope);
      if (absent !== undefined && !whole) throw hiddenByScope(absent, asked);
      return personOf(token, userinfo, settings, whole);
    },
  };
}

export type RelyingParty = ReturnType<typeof relyingParty>;
