import { type ClientRequest, Agent as HttpAgent, request as httpRequest, type IncomingMessage } from 'node:http';
import { Agent as HttpsAgent, request as httpsRequest } from 'node:https';
import { encodePath, sha256, signRequest, UNSIGNED, uriEncode } from '../../api/sigv4/index.js';
import type { S3Settings } from '../config.js';
import { hostOf } from '../core/addresses.js';
import { BackendError, connectForBulk, messageOf, reset, SOCKET_OPTIONS } from '../core/sockets.js';
import type { Address, CopySource } from './address.js';
import { type Headers, toRawHeaders } from './headers.js';

export interface BackendRequest extends Address {
  readonly method: string;
  readonly query?: ReadonlyMap<string, string>;
  readonly headers?: Headers;
  readonly source?: CopySource | undefined;
}

/** A request whose body has yet to be written. */
export interface Upload {
  readonly sink: ClientRequest;
  readonly response: Promise<IncomingMessage>;
  /** Breaks the connection, so that the backend keeps nothing of an unfinished body. */
  abort(): void;
}

/** Shorter than the time for which stores keep an idle connection, so that it is the gateway that closes it. */
const POOL = { ...SOCKET_OPTIONS, timeout: 4000, maxFreeSockets: 64 };

const pathOf = ({ bucket, key }: Address) => encodePath(`/${bucket ?? ''}${key === undefined ? '' : `/${key}`}`);

function copySourceOf(source: CopySource): string {
  return `${pathOf(source)}${source.versionId === undefined ? '' : `?versionId=${uriEncode(source.versionId)}`}`;
}

/** The store behind a listener. It is addressed in path style, with the gateway's own key. */
export class S3Backend {
  readonly #http = Object.assign(new HttpAgent(POOL), { createConnection: connectForBulk });
  readonly #https = new HttpsAgent(POOL);

  constructor(private readonly settings: () => S3Settings['backend']) {}

  /** Nothing is sent before the first write to the sink, or its end. */
  upload(request: BackendRequest, body: { length: number; sha256: string | undefined }, signal: AbortSignal): Upload {
    signal.throwIfAborted();
    const { url, ca, ...key } = this.settings();
    const { method, source, query = new Map<string, string>() } = request;
    const headers = new Map(request.headers).set('host', url.host);
    if (source) headers.set('x-amz-copy-source', copySourceOf(source));
    const payloadHash = body.sha256 ?? UNSIGNED;
    const signed = signRequest({ method, path: pathOf(request), query, headers, payloadHash }, key, Date.now());
    const length = method === 'PUT' || method === 'POST' ? [['content-length', String(body.length)] as const] : [];
    const options = {
      host: hostOf(url),
      port: url.port,
      method,
      path: signed.url,
      // Given as a list, they are sent exactly so. Node's types for this release do not know that form yet.
      headers: toRawHeaders([...signed.headers, ...length]) as never,
      insecureHTTPParser: false,
      maxHeaderSize: 64 * 1024,
    };
    const sink =
      url.protocol === 'https:'
        ? httpsRequest({ ...options, agent: this.#https, ca, rejectUnauthorized: true })
        : httpRequest({ ...options, agent: this.#http });
    const abort = () => {
      // A request that has closed has given its socket to the next.
      if (sink.socket && !sink.destroyed) reset(sink.socket);
      sink.destroy();
    };
    signal.addEventListener('abort', abort);
    const response = new Promise<IncomingMessage>((resolve, reject) => {
      sink.once('response', (reply) => resolve(reply.on('error', () => {})));
      sink.on('error', (cause) => reject(new BackendError(`${url.origin}: ${messageOf(cause)}`, { cause })));
      sink.once('close', () => {
        signal.removeEventListener('abort', abort);
        reject(new BackendError(`${url.origin} closed the connection without an answer`));
      });
    });
    return { sink, response, abort };
  }

  async send(request: BackendRequest, body: Buffer, signal: AbortSignal): Promise<IncomingMessage> {
    for (;;) {
      const { sink, response } = this.upload(request, { length: body.length, sha256: sha256(body) }, signal);
      sink.end(body);
      try {
        return await response;
      } catch (error) {
        // The store may have closed a pooled connection just then. Only a request that changes nothing is repeated.
        if (!sink.reusedSocket || !['GET', 'HEAD'].includes(request.method)) throw error;
      }
    }
  }
}
