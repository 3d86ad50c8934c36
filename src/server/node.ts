import type { Logger } from 'pino';
import type { Config } from '../core/config/config.js';
import type { Core } from '../core/plugin/core.js';
import { CAPABILITIES } from './capabilities.js';
import { createLog } from './log.js';
import { openCore } from './open-core.js';
import { serve } from './serve.js';
import { explainStartFailure } from './setup/failures.js';
import { openStorage, type Purpose } from './setup/storage.js';

export interface NodeOptions {
  readonly clock?: () => number;
  readonly log?: Logger;
  /** Ends a wait for the database, or for the turn to migrate it. */
  readonly signal?: AbortSignal;
}

export interface OpenNode {
  readonly core: Core;
  stop(): Promise<void>;
}

export interface ServingNode extends OpenNode {
  runJob(name: string): Promise<void>;
}

/** A node without listeners or jobs, for commands that act on the database itself. */
export async function openNode(config: Config, purpose: Purpose, options: NodeOptions = {}): Promise<OpenNode> {
  const { clock = Date.now, log = createLog(config), signal } = options;
  const capabilities = CAPABILITIES;
  const { connection, keyring, stop } = await openStorage({ config, purpose, capabilities, log, signal });
  try {
    const { core, close } = await openCore({ config, connection, keyring, capabilities, log, clock });
    return { core, stop: () => close().finally(stop) };
  } catch (error) {
    await stop();
    throw error;
  }
}

export async function startNode(
  config: Config,
  options: NodeOptions = {},
  purpose: Purpose = 'serve',
): Promise<ServingNode> {
  const node = await openNode(config, purpose, options);
  try {
    const { runJob, stop } = await serve(node.core);
    return { core: node.core, runJob, stop: () => stop().finally(node.stop) };
  } catch (error) {
    await node.stop();
    throw explainStartFailure(error);
  }
}
