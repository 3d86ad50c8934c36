import { constants } from 'node:crypto';
import { createServer as createHttpServer, type RequestListener, type Server } from 'node:http';
import { createServer as createHttpsServer, Server as HttpsServer } from 'node:https';
import type { Socket } from 'node:net';
import type { SecureContextOptions } from 'node:tls';
import Fastify, { type FastifyReply, type FastifyRequest } from 'fastify';
import type { Config } from '../config/config.js';
import { StartupError } from '../refusal.js';
import type { Core } from './core.js';
import type { Pipeline } from './pipeline.js';
import { problem, problemOf, problemReply } from './problems.js';
import { networkOf } from './rate-limit.js';
import { type Incoming, type Listener, type Reply, type Route, WEBDAV_METHODS } from './route.js';

export interface ListenerOptions {
  readonly name: Listener;
  readonly routes: readonly Route[];
  readonly pipeline: Pipeline;
  readonly tls: SecureContextOptions;
  readonly limitAnonymous: (network: string) => Promise<void>;
}

export interface OpenListener {
  setTls(tls: SecureContextOptions): void;
  /** Lets the requests under way finish first. */
  close(): Promise<void>;
}

const NO_BODY = Buffer.alloc(0);
const KEEP_ALIVE_MS = 75_000;
const DRAIN_MS = 10_000;
const EVERY_REPLY = { 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' };

/** Renegotiation could swap the certificate under a connection whose caller is already known. */
const hardened = (tls: SecureContextOptions): SecureContextOptions => ({
  ...tls,
  minVersion: 'TLSv1.2',
  secureOptions: constants.SSL_OP_NO_RENEGOTIATION,
});

function createServer(name: Listener, tls: SecureContextOptions, config: Config, handler: RequestListener): Server {
  const { requestTimeoutMs } = config;
  const options = {
    requestTimeout: requestTimeoutMs,
    headersTimeout: requestTimeoutMs,
    connectionsCheckingInterval: Math.min(1000, requestTimeoutMs),
    keepAliveTimeout: KEEP_ALIVE_MS,
    maxHeaderSize: 32_768,
  };
  if (name === 'http') return createHttpServer(options, handler);
  const clients = { requestCert: name === 'mtls', rejectUnauthorized: true, handshakeTimeout: requestTimeoutMs };
  return createHttpsServer({ ...options, ...hardened(tls), ...clients }, handler);
}

function addressOf({ remoteAddress }: Socket): string | null {
  return remoteAddress?.startsWith('::ffff:') ? remoteAddress.slice('::ffff:'.length) : (remoteAddress ?? null);
}

function send(reply: FastifyReply, { status, headers, body }: Reply): FastifyReply {
  return reply.code(status).headers(EVERY_REPLY).headers(headers).send(body);
}

/** For what is refused before it reaches the pipeline. */
function refuse(error: unknown, request: FastifyRequest, reply: FastifyReply): FastifyReply {
  const status: unknown = Reflect.get(Object(error), 'statusCode');
  if (status === 413) {
    const detail = `the body is larger than ${request.routeOptions.bodyLimit} bytes`;
    return send(reply, problemReply(problem(413, 'BODY_TOO_LARGE', detail)));
  }
  if (typeof status === 'number' && status < 500) {
    return send(reply, problemReply(problem(400, 'INVALID_REQUEST', "the request's address or headers are malformed")));
  }
  return send(reply, problemReply(problemOf(error), error));
}

export async function openListener({ config, log }: Core, options: ListenerOptions): Promise<OpenListener> {
  const { name, routes, pipeline, tls, limitAnonymous } = options;
  const app = Fastify({
    serverFactory: (handler) => createServer(name, tls, config, handler),
    routerOptions: { maxParamLength: 16_384 },
    bodyLimit: config.maxAnonymousBodyBytes,
    return503OnClosing: false,
    frameworkErrors: refuse,
  });
  for (const method of WEBDAV_METHODS) app.addHttpMethod(method, { hasBody: true });
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, body, done) => done(null, body));
  app.setErrorHandler((error, request, reply) => {
    if (!Reflect.has(Object(error), 'statusCode') && problemOf(error).status === 500) log.error({ err: error });
    return refuse(error, request, reply);
  });
  app.setNotFoundHandler((request, reply) => {
    const detail = `the ${name} listener has no such route for ${request.method}`;
    return send(reply, problemReply(problem(404, 'ROUTE_NOT_FOUND', detail)));
  });

  const limited = (request: FastifyRequest) => limitAnonymous(networkOf(addressOf(request.raw.socket)));
  for (const route of routes) {
    const anonymous = route.action === 'anonymous';
    app.route<{ Params: Incoming['params']; Querystring: Incoming['query']; Body: Buffer | undefined }>({
      method: route.method,
      url: route.path.replace(/\{(\w+)\}/g, ':$1'),
      bodyLimit: route.bodyLimit ?? (anonymous ? config.maxAnonymousBodyBytes : config.maxBodyBytes),
      exposeHeadRoute: !routes.some(({ method, path }) => method === 'HEAD' && path === route.path),
      onRequest: anonymous && !route.offline ? [limited] : [],
      async handler({ method, url, headers, params, query, body = NO_BODY, raw: { rawHeaders, socket } }, reply) {
        const address = addressOf(socket);
        const request = { listener: name, method, url, headers, rawHeaders, params, query, body, address };
        return send(reply, await pipeline(route, request, socket));
      },
    });
  }

  await app.ready();
  const { server } = app;
  const port = config[`${name}Port`];
  await new Promise<void>((resolve, reject) => {
    const fail = (error: Error) => reject(new StartupError(`The ${name} listener cannot start: ${error.message}`));
    server.once('error', fail).listen({ host: config.host, port, backlog: 4096 }, resolve);
  });
  return {
    setTls: (next) => void (server instanceof HttpsServer && server.setSecureContext(hardened(next))),
    async close() {
      const idle = setInterval(() => server.closeIdleConnections(), 25);
      const deadline = setTimeout(() => server.closeAllConnections(), DRAIN_MS);
      await new Promise((resolve) => server.close(resolve));
      clearInterval(idle);
      clearTimeout(deadline);
    },
  };
}
