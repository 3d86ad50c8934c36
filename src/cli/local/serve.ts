import cluster from 'node:cluster';
import { setFlagsFromString } from 'node:v8';
import { loadConfig } from '../../core/config/load.js';
import { startNode } from '../../server/node.js';
import { say } from '../output.js';
import { banner } from './banner.js';
import { type Ready, superviseWorkers } from './workers.js';

export async function serve(flags: Record<string, unknown>): Promise<void> {
  // Listening comes first, so that a signal during start-up does not leave PostgreSQL running.
  const signalled = new Promise((resolve) => {
    for (const signal of ['SIGTERM', 'SIGINT'] as const) process.on(signal, resolve);
  });
  const stopping = new AbortController();
  void signalled.then(() => stopping.abort());
  const config = loadConfig(flags);
  // V8 would let garbage grow to three times the live data before collecting it, and the index is most of that data.
  setFlagsFromString('--heap-growing-percent=30');
  const ready = (lines: string[]) => say('certgate is ready', ...lines);
  if (config.workers > 1 && cluster.isPrimary) return superviseWorkers(config, stopping.signal, ready);
  try {
    // Workers are numbered from 1, so one with a higher number replaces one that has died.
    const portsAreServed = (cluster.worker?.id ?? 0) > config.workers;
    const node = await startNode(
      config,
      { signal: stopping.signal, portsAreServed },
      cluster.isWorker ? 'borrow' : 'serve',
    );
    if (cluster.worker) cluster.worker.send({ banner: banner(node.core) } satisfies Ready);
    else ready(banner(node.core));
    node.core.log.info({ signal: await signalled }, 'stopping');
    await node.stop();
  } finally {
    cluster.worker?.disconnect();
  }
}
