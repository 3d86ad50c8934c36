import type { Command } from 'commander';
import { parseSerial } from '../../../ca/index.js';
import { OFFLINE_CRL_DAYS } from '../../api/choices.js';
import { withSession } from '../session.js';
import { HSM_FLAGS, STORAGE_FLAGS, withSettingFlags } from '../setting-flags.js';
import { count, duration, repeated } from '../values.js';

const PASSPHRASE = ['--passphrase-file <FILE>', 'holds the passphrase; or set CERTGATE_PASSPHRASE'] as const;
const CRL_DAYS = ['--crl-days <N>', "the life of the root's CRL", count, OFFLINE_CRL_DAYS] as const;

export function offlineRootCommands(ca: Command): void {
  const offline = () => import('../local/offline-root.js');
  ca.command('export-key')
    .description("save the root's certificate and key, encrypted with a passphrase")
    .requiredOption('--out <FILE>', 'a new file')
    .option('--id <ID>', 'which root (default: the active one)')
    .option(...PASSPHRASE)
    .action(withSession(async (session, flags: never) => (await offline()).exportKey(session, flags)));
  ca.command('remove-key <file>')
    .description("delete the root's key from the server, after proving that the exported file holds it")
    .option(...CRL_DAYS)
    .option(...PASSPHRASE)
    .action(
      withSession(async (session, file: string, flags: never) => (await offline()).removeKey(session, file, flags)),
    );
  ca.command('sign <file>')
    .description('with an exported root and no server: sign its next CRL and, if given, a CSR')
    .requiredOption('--last-crl <FILE>', "the root's last CRL, or crls.pem; its entries are carried over")
    .requiredOption('--crl-out <FILE>', 'where to write the new CRL')
    .option(...CRL_DAYS)
    .option('--revoke <SERIAL>', 'list this intermediate as compromised; may be repeated', (text, earlier?: string[]) =>
      repeated(parseSerial(text), earlier),
    )
    .option('--csr <FILE>', 'from `certgate ca request`')
    .option('--out <FILE>', 'where to write the intermediate and the root')
    .option('--ttl <DURATION>', 'how long the intermediate lasts (default: 5y)', duration)
    .option('--crl-url <URL>', "where the root's CRL is served (default: as the exported file says)")
    .option(...PASSPHRASE)
    .action(withSession(async (session, file: string, flags: never) => (await offline()).sign(session, file, flags)));
}

export function lostKeyCommands(ca: Command): void {
  withSettingFlags(ca.command('replace-lost-keys'), [...STORAGE_FLAGS, ...HSM_FLAGS, 'hostname', 'pkiUrl'])
    .description("after an HSM was lost, on a node's host: give up its keys, and make a CA that can issue")
    .option('--force', 'go ahead; without this, the lost keys are only named')
    .action(
      withSession(async (session, flags: never) => (await import('../local/lost-keys.js')).replace(session, flags)),
    );
}

export function masterKeyCommands(masterKey: Command): void {
  const local = () => import('../local/master-key.js');
  withSettingFlags(masterKey.command('list'), STORAGE_FLAGS)
    .description('list the master keys that open the database, and the nodes that hold each')
    .action(withSession(async (session, flags: never) => (await local()).list(session, flags)));
  withSettingFlags(masterKey.command('add <file>'), STORAGE_FLAGS)
    .description('let the key in this file open the database too; one is made if the file does not exist')
    .action(withSession(async (session, file: string, flags: never) => (await local()).add(session, file, flags)));
  withSettingFlags(masterKey.command('retire <id>'), STORAGE_FLAGS)
    .description('stop an old master key from opening the database')
    .option('--force', 'go ahead even if a node still has that key')
    .action(withSession(async (session, id: string, flags: never) => (await local()).retire(session, id, flags)));
  withSettingFlags(masterKey.command('replace-data-key'), STORAGE_FLAGS)
    .description('make a new data key and reseal every stored secret, or finish doing so; nodes go on serving')
    .option('--force', 'go ahead even if a node has another master key')
    .action(withSession(async (session, flags: never) => (await local()).replaceData(session, flags)));
}
