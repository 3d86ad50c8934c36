import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { tooMany } from '../../core/errors/refusal.js';
import { addressOf, networkOf } from '../../core/plugin/address.js';
import { createScheduler } from './scheduler.js';
import { type Account, CONNECTION_BYTES, unauthenticatedMemory } from './unauthenticated-memory.js';

/** What a Buffer takes besides its bytes, which counts when a body comes a byte at a time. */
const CHUNK_BYTES = 256;
const REQUESTS_PER_TICK = 2;
const MOST_PIPELINED = 16;

const known = new WeakSet<Socket>();
const accounts = new WeakMap<Socket, Account>();

/** Notes whether the latest request on a connection came from an active identity. */
export function setKnown(socket: Socket, isKnown: boolean): void {
  if (!isKnown) known.delete(socket);
  else if (!known.has(socket)) {
    known.add(socket);
    accounts.get(socket)?.leave();
  }
}

/**
 * Gives a function that runs `wait` for a request. A request stays in memory until then even if its sender hangs up,
 * where closing connections frees nothing, so unauthenticated requests beyond `budget` bytes are turned away.
 */
export function boundedWait(
  budget: number,
  wait: () => Promise<void>,
): (socket: Socket, body: Buffer) => Promise<void> {
  let charged = 0;
  return (socket, body) => {
    if (known.has(socket)) return wait();
    const length = body.length + CONNECTION_BYTES;
    if (charged + length > budget) throw tooMany('BUSY', 'too many requests are waiting', { retryAfterSeconds: 1 });
    charged += length;
    return wait().finally(() => {
      charged -= length;
    });
  };
}

/** What Node's HTTP parser takes for "the rest is another protocol". */
const STOP_PARSING = 2;

/** Node would still make a request of all else in the same read, which can be thousands, and has no API to stop it. */
function cutOff(socket: Socket): void {
  Reflect.set(Object(Reflect.get(socket, 'parser')), 'onIncoming', () => STOP_PARSING);
  socket.destroy();
}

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

const withdrawals = new WeakMap<Socket, Set<() => void>>();

/** The functions that withdraw a connection's requests from the scheduler. They are called when it closes. */
function waitingOn(socket: Socket): Set<() => void> {
  const found = withdrawals.get(socket);
  if (found) return found;
  const waiting = new Set<() => void>();
  withdrawals.set(socket, waiting);
  socket.once('close', () => {
    for (const withdraw of waiting) withdraw();
  });
  return waiting;
}

export interface Gate {
  readonly onConnection: (socket: Socket) => void;
  readonly onRequest: RequestListener;
}

/**
 * Keeps connections that have not authenticated from crowding out those that have. Their requests are served a few in
 * each tick of the event loop, by network in rotation. Together they hold at most `budget` bytes.
 */
export function unauthenticatedGate(budget: number, serve: RequestListener): Gate {
  const accountOf = unauthenticatedMemory(budget);
  let arrivals = 0;
  // Node accepts one connection in each tick, so in a rush each first request would get a revision read of its own.
  const schedule = createScheduler(REQUESTS_PER_TICK, () => {
    const rush = arrivals > 0;
    arrivals = 0;
    return rush;
  });
  const mayQueue = pipeliningLimit();

  function serveUnauthenticated(request: IncomingMessage, response: ServerResponse, address: string): void {
    const account = accountOf(request.socket);
    accounts.set(request.socket, account);
    let charged = 0;
    const charge = (bytes: number) => {
      charged += bytes;
      account.charge(bytes);
    };
    if (!response.socket) charge(CONNECTION_BYTES);
    // The body counts as it arrives, which is before anybody reads it.
    const push = request.push.bind(request);
    request.push = (chunk: Buffer | null) => {
      if (chunk) charge(chunk.length + CHUNK_BYTES);
      return push(chunk);
    };
    response.once('close', () => account.charge(-charged));
    // Not the request's own close, which never comes once a later request on the connection has asked for an upgrade.
    const waiting = waitingOn(request.socket);
    const withdraw = schedule(networkOf(address), () => {
      waiting.delete(withdraw);
      serve(request, response);
    });
    waiting.add(withdraw);
  }

  return {
    onConnection(socket) {
      arrivals++;
      accountOf(socket);
    },
    onRequest(request, response) {
      const { socket } = request;
      // A connection that was reset has no address, and would pass every Deny that names one.
      const address = addressOf(socket);
      if (address === null || socket.destroyed || !mayQueue(socket, response)) cutOff(socket);
      else if (known.has(socket)) serve(request, response);
      else serveUnauthenticated(request, response, address);
    },
  };
}
