import { invalidArgument, quoted, S3Error } from './errors.js';

// Which bucket and key a request names. The backend is never shown the client's spelling, only what is read here.

export interface Address {
  /** Undefined for the service itself. */
  readonly bucket: string | undefined;
  /** Undefined for the bucket itself. */
  readonly key: string | undefined;
}

export interface CopySource {
  readonly bucket: string;
  readonly key: string;
  readonly versionId: string | undefined;
}

const LONGEST_KEY_BYTES = 1024;
/** Some stores ignore case and a final dot, and would so take the names of two volumes for one. */
const BUCKET = /^[a-z0-9](?:[a-z0-9._-]{0,126}[a-z0-9])?$/;
/** Under these paths Ceph and MinIO serve their other APIs, which reach every bucket. */
const RESERVED = ['admin', 'auth', 'minio', 'swift'];

/** Node gives the bytes of a request as Latin-1. */
export function percentDecode(text: string): string {
  try {
    return decodeURIComponent(text.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`));
  } catch {
    throw new S3Error(400, 'InvalidURI', 'the address is not percent-encoded UTF-8');
  }
}

export const isBucketName = (name: string): boolean => BUCKET.test(name) && !RESERVED.includes(name);

function checkedBucket(name: string): string {
  if (isBucketName(name)) return name;
  const rule = RESERVED.includes(name)
    ? 'stores keep that name for APIs of their own'
    : 'use a-z 0-9 . _ - and begin and end with a letter or digit';
  throw new S3Error(400, 'InvalidBucketName', `${quoted(name)} cannot be a bucket here: ${rule}`);
}

/** Servlet containers drop what follows ";", and Windows drops trailing dots and spaces. */
const stepOf = (segment: string) => (/^\s*\.\.\s*(?:;|$)/.test(segment) ? -1 : /^[.\s]*$/.test(segment) ? 0 : 1);

const decodeAscii = (text: string) =>
  text.replace(/%([0-7][0-9a-f])/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));

/**
 * To S3 a key is just a text, but a store on a file system, or a proxy before it, may resolve it as a path. This is how
 * far below the bucket the key ends in the worst of those readings, or -1 if in any of them it leaves the bucket.
 */
function leastDepth(key: string): number {
  const readings = [key, decodeAscii(key)].flatMap((text) => {
    const [untilNul = ''] = text.split('\0', 1);
    return [text.split('/'), text.split(/[/\\]/), untilNul.split(/[/\\]/)];
  });
  const depthOf = (segments: string[]) => segments.reduce((depth, name) => (depth < 0 ? -1 : depth + stepOf(name)), 0);
  return Math.min(...readings.map(depthOf));
}

export function checkedKey(key: string): string {
  if (Buffer.byteLength(key) > LONGEST_KEY_BYTES) {
    throw new S3Error(400, 'KeyTooLongError', `a key has at most ${LONGEST_KEY_BYTES} bytes`);
  }
  if (key.includes('\0')) throw invalidArgument('a key cannot hold a NUL');
  if (leastDepth(key) < 1) {
    throw invalidArgument(`the key ${quoted(key)}, read as a path, is the bucket itself or lies outside it`);
  }
  return key;
}

export function checkPrefix(prefix: string): void {
  if (prefix.includes('\0') || leastDepth(prefix) < 0) {
    throw invalidArgument(`the prefix ${quoted(prefix)}, read as a path, lies outside the bucket`);
  }
}

/** The id of an upload or a version. With an empty one, Ceph would delete the object instead of aborting an upload. */
export function checkId(name: string, id: string): void {
  if (!/^[\w.~+=/:-]{1,1024}$/.test(id) || leastDepth(id) < 1) throw invalidArgument(`${name} is not an id`);
}

function splitAtFirst(text: string, mark: string): [before: string, after: string | undefined] {
  const at = text.indexOf(mark);
  return at < 0 ? [text, undefined] : [text.slice(0, at), text.slice(at + 1)];
}

/** The bucket in a host such as `photos.s3.example.org`, if it lies under one of `domains`. */
function bucketInHost(host: string, domains: readonly string[]): string | undefined {
  const name = host.toLowerCase().replace(/\.?(?::\d*)?$/, '');
  if (domains.includes(name)) return undefined;
  const [domain] = domains.filter((each) => name.endsWith(`.${each}`)).sort((a, b) => b.length - a.length);
  return domain === undefined ? undefined : name.slice(0, -domain.length - 1);
}

/** Reads a request's target, in path style or under one of `domains` in virtual-hosted style. */
export function readTarget(
  target: string,
  host: string,
  domains: readonly string[],
): Address & { readonly query: [name: string, value: string][] } {
  if (!target.startsWith('/') || target.includes('#')) {
    throw new S3Error(400, 'InvalidURI', 'the address must be a path and a query');
  }
  const [path, search = ''] = splitAtFirst(target.slice(1), '?');
  const query = search
    .split('&')
    .filter(Boolean)
    .map((pair): [string, string] => {
      const [name, value = ''] = splitAtFirst(pair.replaceAll('+', ' '), '=');
      return [percentDecode(name), percentDecode(value)];
    });
  const hosted = bucketInHost(host, domains);
  if (hosted === undefined && path === '') return { bucket: undefined, key: undefined, query };
  const [bucket, key] = hosted === undefined ? splitAtFirst(path, '/') : [hosted, path];
  return { bucket: checkedBucket(percentDecode(bucket)), key: key ? checkedKey(percentDecode(key)) : undefined, query };
}

/** Reads x-amz-copy-source. Clients differ in whether it begins with a slash, and whether they escape slashes. */
export function readCopySource(value: string): CopySource {
  const [path, search] = splitAtFirst(value, '?');
  const [bucket, key] = splitAtFirst(percentDecode(path).replace(/^\//, ''), '/');
  const version = search === undefined ? undefined : /^versionId=([^&]*)$/.exec(search);
  if (!key || version === null)
    throw invalidArgument('x-amz-copy-source must be BUCKET/KEY or BUCKET/KEY?versionId=ID');
  const versionId = version && percentDecode(version[1] ?? '');
  if (versionId !== undefined) checkId('versionId', versionId);
  return { bucket: checkedBucket(bucket), key: checkedKey(key), versionId };
}
