import type { Logger } from 'pino';
import type { Config } from '../core/config/config.js';
import type { Core } from '../core/plugin/core.js';
import { CAPABILITIES } from './capabilities.js';
import { type ClaimPort, openPortIfLoadingIsSlow } from './http/early-port.js';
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
  /** Other workers answer on its ports, so it takes no connection from them until it has loaded. */
  readonly portsAreServed?: boolean;
}

export interface OpenNode {
  readonly core: Core;
  stop(): Promise<void>;
}

export interface ServingNode extends OpenNode {
  runJob(name: string): Promise<void>;
}

async function open(
  config: Config,
  purpose: Purpose,
  options: NodeOptions,
  beforeLoading = () => {},
): Promise<OpenNode> {
  const { clock = Date.now, log = createLog(config), signal } = options;
  const capabilities = CAPABILITIES;
  const { connection, keyring, stop } = await openStorage({ config, purpose, capabilities, log, signal });
  try {
    beforeLoading();
    const { core, close } = await openCore({ config, connection, keyring, capabilities, log, clock });
    return { core, stop: () => close().finally(stop) };
  } catch (error) {
    await stop();
    throw error;
  }
}

/** A node without listeners or jobs, for commands that act on the database itself. */
export function openNode(config: Config, purpose: Purpose, options: NodeOptions = {}): Promise<OpenNode> {
  return open(config, purpose, options);
}

async function serveOn(node: OpenNode, claimHttpPort: ClaimPort): Promise<ServingNode> {
  try {
    const { runJob, stop } = await serve(node.core, claimHttpPort);
    return { core: node.core, runJob, stop: () => stop().finally(node.stop) };
  } catch (error) {
    await node.stop();
    throw explainStartFailure(error);
  }
}

export async function startNode(
  config: Config,
  options: NodeOptions = {},
  purpose: Purpose = 'serve',
): Promise<ServingNode> {
  let claimHttpPort: ClaimPort = async () => undefined;
  try {
    const node = await open(config, purpose, options, () => {
      if (!options.portsAreServed) claimHttpPort = openPortIfLoadingIsSlow(config);
    });
    return await serveOn(node, claimHttpPort);
  } catch (error) {
    const early = await claimHttpPort().catch(() => undefined);
    early?.server.close().closeAllConnections();
    throw error;
  }
}
