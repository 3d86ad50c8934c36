import type { Socket } from 'node:net';
import { Connection } from './connection.js';
import type { Handshakes } from './handshakes.js';
import type { ListenerReport } from './report.js';
import { closed } from './sockets.js';

export interface Limits {
  readonly connections: number;
  readonly handshakes: number;
  readonly handshakeSeconds: number;
  readonly drainSeconds: number;
}

/** What the connections of one listener share. */
export interface Entrance {
  readonly report: ListenerReport;
  /** 0 for no limit. */
  idleSeconds(): number;
}

interface Entry {
  readonly entrance: Entrance;
  /** The traffic that the metrics have been told of, and when it last grew. */
  received: number;
  sent: number;
  activeAt: number;
}

const SWEEP_MS = 500;

/** All open connections, held to the limits on their number, their handshakes and their idle time. */
export class Connections {
  readonly #open = new Map<Connection, Entry>();
  /** Those that have not yet been allowed anything, by address, oldest first. */
  readonly #unadmitted = new Map<string, Set<Connection>>();
  #unadmittedCount = 0;
  readonly #sweeper = setInterval(() => this.sweep(), SWEEP_MS).unref();

  constructor(
    private readonly handshakes: Handshakes,
    private readonly limits: () => Limits,
  ) {}

  /** Undefined if the connection was turned away. */
  accept(socket: Socket, entrance: Entrance): Connection | undefined {
    const limits = this.limits();
    const { report } = entrance;
    const connection = new Connection(socket, {
      handshakes: this.handshakes,
      admitted: () => this.#forget(connection),
    });
    const entry = { entrance, received: 0, sent: 0, activeAt: performance.now() };
    const isFull = this.#open.size >= limits.connections;
    report.opened();
    socket.once('close', () => {
      this.#open.delete(connection);
      this.#forget(connection);
      this.#count(connection, entry);
      report.closed(connection.cutFor);
    });
    const hasRoom = (!isFull && this.#unadmittedCount < limits.handshakes) || this.#makeRoom();
    if (!hasRoom) return void connection.cut('TOO_MANY_CONNECTIONS');
    this.#open.set(connection, entry);
    const fromAddress = this.#unadmitted.get(connection.address) ?? new Set();
    this.#unadmitted.set(connection.address, fromAddress.add(connection));
    this.#unadmittedCount++;
    connection.admitWithin(limits.handshakeSeconds * 1000);
    return connection;
  }

  /** Brings the metrics up to date, and cuts the connections that have been idle for too long. */
  sweep(): void {
    const now = performance.now();
    for (const [connection, entry] of this.#open) {
      if (this.#count(connection, entry)) entry.activeAt = now;
      const idleMs = entry.entrance.idleSeconds() * 1000;
      if (idleMs > 0 && now - entry.activeAt > idleMs) connection.cut('IDLE_TIMEOUT');
    }
  }

  /** Lets busy connections finish, until `deadline` is aborted. */
  async drain(deadline: AbortSignal): Promise<void> {
    const open = [...this.#open.keys()];
    for (const connection of open) if (!connection.busy) connection.close();
    deadline.addEventListener('abort', () => {
      for (const connection of open) connection.cut('GATEWAY_STOPPING');
    });
    await Promise.all(open.map(({ socket }) => closed(socket)));
    clearInterval(this.#sweeper);
  }

  /** The address with the most handshakes loses its oldest, so that a flood from one place displaces only itself. */
  #makeRoom(): boolean {
    let most = new Set<Connection>();
    for (const fromAddress of this.#unadmitted.values()) if (fromAddress.size > most.size) most = fromAddress;
    const [oldest] = most;
    if (!oldest) return false;
    this.#forget(oldest);
    this.#open.delete(oldest);
    oldest.cut('TOO_MANY_HANDSHAKES');
    return true;
  }

  #forget(connection: Connection): void {
    const fromAddress = this.#unadmitted.get(connection.address);
    if (fromAddress?.delete(connection)) this.#unadmittedCount--;
    if (fromAddress?.size === 0) this.#unadmitted.delete(connection.address);
  }

  /** Says whether any bytes have moved since the last time. */
  #count(connection: Connection, entry: Entry): boolean {
    const { received, sent } = connection.traffic();
    if (received === entry.received && sent === entry.sent) return false;
    entry.entrance.report.carried(received - entry.received, sent - entry.sent);
    Object.assign(entry, { received, sent });
    return true;
  }
}
