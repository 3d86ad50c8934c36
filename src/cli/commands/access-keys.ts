import type { Command } from 'commander';
import type { AccessKey } from '../../api/access-keys.js';
import { type Format, formatOption, printCredentials } from '../aws-credentials.js';
import { CliError, EXIT } from '../exit.js';
import { type Columns, remark, say } from '../output.js';
import { type RemedyOptions, reportRemedy, withRemedyOptions } from '../remedies.js';
import { type Session, withSession } from '../session.js';
import { timeAhead } from '../values.js';

const COLUMNS: Columns<AccessKey> = {
  'ACCESS KEY': (key) => key.accessKeyId,
  IDENTITY: (key) => key.username,
  STATUS: (key) => key.status,
  EXPIRES: (key) => key.expiresAt,
  'LAST USED': (key) => key.lastUsedAt,
  DESCRIPTION: (key) => key.description,
};

interface CreateOptions {
  readonly description?: string;
  readonly expires?: string;
  readonly format?: Format;
}

async function create(session: Session, identity: string | undefined, options: CreateOptions): Promise<void> {
  const { client } = session;
  const username = identity ?? (await client.whoami()).name;
  const key = await client.createAccessKey({ username, description: options.description, expiresAt: options.expires });
  if (options.format) printCredentials(options.format, { ...key, expiration: key.expiresAt });
  else session.show(key);
  if (!session.json && !options.format) remark('Keep the secret now: it is not shown again.');
}

const setStatus = (status: 'active' | 'disabled') =>
  withSession(async (session, accessKeyId: string) => {
    const key = await session.client.updateAccessKey({ accessKeyId, status });
    session.show(key, () => say(`${accessKeyId} is ${key.status}.`));
  });

async function deleteKey(
  session: Session,
  accessKeyId: string,
  { compromised, ...options }: RemedyOptions & { compromised?: boolean },
) {
  if (compromised) {
    const outcome = await session.client.revokeAccessKey({ ...options, accessKeyId });
    session.show(outcome, () => {});
    return reportRemedy(outcome, options, session.json);
  }
  if (options.since || options.dryRun) throw new CliError('--since and --dry-run go with --compromised', EXIT.usage);
  await session.client.deleteAccessKey({ accessKeyId });
  session.show({ accessKeyId }, () => say(`Deleted ${accessKeyId}.`));
}

export function accessKeyCommands(program: Command): void {
  const command = program.command('access-key').description('make and manage access keys');
  command
    .command('create [identity]')
    .description('make an access key, for yourself unless an identity is named')
    .option('--description <TEXT>', 'what it is for')
    .option('--expires <WHEN>', 'when it stops working: a duration such as 90d, a day or a time', timeAhead)
    .addOption(formatOption())
    .action(withSession(create));
  command
    .command('list [identity]')
    .description("list an identity's access keys, or all that you may see")
    .option('--csv', 'print CSV')
    .action(
      withSession((session, username: string | undefined) =>
        session.list((cursor) => session.client.listAccessKeys({ username, cursor }), COLUMNS, 'No access keys.'),
      ),
    );
  command
    .command('show <id>')
    .description('show an access key, and when it was last used')
    .action(
      withSession(async (session, accessKeyId: string) =>
        session.show(await session.client.getAccessKey({ accessKeyId })),
      ),
    );
  command
    .command('disable <id>')
    .description('stop an access key, and end the temporary credentials that it obtained')
    .action(setStatus('disabled'));
  command.command('enable <id>').description('let a disabled access key work again').action(setStatus('active'));
  withRemedyOptions(command.command('delete <id>'))
    .description('delete an access key for good')
    .option('--compromised', 'its secret has leaked: also end all that was obtained with it')
    .action(withSession(deleteKey));
}
