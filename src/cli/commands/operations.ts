import type { Command } from 'commander';
import { archive, verifyArchive } from '../audit-archive.js';
import { EXIT } from '../exit.js';
import { type Session, withSession } from '../session.js';
import { HSM_FLAGS, STORAGE_FLAGS, withSettingFlags } from '../setting-flags.js';
import { subject } from '../subject.js';
import { timeAgo } from '../values.js';

type Flags = Record<string, unknown>;

export function operationCommands(program: Command): void {
  const backups = {
    backup: 'write an encrypted copy of everything: through the API, or with --data-dir from the database',
    restore: 'load a backup into an empty database, embedded or outside',
  };
  for (const name of ['backup', 'restore'] as const) {
    withSettingFlags(program.command(name), STORAGE_FLAGS)
      .description(backups[name])
      .argument('<FILE>')
      .option('--passphrase-file <FILE>', 'instead of a prompt or CERTGATE_BACKUP_PASSPHRASE')
      .action(
        withSession(async (session: Session, file: string, flags: Flags) =>
          (await import('../local/backup.js'))[name](session, file, flags),
        ),
      );
  }
  withSettingFlags(program.command('doctor'), [...STORAGE_FLAGS, 'publicPort'])
    .description(`examine this host's installation; exits with ${EXIT.no} if something is at fault`)
    .action(
      withSession(async (session: Session, flags: Flags) =>
        (await import('../local/doctor.js')).doctor(session, flags),
      ),
    );
  const clock = program.command('clock').description('go on after a wrong clock, or after years of rest');
  withSettingFlags(clock.command('confirm'), [...STORAGE_FLAGS, ...HSM_FLAGS, 'pkiUrl', 'hostname', 'httpPort'])
    .description("on a node's host: take the present time as right, and list what is dated in the future")
    .option('--revoke-future', 'revoke the CAs and certificates that are not valid yet, which cannot be undone')
    .action(
      withSession(async (session: Session, flags: Flags) =>
        (await import('../local/clock.js')).confirm(session, flags),
      ),
    );

  const audit = subject(program, 'audit');
  audit
    .command('archive')
    .description('move old records out of the database into a file')
    .argument('<FILE>')
    .requiredOption('--before <WHEN>', 'a time, or so long ago, such as 90d', timeAgo)
    .action(withSession(archive));
  audit
    .command('verify-archive')
    .description(`verify a file of archived records; exits with ${EXIT.no} if it is broken`)
    .argument('<FILE>')
    .action(withSession(verifyArchive));
}
