import type { Socket } from 'node:net';
import type { GuardReason, Judge } from './decision.js';
import { hasLostAddress, type Peer, readPeer } from './peer.js';
import type { Review } from './transfer.js';

export interface Connection {
  readonly peer: Peer;
  readonly reviews: Set<Review>;
  /** Until it is first allowed something, a new connection is left a moment in which to be told why it is refused. */
  sparedUntil: number;
}

const SPARED_MS = 1000;
const SHORTEST_PAUSE_MS = 50;

function cutAll({ reviews }: Connection, reason: GuardReason): void {
  for (const review of reviews) review.cut(reason);
}

/**
 * The open connections of known clients. Closes those whose status no longer allows access, and reviews their
 * transfers.
 */
export class Connections {
  readonly #open = new Map<Socket, Connection>();
  #timer: NodeJS.Timeout | undefined;
  #hurried = false;
  #reviewing = false;
  #stopped = false;

  constructor(
    private readonly judge: Judge,
    private readonly everyMs: number,
  ) {
    this.#schedule();
  }

  /** Reads the client's certificate once for each connection. Undefined if it has none, or has gone. */
  of(socket: Socket): Connection | undefined {
    const known = this.#open.get(socket);
    if (known || socket.destroyed) return known;
    // What it sent before may still be served, and would escape a Deny on its address.
    if (hasLostAddress(socket)) return void socket.destroy();
    const peer = readPeer(socket);
    if (!peer) return undefined;
    const connection = { peer, reviews: new Set<Review>(), sparedUntil: performance.now() + SPARED_MS };
    this.#open.set(socket, connection);
    socket.once('close', () => {
      this.#open.delete(socket);
      cutAll(connection, 'CONNECTION_CLOSED');
    });
    return connection;
  }

  /** Something has changed, so the next review is brought forward. */
  hurry(): void {
    if (this.#hurried) return;
    this.#hurried = true;
    if (!this.#reviewing) this.#schedule();
  }

  /** Cuts at once each transfer that a change has forbidden. Idle connections wait for the review. */
  decideAgain(): void {
    for (const { reviews } of this.#open.values()) for (const review of reviews) review.decideAgain();
    this.hurry();
  }

  /** Nothing will review the transfers any more, so they are cut. */
  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
    for (const connection of this.#open.values()) cutAll(connection, 'AUTHORITY_UNAVAILABLE');
  }

  #schedule(): void {
    clearTimeout(this.#timer);
    if (this.#stopped) return;
    const pauseMs = this.#hurried ? Math.min(SHORTEST_PAUSE_MS, this.everyMs) : this.everyMs;
    this.#timer = setTimeout(() => void this.#review(), pauseMs).unref();
  }

  async #review(): Promise<void> {
    this.#hurried = false;
    this.#reviewing = true;
    const open = [...this.#open];
    const repeats = open.flatMap(([, { reviews }]) => [...reviews].map((review) => review.repeat()));
    // A certificate that may just be too new is left for a later review.
    const judged = open.filter(([, { peer }]) => !this.judge.catchUpFor?.(peer));
    const faults = await this.judge.faults([...new Set(judged.map(([, { peer }]) => peer.hash))]);
    for (const [socket, connection] of judged) {
      const fault = faults.get(connection.peer.hash);
      if (!fault || performance.now() < connection.sparedUntil) continue;
      cutAll(connection, fault);
      socket.destroy();
    }
    await Promise.all(repeats);
    this.#reviewing = false;
    this.#schedule();
  }
}
