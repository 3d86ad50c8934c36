import type { ServerMetadata } from 'openid-client';
import type { OidcSettings } from '../../../../api/source-settings.js';
import { offlineAccessOf, presetOf, USUAL_SCOPES } from './presets.js';

export interface AskedScope {
  readonly scope: string;
  /** The request went through the browser, where the person could have edited it. */
  readonly editable: boolean;
}

/** These hide no claim by not being granted: without `openid` there would be no ID token. */
const WITHOUT_CLAIMS = ['openid', 'offline_access'];

/** Google names the granted `email` and `profile` by URLs. */
const GOOGLE_PREFIX = 'https://www.googleapis.com/auth/userinfo.';

const shortName = (scope: string) => (scope.startsWith(GOOGLE_PREFIX) ? scope.slice(GOOGLE_PREFIX.length) : scope);

/** Some providers refuse a scope that they do not know. */
export function scopeOf(settings: OidcSettings, { scopes_supported: offered }: ServerMetadata): string {
  const usual = USUAL_SCOPES.filter(
    (scope) => scope !== 'groups' || (Array.isArray(offered) && offered.includes(scope)),
  );
  const wanted = settings.scopes ?? presetOf(settings).scopes ?? usual;
  return [...new Set(['openid', ...wanted, offlineAccessOf(settings).scope ?? 'openid'])].join(' ');
}

/** A provider need name the granted scope only if it differs from what reached it (RFC 6749 section 5.1). */
export function wholeScopeGranted({ scope, editable }: AskedScope, echoed: string | undefined): boolean {
  const granted = [...WITHOUT_CLAIMS, ...(echoed ?? (editable ? '' : scope)).split(' ').map(shortName)];
  return scope.split(' ').every((one) => granted.includes(shortName(one)));
}
