import { hostname } from 'node:os';
import { join } from 'node:path';
import type { Command } from 'commander';
import { createCsr } from '../../../ca/index.js';
import { nameFault } from '../../policy/model/names.js';
import {
  destinationOf,
  type EnrollingOptions,
  finishEnrollment,
  provideKey,
  refuseOccupied,
  withCredentialOptions,
  withEnrollingOptions,
} from '../enrolling.js';
import { CliError, EXIT } from '../exit.js';
import { changePassword, logIn, logOut } from '../login/log-in.js';
import { CODE, NEW_PASSWORD_FILE, PASSWORD_FILE, type PasswordOptions, readNewPassword } from '../login/prompts.js';
import { remark, say, shellWord } from '../output.js';
import { profileFolder } from '../profile.js';
import { outcomeIn, type RemedyOptions, reportRemedy, withRemedyOptions } from '../remedies.js';
import { readCertificateFile, type Session, withSession } from '../session.js';
import { connectPublic, withTrustOptions } from '../trust.js';
import { duration } from '../values.js';

interface UserOptions extends PasswordOptions {
  readonly role?: string;
  readonly mustChange?: boolean;
  readonly reuseName?: boolean;
}

async function createUser(session: Session, username: string, options: UserOptions): Promise<void> {
  const { client } = session;
  const { role, mustChange: requirePasswordChange, reuseName } = options;
  const password = await readNewPassword(options);
  const user = await client.createUser({ username, password, role, requirePasswordChange, reuseName });
  session.done(user, `Created ${user.name}, who is ${user.state}.`);
  session.hint(`${user.state === 'ACTIVE' ? 'login' : 'identity approve'} ${shellWord(user.name)}`);
}

async function resetPassword(
  session: Session,
  username: string,
  options: PasswordOptions & RemedyOptions & { compromised?: boolean },
): Promise<void> {
  const { compromised, since, dryRun } = options;
  const password = options.newPasswordFile === undefined ? undefined : await readNewPassword(options);
  const reply = await session.client.resetPassword({ username, password, compromised, since, dryRun });
  session.show(reply, () => {
    if (dryRun) return say(`Would reset the password of ${username}.`);
    if (!reply.password) return say(`Reset the password of ${username}.`);
    say(reply.password);
    remark(`This password is shown once. The logins of ${username} have ended.`);
  });
  if (compromised) reportRemedy(outcomeIn(reply), options, session.json);
}

async function registerMachine(session: Session, given: string | undefined, options: EnrollingOptions): Promise<void> {
  const name = given ?? hostname();
  const fault = nameFault(name.normalize('NFC'));
  if (fault) throw new CliError(`the name "${name}" ${fault}`, EXIT.usage);
  // Never the sponsor's own files, which --cert and --key name.
  const destination = destinationOf(session, {
    out: options.out ?? join(profileFolder(session.profileName), 'machine'),
  });
  refuseOccupied(session, destination, name);
  const { client } = session;
  const server = options.caFingerprint
    ? await connectPublic(session, options)
    : { client, ca: readCertificateFile(session.required('ca')) };
  const key = provideKey(destination, options);
  const enrollment = await client.registerMachine({ csr: await createCsr(key, name), name });
  await finishEnrollment(session, enrollment, { server, destination, key, options });
}

function userCommands(user: Command): void {
  user
    .command('create <name>')
    .description('create a person with a password')
    .option(...NEW_PASSWORD_FILE)
    .option('--role <ROLE>', 'their role (default: member)')
    .option('--must-change', 'have them change the password at their first login')
    .option('--reuse-name', 'take the name of a revoked identity')
    .action(withSession(createUser));
  user
    .command('list')
    .description('list the people who have a password')
    .action(
      withSession((session) =>
        session.list(
          (cursor) => session.client.listUsers({ cursor }),
          { NAME: (u) => u.name, STATE: (u) => u.state, ROLE: (u) => u.role, PASSWORD: (u) => u.password },
          'Nobody has a password. Add someone with `certgate user create`.',
        ),
      ),
    );
}

export function loginCommands(program: Command): void {
  withCredentialOptions(program.command('login'))
    .description('log in, and save a new key with a short-lived certificate')
    .argument('[name]', "your user name (default: the last login's, else this account's); OIDC needs none")
    .option('--source <NAME>', "an LDAP or OIDC source (default: the last login's, else local)")
    .option('--ttl <DURATION>', "the certificate's life, up to 168h (default: 24h)", duration)
    .option(...PASSWORD_FILE)
    .option(...NEW_PASSWORD_FILE)
    .option(...CODE)
    .action(withSession(logIn));
  withTrustOptions(program.command('logout'))
    .description("revoke a login's certificate, and delete its key")
    .option('--out <DIR>', 'the folder that was given to login')
    .action(withSession(logOut));

  const password = program.command('password').description('change or reset a local password');
  withTrustOptions(password.command('change'))
    .description('change your own password')
    .argument('[name]', 'your user name, if you are not logged in')
    .option(...PASSWORD_FILE)
    .option(...NEW_PASSWORD_FILE)
    .option(...CODE)
    .action(withSession(changePassword));
  withRemedyOptions(password.command('reset <name>'))
    .description('give a person a random password, which they must change')
    .option('--new-password-file <FILE>', 'give this one instead; - for standard input')
    .option('--compromised', 'someone else knew it: also end all that was obtained with it')
    .action(withSession(resetPassword));
  userCommands(program.command('user').description('manage people who have a local password'));

  const machine = program.command('machine').description('enrol the host that you are on');
  const register = withEnrollingOptions(machine.command('register'))
    .description('enrol this host with you as its sponsor; run it again to collect the certificate')
    .argument('[name]', "the machine's name (default: this host's name)")
    .action(withSession(registerMachine));
  const out = register.options.find(({ long }) => long === '--out');
  if (out) out.description = "where to keep key.pem, cert.pem and ca.pem (default: machine/ in the profile's folder)";

  program
    .command('token-key')
    .description('manage the key that signs access tokens')
    .command('rotate')
    .description('sign with a new key')
    .option('--revoke-old', 'refuse the tokens of earlier keys now, not when they end')
    .action(
      withSession(async (session, { revokeOld }: { revokeOld?: boolean }) => {
        const key = await session.client.rotateTokenKey({ revokeOld });
        session.done(key, `Access tokens are now signed by the key ${key.id}.`);
      }),
    );
}
