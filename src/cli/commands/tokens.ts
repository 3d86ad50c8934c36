import type { Command } from 'commander';
import type { IdentityKind } from '../../policy/model/records.js';
import { remark, say } from '../output.js';
import { counted, type RemedyOptions, reportRemedy, withRemedyOptions } from '../remedies.js';
import { type Session, withSession } from '../session.js';
import { count, duration, repeated } from '../values.js';
import { kindOption } from './enroll.js';
import { REASON } from './incidents.js';

interface TokenOptions {
  readonly identity?: string;
  readonly namePattern?: string;
  readonly kind?: IdentityKind;
  readonly group?: string[];
  readonly maxUses?: number;
  readonly ttl?: number;
}

async function createToken(session: Session, { group: groups, ttl: ttlSeconds, ...rest }: TokenOptions): Promise<void> {
  session.show(await session.client.createEnrollmentToken({ ...rest, groups, ttlSeconds }), (made) => {
    say(made.token);
    remark(
      `This token is shown once. Until ${made.expiresAt} it approves up to ${made.maxUses} named ${made.namePattern}.`,
      'Next, on each machine: certgate enroll --url URL --public-url URL --ca-fingerprint SHA256 --token-file FILE',
    );
  });
}

async function revokeToken(session: Session, id: string, options: RemedyOptions & { reason?: string }): Promise<void> {
  const outcome = await session.client.revokeEnrollmentToken({ ...options, id });
  session.show(outcome, ({ suspended }) => {
    const how = options.dryRun ? 'Would end the token, and suspend' : 'Ended the token, and suspended';
    say(`${how} ${counted(suspended.length, 'identity', 'identities')}${suspended.length > 0 ? ':' : '.'}`);
    for (const name of suspended) say(`  ${name}`);
  });
  if (outcome.ended.length + outcome.remainingCount > 0) reportRemedy(outcome, options, session.json);
}

export function tokenCommands(program: Command): void {
  const token = program.command('token').description('manage enrolment tokens, which approve machines as they enrol');
  token
    .command('create')
    .description('make a token, and print its secret once')
    .option('--identity <NAME>', 'bind it to this identity, which it enrols or re-enrols at once')
    .option('--name-pattern <PATTERN>', 'the names that it approves, with * and ? (default: *)')
    .addOption(kindOption('the kind of identity that it makes (default: machine)'))
    .option('--group <NAME>', 'put each identity in this group; may be repeated', repeated)
    .option('--max-uses <N>', 'how many it approves (default: 1)', count)
    .option('--ttl <DURATION>', 'how long it lasts (default: 24h)', duration)
    .action(withSession(createToken));
  token
    .command('list')
    .description('list the tokens')
    .action(
      withSession((session) =>
        session.list(
          (cursor) => session.client.listEnrollmentTokens({ cursor }),
          {
            ID: (t) => t.id,
            NAMES: (t) => (t.identity === null ? t.namePattern : `${t.identity} (bound)`),
            KIND: (t) => t.kind,
            GROUPS: (t) => t.groups,
            USED: (t) => `${t.uses} of ${t.maxUses}`,
            EXPIRES: (t) => t.expiresAt,
            'MADE BY': (t) => t.createdBy,
          },
          'There are no tokens. Make one with `certgate token create`.',
        ),
      ),
    );
  token
    .command('delete <id>')
    .description('delete a token, and leave those that it enrolled as they are')
    .action(
      withSession(async (session, id: string) =>
        session.done(await session.client.deleteEnrollmentToken({ id }), `Deleted the token ${id}.`),
      ),
    );
  withRemedyOptions(token.command('revoke <id>'), 'those that it enrolled')
    .description('end a token that has leaked, and suspend those that it enrolled')
    .option(...REASON)
    .action(withSession(revokeToken));
}
