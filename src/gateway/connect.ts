import { once } from 'node:events';
import { type AddressInfo, createServer, isIP, type Socket } from 'node:net';
import { checkServerIdentity, connect, type SecureContext } from 'node:tls';
import { type HostPort, showEndpoint } from './core/addresses.js';
import { relay } from './core/relay.js';
import { closed, dial, listen, messageOf, reset, SOCKET_OPTIONS } from './core/sockets.js';

export interface TunnelOptions {
  readonly gateway: HostPort;
  /** The name or address that the gateway's certificate must have. */
  readonly serverName: string;
  readonly listen: HostPort;
  /** Asked for each connection, so that it can follow renewals. */
  credentials(): SecureContext;
  /** Told why a connection failed. */
  warn(message: string): void;
}

export interface Tunnel {
  readonly address: HostPort;
  /** Cuts the open connections too. */
  close(): void;
}

const HANDSHAKE_MS = 15_000;

/** The client's end of a TCP listener: takes plain connections, and carries each to the gateway over mutual TLS. */
export async function openTunnel(options: TunnelOptions): Promise<Tunnel> {
  const { gateway, serverName, credentials, warn } = options;
  const open = new Set<() => void>();

  async function carry(local: Socket): Promise<void> {
    const failed = new AbortController();
    const cut = () => {
      reset(local);
      failed.abort();
    };
    open.add(cut);
    const timer = setTimeout(cut, HANDSHAKE_MS);
    try {
      const secureContext = credentials();
      const socket = await dial(gateway, failed.signal);
      const remote = connect({
        socket,
        secureContext,
        // RFC 6066 section 3 allows no address here.
        ...(!isIP(serverName) && { servername: serverName }),
        checkServerIdentity: (_host, certificate) => checkServerIdentity(serverName, certificate),
        // Unless it is stated, NODE_TLS_REJECT_UNAUTHORIZED=0 would let anyone answer in the gateway's name.
        rejectUnauthorized: true,
      }).on('error', () => {});
      await once(remote, 'secureConnect', { signal: failed.signal });
      clearTimeout(timer);
      remote.once('error', (error) => {
        const advice = "`certgate access check` says whether you have access, and the gateway's log says the rest";
        if (!failed.signal.aborted) warn(`the gateway ended a connection (${error.message.trim()}); ${advice}`);
      });
      await relay(local, remote, cut);
    } catch (error) {
      const why = failed.signal.aborted ? 'no answer' : messageOf(error).trim();
      warn(`no connection to ${showEndpoint(gateway)}: ${why}`);
      cut();
    }
    clearTimeout(timer);
    await closed(local);
    open.delete(cut);
  }

  const server = createServer({ ...SOCKET_OPTIONS, allowHalfOpen: true, pauseOnConnect: true }, (local) => {
    void carry(local.on('error', () => {}));
  });
  await listen(server, options.listen);
  server.on('error', (error) => warn(error.message));
  const { address: host, port } = server.address() as AddressInfo;
  return {
    address: { host, port },
    close() {
      server.close();
      for (const cut of open) cut();
    },
  };
}
