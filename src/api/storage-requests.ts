import type { Permission } from '../policy/model/records.js';

// How an HTTP or WebDAV request to /VOLUME/PATH maps to permissions, for forward auth and the guard's middleware alike.

export const PERMISSIONS_BY_METHOD = {
  GET: ['read'],
  HEAD: ['read'],
  OPTIONS: ['read'],
  PROPFIND: ['read'],
  PUT: ['write'],
  POST: ['write'],
  PATCH: ['write'],
  MKCOL: ['write'],
  PROPPATCH: ['write'],
  LOCK: ['write'],
  UNLOCK: ['write'],
  DELETE: ['delete'],
  COPY: ['read', 'write'],
  MOVE: ['write', 'delete'],
} as const satisfies Record<string, readonly Permission[]>;

export type StorageMethod = keyof typeof PERMISSIONS_BY_METHOD;

export interface StorageRequest {
  readonly method: string;
  /** The path and query, exactly as the client sent them. */
  readonly target: string;
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  /** The part of the path before the volume's name, such as `/dav`. */
  readonly prefix?: string | undefined;
  /** It came through a proxy that is known to join repeated headers by a bare ",". */
  readonly joinsHeaders?: boolean;
}

export interface StorageAccess {
  readonly volume: string;
  /** All of them are needed. */
  readonly permissions: readonly Permission[];
  /** The decoded segments after the volume's name. None is empty or dots, or holds a separator. */
  readonly path: readonly string[];
  /** Likewise, for COPY and MOVE. */
  readonly destination?: readonly string[];
}

/** A request that cannot be tied to exactly one volume. */
export class StorageRequestError extends Error {
  override readonly name = 'StorageRequestError';

  constructor(
    readonly code: 'UNSAFE_PATH' | 'NO_VOLUME' | 'OTHER_VOLUME' | 'METHOD_UNKNOWN',
    detail: string,
  ) {
    super(detail);
  }
}

/** Servlet containers drop what follows ";", Windows drops trailing spaces, and proxies join repeated headers by ",". */
const CLIMBS = /^[. ]+(?:[;,]|$)|^(?:;|$)/;
const SEPARATES = /[/\\\p{Cc}]/u;

const unsafe = (what: string, why: string) => new StorageRequestError('UNSAFE_PATH', `the ${what} ${why}`);
const byteOf = (_: string, hex: string) => String.fromCharCode(Number.parseInt(hex, 16));

function decodeSegment(raw: string, what: string): string {
  let segment: string;
  try {
    // Node gives the bytes of a request as Latin-1.
    segment = decodeURIComponent(raw.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`));
  } catch {
    throw unsafe(what, 'is not percent-encoded UTF-8');
  }
  // The second form is what a server that decodes twice would see.
  for (const form of [segment, segment.replace(/%([0-7][0-9a-f])/gi, byteOf)]) {
    if (CLIMBS.test(form)) throw unsafe(what, 'has a doubled slash, or a segment of dots');
    if (SEPARATES.test(form)) throw unsafe(what, 'has an encoded slash, a backslash or a control character');
  }
  return segment;
}

/** Nothing is normalised: servers differ in how they do it, and each difference is a way into another volume. */
function locate(path: string, prefix: string, what: string): { volume: string; path: string[] } {
  if (!path.startsWith('/')) throw unsafe(what, 'does not begin with "/"');
  if (/[\t ?#]/.test(path)) throw unsafe(what, 'has a space, "?" or "#" that is not encoded');
  const raw = path.slice(1).split('/');
  if (raw.at(-1) === '') raw.pop();
  const segments = raw.map((segment) => decodeSegment(segment, what));
  const before = prefix.split('/').filter(Boolean);
  const [volume, ...rest] = segments.slice(before.length);
  if (volume === undefined || before.some((segment, index) => segments[index] !== segment)) {
    throw new StorageRequestError('NO_VOLUME', `the ${what} names no volume`);
  }
  return { volume, path: rest };
}

/** The storage may get two headers where we got one, and take the second. Some take `b/y` for `/b/y`. */
function requireSingle(destination: string, joinsHeaders: boolean): void {
  for (const later of destination.split(',').slice(1)) {
    if (joinsHeaders || /^(?:\/|https?:)/i.test(later)) {
      throw unsafe('Destination', 'could be two headers; write a comma in a name as %2C');
    }
    if (later) decodeSegment(later.split('/', 1)[0] ?? '', 'Destination');
  }
}

export function readStorageRequest(request: StorageRequest): StorageAccess {
  const { method, target, headers, prefix = '', joinsHeaders = false } = request;
  if (!Object.hasOwn(PERMISSIONS_BY_METHOD, method)) {
    throw new StorageRequestError('METHOD_UNKNOWN', 'no permission covers this method');
  }
  const permissions: readonly Permission[] = PERMISSIONS_BY_METHOD[method as StorageMethod];
  const { volume, path } = locate(target.split('?', 1)[0] ?? '', prefix, 'path');
  if (method !== 'COPY' && method !== 'MOVE') return { volume, permissions, path };

  const { destination, overwrite } = headers;
  if (typeof destination !== 'string') throw unsafe('Destination', 'is missing');
  requireSingle(destination, joinsHeaders);
  const to = locate(destination.replace(/^https?:\/\/[\w.:[\]-]+/i, ''), prefix, 'Destination');
  if (to.volume !== volume) throw new StorageRequestError('OTHER_VOLUME', `${method} cannot leave its volume`);
  // RFC 4918 section 9.8.4: overwriting first deletes the destination, which may be a whole tree.
  const deletes = method === 'COPY' && overwrite !== 'F';
  return { volume, permissions: deletes ? [...permissions, 'delete'] : permissions, path, destination: to.path };
}

/** For a denial: 401 if the client has shown nothing that still proves who it is, as on the API. */
export function statusOfDenial(reason: string): 401 | 403 {
  return /CERTIFICATE|^IDENTITY_(UNKNOWN|REVOKED)$/.test(reason) ? 401 : 403;
}

/** What the conditions in policy documents may read about a client's TLS connection. */
export function connectionContext(address: string | undefined): Record<string, string | boolean> {
  return { 'aws:SecureTransport': true, ...(address && { 'aws:SourceIp': address.replace(/^::ffff:(?=\d+\.)/, '') }) };
}
