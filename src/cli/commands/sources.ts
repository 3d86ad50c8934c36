import { type Command, Option } from 'commander';
import { type GroupMapping, serversOf } from '../../api/source-settings.js';
import type { Source, SourceTest, SyncProgress, SyncReport } from '../../api/sources.js';
import type { Client } from '../../sdk/client/index.js';
import { EXIT } from '../exit.js';
import { readPair, tlsIdentity } from '../key-pair.js';
import { printFields, printTable, remark, say } from '../output.js';
import { readCertificateFile, type Session, withSession } from '../session.js';
import { readSourceFile, type SourceFileOptions } from '../source-file.js';

const PATIENCE_MS = 2 * 3_600_000;
const PROGRESS_EVERY_MS = 1000;

/** For calls that read a whole directory. */
function patientClient(session: Session): Client {
  const pair = readPair({ cert: session.required('cert'), key: session.required('key') });
  session.certificate = pair.leaf;
  const ca = readCertificateFile(session.required('ca'));
  return session.connect(session.required('url'), { ca, ...tlsIdentity(pair), timeoutMs: PATIENCE_MS });
}

function lastSync({ type, sync, syncIntervalSeconds }: Source): string | undefined {
  if (type !== 'ldap' && !syncIntervalSeconds) return undefined;
  return sync.error ? `failed at ${sync.lastAttemptAt}: ${sync.error}` : (sync.lastSuccessAt ?? 'never');
}

const showMapping = ({ external, group, role }: GroupMapping) =>
  `${external} -> ${[group && `group ${group}`, role && `role ${role}`].filter(Boolean).join(' and ')}`;

/** An older server sends none. */
function warn(warnings: readonly string[] = []): void {
  for (const warning of warnings) remark(`Warning: ${warning}`);
}

function printSource(source: Source): void {
  const groupMappings = source.groupMappings.map(showMapping).join('; ');
  const caCertificate = source.caCertificate ? 'its own' : "the system's";
  printFields({ ...source, caCertificate, groupMappings, sync: lastSync(source) });
  warn(source.sync.warnings);
}

async function put(session: Session, name: string, file: string, options: SourceFileOptions): Promise<void> {
  const client = patientClient(session);
  const source = await client.putSource({ ...(await readSourceFile(file, options)), name });
  session.done(source, `Saved the source ${name}.`);
  warn(source.sync.warnings);
  session.hint(`source test ${name}`, ...(source.type === 'ldap' ? [`source sync ${name} --dry-run`] : []));
}

function printTest({ steps, person }: SourceTest): void {
  printTable(steps, { STEP: (s) => s.name, RESULT: (s) => (s.ok ? 'ok' : 'FAILED'), DETAIL: (s) => s.detail });
  if (!person) return;
  const { identity, externalGroups, mappings, role, groups, attributes } = person;
  say('');
  printFields({
    identity,
    'groups found': externalGroups.join('; '),
    mappings: mappings.map(showMapping).join('; '),
    role,
    groups,
    attributes,
  });
}

async function test(session: Session, name: string, person: string | undefined): Promise<void> {
  const result = await patientClient(session).testSource({ name, person });
  session.show(result, printTest);
  if (!result.ok) process.exitCode = EXIT.no;
}

const describeProgress = ({ phase, done, total }: SyncProgress) =>
  phase === 'applying' ? `Checked ${done} of ${total} people` : `Read ${done} ${phase}`;

function printReport({ dryRun, people, counts, changes = [], warnings }: SyncReport): void {
  if (changes.length > 0)
    printTable(changes, { NAME: (c) => c.name, CHANGE: (c) => c.change, DETAIL: (c) => c.detail });
  const made = Object.entries(counts).flatMap(([change, count]) => (count > 0 ? `${count} ${change}` : []));
  say(`${dryRun ? 'Dry run, so nothing was saved. ' : ''}Of ${people} people: ${made.join(', ') || 'no changes'}.`);
  warn(warnings);
}

async function sync(session: Session, name: string, { dryRun }: { dryRun?: boolean }): Promise<void> {
  const client = patientClient(session);
  let last = '';
  let ended = false;
  const showProgress = async () => {
    const { running } = await client.getSyncStatus({ name });
    const line = running ? describeProgress(running) : last;
    if (line !== last && !ended) remark(line);
    last = line;
  };
  // Whatever stops this from being shown will fail the sync's own call too.
  const timer = setInterval(() => showProgress().catch(() => {}), PROGRESS_EVERY_MS);
  try {
    session.show(await client.syncSource({ name, dryRun }), printReport);
  } finally {
    ended = true;
    clearInterval(timer);
  }
}

function peopleCommands(source: Command): void {
  source
    .command('sync <name>')
    .description('bring identities into line with a directory, or re-check people at a provider')
    .option('--dry-run', 'show what would change, and save nothing')
    .action(withSession(sync));
  source
    .command('excluded <name>')
    .description('list the people whom a rejection or a revocation keeps out')
    .action(
      withSession((session, name: string) =>
        session.list(
          (cursor) => session.client.listExcludedPeople({ name, cursor }),
          { NAME: (p) => p.name, REASON: (p) => p.reason, 'EXTERNAL ID': (p) => p.externalId },
          'Nobody is kept out.',
        ),
      ),
    );
  source
    .command('readmit <name> <external-id>')
    .description('give an excluded person a new identity')
    .action(
      withSession(async (session, name: string, externalId: string) => {
        const identity = await session.client.readmitPerson({ name, externalId });
        session.done(identity, `${identity.name} is ${identity.state}, and is mapped at the next login or sync.`);
      }),
    );
}

export function sourceCommands(program: Command): void {
  const source = program.command('source').description('manage the LDAP directories and OIDC providers of people');
  const existing = new Option(
    '--existing-people <WHAT>',
    'when it moves: keep them (the same directory), or suspend them',
  );
  source
    .command('put <name> <file>')
    .description('create or replace a source, from a YAML or JSON file of its settings')
    .option(
      '--secret-file <FILE>',
      'holds bindPassword or clientSecret; else CERTGATE_SOURCE_SECRET, else a prompt if there is a bindDn',
    )
    .addOption(new Option('--keep-secret', 'keep the stored secret').conflicts('secretFile'))
    .option('--ca-certificate <FILE>', "the CA that issued the source's certificate")
    .addOption(existing.choices(['keep', 'suspend']))
    .action(withSession(put));
  source
    .command('list')
    .description('list the sources')
    .action(
      withSession((session) =>
        session.list(
          (cursor) => session.client.listSources({ cursor }),
          {
            NAME: (s) => s.name,
            TYPE: (s) => s.type,
            ADDRESS: (s) => (s.type === 'ldap' ? serversOf(s.url).join(' ') : s.issuer),
            PEOPLE: (s) => s.people,
            'LAST SYNC': lastSync,
          },
          'There are no sources. Add one with `certgate source put`.',
        ),
      ),
    );
  source
    .command('show <name>')
    .description('show a source, without its secret')
    .action(
      withSession(async (session, name: string) => session.show(await session.client.getSource({ name }), printSource)),
    );
  source
    .command('delete <name>')
    .description('delete a source, and suspend its people')
    .action(
      withSession(async (session, name: string) => {
        const reply = await patientClient(session).deleteSource({ name });
        session.done(reply, `Deleted the source ${name}. Its people are suspended until it is put again.`);
      }),
    );
  source
    .command('test <name> [person]')
    .description('try a source, and say which step fails and why; for a person, show their groups and role')
    .action(withSession(test));
  peopleCommands(source);
}
