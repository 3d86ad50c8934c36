import { lookup } from 'node:dns/promises';
import { createSecureContext, type SecureContext } from 'node:tls';
import { openTunnel } from '../../gateway/connect.js';
import { type HostPort, showEndpoint } from '../../gateway/core/addresses.js';
import { messageOf } from '../../gateway/core/sockets.js';
import { CliError, EXIT } from '../exit.js';
import { readPair, tlsIdentity } from '../key-pair.js';
import { remark } from '../output.js';
import { readCertificateFile, type Session } from '../session.js';

export interface ConnectOptions {
  readonly listen: HostPort;
  readonly serverName?: string;
  readonly allowRemote?: boolean;
}

const warn = (message: string) => remark(`${new Date().toISOString()} ${message}`);

/** Reads the files for each connection. Once they have worked, a spell in which they do not is borne. */
function credentialsOf(session: Session): () => SecureContext {
  const [ca, cert, key] = [session.required('ca'), session.required('cert'), session.required('key')];
  const read = () => {
    const pair = readPair({ cert, key });
    if (pair.leaf.notAfter < Date.now()) warn(`${cert} has expired; \`certgate agent\` keeps a certificate fresh`);
    return createSecureContext({ ca: readCertificateFile(ca), ...tlsIdentity(pair), minVersion: 'TLSv1.2' });
  };
  let latest = read();
  return () => {
    try {
      latest = read();
    } catch (error) {
      warn(`${messageOf(error)}; using what was read before`);
    }
    return latest;
  };
}

/** Runs until SIGTERM or SIGINT. */
export async function runConnect(session: Session, gateway: HostPort, options: ConnectOptions): Promise<void> {
  const { address: host } = await lookup(options.listen.host);
  if (!/^(?:127\.|::1$)/.test(host) && !options.allowRemote) {
    const danger = `whoever reaches ${showEndpoint(options.listen)} would act with your certificate`;
    throw new CliError(`${danger}; listen on 127.0.0.1, or give --allow-remote`, EXIT.usage);
  }
  const stopped = new Promise((resolve) => {
    for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, resolve);
  });
  // The agent's --reload may send this, and the files are read for each connection anyway.
  process.on('SIGHUP', () => {});
  const tunnel = await openTunnel({
    gateway,
    serverName: options.serverName ?? gateway.host,
    listen: { host, port: options.listen.port },
    credentials: credentialsOf(session),
    warn,
  });
  const [listen, to] = [tunnel.address, gateway].map(showEndpoint);
  session.done({ listen, gateway: to }, `Connections to ${listen} go to ${to}.`);
  await stopped;
  tunnel.close();
}
