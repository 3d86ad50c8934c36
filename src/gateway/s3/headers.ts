import { invalidArgument, noAcls, notSupported, quoted } from './errors.js';

/** By name in lower case. A value has one character for each byte, as Node gives and takes it. */
export type Headers = Map<string, string>;

const words = (text: string) => text.trim().split(/\s+/);

/** The backend gets these as the client sent them, and those of user metadata. */
const FORWARDED = new Set(
  words(`
    cache-control content-disposition content-encoding content-language content-md5 content-type expires range
    if-match if-modified-since if-none-match if-range if-unmodified-since
    x-amz-if-match-initiated-time x-amz-if-match-last-modified-time x-amz-if-match-size
    x-amz-copy-source-if-match x-amz-copy-source-if-modified-since x-amz-copy-source-if-none-match
    x-amz-copy-source-if-unmodified-since x-amz-copy-source-range x-amz-metadata-directive x-amz-tagging-directive
    x-amz-storage-class x-amz-tagging x-amz-expected-bucket-owner x-amz-source-expected-bucket-owner
    x-amz-object-attributes x-amz-optional-object-attributes x-amz-max-parts x-amz-part-number-marker
    x-amz-mp-object-size x-amz-checksum-mode
    x-amz-checksum-crc32 x-amz-checksum-crc32c x-amz-checksum-crc64nvme x-amz-checksum-sha1 x-amz-checksum-sha256
    x-amz-server-side-encryption x-amz-server-side-encryption-aws-kms-key-id x-amz-server-side-encryption-context
    x-amz-server-side-encryption-bucket-key-enabled x-amz-server-side-encryption-customer-algorithm
    x-amz-server-side-encryption-customer-key x-amz-server-side-encryption-customer-key-md5
    x-amz-copy-source-server-side-encryption-customer-algorithm x-amz-copy-source-server-side-encryption-customer-key
    x-amz-copy-source-server-side-encryption-customer-key-md5
  `),
);

/** These end at the gateway, which acts on them or has no use for them. */
const CONSUMED = new Set(
  words(`
    host content-length transfer-encoding x-amz-copy-source x-amz-acl
    x-amz-algorithm x-amz-credential x-amz-date x-amz-expires x-amz-security-token x-amz-signature x-amz-signedheaders
    x-amz-content-sha256 x-amz-decoded-content-length x-amz-trailer
    x-amz-sdk-checksum-algorithm x-amz-checksum-algorithm x-amz-checksum-type
    x-amz-api-version x-amz-request-payer x-amz-te x-amz-user-agent
  `),
);

/** Many tools send one of these unasked. Neither gives anyone access. */
const HARMLESS_ACLS = ['', 'private', 'bucket-owner-full-control'];

/** MinIO takes its snowball "metadata" as an order to unpack the body into keys that the gateway never saw. */
const isMetadata = (name: string) => /^x-amz-meta-(?!snowball-|minio-snowball-)[\w!#$%&'*+.^`|~-]+$/.test(name);

export const isForwarded = (name: string): boolean => FORWARDED.has(name) || isMetadata(name);

/**
 * Keeps the headers that the gateway knows. It refuses any other of S3's own, since that would change the meaning of
 * the request, and drops the rest, among which are each store's extensions and the overrides of the method.
 */
export function readHeaders(pairs: Iterable<readonly [name: string, value: string]>): Headers {
  const headers: Headers = new Map();
  for (const [spelling, value] of pairs) {
    const name = spelling.toLowerCase();
    if (name.startsWith('x-amz-grant-') || (name === 'x-amz-acl' && !HARMLESS_ACLS.includes(value))) {
      throw noAcls(`the header ${quoted(name)}`);
    }
    if (!isForwarded(name) && !CONSUMED.has(name)) {
      if (name.startsWith('x-amz-')) throw notSupported(`the header ${quoted(name)}; leave it out`);
      continue;
    }
    if (/[^\t -~\x80-\xff]/.test(value)) throw invalidArgument(`${name} holds a control character`);
    const earlier = headers.get(name);
    // These are lists, which clients may write as several headers.
    const isList = isMetadata(name) || /^(?:content-encoding|x-amz-(?:optional-)?object-attributes)$/.test(name);
    // Some presigners put a header into the query as well.
    const repeats = earlier === value && !isList;
    if (earlier !== undefined && !isList && !repeats) throw invalidArgument(`${name} is given more than once`);
    headers.set(name, earlier === undefined || repeats ? value : `${earlier},${value}`);
  }
  return headers;
}

export function* pairsOf(rawHeaders: readonly string[]): Generator<[name: string, value: string]> {
  for (let at = 0; at + 1 < rawHeaders.length; at += 2) yield [rawHeaders[at] ?? '', rawHeaders[at + 1] ?? ''];
}

/**
 * As Node takes headers for sending. The length comes last: once Node has seen it, it reads the bytes of a
 * Content-Disposition as UTF-8, and then garbles or refuses them.
 */
export function toRawHeaders(pairs: Iterable<readonly [string, string]>): string[] {
  const isLength = ([name]: readonly [string, string]) => Number(name.toLowerCase() === 'content-length');
  return [...pairs].sort((a, b) => isLength(a) - isLength(b)).flat();
}
