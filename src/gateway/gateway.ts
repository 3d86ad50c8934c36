import { isDeepStrictEqual } from 'node:util';
import type { Logger } from 'pino';
import { createGuard, type Guard } from '../sdk/guard/index.js';
import { timingOf } from '../sdk/guard/options.js';
import { troubleWith } from '../sdk/guard/trouble.js';
import { type GatewayConfig, warningsOn } from './config.js';
import { Connections } from './core/connections.js';
import { Handshakes } from './core/handshakes.js';
import { createReports } from './core/report.js';
import { Signers } from './core/signers.js';
import { listen, messageOf } from './core/sockets.js';
import { Listener, nameOfListener, type Shared } from './listener.js';
import { createMonitoringServer } from './monitoring.js';

export interface Gateway {
  /** Takes new listeners and limits without ending any connection. If it rejects, the old ones are still in force. */
  reload(config: GatewayConfig): Promise<void>;
  /** Stops listening, and waits for the transfers under way until `limits.drainSeconds` have passed or `now` aborts. */
  stop(now?: AbortSignal): Promise<void>;
}

/** What only a restart can change. */
function fixedPart({ listeners, limits, accessLog, logLevel, ...rest }: GatewayConfig) {
  return rest;
}

/** Makes the open listeners those of `wanted`, or rejects and leaves them as they were. */
async function replaceListeners(open: Listener[], wanted: GatewayConfig['listeners'], shared: Shared) {
  const byName = new Map(open.map((listener) => [nameOfListener(listener.settings), listener]));
  const next = wanted.map((settings) => ({
    settings,
    listener: byName.get(nameOfListener(settings)) ?? new Listener(settings, shared),
  }));
  const listeners = next.map(({ listener }) => listener);
  const added = listeners.filter((listener) => !open.includes(listener));
  const removed = open.filter((listener) => !listeners.includes(listener));
  // First, since a new listener may want the port of an old one.
  for (const listener of removed) listener.close();
  try {
    for (const listener of added) await listener.open();
  } catch (error) {
    for (const listener of added) listener.close();
    await Promise.all(removed.map((listener) => listener.open()));
    throw error;
  }
  for (const { listener, settings } of next) listener.settings = settings;
  return listeners;
}

async function whyUnableToDecide(guard: Guard): Promise<string | undefined> {
  try {
    await guard.client.checkStanding({ hashes: [] });
  } catch (error) {
    return `certgate cannot be asked: ${messageOf(error)}`;
  }
  return guard.isReady() ? undefined : "the gateway's copy of certgate's records is not current yet";
}

/** Rejects if a file is unusable, a port is taken or certgate refuses the gateway, but not if certgate is only away. */
export async function startGateway(first: GatewayConfig, log: Logger): Promise<Gateway> {
  let config = first;
  const { metrics, ...access } = fixedPart(first);
  const guardOptions = { ...access, onError: (error: Error) => log.error(error.message) };
  const stopping = new AbortController();
  const reports = createReports(log, () => config.accessLog);
  let whyNotReady = async (): Promise<string | undefined> => 'the gateway is starting';
  // First, since a guard that decides by itself may take long to load.
  const monitoring = createMonitoringServer({ registry: reports.registry, whyNotReady: () => whyNotReady() });
  const stopMonitoring = () => monitoring.close().closeAllConnections();
  if (metrics) await listen(monitoring, metrics.listen);
  const guard = await createGuard(guardOptions).catch((error: unknown) => {
    stopMonitoring();
    throw error;
  });
  const trouble = troubleWith('check signatures', guardOptions, stopping.signal);
  const signers = new Signers(guard.client, timingOf(guardOptions).leaseMs, trouble);
  const connections = new Connections(new Handshakes(guard), () => config.limits);
  const shared = { guard, signers, connections, reports, handshakeMs: () => config.limits.handshakeSeconds * 1000 };
  let listeners: Listener[] = [];

  async function reload(next: GatewayConfig): Promise<void> {
    listeners = await replaceListeners(listeners, next.listeners, shared);
    config = next;
    log.level = next.logLevel;
    for (const warning of warningsOn(next)) log.warn(warning);
    for (const key of Object.keys({ ...fixedPart(first), ...fixedPart(next) })) {
      const [was, is] = [first, next].map((each) => Reflect.get(each, key));
      if (!isDeepStrictEqual(was, is)) log.warn(`${key} has changed, which takes a restart`);
    }
  }

  async function stop(now?: AbortSignal): Promise<void> {
    stopping.abort();
    for (const listener of listeners) listener.close();
    const deadline = new AbortController();
    const timer = setTimeout(() => deadline.abort(), now?.aborted ? 0 : config.limits.drainSeconds * 1000);
    now?.addEventListener('abort', () => deadline.abort());
    await connections.drain(deadline.signal);
    clearTimeout(timer);
    signers.stop();
    stopMonitoring();
    await guard.close();
  }

  try {
    await reload(first);
  } catch (error) {
    await stop();
    throw error;
  }
  whyNotReady = async () => (stopping.signal.aborted ? 'the gateway is stopping' : whyUnableToDecide(guard));
  return { reload, stop };
}
