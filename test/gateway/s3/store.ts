import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { buffer } from 'node:stream/consumers';
import { parseSignedRequest, verifySignature } from '../../../src/api/sigv4/index.js';

export const STORE_KEY = { accessKeyId: 'GATEWAYKEY', secret: 'the-secret-of-the-store' };

const md5 = (bytes, encoding = 'hex') => createHash('md5').update(bytes).digest(encoding);
const tag = (name, ...content) => `<${name}>${content.join('')}</${name}>`;
const unescaped = (text) =>
  text
    .replace(/&#(\d+);/g, (_, code) => String.fromCodePoint(code))
    .replace(/&(lt|gt|amp);/g, (_, name) => ({ lt: '<', gt: '>', amp: '&' })[name]);
const textsOf = (body, name) =>
  [...String(body).matchAll(new RegExp(`<${name}>([^<]*)</${name}>`, 'g'))].map(([, text]) => unescaped(text));
const failure = (status, code, more = '') => ({ status, body: tag('Error', tag('Code', code), more) });

/**
 * A small S3 store that takes only requests signed with STORE_KEY. It does not compare a body with its hash, so that
 * only the gateway can have refused one. `requests` has each request from its head on, and `objects` is by BUCKET/KEY.
 */
export async function startStore(bucketNames, tls = undefined) {
  const store = { buckets: new Set(bucketNames), objects: new Map(), requests: [], serve: undefined };
  const uploads = new Map();

  function put(path, data, headers) {
    const isKept = ([name]) => /^(x-amz-meta-|content-(type|encoding|disposition))/.test(name);
    const etag = `"${md5(data)}"`;
    store.objects.set(path, { data, headers: { ...Object.fromEntries(Object.entries(headers).filter(isKept)), etag } });
    return etag;
  }

  function get({ data, headers }, asked) {
    if (asked['if-none-match'] === headers.etag) return { status: 304, headers };
    if ((asked['if-match'] ?? headers.etag) !== headers.etag) return failure(412, 'PreconditionFailed');
    const [, first, last] = /^bytes=(\d+)-(\d+)$/.exec(asked.range) ?? [];
    if (!first) return { headers: { ...headers, 'set-cookie': 'of=the-store' }, body: data };
    const ranged = { ...headers, 'content-range': `bytes ${first}-${last}/${data.length}` };
    return { status: 206, headers: ranged, body: data.subarray(+first, +last + 1) };
  }

  function onBucket({ method, headers }, bucket, body) {
    if (method === 'PUT') return store.buckets.add(bucket) && {};
    if (!store.buckets.has(bucket)) return failure(404, 'NoSuchBucket');
    if (method !== 'POST') return { body: tag('ListBucketResult', tag('Name', bucket)) };
    if (headers['content-md5'] !== md5(body, 'base64')) return failure(400, 'BadDigest');
    for (const key of textsOf(body, 'Key')) store.objects.delete(`${bucket}/${key}`);
    return { body: tag('DeleteResult') };
  }

  function onObject({ method, headers }, path, query, body) {
    const source = headers['x-amz-copy-source'];
    const data = source ? store.objects.get(decodeURIComponent(source.slice(1).split('?')[0]))?.data : body;
    if (!data) return failure(404, 'NoSuchKey');
    if (query.has('uploads')) {
      uploads.set(`2~${path.length}`, new Map());
      return { body: tag('InitiateMultipartUploadResult', tag('UploadId', `2~${path.length}`)) };
    }
    const parts = uploads.get(query.get('uploadId'));
    const copied = (etag) => ({ headers: { etag }, body: source ? tag('CopyResult', tag('ETag', etag)) : '' });
    if (parts && method === 'PUT') return parts.set(query.get('partNumber'), data) && copied(`"${md5(data)}"`);
    if (parts && method === 'POST') {
      const whole = Buffer.concat(textsOf(body, 'PartNumber').map((number) => parts.get(number)));
      return { body: tag('CompleteMultipartUploadResult', tag('ETag', put(path, whole, {}))) };
    }
    if (method === 'PUT') return copied(put(path, data, headers));
    if (method === 'DELETE') return (parts || store.objects.delete(path)) && { status: 204 };
    return store.objects.has(path) ? get(store.objects.get(path), headers) : failure(404, 'NoSuchKey');
  }

  function answer(request, body) {
    const [target, search] = request.url.split('?');
    const path = decodeURIComponent(target.slice(1));
    const entry = (name) => tag('Bucket', tag('Name', name), tag('CreationDate', '2024-01-01T00:00:00.000Z'));
    const owner = tag('Owner', tag('ID', STORE_KEY.accessKeyId));
    if (!path) return { body: tag('ListAllMyBucketsResult', owner, tag('Buckets', ...[...store.buckets].map(entry))) };
    if (!path.includes('/')) return onBucket(request, path, body);
    return onObject(request, path, new URLSearchParams(search), body);
  }

  function isSigned({ method, url, rawHeaders }) {
    const options = { service: 's3', region: 'default', allowUnsignedPayload: true, allowDeferredPayload: true };
    try {
      const signed = parseSignedRequest({ method, url, headers: rawHeaders });
      verifySignature(signed, { ...options, secret: STORE_KEY.secret, now: Date.now() });
      return signed.accessKeyId === STORE_KEY.accessKeyId;
    } catch {
      return false;
    }
  }

  const server = (tls ? createSecureServer : createServer)(tls ?? {}, async (request, response) => {
    store.requests.push(request);
    if (store.serve) return store.serve(request, response);
    const sent = await buffer(request).catch(() => undefined);
    if (!sent) return;
    const refusal = failure(403, 'SignatureDoesNotMatch', tag('AWSAccessKeyId', STORE_KEY.accessKeyId));
    const { status = 200, headers = {}, body = '' } = (isSigned(request) ? answer(request, sent) : refusal) || {};
    response.writeHead(status, { ...headers, 'content-length': Buffer.byteLength(body) }).end(Buffer.from(body));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return Object.assign(store, {
    url: `${tls ? 'https' : 'http'}://127.0.0.1:${server.address().port}`,
    stop: () => server.close().closeAllConnections(),
  });
}
