import type { Guard } from '../../sdk/guard/index.js';
import type { Connection } from './connection.js';
import type { AccessRecord, ListenerReport } from './report.js';
import type { Signers } from './signers.js';
import { BackendError, messageOf } from './sockets.js';

/** What the core gives the adapter of one listener. */
export interface Host<Settings> {
  /** As they are now: a reload changes them. */
  settings(): Settings;
  /** Whether the listener has stopped taking connections, so that those which can should move elsewhere. */
  isClosed(): boolean;
  handshakeMs(): number;
  readonly guard: Guard;
  readonly signers: Signers;
  readonly report: ListenerReport;
}

/** Speaks one protocol on a connection that has just been accepted. It never rejects. */
export type Adapter = (connection: Connection) => Promise<void>;

/** For a protocol in which the connection is the unit of access: `serve` fills in its line of the access log. */
export function perConnection(
  { report }: Host<unknown>,
  serve: (connection: Connection, record: AccessRecord) => Promise<void>,
): Adapter {
  return async (connection) => {
    const startedAt = performance.now();
    const record: AccessRecord = { address: connection.address };
    try {
      await serve(connection, record);
    } catch (error) {
      if (error instanceof BackendError) report.backendFailed(error);
      record.detail = messageOf(error);
      connection.fail(error);
    }
    report.finished({ ...record, cut: connection.cutFor, ...connection.traffic() }, startedAt);
  };
}
