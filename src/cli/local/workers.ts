import cluster, { type Worker } from 'node:cluster';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Config } from '../../core/config/config.js';
import { StartupError } from '../../core/errors/refusal.js';
import { CAPABILITIES } from '../../server/capabilities.js';
import { createLog } from '../../server/log.js';
import { openStorage } from '../../server/setup/storage.js';

const RESTART_PAUSE_MS = 1000;

/** What a worker sends once it serves, with the lines that it would have printed alone. */
export interface Ready {
  readonly banner: string[];
}

/**
 * Runs `config.workers` nodes on the same ports until `signal` is aborted. This process serves nothing: it sets up and owns the
 * embedded database, and replaces a worker that dies.
 */
export async function superviseWorkers(
  config: Config,
  signal: AbortSignal,
  ready: (banner: string[]) => void,
): Promise<void> {
  const log = createLog(config);
  const storage = await openStorage({ config, purpose: 'serve', capabilities: CAPABILITIES, log, signal });
  const running = new Map<Worker, Promise<unknown>>();
  let stopping = false;

  function start() {
    const worker = cluster.fork().on('error', (err) => log.warn({ err }, 'a worker could not be reached'));
    const ended = new Promise((resolve) => worker.once('exit', resolve)).then(() => void running.delete(worker));
    running.set(worker, ended);
    return { ended, serving: Promise.race([new Promise<Ready>((resolve) => worker.once('message', resolve)), ended]) };
  }

  async function replaceWhenEnded(first: Promise<unknown>): Promise<void> {
    for (let ended = first; ; ended = start().ended) {
      await ended;
      if (stopping) return;
      log.warn('a worker has ended, and is replaced');
      await sleep(RESTART_PAUSE_MS);
      if (stopping) return;
    }
  }

  try {
    const workers = Array.from({ length: config.workers }, start);
    const reports = await Promise.all(workers.map(({ serving }) => serving));
    if (!reports[0] || reports.includes(undefined)) throw new StartupError('A worker could not start.');
    ready(reports[0].banner);
    for (const { ended } of workers) void replaceWhenEnded(ended);
    if (!signal.aborted) await once(signal, 'abort');
  } finally {
    stopping = true;
    for (const worker of running.keys()) worker.process.kill('SIGTERM');
    await Promise.all(running.values());
    await storage.stop();
  }
}
