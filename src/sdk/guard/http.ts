import { type IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import {
  readStorageRequest,
  type StorageAccess,
  StorageRequestError,
  statusOfDenial,
} from '../../api/storage-requests.js';
import type { RequestContext } from '../../policy/documents/statement.js';
import type { Permission } from '../../policy/model/records.js';
import type { Transfer } from './transfer.js';

export type Begin = (
  socket: Socket,
  volume: string,
  permissions: Permission | readonly Permission[],
  context?: RequestContext,
) => Promise<Transfer>;

export interface HttpOptions<Request> {
  /** The part of the path before the volume's name, such as `/files`. */
  readonly prefix?: string | undefined;
  /** For a service whose addresses are not /VOLUME/PATH. It takes the place of the mapping and its checks on paths. */
  needs?(request: Request): { volume: string; permission: Permission | readonly Permission[] };
  /** Further values for the conditions in policy documents. */
  context?(request: Request): RequestContext;
}

/** What a request that has been let in may do. */
export interface Access extends StorageAccess {
  readonly identity: string;
  /** Aborted with an AccessLostError when the access goes. The response is then destroyed. */
  readonly signal: AbortSignal;
}

export type Middleware = (request: IncomingMessage, response: ServerResponse, next: () => void) => void;

// As much of fastify as the hook needs, so that a service without it need not have its types.
export interface FastifyRequestLike {
  readonly raw: IncomingMessage;
}
interface FastifyReplyLike {
  readonly raw: ServerResponse;
  code(status: number): unknown;
  headers(values: Record<string, string>): unknown;
  send(body: string): unknown;
}
export type FastifyHook<Request> = (request: Request, reply: FastifyReplyLike, done: () => void) => void;

interface Refused {
  readonly status: number;
  readonly headers: Record<string, string>;
  readonly body: string;
}

const admitted = new WeakMap<IncomingMessage, Access>();

/** For a request that the middleware or the fastify hook has let in. */
export function accessOf(request: IncomingMessage | FastifyRequestLike): Access {
  const access = admitted.get('raw' in request ? request.raw : request);
  if (!access) throw new Error('this request has not passed the guard');
  return access;
}

/** RFC 9457, like the API's own. */
function refused(status: number, code: string, detail: string): Refused {
  const body = JSON.stringify({ type: 'about:blank', title: STATUS_CODES[status], status, code, detail });
  const headers = { 'content-type': 'application/problem+json; charset=utf-8' };
  return { status, body, headers: status === 503 ? { ...headers, 'retry-after': '1' } : headers };
}

function wantedBy<Request>(request: Request, raw: IncomingMessage, options: HttpOptions<Request>): StorageAccess {
  if (options.needs) {
    const { volume, permission } = options.needs(request);
    return { volume, permissions: [permission].flat(), path: [] };
  }
  const { method = '', url: target = '', headers } = raw;
  return readStorageRequest({ method, target, headers, prefix: options.prefix });
}

/** Gives the refusal to send, if there is one. It never rejects. */
export function doorkeeper<Request>(begin: Begin, options: HttpOptions<Request>, report: (error: unknown) => void) {
  return async (request: Request, raw: IncomingMessage, response: ServerResponse): Promise<Refused | undefined> => {
    try {
      const wanted = wantedBy(request, raw, options);
      const transfer = await begin(raw.socket, wanted.volume, wanted.permissions, options.context?.(request));
      const { allowed, reason, identity = '', signal, end } = transfer;
      if (reason === 'AUTHORITY_UNAVAILABLE')
        return refused(503, reason, 'access cannot be checked; try again shortly');
      if (!allowed) return refused(statusOfDenial(reason), reason, 'access is refused');
      response.once('close', end);
      signal.addEventListener('abort', () => response.destroy());
      admitted.set(raw, { ...wanted, identity, signal });
      return undefined;
    } catch (error) {
      if (error instanceof StorageRequestError) return refused(403, error.code, error.message);
      report(error);
      return refused(500, 'INTERNAL_ERROR', 'the service could not tell what access the request needs');
    }
  };
}

type Doorkeeper<Request> = ReturnType<typeof doorkeeper<Request>>;

export function asMiddleware(admit: Doorkeeper<IncomingMessage>): Middleware {
  return (request, response, next) =>
    void admit(request, request, response).then((refusal) => {
      if (refusal) response.writeHead(refusal.status, refusal.headers).end(refusal.body);
      else next();
    });
}

/** With a callback, because fastify goes on to the handler after an async hook whose reply is still being sent. */
export function asFastifyHook<Request extends FastifyRequestLike>(admit: Doorkeeper<Request>): FastifyHook<Request> {
  return (request, reply, done) =>
    void admit(request, request.raw, reply.raw).then((refusal) => {
      if (!refusal) return done();
      reply.code(refusal.status);
      reply.headers(refusal.headers);
      reply.send(refusal.body);
    });
}
