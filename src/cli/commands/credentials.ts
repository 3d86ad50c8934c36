import { type Command, Option } from 'commander';
import { CREDENTIAL_KINDS } from '../../api/choices.js';
import type { CredentialKindName } from '../../api/credentials.js';
import { CREDENTIAL_COLUMNS } from '../remedies.js';
import { type Session, withSession } from '../session.js';

interface Filters {
  readonly identity?: string;
  readonly obtainedBy?: string;
  readonly kind?: CredentialKindName;
}

function list(session: Session, { identity, obtainedBy, kind }: Filters): Promise<void> {
  return session.list(
    (cursor) => session.client.listCredentials({ identity, obtainedBy, kind, cursor, limit: 1000 }),
    { ...CREDENTIAL_COLUMNS, EXPIRES: (c) => c.expiresAt, PARENT: (c) => c.parent },
    'No credential matches.',
  );
}

export function credentialCommands(program: Command): void {
  program
    .command('credential')
    .description('see the credentials of every kind, and where they came from')
    .command('list')
    .description('list the credentials that work, newest first')
    .option('--identity <NAME>', "only this identity's")
    .option('--obtained-by <NAME>', 'only those that this identity had a hand in')
    .addOption(new Option('--kind <KIND>', 'only of this kind').choices(CREDENTIAL_KINDS))
    .option('--csv', 'print CSV')
    .action(withSession(list));
}
