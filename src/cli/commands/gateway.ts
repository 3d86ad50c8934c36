import { type Command, InvalidArgumentError } from 'commander';
import { type HostPort, readHostPort } from '../../gateway/core/addresses.js';
import type { ConnectOptions } from '../gateway/connect.js';
import type { GatewayOptions } from '../gateway/run.js';
import { withSession } from '../session.js';

// What runs here is imported when it is asked for, so that other commands start without loading the gateway.

function address(text: string): HostPort {
  const read = readHostPort(text);
  if (!read) throw new InvalidArgumentError('Give HOST:PORT, such as 127.0.0.1:2049 or [::1]:2049.');
  return read;
}

export function gatewayCommands(program: Command): void {
  program
    .command('gateway')
    .description('enforce access in front of an S3 store, an NBD server or any TCP service')
    .requiredOption('--config <FILE>', "the gateway's settings, in YAML or JSON")
    .option('--check', 'check the settings and the files that they name, and exit')
    .action(
      withSession(async (session, options: GatewayOptions) =>
        (await import('../gateway/run.js')).runGateway(session, options),
      ),
    );
  program
    .command('connect')
    .description("carry local connections to a gateway's TCP listener, with your certificate")
    .argument('<HOST:PORT>', "the gateway's listener", address)
    .requiredOption('--listen <HOST:PORT>', 'where to take connections, such as 127.0.0.1:2049', address)
    .option('--server-name <NAME>', "the name or address in the gateway's certificate (default: HOST)")
    .option('--allow-remote', 'let --listen be an address that other machines reach; they then act as you')
    .action(
      withSession(async (session, gateway: HostPort, options: ConnectOptions) =>
        (await import('../gateway/connect.js')).runConnect(session, gateway, options),
      ),
    );
}
