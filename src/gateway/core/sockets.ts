import { once } from 'node:events';
import { connect, type NetConnectOpts, type Server, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { type Endpoint, type HostPort, showEndpoint } from './addresses.js';
import { reusedBuffers } from './read-buffers.js';

/** Keep-alive probes find a peer that has vanished, also on connections that may be idle for ever. */
export const SOCKET_OPTIONS = { noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 } as const;

/** The storage behind the gateway is away, or does not keep to its protocol. */
export class BackendError extends Error {
  override readonly name = 'BackendError';
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

/**
 * Ends a connection by a TCP reset. Unlike a close, that discards what the kernel has not yet sent, and the peer cannot
 * take it for the end of the data.
 */
export function reset(socket: Socket): void {
  if (socket.destroyed) return;
  // libuv cannot reset a socket that it is shutting down, and Node resets only plain TCP.
  const isPlainTcp = socket.remotePort !== undefined && !('encrypted' in socket);
  if (isPlainTcp && !socket.writableEnded) socket.resetAndDestroy();
  else socket.destroy();
}

/** A socket that reads into buffers which are used again. */
export function connectForBulk(options: NetConnectOpts): Socket {
  const socket: Socket = connect({ ...options, onread: reusedBuffers((chunk) => socket.push(chunk)) });
  return socket;
}

/** Connects to a backend. The connection is reset when `signal` is aborted. */
export async function dial(endpoint: Endpoint, signal: AbortSignal): Promise<Socket> {
  signal.throwIfAborted();
  const socket = connectForBulk({ ...endpoint, ...SOCKET_OPTIONS, allowHalfOpen: true });
  const cut = () => reset(socket);
  signal.addEventListener('abort', cut);
  socket.on('error', () => {}).once('close', () => signal.removeEventListener('abort', cut));
  try {
    await once(socket, 'connect', { signal });
    return socket;
  } catch (error) {
    throw new BackendError(
      `cannot reach ${showEndpoint(endpoint)}: ${signal.aborted ? 'no answer' : messageOf(error)}`,
    );
  }
}

export async function listen(server: Server, address: HostPort): Promise<void> {
  try {
    await once(server.listen({ ...address, backlog: 1024 }), 'listening');
  } catch (error) {
    throw new Error(`cannot listen on ${showEndpoint(address)}: ${messageOf(error)}`);
  }
}

export function closed(socket: Duplex): Promise<void> {
  return new Promise((resolve) => (socket.closed ? resolve() : socket.once('close', () => resolve())));
}
