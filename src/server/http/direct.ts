import type { OutgoingHttpHeader, RequestListener, ServerResponse } from 'node:http';
import { addressOf } from '../../core/plugin/address.js';
import type { Incoming, Reply, Route } from '../../core/plugin/route.js';
import type { Pipeline } from './pipeline.js';

export interface DirectOptions {
  /** POST routes without parameters, whose replies are text. */
  readonly routes: readonly Route[];
  readonly bodyLimitOf: (route: Route) => number;
  readonly pipeline: Pipeline;
  /** The headers to add to a reply, as names and values in turn. */
  readonly commonHeaders: () => readonly string[];
  readonly onError: (error: unknown) => void;
}

const NOTHING = Object.freeze({});
/** A Buffer takes some 200 bytes besides its own, so a body that comes a byte at a time is gathered as it comes. */
const MOST_LOOSE_CHUNKS = 1024;

function write(response: ServerResponse, { status, headers, body }: Reply, common: readonly string[]): void {
  const text = String(body);
  const all: OutgoingHttpHeader[] = [...common, 'content-length', String(Buffer.byteLength(text))];
  for (const name in headers) all.push(name, headers[name] ?? '');
  response.writeHead(status, all).end(text);
}

/**
 * Takes the plainest requests for the busiest mTLS routes to the pipeline, past the framework, which costs as much as
 * the decision. One with a query, or a body of unknown or excessive length, goes on to `otherwise`.
 */
export function directly(options: DirectOptions, otherwise: RequestListener): RequestListener {
  const { routes, bodyLimitOf, pipeline, commonHeaders, onError } = options;
  return (raw, response) => {
    const { method, url, headers, rawHeaders, socket } = raw;
    const route = routes.find((candidate) => candidate.path === url && candidate.method === method);
    if (!route || !(Number(headers['content-length']) <= bodyLimitOf(route))) return otherwise(raw, response);
    const chunks: Buffer[] = [];
    let gathered = 0;
    raw.on('data', (chunk: Buffer) => {
      chunks.push(chunk);
      if (chunks.length - gathered <= MOST_LOOSE_CHUNKS) return;
      gathered = chunks.push(Buffer.concat(chunks.splice(gathered)));
    });
    raw.on('end', () => {
      const request: Incoming = {
        listener: 'mtls',
        method: route.method,
        url: route.path,
        headers,
        rawHeaders,
        params: NOTHING,
        query: NOTHING,
        body: (chunks.length === 1 && chunks[0]) || Buffer.concat(chunks),
        address: addressOf(socket),
      };
      pipeline(route, request, socket)
        .then((reply) => write(response, reply, commonHeaders()))
        .catch((error: unknown) => {
          onError(error);
          socket.destroy();
        });
    });
  };
}
