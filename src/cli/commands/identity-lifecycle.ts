import type { Command } from 'commander';
import type { Reenrollment } from '../../api/enrollment.js';
import type { Identity } from '../../api/identities.js';
import { CliError, EXIT } from '../exit.js';
import { type Columns, remark, say, shellWord } from '../output.js';
import { counted, DRY_RUN } from '../remedies.js';
import { type Session, withSession } from '../session.js';
import { fingerprint, pairs, repeated } from '../values.js';
import { REASON } from './incidents.js';

interface Answer {
  readonly reason?: string;
  readonly fingerprint?: string;
}

interface Selection {
  readonly reason?: string;
  readonly group?: string;
  readonly attribute?: Record<string, string>;
  readonly except?: string[];
  readonly dryRun?: boolean;
}

const STEPS = {
  suspend: { done: 'Suspended', help: 'stop all credentials of identities until they are resumed' },
  resume: { done: 'Resumed', help: "lift a manager's suspension" },
  revoke: { done: 'Revoked', help: 'end identities and all of their credentials for good' },
} as const;

const KEY_HISTORY: Record<Reenrollment['key'], string> = {
  same: 'the one it had',
  earlier: 'one it has replaced',
  revoked: 'one that was revoked',
  new: 'new',
};

function oldCertificate({ validCertificates, lastUsedAt, lastUsedFrom }: Reenrollment): string {
  if (validCertificates === 0) return 'none is valid';
  if (lastUsedAt === null) return 'valid, not seen in use';
  return `valid, used ${lastUsedAt}${lastUsedFrom ? ` from ${lastUsedFrom}` : ''}`;
}

const REENROLLMENT_COLUMNS: Columns<Reenrollment> = {
  NAME: (r) => r.identity,
  FINGERPRINT: (r) => r.fingerprint,
  KEY: (r) => KEY_HISTORY[r.key],
  FROM: (r) => r.from,
  SINCE: (r) => r.requestedAt,
  'OLD CERTIFICATE': oldCertificate,
};

export function showState(session: Session, identity: Identity, next: boolean): void {
  const { name, state, holds } = identity;
  session.done(identity, `${name} is ${state}${holds.includes('source') ? ', held by its source' : ''}.`);
  if (!next) return;
  if (state === 'PENDING_APPROVAL') session.hint(`identity approve ${shellWord(name)}`);
  else if (identity.fingerprint === null) session.hint(`cert issue ${shellWord(name)} --out DIR`);
  else session.hint(`access grant --identity ${shellWord(name)} --volume VOLUME --permissions read,write`);
}

async function reject(session: Session, name: string, answer: Answer): Promise<void> {
  const { client } = session;
  const { items } = answer.fingerprint ? await client.listReenrollments({ identity: name }) : { items: [] };
  const identity = await client.rejectIdentity({ ...answer, name });
  const keyAlone = items.some((waiting) => waiting.fingerprint === answer.fingerprint);
  session.done(
    identity,
    keyAlone
      ? `That key is rejected, and ${identity.name} stays as it was.`
      : `${identity.name} is rejected, and its name is free.`,
  );
}

async function step(session: Session, verb: keyof typeof STEPS, names: string[], selection: Selection): Promise<void> {
  const { reason, group, attribute: attributes, except, dryRun } = selection;
  const [name, second] = names;
  if (name !== undefined && !second && !group && !attributes && !except && !dryRun) {
    return showState(session, await session.client[`${verb}Identity`]({ name, reason }), false);
  }
  if (name === undefined && !group && !attributes) throw new CliError('give names, --group or --attribute', EXIT.usage);
  const asked = { names: name === undefined ? undefined : names, group, attributes, except, reason, dryRun };
  session.show(await session.client[`${verb}Identities`](asked), ({ changed, skipped }) => {
    const how = dryRun ? `Would ${verb}` : STEPS[verb].done;
    say(`${how} ${counted(changed.length, 'identity', 'identities')}${changed.length > 0 ? ':' : '.'}`);
    for (const one of changed) say(`  ${one}`);
    for (const { name, why } of skipped) remark(`Skipped ${name}: ${why}.`);
  });
}

async function listReenrollments(session: Session, identity: string | undefined): Promise<void> {
  await session.list(
    (cursor) => session.client.listReenrollments({ identity, cursor }),
    REENROLLMENT_COLUMNS,
    'No key waits to re-enrol.',
  );
  session.hint('identity approve NAME --fingerprint SHA256');
}

/** Adds to `certgate identity`. */
export function lifecycleCommands(identity: Command): void {
  const answering = (verb: string, help: string) =>
    identity
      .command(`${verb} <name>`)
      .description(help)
      .option(...REASON)
      .option(
        '--fingerprint <SHA256>',
        'refuse if the waiting key is another; picks the key of a re-enrolment',
        fingerprint,
      );
  answering('approve', 'let a waiting identity in, or take the key of its re-enrolment').action(
    withSession(async (session, name: string, answer: Answer) =>
      showState(session, await session.client.approveIdentity({ ...answer, name }), true),
    ),
  );
  answering('reject', 'delete a waiting identity and free its name, or drop the key of a re-enrolment').action(
    withSession(reject),
  );
  identity
    .command('reenrollments [name]')
    .description('list the keys that wait to re-enrol identities')
    .option('--csv', 'print CSV')
    .action(withSession(listReenrollments));
  for (const verb of ['suspend', 'resume', 'revoke'] as const) {
    identity
      .command(`${verb} [names...]`)
      .description(STEPS[verb].help)
      .option('--group <NAME>', "this group's members")
      .option('--attribute <KEY=VALUE>', 'those with this attribute; may be repeated, and all must match', pairs)
      .option('--except <NAME>', 'leave this one alone; may be repeated', repeated)
      .option(...REASON)
      .option(...DRY_RUN)
      .action(withSession((session, names: string[], selection: Selection) => step(session, verb, names, selection)));
  }
}
