import type { Command } from 'commander';
import { withRemedyOptions } from '../remedies.js';
import { withSession } from '../session.js';
import { HSM_FLAGS, STORAGE_FLAGS, withSettingFlags } from '../setting-flags.js';
import { subject } from '../subject.js';

// What runs here is imported when it is asked for, so that other commands start without loading the server.

export function serverCommands(program: Command): void {
  withSettingFlags(program.command('serve'))
    .description('run a node')
    .action(async (flags) => (await import('../local/serve.js')).serve(flags));
  withSettingFlags(program.command('init'), [...STORAGE_FLAGS, ...HSM_FLAGS, 'hostname', 'pkiUrl'])
    .description('set up an outside PostgreSQL, once')
    .action(async (flags) => (await import('../local/init.js')).init(flags));
  withSettingFlags(program.command('config').description("work with a node's settings").command('check'))
    .description('check the flags, variables and config file that `serve` would get, and show the result')
    .action(
      withSession(async (session, flags: Record<string, unknown>) => {
        const { loadConfig, withoutSecrets } = await import('../../core/config/load.js');
        session.show(withoutSecrets(loadConfig(flags)));
      }),
    );
  withRemedyOptions(withSettingFlags(subject(program, 'admin').command('recover'), [...STORAGE_FLAGS, ...HSM_FLAGS]))
    .description("end an admin's credentials and give it new ones, given the data directory and the master key")
    .option('--name <NAME>', 'the identity to restore or create', 'admin')
    .option('--keep-obtained', 'the password was only forgotten: spare what it obtained for other identities')
    .action(
      withSession(async (session, flags: Record<string, unknown>) =>
        (await import('../local/recover.js')).recover(session, flags),
      ),
    );
}
