import { Server as HttpsServer } from 'node:https';
import type { SecureContextOptions } from 'node:tls';
import Fastify, { type FastifyReply, type FastifyRequest } from 'fastify';
import type { Problem } from '../../api/fields.js';
import { Refusal } from '../../core/errors/refusal.js';
import { addressOf, networkOf } from '../../core/plugin/address.js';
import type { Core } from '../../core/plugin/core.js';
import { problem, problemOf, problemReply } from '../../core/plugin/problems.js';
import { type Incoming, type Listener, type Reply, type Route, WEBDAV_METHODS } from '../../core/plugin/route.js';
import { directly } from './direct.js';
import type { EarlyPort } from './early-port.js';
import type { ReadBody } from './large-bodies.js';
import type { Pipeline } from './pipeline.js';
import { createServer, EVERY_REPLY, hardened, listen } from './server.js';
import { setKnown } from './unauthenticated.js';

export interface ListenerOptions {
  readonly name: Listener;
  readonly routes: readonly Route[];
  readonly pipeline: Pipeline;
  readonly tls: SecureContextOptions;
  readonly readBody: ReadBody;
  readonly limitAnonymous: (network: string) => Promise<void>;
  /** This listener's port, if it is open already. */
  readonly early?: EarlyPort | undefined;
}

export interface OpenListener {
  setTls(tls: SecureContextOptions): void;
  /** From now on each reply ends its connection, so that busy clients leave between requests. */
  drain(): void;
  /** Lets the requests under way finish first. */
  close(): Promise<void>;
}

const NO_BODY = Buffer.alloc(0);
const DRAIN_MS = 10_000;

function send(reply: FastifyReply, { status, headers, body }: Reply): FastifyReply {
  return reply.code(status).headers(EVERY_REPLY).headers(headers).send(body);
}

/** Such a request shows nothing of its sender, who may have been suspended since the last one. */
function refuseEarly(reply: FastifyReply, refusal: Reply): FastifyReply {
  setKnown(reply.request.raw.socket, false);
  return send(reply, refusal);
}

/** For what is refused before it reaches the pipeline. */
function earlyProblem(error: unknown, request: FastifyRequest): Problem {
  if (error instanceof Refusal) return problemOf(error);
  const status: unknown = Reflect.get(Object(error), 'statusCode');
  if (status === 413)
    return problem(413, 'BODY_TOO_LARGE', `the body is larger than ${request.routeOptions.bodyLimit} bytes`);
  if (typeof status === 'number' && status < 500)
    return problem(400, 'INVALID_REQUEST', "the request's address or headers are malformed");
  return problemOf(error);
}

type Parsed = { Params: Incoming['params']; Querystring: Incoming['query']; Body: Buffer | undefined };

function incoming(listener: Listener, request: FastifyRequest<Parsed>): Incoming {
  const { method, url, headers, params, query, body = NO_BODY, raw } = request;
  return {
    listener,
    method,
    url,
    headers,
    rawHeaders: raw.rawHeaders,
    params,
    query,
    body,
    address: addressOf(raw.socket),
  };
}

export async function openListener({ config, log }: Core, options: ListenerOptions): Promise<OpenListener> {
  const { name, routes, pipeline, tls, readBody, limitAnonymous, early } = options;
  let draining = false;
  const bodyLimitOf = (route: Route) =>
    route.bodyLimit ?? (route.action === 'anonymous' ? config.maxAnonymousBodyBytes : config.maxBodyBytes);
  const onError = (err: unknown) => log.error({ err }, 'a reply could not be sent');
  const always = Object.entries(EVERY_REPLY).flat();
  const direct = {
    routes: name === 'mtls' ? routes.filter(({ hot }) => hot) : [],
    commonHeaders: () => (draining ? [...always, 'connection', 'close'] : always),
    // A larger body takes the usual way, where it is counted.
    bodyLimitOf: (route: Route) => Math.min(bodyLimitOf(route), config.maxBodyBytes),
    pipeline,
    onError,
  };
  const app = Fastify({
    serverFactory: (handler) => early?.server ?? createServer(name, tls, config, directly(direct, handler)),
    routerOptions: { maxParamLength: 16_384 },
    bodyLimit: config.maxAnonymousBodyBytes,
    return503OnClosing: false,
    frameworkErrors: (error, request, reply) => refuseEarly(reply, problemReply(earlyProblem(error, request))),
  });
  for (const method of WEBDAV_METHODS) app.addHttpMethod(method, { hasBody: true });
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, body, done) => done(null, body));
  app.setErrorHandler((error, request, reply) => refuseEarly(reply, problemReply(earlyProblem(error, request))));
  app.setNotFoundHandler((request, reply) => {
    const detail = `the ${name} listener has no such route for ${request.method}`;
    return refuseEarly(reply, problemReply(problem(404, 'ROUTE_NOT_FOUND', detail)));
  });

  const limited = (request: FastifyRequest) => limitAnonymous(networkOf(addressOf(request.raw.socket)));
  const limitedIfBare = async (request: FastifyRequest) => {
    if (!request.headers.authorization && !request.url.includes('X-Amz-Signature=')) await limited(request);
  };
  const countBody = async ({ raw, routeOptions }: FastifyRequest, reply: FastifyReply) =>
    readBody(raw, reply.raw, routeOptions.bodyLimit);
  for (const route of routes) {
    const anonymous = route.action === 'anonymous';
    app.route<Parsed>({
      method: route.method,
      url: route.path.replace(/\{(\w+)\}/g, ':$1'),
      bodyLimit: bodyLimitOf(route),
      exposeHeadRoute: !routes.some(({ method, path }) => method === 'HEAD' && path === route.path),
      onRequest: route.offline ? [] : anonymous ? [limited] : name === 'public' ? [limitedIfBare] : [],
      preParsing: bodyLimitOf(route) > config.maxBodyBytes ? [countBody] : [],
      async handler(request, reply) {
        const answer = await pipeline(route, incoming(name, request), request.raw.socket);
        return send(reply, draining ? answer.with({ connection: 'close' }) : answer);
      },
      async errorHandler(error, request, reply) {
        const found = earlyProblem(error, request);
        if (found.status === 500) onError(error);
        return refuseEarly(reply, (await route.refuse?.(found, incoming(name, request))) ?? problemReply(found, error));
      },
    });
  }

  await app.ready();
  const { server } = app;
  if (early) early.handOver(directly(direct, app.routing));
  else await listen(server, name, config);
  return {
    setTls: (next) => void (server instanceof HttpsServer && server.setSecureContext(hardened(next))),
    drain() {
      draining = true;
    },
    async close() {
      const idle = setInterval(() => server.closeIdleConnections(), 25);
      const deadline = setTimeout(() => server.closeAllConnections(), DRAIN_MS);
      await new Promise((resolve) => server.close(resolve));
      clearInterval(idle);
      clearTimeout(deadline);
    },
  };
}
