import type { Logger } from 'pino';
import { Counter, collectDefaultMetrics, Gauge, Registry } from 'prom-client';
import { messageOf } from './sockets.js';

/** One line of the access log: an S3 request, or a connection of another protocol. */
export interface AccessRecord {
  readonly address: string;
  identity?: string | undefined;
  accessKeyId?: string | undefined;
  volume?: string | undefined;
  /** The S3 operation, or else `read-write` or `read-only`. */
  operation?: string | undefined;
  key?: string | undefined;
  /** The bucket and key that a copy reads. */
  source?: string | undefined;
  /** `GRANTED`, or why the client was refused. */
  reason?: string | undefined;
  detail?: string | undefined;
  status?: number | undefined;
  /** Why the gateway ended the connection. */
  cut?: string | undefined;
  received?: number;
  sent?: number;
}

/** How one listener tells the metrics and the log what it does. */
export interface ListenerReport {
  opened(): void;
  closed(cutFor: string | undefined): void;
  carried(received: number, sent: number): void;
  /** `startedAt` is by `performance.now()`. */
  finished(record: AccessRecord, startedAt: number): void;
  backendFailed(error: unknown): void;
  /** For a fault of the gateway's own. */
  failed(error: unknown): void;
}

export interface Reports {
  readonly registry: Registry;
  of(protocol: string, listener: string): ListenerReport;
}

export function createReports(log: Logger, logsAccess: () => boolean): Reports {
  const registry = new Registry();
  collectDefaultMetrics({ register: registry });
  const metric = (name: string, help: string, ...labels: string[]) => ({
    name: `certgate_gateway_${name}`,
    help,
    labelNames: ['protocol', 'listener', ...labels],
    registers: [registry],
  });
  const connections = new Gauge(metric('connections', 'Open client connections'));
  const accesses = new Counter(metric('accesses_total', 'S3 requests and other connections that have ended', 'reason'));
  const cuts = new Counter(metric('cuts_total', 'Connections that the gateway has ended', 'reason'));
  const bytes = new Counter(metric('bytes_total', 'Bytes received from clients and sent to them', 'direction'));
  const backendErrors = new Counter(metric('backend_errors_total', 'Failures to reach or understand a backend'));

  function of(protocol: string, listener: string): ListenerReport {
    const labels = { protocol, listener };
    connections.inc(labels, 0);
    backendErrors.inc(labels, 0);
    return {
      opened: () => connections.inc(labels),
      closed(reason) {
        connections.dec(labels);
        if (reason) cuts.inc({ ...labels, reason });
      },
      carried(received, sent) {
        bytes.inc({ ...labels, direction: 'received' }, received);
        bytes.inc({ ...labels, direction: 'sent' }, sent);
      },
      finished(record, startedAt) {
        const { reason } = record;
        accesses.inc({ ...labels, reason: reason ?? 'NO_DECISION' });
        // Port scans and load balancers' probes would fill the log.
        if (reason === undefined && record.identity === undefined) log.debug({ ...labels, ...record }, 'no decision');
        else if (logsAccess())
          log.info({ ...labels, ...record, ms: Math.round(performance.now() - startedAt) }, 'access');
      },
      backendFailed(error) {
        backendErrors.inc(labels);
        log.error(labels, `the backend failed: ${messageOf(error)}`);
      },
      failed: (error) => log.error({ ...labels, stack: error instanceof Error && error.stack }, messageOf(error)),
    };
  }

  return { registry, of };
}
