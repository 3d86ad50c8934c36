import { createServer, type Server } from 'node:net';
import type { ListenerSettings } from './config.js';
import type { Adapter, Host } from './core/adapter.js';
import { showEndpoint } from './core/addresses.js';
import type { Connections } from './core/connections.js';
import type { Reports } from './core/report.js';
import { listen, SOCKET_OPTIONS } from './core/sockets.js';
import { nbdAdapter } from './nbd/adapter.js';
import { s3Adapter } from './s3/adapter.js';
import { tcpAdapter } from './tcp.js';

type SettingsOf<Protocol> = Extract<ListenerSettings, { protocol: Protocol }>;

const ADAPTERS: { [Protocol in ListenerSettings['protocol']]: (host: Host<SettingsOf<Protocol>>) => Adapter } = {
  tcp: tcpAdapter,
  nbd: nbdAdapter,
  s3: s3Adapter,
};

export interface Shared extends Pick<Host<unknown>, 'guard' | 'signers' | 'handshakeMs'> {
  readonly connections: Connections;
  readonly reports: Reports;
}

/** A reload keeps a listener, and its socket, for as long as this stays the same. */
export const nameOfListener = ({ protocol, listen }: ListenerSettings): string => `${protocol} ${showEndpoint(listen)}`;

/** One port, with the adapter of its protocol. */
export class Listener {
  readonly #server: Server;

  constructor(
    /** May be replaced by settings of the same name. */
    public settings: ListenerSettings,
    { connections, reports, ...shared }: Shared,
  ) {
    const report = reports.of(settings.protocol, showEndpoint(settings.listen));
    const createAdapter = ADAPTERS[settings.protocol] as (host: Host<ListenerSettings>) => Adapter;
    const isClosed = () => !this.#server.listening;
    const serve = createAdapter({ ...shared, report, isClosed, settings: () => this.settings });
    const entrance = { report, idleSeconds: () => this.settings.idleSeconds };
    this.#server = createServer({ ...SOCKET_OPTIONS, pauseOnConnect: true }, (socket) => {
      const connection = connections.accept(socket, entrance);
      if (connection) void serve(connection);
    });
    // Such as running out of file descriptors, which passes.
    this.#server.on('error', (error) => this.#server.listening && report.failed(error));
  }

  open(): Promise<void> {
    return listen(this.#server, this.settings.listen);
  }

  /** The connections that it has accepted go on, and stay under review. */
  close(): void {
    this.#server.close();
  }
}
