import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { SecureContextOptions, Server, TlsOptions } from 'node:tls';
import type { RequestContext } from '../../policy/documents/statement.js';
import { PERMISSIONS, type Permission } from '../../policy/model/records.js';
import { ApiError, type Client } from '../client/index.js';
import { Connections } from './connections.js';
import { contextWith, deny, type GuardDecision, type Judge, type Question } from './decision.js';
import {
  asFastifyHook,
  asMiddleware,
  type Begin,
  doorkeeper,
  type FastifyHook,
  type FastifyRequestLike,
  type HttpOptions,
  type Middleware,
} from './http.js';
import { localJudge, synchronousJudge } from './local.js';
import { type GuardOptions, modeOf, timingOf } from './options.js';
import type { Peer } from './peer.js';
import { strictJudge } from './strict.js';
import { decideAll, Review, refusedTransfer } from './transfer.js';
import { troubleWith } from './trouble.js';
import { openTrust } from './trust.js';

export interface Guard {
  /** For `https.createServer`, `tls.createServer` or fastify's `https`. */
  tlsOptions(): TlsOptions;
  /**
   * Keeps a server's certificate and trust bundle current, and watches its connections from their handshake on. Node
   * forgets the server's other context options, such as `ciphers`, at each change, so give those again as `keep`.
   */
  attach<S extends Server>(server: S, keep?: SecureContextOptions): S;
  /** May the client on this connection do this to that volume? Whatever goes wrong gives a denial. */
  authorize(socket: Socket, volume: string, permission: Permission, context?: RequestContext): Promise<GuardDecision>;
  /** Like `authorize`, for work that lasts: the transfer's signal tells when its access has gone. */
  readonly begin: Begin;
  /** For node:http and Express. It answers refusals itself, and calls `next` only for an allow. */
  middleware(options?: HttpOptions<IncomingMessage>): Middleware;
  /** The same, for fastify's `onRequest`. */
  fastifyHook<Request extends FastifyRequestLike>(options?: HttpOptions<Request>): FastifyHook<Request>;
  /** For a readiness probe. False once it is closed, and in the local modes while it loads or has no lease. */
  isReady(): boolean;
  /** Calls certgate as the service, with the certificate and the trust bundle that the guard keeps current. */
  readonly client: Client;
  /** From then on everything is denied. */
  close(): Promise<void>;
}

const JUDGES = { strict: strictJudge, local: localJudge, synchronous: synchronousJudge };
const LONGEST_REVIEW_PAUSE_MS = 500;

function questionOf(peer: Peer, volume: string, permission: Permission, given?: RequestContext): Question | undefined {
  const context = given ? contextWith(peer, given) : peer.context;
  return context && PERMISSIONS.includes(permission) ? { volume, permission, context } : undefined;
}

/**
 * Resolves after the first try to reach certgate, and rejects if a file is unusable or the service is refused. If
 * certgate is merely away, the guard denies until it is back.
 */
export async function createGuard(options: GuardOptions): Promise<Guard> {
  const { mode, volumeGroups } = modeOf(options);
  const timing = timingOf(options);
  const closer = new AbortController();
  const closing = closer.signal;
  const trust = await openTrust(options, timing, closing);
  const { client } = trust;
  const trouble = troubleWith(mode === 'strict' ? 'check access' : 'follow the changes', options, closing);
  const deadlineMs = timing.timeoutMs * [options.url].flat().length;
  const judge: Judge = JUDGES[mode]({
    ...timing,
    client,
    trouble,
    deadlineMs,
    volumeGroups,
    closing,
    changed: (restricting) => (restricting && mode === 'synchronous' ? connections.decideAgain() : connections.hurry()),
    warn: (error) => troubleWith('follow each of the volume groups', options, closing).report(error),
  });
  const connections = new Connections(judge, Math.min(LONGEST_REVIEW_PAUSE_MS, timing.leaseMs / 10));
  const servers = new Map<Server, SecureContextOptions>();
  const update = (server: Server) => server.setSecureContext({ ...trust.tlsOptions(), ...servers.get(server) });

  const authorize: Guard['authorize'] = async (socket, volume, permission, context) => {
    const connection = connections.of(socket);
    if (!connection) return deny(socket.destroyed ? 'CONNECTION_CLOSED' : 'NO_CERTIFICATE');
    const question = questionOf(connection.peer, volume, permission, context);
    if (!question) return deny('EVALUATION_ERROR');
    const catchingUp = judge.catchUpFor?.(connection.peer);
    if (catchingUp && !(await catchingUp)) return deny('AUTHORITY_UNAVAILABLE');
    const answer = judge.decide(connection.peer, question);
    const decision = answer instanceof Promise ? await answer : answer;
    if (decision.allowed) connection.sparedUntil = 0;
    return decision;
  };

  const begin: Begin = async (socket, volume, permissions, context) => {
    const connection = connections.of(socket);
    if (!connection) return refusedTransfer(deny(socket.destroyed ? 'CONNECTION_CLOSED' : 'NO_CERTIFICATE'));
    const { peer, reviews } = connection;
    const questions = [permissions].flat().map((permission) => questionOf(peer, volume, permission, context));
    if (!questions.every((question) => question !== undefined)) return refusedTransfer(deny('EVALUATION_ERROR'));
    const catchingUp = judge.catchUpFor?.(peer);
    if (catchingUp && !(await catchingUp)) return refusedTransfer(deny('AUTHORITY_UNAVAILABLE'));
    const askedAt = performance.now();
    // In the local modes nothing is awaited from here on, so no change comes between the decision and its review.
    const answer = decideAll(judge, peer, questions);
    const decision = answer instanceof Promise ? await answer : answer;
    if (!decision.allowed) return refusedTransfer(decision);
    if (socket.destroyed) return refusedTransfer(deny('CONNECTION_CLOSED'));
    connection.sparedUntil = 0;
    const review = new Review(judge, peer, questions, reviews, askedAt);
    return { ...decision, signal: review.signal, isAllowed: () => review.isAllowed(), end: () => review.end() };
  };

  const close = async () => {
    closer.abort();
    connections.stop();
    await judge.stop?.();
    await client.close();
  };

  try {
    await judge.start();
  } catch (error) {
    if (error instanceof ApiError && error.status < 500) throw await close().then(() => error);
    trouble.report(error);
  }
  await trust.follow(() => [...servers.keys()].forEach(update));

  const report = (error: unknown) => troubleWith('map a request to a volume', options, closing).report(error);
  return {
    tlsOptions: trust.tlsOptions,
    attach(server, keep = {}) {
      if (options.server) {
        servers.set(server, keep);
        update(server);
      }
      return server.on('secureConnection', (socket) => connections.of(socket));
    },
    authorize,
    begin,
    isReady() {
      const now = performance.now();
      return !closing.aborted && judge.goodUntil(now) > now;
    },
    client,
    middleware: (given = {}) => asMiddleware(doorkeeper(begin, given, report)),
    fastifyHook: (given = {}) => asFastifyHook(doorkeeper(begin, given, report)),
    close,
  };
}
