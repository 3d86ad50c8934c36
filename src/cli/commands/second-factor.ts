import type { Command } from 'commander';
import { withCredentialOptions } from '../enrolling.js';
import { CliError, EXIT } from '../exit.js';
import { type LoginOptions, logIn } from '../login/log-in.js';
import {
  CODE,
  NEW_PASSWORD_FILE,
  PASSWORD_FILE,
  type PasswordOptions,
  readPassword,
  withCode,
} from '../login/prompts.js';
import { enrollFactor } from '../login/second-factor.js';
import { type Session, withSession } from '../session.js';

async function enroll(session: Session, name: string | undefined, options: LoginOptions): Promise<void> {
  if (name !== undefined) return logIn(session, name, { ...options, enroll: true });
  if (!session.setting('cert')) throw new CliError('you are not logged in, so give your user name', EXIT.usage);
  const reply = await enrollFactor(session.client, { password: await readPassword(options), code: options.code });
  session.done(reply, 'Enrolled the second factor, and ended your other logins.');
}

async function remove(session: Session, options: PasswordOptions): Promise<void> {
  const { client } = session;
  const password = await readPassword(options);
  const reply = await withCode(options.code, (code) => client.removeSecondFactor({ password, code }));
  session.done(reply, 'Removed the second factor. Your password alone logs you in.');
}

async function show(session: Session, given: string | undefined): Promise<void> {
  const name = given ?? (await session.client.whoami()).name;
  session.show(await session.client.getSecondFactor({ name }));
}

async function reset(session: Session, name: string, { reason }: { reason?: string }): Promise<void> {
  const reply = await session.client.resetSecondFactor({ name, reason });
  session.done(reply, `Removed the second factor of ${name}, and ended their logins. They can enrol a new one.`);
}

export function secondFactorCommands(program: Command): void {
  const factor = program.command('second-factor').description('protect a password with an authenticator app');
  withCredentialOptions(factor.command('enroll'))
    .description('show a QR code, and make it your second factor; it replaces any that you have')
    .argument('[name]', 'your user name, if you are not logged in; this then logs you in too')
    .option('--source <NAME>', "with a name, your LDAP source (default: the last login's, else local)")
    .option(...PASSWORD_FILE)
    .option(...NEW_PASSWORD_FILE)
    .option(...CODE)
    .action(withSession(enroll));
  factor
    .command('remove')
    .description('remove your own second factor')
    .option(...PASSWORD_FILE)
    .option(...CODE)
    .action(withSession(remove));
  factor
    .command('show [name]')
    .description('show whether you or another person has a second factor, and needs one')
    .action(withSession(show));
  factor
    .command('reset <name>')
    .description('remove the second factor of a person who has lost it')
    .option('--reason <TEXT>', 'for the audit log')
    .action(withSession(reset));
}
