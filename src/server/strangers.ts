import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { addressOf, networkOf } from './address.js';
import { takeTurns } from './turns.js';

/** About what TLS and the largest headers take. */
const CONNECTION_BYTES = 65_536;
/** What a Buffer takes besides its bytes, which counts when a body comes a byte at a time. */
const CHUNK_BYTES = 256;
const REQUESTS_PER_TURN = 2;
const MOST_PIPELINED = 16;

const known = new WeakSet<Socket>();

/** Notes whether the latest request on a connection came from an identity in good standing. */
export function setKnown(socket: Socket, isKnown: boolean): void {
  if (isKnown) known.add(socket);
  else known.delete(socket);
}

/** The same for a TCP socket and for the TLS socket on top of it. */
const peerOf = ({ remoteAddress, remotePort }: Socket) => `${remoteAddress} ${remotePort}`;

/** Node reads on while a reply is awaited, so a client that never waits could otherwise queue without end. */
function pipeliningLimit(): (socket: Socket, response: ServerResponse) => boolean {
  const queued = new WeakMap<Socket, number>();
  const count = (socket: Socket, step: number) => queued.set(socket, (queued.get(socket) ?? 0) + step).get(socket) ?? 0;
  return (socket, response) => {
    // Only a reply that is behind another has no socket yet.
    if (response.socket) return true;
    response.once('socket', () => count(socket, -1));
    return count(socket, 1) <= MOST_PIPELINED;
  };
}

export interface Gate {
  readonly onConnection: (socket: Socket) => void;
  readonly onRequest: RequestListener;
}

/**
 * Keeps connections that have not authenticated from crowding out those that have. Their requests are served a few in
 * each turn of the event loop, by network in rotation. Together they hold at most `budget` bytes, beyond which the oldest
 * is closed: turning the newest away would let idle connections lock everybody out.
 */
export function strangerGate(budget: number, serve: RequestListener): Gate {
  /** Oldest first. `socket` is the TLS one once there is a request. Those that become known are dropped in their turn. */
  const strangers = new Map<string, { socket: Socket; bytes: number }>();
  let arrivals = 0;
  // Node accepts one connection in each turn, so in a rush each first request would get a revision read of its own.
  const inTurn = takeTurns(REQUESTS_PER_TURN, () => {
    const rush = arrivals > 0;
    arrivals = 0;
    return rush;
  });
  const mayQueue = pipeliningLimit();
  let used = 0;

  function forget(peer: string): void {
    used -= strangers.get(peer)?.bytes ?? 0;
    strangers.delete(peer);
  }

  /** Gives a function that adds to what the connection holds. */
  function enter(socket: Socket): (bytes: number) => void {
    const peer = peerOf(socket);
    const stranger = strangers.get(peer) ?? { socket, bytes: 0 };
    const charge = (bytes: number) => {
      if (strangers.get(peer) !== stranger) return;
      stranger.bytes += bytes;
      used += bytes;
      for (const [oldest, { socket }] of strangers) {
        if (used <= budget) return;
        forget(oldest);
        if (!known.has(socket)) socket.destroy();
      }
    };
    stranger.socket = socket;
    if (!strangers.has(peer)) {
      strangers.set(peer, stranger);
      socket.once('close', () => strangers.get(peer) === stranger && forget(peer));
      charge(CONNECTION_BYTES);
    }
    return charge;
  }

  function serveStranger(request: IncomingMessage, response: ServerResponse, address: string): void {
    const charge = enter(request.socket);
    let held = 0;
    const hold = (bytes: number) => {
      held += bytes;
      charge(bytes);
    };
    if (!response.socket) hold(CONNECTION_BYTES);
    // The body counts as it arrives, which is before anybody reads it.
    const push = request.push.bind(request);
    request.push = (chunk: Buffer | null) => {
      if (chunk) hold(chunk.length + CHUNK_BYTES);
      return push(chunk);
    };
    response.once('close', () => charge(-held));
    const withdraw = inTurn(networkOf(address), () => serve(request, response));
    request.once('close', withdraw);
  }

  return {
    onConnection(socket) {
      arrivals++;
      enter(socket);
    },
    onRequest(request, response) {
      const { socket } = request;
      // A connection that was reset has no address, and would pass every Deny that names one.
      const address = addressOf(socket);
      if (address === null || !mayQueue(socket, response)) socket.destroy();
      else if (known.has(socket)) serve(request, response);
      else serveStranger(request, response, address);
    },
  };
}
