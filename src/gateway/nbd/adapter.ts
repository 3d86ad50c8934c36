import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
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

/** How long a backend may go on with the requests that it had when their client was cut. Nobody gets what it reads. */
const WIND_DOWN_MS = { writing: 400, reading: 10_000 };

interface Visit {
  readonly host: Host<NbdSettings>;
  readonly connection: Connection;
  readonly record: AccessRecord;
  /** Aborted to disconnect the backends. */
  readonly backends: AbortSignal;
}

function exportsFor(caller: Caller, { host, connection, record, backends }: Visit): Exports {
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
      return new Backend(await dial(served.endpoint, backends), served.exportName);
    },
    backendFailed: (error) => connection.signal.aborted || host.report.backendFailed(error),
  };
}

/** Resolves when the client has gone and the backend has wound down. Rejects if either side has failed. */
async function transmit(client: Duplex, connection: Connection, agreement: Agreement): Promise<void> {
  const { admission, backend, structured } = agreement;
  let failure: unknown;
  const fail = (error: unknown) => {
    if (!connection.signal.aborted) failure = error;
    connection.fail(error);
  };
  const { readOnly, isAllowed } = admission;
  const transmission = new Transmission(client, backend.stream, { readOnly, structured, isAllowed }, fail);
  backend.stream.once('error', (error) => fail(new BackendError(error.message)));
  // Once the backend has said all, the client has nothing to wait for.
  client.once('finish', () => client.destroy());
  await closed(connection.socket);
  const woundDown = Promise.race([transmission.windDown(), closed(backend.stream)]);
  const waitAtMost = (ms: number) => Promise.race([woundDown, sleep(ms, undefined, { ref: false })]);
  await waitAtMost(WIND_DOWN_MS.writing);
  if (!transmission.isWriting()) await waitAtMost(WIND_DOWN_MS.reading);
  if (failure) throw failure;
}

/** NBD with its own STARTTLS. The export's name is the volume. */
export function nbdAdapter(host: Host<NbdSettings>): Adapter {
  return perConnection(host, async (connection, record) => {
    const greeted = await greet(connection.socket, () => connection.secure('required'));
    if (!greeted) return connection.close();
    const { secured: client, wantsZeroes } = greeted;
    // A client that has asked to disconnect is still owed its outstanding replies.
    client.allowHalfOpen = true;
    const caller = new CertificateHolder(host.guard, client);
    record.identity = caller.name;

    const backends = new AbortController();
    const disconnect = () => backends.abort();
    connection.signal.addEventListener('abort', disconnect);
    const exports = exportsFor(caller, { host, connection, record, backends: backends.signal });
    const agreement = await new Negotiation(client, exports, wantsZeroes).run();
    if (!agreement) return connection.close();
    connection.signal.removeEventListener('abort', disconnect);

    record.operation = agreement.admission.readOnly ? 'read-only' : 'read-write';
    connection.admit();
    try {
      await transmit(client, connection, agreement);
    } finally {
      agreement.admission.end();
      disconnect();
    }
  });
}
