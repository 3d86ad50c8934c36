import { forbidden, invalid } from '../../../core/errors/refusal.js';
import type { Incoming } from '../../../core/plugin/route.js';

export interface Cookie {
  /** With `__Host-`, no sibling domain and no plain HTTP page can set it. */
  readonly name: `__Host-${string}`;
  readonly sameSite: 'Strict' | 'Lax';
}

export function readCookie({ headers }: Incoming, { name }: Cookie): string | undefined {
  const pairs = headers.cookie?.split(';').map((pair) => pair.trim()) ?? [];
  return pairs.find((pair) => pair.startsWith(`${name}=`))?.slice(name.length + 1);
}

/** The header that sets a cookie, or with no life deletes it. */
export function setCookie({ name, sameSite }: Cookie, value: string, lifeMs: number): { 'set-cookie': string } {
  const maxAge = Math.max(0, Math.ceil(lifeMs / 1000));
  return { 'set-cookie': `${name}=${value}; Path=/; Max-Age=${maxAge}; Secure; HttpOnly; SameSite=${sameSite}` };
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
