import { loadConfig } from '../../config/load.js';
import { startNode } from '../../node.js';
import { say } from '../output.js';
import { banner } from './banner.js';

export async function serve(flags: Record<string, unknown>): Promise<void> {
  // Listening comes first, so that a signal during start-up does not leave PostgreSQL running.
  const signalled = new Promise((resolve) => {
    for (const signal of ['SIGTERM', 'SIGINT'] as const) process.on(signal, resolve);
  });
  const node = await startNode(loadConfig(flags));
  say('certgate is ready', ...banner(node.core));
  node.core.log.info({ signal: await signalled }, 'stopping');
  await node.stop();
}
