import { dirname, join, resolve } from 'node:path';
import type { Command } from 'commander';
import type { KeyType } from '../../../ca/index.js';
import { runAgent } from '../agent/run.js';
import { keyTypeOption } from '../enrolling.js';
import { CliError, EXIT } from '../exit.js';
import { serverFilesIn } from '../renewing.js';
import { type Session, urlsIn, withSession } from '../session.js';
import { duration } from '../values.js';

interface AgentOptions {
  readonly server?: boolean;
  readonly serverCert?: string;
  readonly serverKey?: string;
  readonly crls?: string;
  readonly reload?: string;
  readonly interval?: number;
  readonly keyType?: KeyType;
  readonly ttl?: number;
  readonly once?: boolean;
}

const INTERVAL_SECONDS = 300;

function agent(session: Session, options: AgentOptions): Promise<void> {
  const { serverCert, serverKey, reload, keyType, ttl, interval = INTERVAL_SECONDS } = options;
  const own = { cert: resolve(session.required('cert')), key: resolve(session.required('key')) };
  const usual = serverFilesIn(dirname(own.cert));
  const server =
    options.server || serverCert || serverKey
      ? { cert: resolve(serverCert ?? usual.cert), key: resolve(serverKey ?? usual.key) }
      : undefined;
  const ca = resolve(session.required('ca'));
  const crls = resolve(options.crls ?? join(dirname(own.cert), 'crls.pem'));
  const written = [ca, crls, ...new Set(Object.values(own)), ...new Set(Object.values(server ?? {}))];
  const doubled = written.find((file, at) => written.indexOf(file) !== at);
  if (doubled)
    throw new CliError(`${doubled} is named for two purposes, and each would overwrite the other`, EXIT.usage);
  const publicUrl = session.setting('publicUrl');
  const addresses = { urls: urlsIn(session.required('url')), publicUrls: publicUrl ? urlsIn(publicUrl) : [] };
  const plan = { ...addresses, own, server, ca, crls, reload, keyType, ttl, intervalMs: interval * 1000 };
  return runAgent(plan, { once: options.once === true, json: session.json });
}

export function agentCommands(program: Command): void {
  program
    .command('agent')
    .description('keep --cert, --key, --ca and the CRLs fresh')
    .option('--server', "also keep a server certificate for the identity's DNS names and IP addresses")
    .option('--server-cert <FILE>', 'where (default: server.pem beside --cert); implies --server')
    .option('--server-key <FILE>', 'its key (default: server-key.pem beside --cert); implies --server')
    .option('--crls <FILE>', 'where to keep the CRLs (default: crls.pem beside --cert)')
    .option('--reload <COMMAND>', 'a shell command to run after any file has changed')
    .option('--interval <DURATION>', 'how often to fetch the trust bundle and the CRLs (default: 5m)', duration)
    .addOption(keyTypeOption())
    .option('--ttl <DURATION>', 'the life to ask for, such as 7d', duration)
    .option('--once', 'do what is due and exit, for cron')
    .action(withSession(agent));
}
