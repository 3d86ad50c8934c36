import type { IncomingMessage, RequestListener, Server, ServerResponse } from 'node:http';
import type { Config } from '../../core/config/config.js';
import { stillLoading } from '../../core/db/unavailable.js';
import { problemOf, problemReply } from '../../core/plugin/problems.js';
import { jsonReply, type Reply } from '../../core/plugin/route.js';
import { createServer, EVERY_REPLY, listen } from './server.js';

/** A node that has loaded by then opens all its ports together, so a script that waits for one finds the others too. */
const OPEN_AFTER_MS = 1000;

/** The http port of a node that is still loading. It answers the probes, and keeps other requests waiting. */
export interface EarlyPort {
  readonly server: Server;
  /** From now on `handler` gets every request, beginning with those that have waited. */
  handOver(handler: RequestListener): void;
}

function probeReply({ method, url = '' }: IncomingMessage): Reply | undefined {
  if (method !== 'GET' && method !== 'HEAD') return undefined;
  const [path] = url.split('?');
  if (path === '/healthz') return jsonReply(200, { status: 'ok' });
  return path === '/readyz' ? problemReply(problemOf(stillLoading())) : undefined;
}

async function openEarlyPort(config: Config): Promise<EarlyPort> {
  const waiting = new Map<ServerResponse, IncomingMessage>();
  let serve: RequestListener = (request, response) => {
    const reply = probeReply(request);
    if (reply) {
      response.writeHead(reply.status, { ...EVERY_REPLY, ...reply.headers }).end(reply.body);
    } else if (response.socket) {
      waiting.set(response, request);
      response.once('close', () => waiting.delete(response));
    } else {
      // It was pipelined, and would not tell us if its sender hung up.
      request.socket.destroy();
    }
  };
  const server = createServer('http', {}, config, (request, response) => serve(request, response));
  await listen(server, 'http', config);
  return {
    server,
    handOver(handler) {
      serve = handler;
      for (const [response, request] of waiting) handler(request, response);
      waiting.clear();
    },
  };
}

/** Gives the port if it was opened early, and throws if that failed. From then on it is not opened. */
export type ClaimPort = () => Promise<EarlyPort | undefined>;

export function openPortIfLoadingIsSlow(config: Config): ClaimPort {
  let opening: Promise<EarlyPort> | undefined;
  const timer = setTimeout(() => {
    opening = openEarlyPort(config);
    opening.catch(() => {});
  }, OPEN_AFTER_MS);
  return async () => {
    clearTimeout(timer);
    return opening;
  };
}
