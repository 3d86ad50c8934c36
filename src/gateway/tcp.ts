import { PERMISSIONS } from '../policy/model/records.js';
import type { TcpSettings } from './config.js';
import { beginFullOrReadOnly, CertificateHolder } from './core/access.js';
import { type Adapter, type Host, perConnection } from './core/adapter.js';
import { relay } from './core/relay.js';
import { dial } from './core/sockets.js';

/** Carries any protocol without reading it, so whoever reaches the backend must be allowed all that it can do. */
export function tcpAdapter(host: Host<TcpSettings>): Adapter {
  return perConnection(host, async (connection, record) => {
    const client = await connection.secure('required');
    client.allowHalfOpen = true;
    const { volume, backend, readOnlyBackend } = host.settings();
    const caller = new CertificateHolder(host.guard, client);
    const everything = { volume, permissions: PERMISSIONS };
    const cut = (reason: string) => connection.cut(reason);
    const admission = readOnlyBackend
      ? await beginFullOrReadOnly(caller, everything, cut)
      : { ...(await caller.begin([everything], cut)), readOnly: false };
    Object.assign(record, { identity: caller.name, volume, reason: admission.reason });
    if (!admission.allowed) return cut('REFUSED');
    try {
      record.operation = admission.readOnly ? 'read-only' : 'read-write';
      const storage = await dial(readOnlyBackend && admission.readOnly ? readOnlyBackend : backend, connection.signal);
      connection.admit();
      await relay(client, storage, () => cut('CONNECTION_BROKEN'), admission.isAllowed);
    } finally {
      admission.end();
    }
  });
}
