import type { Command } from 'commander';
import { STORAGE_FLAGS, withSettingFlags } from '../setting-flags.js';
import { subject } from '../subject.js';

// What runs here is imported when it is asked for, so that other commands start without loading the server.

export function serverCommands(program: Command): void {
  withSettingFlags(program.command('serve'))
    .description('run a node')
    .action(async (flags) => (await import('../local/serve.js')).serve(flags));
  withSettingFlags(program.command('init'), [...STORAGE_FLAGS, 'hostname', 'pkiUrl'])
    .description('set up an outside PostgreSQL, once')
    .action(async (flags) => (await import('../local/init.js')).init(flags));
  withSettingFlags(subject(program, 'admin').command('recover'), STORAGE_FLAGS)
    .description('restore an admin who is locked out, given the data directory and the master key')
    .option('--name <NAME>', 'the identity to restore or create', 'admin')
    .action(async (flags) => (await import('../local/recover.js')).recover(flags));
}
