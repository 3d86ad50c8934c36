import { SourceError } from '../person.js';

export interface AskedScope {
  readonly scope: string;
  /** The request went through the browser, where the person could have edited it. */
  readonly editable: boolean;
}

/** A provider need name the granted scope only if it differs from what reached it (RFC 6749 section 5.1). */
export function wholeScopeGranted({ scope, editable }: AskedScope, echoed: string | undefined): boolean {
  const granted = (echoed ?? (editable ? '' : scope)).split(' ');
  // There would be no ID token without `openid`.
  return scope.split(' ').every((one) => one === 'openid' || granted.includes(one));
}

export const hiddenByScope = (claim: string, { scope }: AskedScope) =>
  new SourceError(
    'refused',
    `the provider left the claim "${claim}" out, and did not confirm that all of the scope "${scope}" was granted`,
    'GROUPS_INCOMPLETE',
  );
