import { createHash } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Caller } from '../core/access.js';
import { Outlet } from '../core/relay.js';
import type { BackendRequest, S3Backend } from './backend.js';
import { gatherBody, receiveBody } from './body.js';
import { ensureBucket, listBuckets } from './buckets.js';
import { LONGEST_DOCUMENT_BYTES, rewriteDocument } from './documents.js';
import { S3Error } from './errors.js';
import { DATA } from './operations.js';
import { errorIn, relayReply, succeeded, writeDocument } from './replies.js';
import type { S3Request } from './request.js';

/** A request that has been allowed. */
export interface Allowed {
  readonly request: S3Request;
  readonly incoming: IncomingMessage;
  readonly response: ServerResponse;
  readonly caller: Caller;
  readonly identity: string;
  readonly backend: S3Backend;
  /** Aborted when the client has gone or its access has. */
  readonly signal: AbortSignal;
}

const md5Of = (bytes: Buffer) => createHash('md5').update(bytes).digest('base64');

const forBackend = (request: S3Request): BackendRequest => ({ ...request, method: request.operation.method });

async function sendData({ request, incoming, backend, signal }: Allowed): Promise<IncomingMessage> {
  const { body } = request;
  const upload = backend.upload(forBackend(request), { length: body.length ?? 0, sha256: body.sha256 }, signal);
  const outlet = Outlet.between(incoming, upload.sink);
  const pass = (data: Buffer) => {
    outlet.write(data);
    outlet.endChunk();
  };
  const answered = upload.response.then(async (reply) => {
    if (succeeded(reply)) return reply;
    // A store that refuses a body unread might take it for further requests, so its connection is never used again.
    upload.sink.shouldKeepAlive = false;
    throw await errorIn(reply);
  });
  try {
    const sent = receiveBody(incoming, body, pass).then(() => outlet.end());
    const [reply] = await Promise.all([answered, sent]);
    return reply;
  } catch (error) {
    upload.abort();
    throw error;
  }
}

/** The headers that describe the client's bytes give way to those of the document as it is written anew. */
function sendDocument({ request, backend, signal }: Allowed, sent: Buffer, root: string): Promise<IncomingMessage> {
  const headers = new Map(request.headers);
  const md5 = headers.get('content-md5');
  if (md5 !== undefined && md5 !== md5Of(sent)) throw new S3Error(400, 'BadDigest', 'the body does not match its MD5');
  const document = rewriteDocument(sent, root);
  for (const name of [...request.body.checksums.keys(), 'content-encoding']) headers.delete(name);
  headers.set('content-md5', md5Of(document)).set('content-type', 'application/xml');
  return backend.send({ ...forBackend(request), headers }, document, signal);
}

async function relay(reply: IncomingMessage, response: ServerResponse): Promise<void> {
  if (!succeeded(reply)) throw await errorIn(reply);
  await relayReply(reply, response);
}

/** Has the backend do what was allowed, and answers the client. Throws an S3Error or a BackendError. */
export async function perform(allowed: Allowed): Promise<void> {
  const { request, incoming, response, caller, identity, backend, signal } = allowed;
  const { operation, bucket, query } = request;
  if (operation.body === DATA) return relay(await sendData(allowed), response);

  const sent = await gatherBody(incoming, request.body, operation.body ? LONGEST_DOCUMENT_BYTES : 0);
  if (operation.name === 'ListBuckets') {
    writeDocument(response, 200, await listBuckets(backend, caller, { query, identity, signal }));
    response.end();
  } else if (operation.name === 'CreateBucket') {
    // Where a bucket lies is the store's affair, so the client's choice is not passed on.
    await ensureBucket(backend, bucket, signal);
    response.writeHead(200, { location: `/${bucket}`, 'content-length': 0 }).end();
  } else if (operation.body) {
    await relay(await sendDocument(allowed, sent, operation.body), response);
  } else {
    await relay(await backend.send(forBackend(request), sent, signal), response);
  }
}
