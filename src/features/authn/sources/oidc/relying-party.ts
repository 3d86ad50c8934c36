import * as client from 'openid-client';
import type { OidcSettings } from '../../../../api/source-settings.js';
import { type Person, SourceError } from '../person.js';
import { cached } from './cached.js';
import { type Claims, carries, claimsInUse, type IdClaims, personOf } from './claims.js';
import { configure, discover } from './discovery.js';
import { sourceErrorOf, turnedDown } from './errors.js';
import { providerFetch } from './http.js';
import { checkIdToken, fetchKeys } from './id-token.js';
import { checkLogoutToken, isId } from './logout-token.js';
import { presetOf } from './presets.js';
import { type AskedScope, scopeOf, wholeScopeGranted } from './scope.js';

export interface ProviderSession {
  readonly sid: string | undefined;
  /** When the ID token was issued, by the provider's clock. */
  readonly issuedAt: number;
}

/** How a login at the provider ends. */
export interface ProviderLogin {
  readonly person: Person;
  readonly session: ProviderSession;
  readonly refreshToken: string | undefined;
}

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

  const expected = async () => ({ issuer: (await metadata.get()).issuer, audience: clientId, now: now() });
  const checkToken = async (token: string) => checkIdToken(token, keys, await expected());

  /** Undefined if userinfo will not tell, as AD FS does not, or cannot while nothing depends on it. */
  async function readUserinfo(token: IdClaims, tokens: client.TokenEndpointResponse): Promise<Claims | undefined> {
    const { server, configuration } = await connect();
    const needed = [settings.nameClaim ?? 'preferred_username', ...claimsInUse(settings)];
    if (tokens.id_token && presetOf(settings).idTokenIsComplete) return {};
    // Groups that nothing uses yet are worth knowing, as a later mapping then applies at once.
    if (carries(token, [...needed, settings.groupsClaim])) return {};
    if (!server.userinfo_endpoint) return tokens.id_token ? {} : undefined;
    try {
      return await client.fetchUserInfo(configuration, tokens.access_token, token.sub);
    } catch (error) {
      if (turnedDown(error) || carries(token, needed)) return undefined;
      throw sourceErrorOf('reading userinfo', error);
    }
  }

  async function describe(token: IdClaims, tokens: client.TokenEndpointResponse, asked: AskedScope): Promise<Person> {
    const userinfo = await readUserinfo(token, tokens);
    if (!userinfo && !tokens.id_token)
      throw new SourceError('unavailable', 'the provider gave neither ID token nor userinfo');
    return personOf(token, userinfo ?? {}, settings, userinfo !== undefined && wholeScopeGranted(asked, tokens.scope));
  }

  return {
    settings,
    fetch,
    metadata,
    keys,
    connect,
    checkToken,
    describe,
    checkLogoutToken: async (token: string) => checkLogoutToken(token, keys, await expected()),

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

    async loginFrom(tokens: client.TokenEndpointResponse, asked: AskedScope): Promise<ProviderLogin> {
      if (!tokens.id_token) throw new SourceError('unavailable', 'the provider gave no ID token');
      const token = await checkToken(tokens.id_token);
      const { sid, iat } = token;
      return {
        person: await describe(token, tokens, asked),
        session: { sid: isId(sid) ? sid : undefined, issuedAt: Math.floor(Number(iat)) * 1000 },
        refreshToken: tokens.refresh_token,
      };
    },
  };
}

export type RelyingParty = ReturnType<typeof relyingParty>;
