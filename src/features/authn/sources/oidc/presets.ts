import type { OidcSettings } from '../../../../api/source-settings.js';

/** `groups` is in no standard, and is asked for only where the provider offers it. */
export const USUAL_SCOPES: readonly string[] = ['profile', 'email', 'groups'];

interface Preset {
  /** Unless given, the usual ones. */
  readonly scopes?: readonly string[];
  /** Unless given, the first that the provider lists. */
  readonly clientAuthentication?: OidcSettings['clientAuthentication'];
  /** Its ID token has every claim that userinfo has, so that is never asked. */
  readonly idTokenIsComplete?: boolean;
  /** How to ask for a refresh token that outlasts the session: a scope, and parameters for the browser's request. */
  readonly offline: { readonly scope?: string; readonly parameters?: Readonly<Record<string, string>> };
  /** The errors with which it refuses a refresh token, beside the standard ones. */
  readonly refusals?: readonly string[];
}

/** These need no `prompt=consent`, which would show the consent page at every login. */
const BY_SCOPE = { scope: 'offline_access' };

const PRESETS: Record<NonNullable<OidcSettings['preset']>, Preset> = {
  // OpenID Connect Core section 11.
  generic: { offline: { ...BY_SCOPE, parameters: { prompt: 'consent' } } },
  // Its userinfo is part of Microsoft Graph, and has neither groups nor preferred_username.
  'entra-id': { scopes: ['profile', 'email'], idTokenIsComplete: true, offline: BY_SCOPE },
  okta: { clientAuthentication: 'client_secret_basic', offline: BY_SCOPE },
  google: {
    scopes: ['profile', 'email'],
    idTokenIsComplete: true,
    offline: { parameters: { access_type: 'offline', prompt: 'consent' } },
  },
  // It offers every scope of the realm, and refuses those that the client was not given. Mappers supply the groups.
  keycloak: { scopes: ['profile', 'email'], offline: BY_SCOPE },
  // It lists Basic first, and its device endpoint reads only a posted secret.
  dex: {
    scopes: USUAL_SCOPES,
    clientAuthentication: 'client_secret_post',
    idTokenIsComplete: true,
    offline: BY_SCOPE,
    refusals: ['invalid_request'],
  },
};

export const presetOf = ({ preset = 'generic' }: OidcSettings): Preset => PRESETS[preset];

/** Empty unless the source keeps refresh tokens. */
export const offlineAccessOf = (settings: OidcSettings): Preset['offline'] =>
  settings.syncIntervalSeconds ? presetOf(settings).offline : {};
