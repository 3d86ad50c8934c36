import type { ClientRequest } from 'node:http';
import { Agent, request as httpsRequest } from 'node:https';
import type { TLSSocket } from 'node:tls';
import { type OpenPool, POOL_FAULTS, type ReplyHandler } from './pool.js';

/** Shorter than servers wait, so that no request is written to a connection that the other side is closing. */
const IDLE_MS = 4000;

const poolFault = (code: string, message: string) => Object.assign(new Error(message), { code });

/** Writes the request only once the handshake is over, so that a failure before then is sure to have sent nothing. */
function drive(request: ClientRequest, body: string | undefined, handler: ReplyHandler, connectMs: number): void {
  const sending = { abort: (reason: Error) => void request.destroy(reason) };
  const fail = (error: Error) => handler.onResponseError(sending, error);
  const write = () => {
    handler.onRequestStart(sending);
    if (!request.destroyed) request.end(body);
  };
  request.on('error', fail);
  request.once('socket', (socket) => {
    if ((socket as TLSSocket).authorized) return write();
    const giveUp = () => sending.abort(poolFault(POOL_FAULTS.connectTimeout, `no connection after ${connectMs} ms`));
    const timer = setTimeout(giveUp, connectMs).unref();
    socket.once('secureConnect', () => {
      clearTimeout(timer);
      write();
    });
  });
  request.once('response', (reply) => {
    handler.onResponseStart(sending, reply.statusCode ?? 0, reply.headers);
    reply.on('data', (chunk: Buffer) => handler.onResponseData(sending, chunk));
    reply.on('end', () => handler.onResponseEnd()).on('error', fail);
  });
}

/**
 * A pool on node:https, for the command. undici makes each call cheaper, but loading it and compiling its parser take
 * longer than all the rest of a command that makes only a few.
 */
export const openHttpsPool: OpenPool = (origin, { connect: { timeout: connectMs, ...tls }, connections }) => {
  const agent = new Agent({ ...tls, keepAlive: true, maxSockets: connections, timeout: IDLE_MS });
  const underWay = new Set<ClientRequest>();
  let closed: (() => void) | undefined;

  function closeIfIdle(): void {
    if (!closed || underWay.size > 0) return;
    agent.destroy();
    closed();
  }

  return {
    dispatch({ method, path, body, headers }, handler) {
      // Node would leave the length out of a DELETE.
      const length = body !== undefined && { 'content-length': Buffer.byteLength(body) };
      try {
        const request = httpsRequest(origin, { agent, method, path, headers: { ...headers, ...length } });
        underWay.add(request);
        request.once('close', () => {
          underWay.delete(request);
          closeIfIdle();
        });
        drive(request, body, handler, connectMs);
      } catch (error) {
        handler.onResponseError({ abort() {} }, error as Error);
      }
    },
    close(whenClosed) {
      closed = whenClosed;
      closeIfIdle();
    },
    async destroy() {
      for (const request of underWay) request.destroy(poolFault(POOL_FAULTS.destroyed, 'the client has been closed'));
      agent.destroy();
    },
  };
};
