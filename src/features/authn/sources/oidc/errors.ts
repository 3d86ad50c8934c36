import {
  AuthorizationResponseError,
  ClientError,
  ResponseBodyError,
  WWWAuthenticateChallengeError,
} from 'openid-client';
import { SourceError, type SourceErrorKind } from '../person.js';

/** Any other OAuth error is a fault of the provider or of the settings, and not of the person. */
const KINDS = new Map<string, SourceErrorKind>([
  ['invalid_grant', 'credentials'],
  ['expired_token', 'credentials'],
  ['login_required', 'credentials'],
  ['access_denied', 'refused'],
  ['consent_required', 'refused'],
  ['interaction_required', 'refused'],
  // Entra ID's.
  ['authorization_declined', 'refused'],
  ['bad_verification_code', 'credentials'],
  // Google's.
  ['admin_policy_enforced', 'refused'],
  ['org_internal', 'refused'],
]);

/** The `error` of RFC 6749 sections 4.1.2.1 and 5.2, if that is what the provider answered. */
export function oauthError(error: unknown): { code: string; description: string | undefined } | undefined {
  if (error instanceof ResponseBodyError || error instanceof AuthorizationResponseError) {
    return { code: error.error, description: error.error_description };
  }
  if (!(error instanceof WWWAuthenticateChallengeError)) return undefined;
  const parameters = error.cause[0]?.parameters;
  return { code: parameters?.error ?? 'invalid_client', description: parameters?.error_description };
}

/** Whether a resource such as userinfo answered that it does not take the access token. */
export function turnedDown(error: unknown): boolean {
  if (error instanceof WWWAuthenticateChallengeError) return true;
  return error instanceof ClientError && error.cause instanceof Response && [401, 403].includes(error.cause.status);
}

/** Says why `doing` failed, from what openid-client threw. */
export function sourceErrorOf(doing: string, error: unknown): SourceError {
  let inner = error;
  while (inner instanceof Error && inner.cause instanceof Error) inner = inner.cause;
  if (inner instanceof SourceError) return inner;

  const answer = oauthError(error);
  if (answer) {
    const { code, description } = answer;
    const detail = `${doing} failed: the provider says ${code}${description ? ` (${description})` : ''}`;
    return new SourceError(KINDS.get(code) ?? 'unavailable', detail);
  }
  if (error instanceof ClientError && error.cause instanceof Response) {
    return new SourceError('unavailable', `${doing} failed: ${error.message} (HTTP ${error.cause.status})`);
  }
  // A JSON parser's message quotes its input, which may be a token.
  const why = inner instanceof SyntaxError || !(inner instanceof Error) ? 'the reply is malformed' : inner.message;
  const aboutToken = error instanceof ClientError && /^OAUTH_JWT_(?:CLAIM|TIMESTAMP)/.test(error.code ?? '');
  return new SourceError(aboutToken ? 'credentials' : 'unavailable', `${doing} failed: ${why}`);
}

/** For `.catch()`. */
export const failed =
  (doing: string) =>
  (error: unknown): never => {
    throw sourceErrorOf(doing, error);
  };
