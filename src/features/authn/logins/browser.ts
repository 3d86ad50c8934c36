import { parseCookie, stringifySetCookie } from 'cookie';
import { forbidden, invalid } from '../../../core/errors/refusal.js';
import type { Incoming } from '../../../core/plugin/route.js';

export interface Cookie {
  /** With `__Host-`, no sibling domain and no plain HTTP page can set it. */
  readonly name: `__Host-${string}`;
  readonly sameSite: 'strict' | 'lax';
}

/** Our values need no escaping, so each has one spelling. */
const verbatim = (value: string) => value;

export function readCookie({ headers }: Incoming, { name }: Cookie): string | undefined {
  return parseCookie(headers.cookie ?? '', { decode: verbatim })[name];
}

/** The header that sets a cookie, or with no life deletes it. */
export function setCookie({ name, sameSite }: Cookie, value: string, lifeMs: number): { 'set-cookie': string } {
  const maxAge = Math.max(0, Math.ceil(lifeMs / 1000));
  const attributes = { path: '/', maxAge, secure: true, httpOnly: true, sameSite };
  return { 'set-cookie': stringifySetCookie({ name, value, ...attributes }, { encode: verbatim }) };
}

/**
 * Refuses a request that another origin's page made. SameSite alone would let in other ports and sibling domains, and
 * does nothing against being logged in as somebody else.
 */
export function requireOwnPage({ headers }: Incoming): void {
  const { origin, host, 'sec-fetch-site': site } = headers;
  const own = `https://${host}`;
  if (!URL.canParse(own)) throw invalid('INVALID_REQUEST', 'the Host header is malformed');
  const same = site === undefined ? origin === undefined || origin === new URL(own).origin : site === 'same-origin';
  if (!same) throw forbidden('CROSS_SITE', "only the console's own pages may call this");
}
