import type { Command } from 'commander';
import type { AccessReport } from '../../api/access-report.js';
import { DEFAULT_UNUSED_DAYS } from '../../api/choices.js';
import type { LoggedDecision } from '../../api/decisions.js';
import { describeRecording, REPORT_COLUMNS, withDates } from '../../api/report-columns.js';
import type { AccessPath, Explanation, ReviewItem } from '../../api/reviews.js';
import { PERMISSIONS, type Permission } from '../../policy/model/records.js';
import { CliError, EXIT } from '../exit.js';
import { type Columns, printTable, remark, say } from '../output.js';
import { type Session, withSession } from '../session.js';
import { subject } from '../subject.js';
import { count, oneOf, pairs, timeAgo } from '../values.js';

function describePath({ type, id, sid, name, group, scope }: AccessPath): string {
  const rule =
    type === 'accessPolicy' ? [`AccessPolicy ${name ?? id} (${scope})`] : [`policy ${id}`, sid && `statement ${sid}`];
  return [group && `group ${group}`, ...rule].filter(Boolean).join(' > ');
}

const REVIEW: Columns<ReviewItem> = {
  IDENTITY: ({ identity }) => identity,
  VOLUME: ({ volume }) => volume,
  PERMISSIONS: ({ permissions }) => permissions,
  CONDITIONAL: ({ conditional }) => conditional,
  VIA: ({ via }) => via.map((path) => `${path.effect === 'deny' ? 'DENY ' : ''}${describePath(path)}`).join('; '),
};

const DECISIONS: Columns<LoggedDecision> = {
  TIME: ({ time }) => time,
  SUBJECT: ({ subject }) => subject,
  ACTION: ({ action }) => action,
  RESOURCE: ({ resource }) => resource,
  REASON: ({ reason }) => reason,
  'ASKED BY': ({ askedBy }) => askedBy,
};

const OUTCOMES: Record<Explanation['paths'][number]['outcome'], string> = {
  applies: 'applies',
  conditionUnmet: 'its condition is not met',
  error: 'cannot be evaluated',
  expired: 'has expired',
  otherPermission: 'is for other permissions',
};

function printExplanation({ allowed, reason, summary, paths, groupsWithAccess }: Explanation): void {
  say(`${allowed ? 'ALLOWED' : 'DENIED'} (${reason}): ${summary}`);
  if (paths.length > 0) {
    say('');
    printTable(paths, {
      EFFECT: ({ effect }) => effect,
      PATH: describePath,
      OUTCOME: ({ outcome, conditional }) =>
        OUTCOMES[outcome] + (conditional && outcome === 'applies' ? ', on a condition' : ''),
    });
  }
  if (groupsWithAccess.length > 0) say('', `These groups have that access: ${groupsWithAccess.join('; ')}`);
}

function review(session: Session, { volume, identity }: { volume?: string; identity?: string }): Promise<void> {
  const name = volume ?? identity;
  if (name === undefined || (volume && identity)) throw new CliError('give either --volume or --identity', EXIT.usage);
  const page = volume ? session.client.reviewVolume : session.client.reviewIdentity;
  return session.list(
    (cursor) => page({ name, cursor, limit: 1000 }),
    REVIEW,
    'No access. `certgate access explain` says why.',
  );
}

async function report(
  session: Session,
  options: { volumeGroup?: string; identity?: string; days?: number; unused?: boolean; csv?: boolean },
) {
  const { volumeGroup, identity, days, unused, csv } = options;
  const { IDENTITY, GROUP, THROUGH, ON, PERMISSIONS: GIVEN, USE, 'LAST USED': lastUsed } = REPORT_COLUMNS;
  let latest: AccessReport | undefined;
  await session.list(
    async (cursor) => {
      const use = unused ? 'unused' : undefined;
      latest = await session.client.reportAccess({ volumeGroup, identity, days, use, cursor, limit: 1000 });
      return withDates(latest);
    },
    csv ? REPORT_COLUMNS : { IDENTITY, GROUP, THROUGH, ON, PERMISSIONS: GIVEN, USE, 'LAST USED': lastUsed },
    unused ? `Nothing is known to have gone unused for ${days ?? DEFAULT_UNUSED_DAYS} days.` : 'No access.',
  );
  if (latest && !session.json) remark(describeRecording(latest));
}

async function explain(
  session: Session,
  asked: { identity: string; volume: string; permission: Permission; context?: Record<string, string> },
) {
  const explanation = await session.client.explainAccess(asked);
  session.show(explanation, printExplanation);
  if (!explanation.allowed) process.exitCode = EXIT.no;
}

function log(
  session: Session,
  options: { identity?: string; resource?: string; outcome?: 'allowed' | 'denied'; since?: string; until?: string },
) {
  const { identity, resource, outcome, since = timeAgo('1h'), until } = options;
  const filters = { subject: identity, resource, outcome, since, until, limit: 1000 };
  return session.list(
    (cursor) => session.client.listDecisions({ ...filters, cursor }),
    DECISIONS,
    'Nothing was logged in that time.',
  );
}

export function reviewCommands(program: Command): void {
  const access = subject(program, 'access');
  access
    .command('review')
    .description('list who can reach a volume, or what an identity can reach')
    .option('--volume <NAME>')
    .option('--identity <NAME>')
    .option('--csv', 'print CSV')
    .action(withSession(review));
  access
    .command('report')
    .description('list all access to a volume group or the system, with its last use')
    .option('--volume-group <NAME>')
    .option('--identity <NAME>')
    .option('--days <N>', `access is unused after this long (default: ${DEFAULT_UNUSED_DAYS})`, count)
    .option('--unused', 'list only what is unused')
    .option('--csv', 'print CSV')
    .action(withSession(report));
  access
    .command('explain')
    .description('show the path from an identity to a volume, or what is missing')
    .requiredOption('--identity <NAME>')
    .requiredOption('--volume <NAME>')
    .requiredOption('--permission <PERMISSION>', 'read, write or delete', oneOf(PERMISSIONS))
    .option('--context <KEY=VALUE>', 'a value for conditions; may be repeated', pairs)
    .action(withSession(explain));
  access
    .command('log')
    .description('list logged decisions, newest first')
    .option('--identity <NAME>')
    .option('--resource <NAME>', "a volume's name, or another resource")
    .option('--outcome <OUTCOME>', 'allowed or denied', oneOf(['allowed', 'denied']))
    .option('--since <TIME>', 'a time, or a duration back from now (default: 1h)', timeAgo)
    .option('--until <TIME>', 'likewise', timeAgo)
    .option('--csv', 'print CSV')
    .action(withSession(log));
}
