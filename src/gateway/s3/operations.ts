import type { Permission } from '../../policy/model/records.js';
import type { Address } from './address.js';
import { noAcls, notSupported, quoted } from './errors.js';

export interface Operation {
  readonly name: string;
  readonly method: string;
  readonly on: 'service' | 'bucket' | 'object';
  /** On the bucket's volume. All of them are needed. */
  readonly permissions: readonly Permission[];
  /** The query parameters that make a request this operation. */
  readonly marks: readonly string[];
  /** The further ones that it may have. */
  readonly takes: readonly string[];
  /** It has x-amz-copy-source, and needs read on that bucket too. */
  readonly copies: boolean;
  /** An object's data, which is streamed, or the root element of an XML document. Undefined if it takes none. */
  readonly body: string | undefined;
}

export const DATA = 'data';

interface Details {
  readonly takes?: string;
  readonly copies?: true;
  readonly body?: string;
}

/** `form` is the method, what it acts on, and its marks. */
function row(name: string, form: string, permissions: Permission[], details: Details = {}): Operation {
  const [method = '', on, ...marks] = form.split(' ');
  const { takes, copies = false, body } = details;
  return { name, method, on: on as Operation['on'], permissions, marks, takes: takes?.split(' ') ?? [], copies, body };
}

const LISTING = 'prefix delimiter encoding-type';
const READING = [
  'versionId partNumber response-cache-control response-content-disposition response-content-encoding',
  'response-content-language response-content-type response-expires',
].join(' ');

/** All that the gateway lets through. No request fits two rows. */
export const OPERATIONS: readonly Operation[] = [
  row('ListBuckets', 'GET service', [], { takes: 'prefix max-buckets continuation-token' }),

  row('HeadBucket', 'HEAD bucket', ['read']),
  row('GetBucketLocation', 'GET bucket location', ['read']),
  row('GetBucketVersioning', 'GET bucket versioning', ['read']),
  row('ListObjects', 'GET bucket', ['read'], { takes: `${LISTING} max-keys marker` }),
  row('ListObjectsV2', 'GET bucket list-type', ['read'], {
    takes: `${LISTING} max-keys continuation-token start-after fetch-owner`,
  }),
  row('ListObjectVersions', 'GET bucket versions', ['read'], {
    takes: `${LISTING} max-keys key-marker version-id-marker`,
  }),
  row('ListMultipartUploads', 'GET bucket uploads', ['read'], {
    takes: `${LISTING} max-uploads key-marker upload-id-marker`,
  }),
  row('CreateBucket', 'PUT bucket', ['write'], { body: 'CreateBucketConfiguration' }),
  row('DeleteObjects', 'POST bucket delete', ['delete'], { body: 'Delete' }),

  row('GetObject', 'GET object', ['read'], { takes: READING }),
  row('HeadObject', 'HEAD object', ['read'], { takes: READING }),
  row('GetObjectAttributes', 'GET object attributes', ['read'], { takes: 'versionId' }),
  row('GetObjectTagging', 'GET object tagging', ['read'], { takes: 'versionId' }),
  row('PutObject', 'PUT object', ['write'], { body: DATA }),
  row('CopyObject', 'PUT object', ['write'], { copies: true }),
  row('PutObjectTagging', 'PUT object tagging', ['write'], { takes: 'versionId', body: 'Tagging' }),
  row('DeleteObject', 'DELETE object', ['delete'], { takes: 'versionId' }),
  // A store that has no tags would read this as DeleteObject.
  row('DeleteObjectTagging', 'DELETE object tagging', ['write', 'delete'], { takes: 'versionId' }),

  row('CreateMultipartUpload', 'POST object uploads', ['write']),
  row('UploadPart', 'PUT object uploadId partNumber', ['write'], { body: DATA }),
  row('UploadPartCopy', 'PUT object uploadId partNumber', ['write'], { copies: true }),
  row('ListParts', 'GET object uploadId', ['write'], { takes: 'max-parts part-number-marker encoding-type' }),
  row('CompleteMultipartUpload', 'POST object uploadId', ['write'], { body: 'CompleteMultipartUpload' }),
  row('AbortMultipartUpload', 'DELETE object uploadId', ['write']),
];

const ABOUT_ACCESS = ['acl', 'policy', 'policyStatus', 'publicAccessBlock', 'ownershipControls'];

/** A parameter that the row does not name might mean something to the backend, so it makes the request unknown. */
export function findOperation(method: string, address: Address, names: readonly string[], copies: boolean): Operation {
  const on = address.bucket === undefined ? 'service' : address.key === undefined ? 'bucket' : 'object';
  const found = OPERATIONS.find(
    (operation) =>
      operation.method === method &&
      operation.on === on &&
      operation.copies === copies &&
      operation.marks.every((mark) => names.includes(mark)) &&
      names.every((name) => operation.marks.includes(name) || operation.takes.includes(name)),
  );
  if (found) return found;
  const aboutAccess = names.find((name) => ABOUT_ACCESS.includes(name));
  if (aboutAccess) throw noAcls(`?${aboutAccess}`);
  const extras = [...names.slice(0, 8).map(quoted), ...(copies ? ['x-amz-copy-source'] : [])].join(', ');
  throw notSupported(`${method} on the ${on}${extras && ` with ${extras}`}; its manual lists the operations`);
}
