import { type Caller, settled, UNAVAILABLE } from '../core/access.js';
import { BackendError } from '../core/sockets.js';
import { isBucketName } from './address.js';
import type { S3Backend } from './backend.js';
import { refusalOf } from './errors.js';
import { errorIn, readReply, succeeded } from './replies.js';
import { childrenNamed, type Element, element, textIn } from './xml.js';

const LONGEST_LIST_BYTES = 16 * 1024 * 1024;
const MOST_PAGES = 1000;
const NO_BODY = Buffer.alloc(0);

/** The dates of creation, by name. */
async function allBuckets(backend: S3Backend, signal: AbortSignal): Promise<Map<string, string>> {
  const buckets = new Map<string, string>();
  const query = new Map<string, string>();
  for (let page = 0; page < MOST_PAGES; page++) {
    const reply = await backend.send({ method: 'GET', bucket: undefined, key: undefined, query }, NO_BODY, signal);
    if (!succeeded(reply)) throw await errorIn(reply);
    const list = await readReply(reply, LONGEST_LIST_BYTES);
    for (const bucket of childrenNamed(list, 'Buckets').flatMap((each) => childrenNamed(each, 'Bucket'))) {
      buckets.set(textIn(bucket, 'Name') ?? '', textIn(bucket, 'CreationDate') ?? '');
    }
    const token = textIn(list, 'ContinuationToken');
    if (!token) return buckets;
    query.set('continuation-token', token);
  }
  throw new BackendError('its list of buckets does not end');
}

/** The backend's buckets that the caller can reach. The gateway pages them itself: a store's token could name another. */
export async function listBuckets(
  backend: S3Backend,
  caller: Caller,
  { query, identity, signal }: { query: ReadonlyMap<string, string>; identity: string; signal: AbortSignal },
): Promise<Element> {
  const [prefix, after = ''] = [query.get('prefix'), query.get('continuation-token')];
  const buckets = await allBuckets(backend, signal);
  const wanted = [...buckets.keys()].filter(
    (name) => isBucketName(name) && name.startsWith(prefix ?? '') && name > after,
  );
  const names = await caller.reachable(wanted.sort());
  if (!names) throw refusalOf(settled(UNAVAILABLE));
  const page = names.slice(0, Number(query.get('max-buckets')) || names.length);
  const entryOf = (name: string) =>
    element('Bucket', [element('Name', name), element('CreationDate', buckets.get(name))]);
  return element('ListAllMyBucketsResult', [
    element('Owner', [element('ID', identity), element('DisplayName', identity)]),
    element('Buckets', page.map(entryOf)),
    ...(page.length < names.length ? [element('ContinuationToken', page.at(-1))] : []),
    ...(prefix === undefined ? [] : [element('Prefix', prefix)]),
  ]);
}

/** Makes a volume's bucket if it is missing. One that exists is left alone, since creating it again can reset its ACL. */
export async function ensureBucket(backend: S3Backend, bucket: string | undefined, signal: AbortSignal): Promise<void> {
  const address = { bucket, key: undefined };
  const found = await backend.send({ ...address, method: 'HEAD' }, NO_BODY, signal);
  const isMissing = found.statusCode === 404;
  if (isMissing) found.resume();
  const reply = isMissing ? await backend.send({ ...address, method: 'PUT' }, NO_BODY, signal) : found;
  if (!succeeded(reply)) throw await errorIn(reply);
  reply.resume();
}
