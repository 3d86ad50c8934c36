import type { Socket } from 'node:net';
import { addressOf, networkOf } from '../../core/plugin/address.js';

/** About what TLS and the largest headers take. */
export const CONNECTION_BYTES = 65_536;
/** A network that holds more than this share of the budget makes room before any other. */
const FAIR_SHARE = 1 / 8;

/** What one connection holds. Once it has left or been closed, neither does anything. */
export interface Account {
  charge(bytes: number): void;
  leave(): void;
}

interface UnauthenticatedConnection extends Account {
  /** The TLS one, once there is a request. */
  socket: Socket;
}

interface Network {
  bytes: number;
  /** Oldest first. */
  readonly members: Set<UnauthenticatedConnection>;
}

/** The same for a TCP socket and for the TLS socket on top of it. */
const peerOf = ({ remoteAddress, remotePort, localAddress }: Socket) =>
  `${remoteAddress} ${remotePort} ${localAddress}`;

/**
 * Gives a function that finds or opens a connection's account. Together they hold at most `budget` bytes, beyond which
 * the oldest is closed: turning the newest away would let idle connections lock everybody out.
 */
export function unauthenticatedMemory(budget: number): (socket: Socket) => Account {
  const connections = new Map<string, UnauthenticatedConnection>();
  const networks = new Map<string, Network>();
  const greedy = new Set<Network>();
  let used = 0;

  function makeRoom(): void {
    while (used > budget) {
      const [network] = greedy;
      const [oldest] = network?.members ?? connections.values();
      if (!oldest) return;
      oldest.leave();
      oldest.socket.destroy();
    }
  }

  function open(peer: string, socket: Socket): UnauthenticatedConnection {
    const name = networkOf(addressOf(socket));
    const network = networks.get(name) ?? { bytes: 0, members: new Set() };
    let charged = 0;
    const add = (bytes: number) => {
      charged += bytes;
      used += bytes;
      network.bytes += bytes;
      if (network.bytes > budget * FAIR_SHARE) greedy.add(network);
      else greedy.delete(network);
    };
    const connection: UnauthenticatedConnection = {
      socket,
      charge(bytes) {
        if (!network.members.has(connection)) return;
        add(bytes);
        makeRoom();
      },
      leave() {
        if (!network.members.delete(connection)) return;
        add(-charged);
        connections.delete(peer);
        socket.off('close', connection.leave);
        if (network.members.size === 0) networks.delete(name);
      },
    };
    network.members.add(connection);
    networks.set(name, network);
    connections.set(peer, connection);
    socket.on('close', connection.leave);
    connection.charge(CONNECTION_BYTES);
    return connection;
  }

  return (socket) => {
    const peer = peerOf(socket);
    const connection = connections.get(peer) ?? open(peer, socket);
    connection.socket = socket;
    return connection;
  };
}
