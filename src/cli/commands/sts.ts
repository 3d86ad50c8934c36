import type { Command } from 'commander';
import type { StsSession, TemporaryCredentials } from '../../api/sts.js';
import { type Format, formatOption, printCredentials } from '../aws-credentials.js';
import { readPolicyFile } from '../data-file.js';
import { CliError, EXIT } from '../exit.js';
import { readTextFile } from '../files.js';
import { type Columns, say } from '../output.js';
import { type Session, withSession } from '../session.js';
import { connectPublic, type TrustOptions, withTrustOptions } from '../trust.js';
import { duration } from '../values.js';

const COLUMNS: Columns<StsSession> = {
  'ACCESS KEY': (listed) => listed.accessKeyId,
  IDENTITY: (listed) => listed.identity,
  'HELD BY': (listed) => listed.heldBy,
  NAME: (listed) => listed.sessionName,
  NARROWED: (listed) => (listed.narrowed ? 'yes' : 'no'),
  ACTIVE: (listed) => (listed.active ? 'yes' : 'no'),
  EXPIRES: (listed) => listed.expiration,
};

interface RequestOptions {
  readonly duration?: number;
  readonly policy?: string;
  readonly sessionName?: string;
  readonly bearer: boolean;
  readonly format?: Format;
}

function withRequestOptions(command: Command): Command {
  return command
    .option('--duration <DURATION>', 'from 15m to 12h (default: 1h)', duration)
    .option('--policy <FILE>', 'a policy document that narrows the credentials')
    .option('--session-name <NAME>', 'shown in lists and in the audit log')
    .option('--no-bearer', 'make the session token worthless without the secret, as --format does')
    .addOption(formatOption());
}

async function toRequest(role: string | undefined, options: RequestOptions) {
  return {
    role,
    durationSeconds: options.duration,
    policy: options.policy === undefined ? undefined : await readPolicyFile(options.policy),
    sessionName: options.sessionName,
    bearer: options.bearer && !options.format,
  };
}

function print(session: Session, credentials: TemporaryCredentials, { format }: RequestOptions): void {
  if (format) printCredentials(format, credentials);
  else session.show(credentials);
}

async function assumeRole(session: Session, role: string | undefined, options: RequestOptions): Promise<void> {
  print(session, await session.client.assumeRole(await toRequest(role, options)), options);
}

async function webIdentity(
  session: Session,
  role: string | undefined,
  options: RequestOptions & TrustOptions & { tokenFile: string },
): Promise<void> {
  if (options.tokenFile === '-' && options.policy === '-') {
    throw new CliError('only one of --token-file and --policy can be standard input', EXIT.usage);
  }
  const request = { ...(await toRequest(role, options)), webIdentityToken: readTextFile(options.tokenFile) };
  const { client } = await connectPublic(session, options);
  print(session, await client.assumeRoleWithWebIdentity(request), options);
}

export function stsCommands(program: Command): void {
  const command = program.command('sts').description('get and end temporary credentials');
  withRequestOptions(command.command('assume-role [role]'))
    .description('get temporary credentials for a service identity, or for yourself')
    .action(withSession(assumeRole));
  withTrustOptions(withRequestOptions(command.command('web-identity [role]')))
    .description('trade an ID token from an OIDC source for temporary credentials')
    .requiredOption('--token-file <FILE>', 'the ID token, or - for standard input')
    .action(withSession(webIdentity));
  command
    .command('list [identity]')
    .description("list an identity's unexpired temporary credentials, or all that you may see")
    .option('--csv', 'print CSV')
    .action(
      withSession((session, username: string | undefined) =>
        session.list(
          (cursor) => session.client.listStsSessions({ username, cursor }),
          COLUMNS,
          'No temporary credentials.',
        ),
      ),
    );
  command
    .command('end <id>')
    .description('end temporary credentials early, with all that they obtained')
    .action(
      withSession(async (session, accessKeyId: string) => {
        await session.client.endStsSession({ accessKeyId });
        session.show({ accessKeyId }, () => say(`Ended ${accessKeyId}.`));
      }),
    );
}
