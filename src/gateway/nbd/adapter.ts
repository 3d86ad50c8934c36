import type { Duplex } from 'node:stream';
import type { NbdSettings } from '../config.js';
import { beginFullOrReadOnly, type Caller, CertificateHolder } from '../core/access.js';
import { type Adapter, type Host, perConnection } from '../core/adapter.js';
import type { Connection } from '../core/connection.js';
import type { AccessRecord } from '../core/report.js';
import { BackendError, closed, dial } from '../core/sockets.js';
import { Backend } from './backend.js';
import { type Agreement, type Exports, Negotiation } from './negotiation.js';
import { greet } from './start-tls.js';
import { Transmission } from './transmission.js';

function exportsFor(caller: Caller, host: Host<NbdSettings>, connection: Connection, record: AccessRecord): Exports {
  const { volumes } = host.settings();
  return {
    has: (volume) => volumes.has(volume),
    list: () => caller.reachable([...volumes.keys()]),
    async admit(volume) {
      const need = { volume, permissions: ['read', 'write'] } as const;
      const admission = await beginFullOrReadOnly(caller, need, (reason) => connection.cut(reason));
      Object.assign(record, { volume, reason: admission.reason });
      return admission;
    },
    async open(volume) {
      const served = volumes.get(volume);
      if (!served) throw new BackendError(`there is none for ${volume}`);
      return new Backend(await dial(served.endpoint, connection.signal), served.exportName);
    },
    backendFailed: (error) => connection.signal.aborted || host.report.backendFailed(error),
  };
}

/** Resolves when the client's connection has closed, and rejects if either side breaks the protocol or the backend fails. */
function transmit(
  client: Duplex,
  connection: Connection,
  { admission, backend, structured }: Agreement,
): Promise<void> {
  return new Promise((resolve, reject) => {
    const { stream } = backend;
    new Transmission(client, stream, { readOnly: admission.readOnly, structured }, reject);
    stream.once('error', (error) => connection.signal.aborted || reject(new BackendError(error.message)));
    // Once the backend has said all, the client has nothing to wait for.
    client.once('finish', () => client.destroy());
    void closed(connection.socket).then(resolve);
  });
}

/** NBD with its own STARTTLS. The export's name is the volume. */
export function nbdAdapter(host: Host<NbdSettings>): Adapter {
  return perConnection(host, async (connection, record) => {
    const greeted = await greet(connection.socket, () => connection.secure('required'));
    if (!greeted) return connection.socket.destroySoon();
    const { secured: client, wantsZeroes } = greeted;
    // A client that has asked to disconnect is still owed its outstanding replies.
    client.allowHalfOpen = true;
    const caller = new CertificateHolder(host.guard, client);
    record.identity = caller.name;
    const agreement = await new Negotiation(client, exportsFor(caller, host, connection, record), wantsZeroes).run();
    if (!agreement) return client.destroySoon();
    record.operation = agreement.admission.readOnly ? 'read-only' : 'read-write';
    connection.admit();
    try {
      await transmit(client, connection, agreement);
    } finally {
      agreement.admission.end();
      agreement.backend.stream.destroy();
    }
  });
}
