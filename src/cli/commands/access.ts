import { type Command, Option } from 'commander';
import type { AccessPolicy } from '../../api/access-policies.js';
import { PERMISSIONS, type Permission, type Scope } from '../../policy/model/records.js';
import { CliError, EXIT } from '../exit.js';
import { say, shellWord } from '../output.js';
import { ifPermitted, type RemainingAccess, remainingAccess } from '../remaining-access.js';
import { type Session, withSession } from '../session.js';
import { subject } from '../subject.js';
import { commaList, oneOf, timeAhead } from '../values.js';
import { checkCommand } from './access-check.js';

export interface Place {
  readonly volume?: string;
  readonly volumeGroup?: string;
  readonly system?: boolean;
}

interface Parties extends Place {
  readonly identity?: string;
  readonly group?: string;
}

interface Terms {
  readonly permissions?: Permission[];
  readonly name?: string;
  /** False for --no-expires. */
  readonly expires?: string | false;
}

export const PERMISSIONS_FLAG = [
  '--permissions <LIST>',
  'some of read, write and delete; none implies another',
] as const;
export const permissionList = (text: string, earlier?: Permission[]) =>
  commaList(text, earlier).map(oneOf(PERMISSIONS));

const whom = ({ subject }: AccessPolicy) =>
  'identity' in subject ? `identity ${subject.identity}` : `group ${subject.group}`;
const where = ({ scope, target }: AccessPolicy) =>
  target === null ? 'every volume' : `${scope === 'volume' ? 'volume' : 'volume group'} ${target}`;

function describe(policy: AccessPolicy): string {
  const until = policy.expiresAt ? ` until ${policy.expiresAt}` : '';
  return `AccessPolicy ${policy.id} lets ${whom(policy)} ${policy.permissions.join(', ')} on ${where(policy)}${until}.`;
}

export function placeIn({ volume, volumeGroup, system }: Place): { scope?: Scope; target?: string } {
  if (volume !== undefined) return { scope: 'volume', target: volume };
  if (volumeGroup !== undefined) return { scope: 'volumegroup', target: volumeGroup };
  return system ? { scope: 'system' } : {};
}

function withParties(command: Command): Command {
  command
    .addOption(new Option('--identity <NAME>', 'for this identity').conflicts('group'))
    .option('--group <NAME>', "for this group's members");
  return withPlace(command);
}

export function withPlace(command: Command): Command {
  return command
    .addOption(new Option('--volume <NAME>', 'on this volume').conflicts(['volumeGroup', 'system']))
    .addOption(new Option('--volume-group <NAME>', 'on the volumes of this volume group').conflicts('system'))
    .option('--system', 'on every volume');
}

function withTerms(command: Command): Command {
  return command
    .option('--name <TEXT>', 'a name for the AccessPolicy')
    .option('--expires <WHEN>', 'end it after a duration such as 30d, or at a time', timeAhead);
}

async function grant(session: Session, options: Parties & Terms & { permissions: Permission[] }): Promise<void> {
  const { identity, group, permissions, name, expires } = options;
  const { scope, target } = placeIn(options);
  const to = identity !== undefined ? { identity } : group !== undefined && { group };
  if (!to) throw new CliError('say who gets access, with --identity or --group', EXIT.usage);
  if (!scope) throw new CliError('say where, with --volume, --volume-group or --system', EXIT.usage);
  const expiresAt = expires || undefined;
  const policy = await session.client.createAccessPolicy({ subject: to, scope, target, permissions, name, expiresAt });
  session.done(policy, describe(policy));
  const [who, volume] = [shellWord(identity ?? 'NAME'), options.volume ?? 'VOLUME'];
  session.hint(`access check --identity ${who} --volume ${volume} --permission ${policy.permissions[0]}`);
}

function list(session: Session, options: Parties): Promise<void> {
  const { identity, group } = options;
  return session.list(
    (cursor) => session.client.listAccessPolicies({ identity, group, ...placeIn(options), cursor, limit: 1000 }),
    {
      ID: (p) => p.id,
      FOR: whom,
      ON: where,
      PERMISSIONS: (p) => p.permissions,
      EXPIRES: (p) => p.expiresAt,
      NAME: (p) => p.name,
    },
    'No AccessPolicy matches. Make one with `certgate access grant`.',
  );
}

async function update(session: Session, id: string, options: Terms): Promise<void> {
  if (Object.keys(options).length === 0) throw new CliError('give what to change; see --help', EXIT.usage);
  const { expires, ...rest } = options;
  const expiresAt = expires === false ? null : expires;
  const policy = await session.client.updateAccessPolicy({ ...rest, id, expiresAt });
  session.done(policy, describe(policy));
}

function describeRemaining({ type, id, sid, group, permissions }: RemainingAccess): string {
  const rule =
    type === 'accessPolicy' ? `the AccessPolicy ${id}` : `the policy ${id}${sid ? `, statement ${sid}` : ''}`;
  return `  ${permissions.join(', ')} by ${rule}${group ? `, through the group ${group}` : ''}`;
}

async function revoke(session: Session, id: string): Promise<void> {
  const { client } = session;
  const deleted = await ifPermitted(client.getAccessPolicy({ id }));
  await client.deleteAccessPolicy({ id });
  // Said at once, since it holds even if the questions below should fail.
  if (!session.json) say(`Deleted the AccessPolicy ${id}.`);
  const remaining = deleted && (await remainingAccess(client, deleted));
  session.show({ remaining }, () => {
    if (!deleted || !remaining?.length) return;
    say(
      `The ${whom(deleted)} still has access on ${deleted.scope === 'volume' ? '' : 'all or part of '}${where(deleted)}:`,
      ...remaining.map(describeRemaining),
    );
  });
}

export function accessCommands(program: Command): void {
  const access = subject(program, 'access');
  withTerms(withParties(access.command('grant')))
    .description('give an identity or a group access, by a new AccessPolicy')
    .requiredOption(...PERMISSIONS_FLAG, permissionList)
    .action(withSession(grant));
  withParties(access.command('list'))
    .description('list the AccessPolicies that name an identity, a group or a place')
    .option('--csv', 'print CSV')
    .action(withSession(list));
  access
    .command('show <id>')
    .description('show an AccessPolicy')
    .action(withSession(async (session, id: string) => session.show(await session.client.getAccessPolicy({ id }))));
  withTerms(access.command('update <id>'))
    .description("change an AccessPolicy's permissions, name or expiry")
    .option('--no-expires', 'let it last')
    .option(...PERMISSIONS_FLAG, permissionList)
    .action(withSession(update));
  access
    .command('revoke <id>')
    .description('delete an AccessPolicy, and say what still gives that access')
    .action(withSession(revoke));
  checkCommand(access);
}
