import { isUtf8 } from 'node:buffer';
import { malformed } from './error.js';

/** Node's `rawHeaders` (name, value, name, value, …), or an object with a list for a header that was repeated. */
export type RawHeaders = readonly string[] | Readonly<Record<string, string | readonly string[] | undefined>>;

/** A request as it arrived. Nothing in it may have been decoded or normalised. */
export interface HttpRequest {
  readonly method: string;
  /** The path and query. An absolute URL must name the host of the `Host` header. */
  readonly url: string;
  readonly headers: RawHeaders;
  /** Empty for a request without one. Leaving out both this and `bodyHash` says that the body is not known. */
  readonly body?: string | Uint8Array | undefined;
  /** The body's SHA-256 in hex, for when the body itself is not at hand. */
  readonly bodyHash?: string | undefined;
}

/** Values by name, in the order of arrival. */
export type Fields = ReadonlyMap<string, readonly string[]>;

/** RFC 9110 section 5.6.2. */
export const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

function group(pairs: Iterable<readonly [string, string]>): Fields {
  const fields = new Map<string, string[]>();
  for (const [name, value] of pairs) {
    const values = fields.get(name);
    if (values) values.push(value);
    else fields.set(name, [value]);
  }
  return fields;
}

export function isList(headers: RawHeaders): headers is readonly string[] {
  return Array.isArray(headers);
}

/** Names in lower case. Values are trimmed and their inner white space is folded, as a signer does. */
export function readHeaders(headers: RawHeaders): Fields {
  const pairs = isList(headers)
    ? headers.flatMap((name, index) => (index % 2 === 0 ? [[name, headers[index + 1] ?? ''] as const] : []))
    : Object.entries(headers).flatMap(([name, values]) => [values ?? []].flat().map((value) => [name, value] as const));
  return group(
    pairs.map(([name, value]) => [name.toLowerCase(), value.replace(/[ \t\r\n]+/g, ' ').replace(/^ | $/g, '')]),
  );
}

/** Node hands over each byte of a request's head as one character. Undefined for text that cannot have come that way. */
export function bytesSent(text: string): Buffer | undefined {
  return /[\u0100-\uFFFF]/.test(text) ? undefined : Buffer.from(text, 'latin1');
}

/** The text of a URL whose sender left UTF-8 unescaped. Any other URL is returned as it is. */
export function joinUtf8Bytes(url: string): string {
  const bytes = bytesSent(url);
  return bytes && isUtf8(bytes) ? bytes.toString() : url;
}

export function splitUrl(url: string): { authority: string | undefined; path: string; query: string } {
  const [, authority, path, query = ''] = /^(?:https?:\/\/([^/?]*))?([^?]*)(?:\?(.*))?$/is.exec(url) ?? [];
  return { authority, path: path || '/', query };
}

/** `+` is a space here, as it is to the server that acts on the query. */
export function readQuery(query: string): Fields {
  // URLSearchParams would drop a question mark at the very start.
  return group(new URLSearchParams(`&${query}`));
}

/** Decoders disagree about broken escapes, so the request that was signed might not be the one that is served. */
export function decodeStrictly(text: string): string {
  try {
    if (!/\p{Surrogate}/u.test(text)) return decodeURIComponent(text);
  } catch {
    // Reported below.
  }
  throw malformed('the URL is not valid percent-encoded UTF-8');
}

export function single(fields: Fields, name: string): string | undefined {
  const [value, rival] = fields.get(name) ?? [];
  if (rival !== undefined) throw malformed(`${name} is given more than once`);
  return value;
}

export function required(fields: Fields, name: string): string {
  const value = single(fields, name);
  if (!value) throw malformed(`${name} is missing`);
  return value;
}

/** The `Name=value` parts that follow the scheme of an Authorization header. */
export function readParameters(text: string): Fields {
  return group(
    text.split(',').map((part) => {
      const [name = '', ...value] = part.trim().split('=');
      return [name, value.join('=')];
    }),
  );
}
