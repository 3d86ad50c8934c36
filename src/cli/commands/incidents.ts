import type { Command } from 'commander';
import type { Assignment } from '../../api/assignments.js';
import { type Columns, printTable, say, shellWord } from '../output.js';
import { printEnded, printRemaining, type RemedyOptions, reportRemedy, withRemedyOptions } from '../remedies.js';
import { type Session, withSession } from '../session.js';

export const REASON = ['--reason <TEXT>', 'why, for the audit log'] as const;

const ASSIGNMENT_COLUMNS: Columns<Assignment> = {
  TO: ({ subject }) => ('identity' in subject ? subject.identity : `group ${subject.group}`),
  WHAT: (a) => a.description,
  'GIVEN BY': (a) => a.givenBy,
  AT: (a) => a.givenAt,
  ID: (a) => (a.type === 'grant' ? a.name : null),
};

async function reset(session: Session, name: string, options: RemedyOptions & { reason?: string }): Promise<void> {
  const outcome = await session.client.resetCredentials({ ...options, name });
  session.show(outcome, () => {});
  reportRemedy(outcome, options, session.json);
  if (!options.dryRun) session.hint(`token create --identity ${shellWord(name)}`, `password reset ${shellWord(name)}`);
}

async function offboard(
  session: Session,
  name: string,
  options: RemedyOptions & { reason?: string; endObtained?: boolean },
): Promise<void> {
  session.show(await session.client.offboardIdentity({ ...options, name }), (outcome) => {
    say(`${name} ${options.dryRun ? 'would be' : 'is'} REVOKED.`);
    printEnded(outcome, options.dryRun);
    printRemaining(outcome, `and ${name} had a hand in them`);
    if (outcome.changes.length === 0) return;
    say(`Still in force, and given by ${name}: ${outcome.changes.length}`);
    printTable(outcome.changes, ASSIGNMENT_COLUMNS);
  });
}

/** Adds to `certgate identity`. */
export function incidentCommands(identity: Command): void {
  withRemedyOptions(identity.command('reset-credentials <name>'))
    .description("end an identity's credentials and all that was obtained with them; its groups and grants stay")
    .option(...REASON)
    .action(withSession(reset));
  withRemedyOptions(identity.command('offboard <name>'))
    .description('revoke someone who leaves, end the secrets that they know, and list what they leave behind')
    .option('--end-obtained', 'also end the certificates that they obtained or approved')
    .option(...REASON)
    .action(withSession(offboard));
  identity
    .command('assignments <name>')
    .description('show who gave an identity its grants, memberships, role and documents')
    .option('--given', 'show what it gave to others instead')
    .option('--csv', 'print CSV')
    .action(
      withSession((session, name: string, { given }: { given?: boolean }) =>
        session.list(
          (cursor) =>
            session.client.listAssignments({ name, direction: given ? 'given' : 'received', cursor, limit: 1000 }),
          ASSIGNMENT_COLUMNS,
          'There is nothing on record.',
        ),
      ),
    );
}
