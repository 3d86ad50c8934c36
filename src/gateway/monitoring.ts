import { createServer, type Server } from 'node:http';
import type { Registry } from 'prom-client';

export interface Probes {
  readonly registry: Registry;
  /** Why the gateway should get no new clients now, or undefined if it is ready. */
  whyNotReady(): Promise<string | undefined>;
}

/** Serves /metrics, /healthz and /readyz over plain HTTP. */
export function createMonitoringServer({ registry, whyNotReady }: Probes): Server {
  async function answer(path: string | undefined): Promise<[status: number, body: string]> {
    if (path === '/metrics') return [200, await registry.metrics()];
    if (path === '/healthz') return [200, 'ok\n'];
    if (path !== '/readyz') return [404, 'there are /metrics, /healthz and /readyz\n'];
    const why = await whyNotReady();
    return why ? [503, `${why}\n`] : [200, 'ready\n'];
  }
  const server = createServer({ headersTimeout: 5000, requestTimeout: 5000 }, (request, response) => {
    answer(request.url?.split('?', 1)[0]).then(
      ([status, body]) => response.writeHead(status, { 'content-type': registry.contentType }).end(body),
      () => response.destroy(),
    );
  });
  server.maxConnections = 64;
  return server;
}
