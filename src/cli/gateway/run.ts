import { dirname, resolve } from 'node:path';
import { type Logger, pino } from 'pino';
import { configSchema, type GatewayConfig, warningsOn } from '../../gateway/config.js';
import { messageOf } from '../../gateway/core/sockets.js';
import { startGateway } from '../../gateway/gateway.js';
import { nameOfListener } from '../../gateway/listener.js';
import { ApiError } from '../../sdk/client/index.js';
import { readDataFileAs } from '../data-file.js';
import { CliError, EXIT } from '../exit.js';
import { readValueFile } from '../files.js';
import { readPair } from '../key-pair.js';
import { remark, say } from '../output.js';
import { readCertificateFile, type Session } from '../session.js';

export interface GatewayOptions {
  readonly config: string;
  readonly check?: boolean;
}

/** Paths in the file are relative to its folder. */
function readSettings(file: string): Promise<GatewayConfig> {
  const locate = (path: string) => resolve(dirname(file), path);
  return readDataFileAs(
    file,
    configSchema({ locate, readSecret: readValueFile, readCertificates: readCertificateFile }),
  );
}

function checkCertificates({ caFile, certFile, keyFile, server }: GatewayConfig): void {
  readCertificateFile(caFile);
  readPair({ cert: certFile, key: keyFile });
  const { leaf } = readPair({ cert: server.certFile, key: server.keyFile });
  if (leaf.dnsNames.length + leaf.ipAddresses.length === 0) {
    throw new CliError(`${server.certFile} is not a server certificate; \`certgate agent --server --once\` gets one`);
  }
}

/** One JSON object a line, on standard error. */
function createLog(): Logger {
  const formatters = { level: (level: string) => ({ level }) };
  return pino({ timestamp: pino.stdTimeFunctions.isoTime, formatters }, process.stderr);
}

function explainRefusal(error: unknown): never {
  if (!(error instanceof ApiError)) throw error;
  const advice = 'The identity of certFile must be ACTIVE and have the role storage_service';
  throw new CliError(`certgate refuses the gateway: ${error.message}. ${advice}`, EXIT.refused);
}

/** Runs until SIGTERM or SIGINT, of which a second ends the draining. SIGHUP reads the settings again. */
export async function runGateway(session: Session, { config: file, check }: GatewayOptions): Promise<void> {
  const config = await readSettings(file);
  checkCertificates(config);
  const listeners = config.listeners.map(nameOfListener);
  if (check) {
    const warnings = warningsOn(config);
    if (!session.json) remark(...warnings.map((warning) => `warning: ${warning}`));
    return session.done({ listeners, warnings }, `${file} is valid: ${listeners.join(', ')}.`);
  }

  const log = createLog();
  const [stop, stopNow] = [new AbortController(), new AbortController()];
  const stopped = new Promise((stopping) => stop.signal.addEventListener('abort', stopping));
  for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => (stop.signal.aborted ? stopNow : stop).abort());
  const starting = startGateway(config, log).catch(explainRefusal);

  async function reload(): Promise<void> {
    try {
      if (stop.signal.aborted) return;
      await (await starting).reload(await readSettings(file));
      log.info('reloaded');
    } catch (error) {
      log.error(`cannot reload, so the old settings stay: ${messageOf(error)}`);
    }
  }
  let reloading = Promise.resolve();
  process.on('SIGHUP', () => {
    reloading = reloading.then(reload);
  });

  const gateway = await starting;
  say('the gateway is ready', ...listeners.map((name) => `  ${name}`));
  await stopped;
  await reloading;
  log.info('stopping');
  await gateway.stop(stopNow.signal);
}
