import { existsSync } from 'node:fs';
import { hostname } from 'node:os';
import { type Command, Option } from 'commander';
import { createCsr, spkiOf } from '../../../ca/index.js';
import { nameFault } from '../../policy/model/names.js';
import { IDENTITY_KINDS, type IdentityKind } from '../../policy/model/records.js';
import { ApiError } from '../../sdk/client/index.js';
import {
  destinationOf,
  type Enrolling,
  type EnrollingOptions,
  finishEnrollment,
  provideKey,
  refuseOccupied,
  withEnrollingOptions,
} from '../enrolling.js';
import { CliError, EXIT } from '../exit.js';
import { leafOf, readCsrFile, readUserFile, readValueFile } from '../files.js';
import { remark, say } from '../output.js';
import { CRLS_PATH, isListed, readCrlSet } from '../published.js';
import { type Session, withSession } from '../session.js';
import { connectPublic } from '../trust.js';
import { count, duration, repeated } from '../values.js';

interface EnrollOptions extends EnrollingOptions {
  readonly kind?: IdentityKind;
  readonly csr?: string;
  readonly token?: string;
  readonly tokenFile?: string;
}

interface TokenOptions {
  readonly namePattern?: string;
  readonly kind?: IdentityKind;
  readonly group?: string[];
  readonly maxUses?: number;
  readonly ttl?: number;
}

export const kindOption = (help: string): Option => new Option('--kind <KIND>', help).choices(IDENTITY_KINDS);

function nameFor(given: string | undefined, commonNames: readonly string[] | undefined): string {
  const [name, second] = given === undefined ? (commonNames ?? [hostname()]) : [given];
  if (name === undefined || second !== undefined) {
    throw new CliError(`give a name, since the CSR has ${name === undefined ? 'no CN' : 'several CNs'}`, EXIT.usage);
  }
  const fault = nameFault(name.normalize('NFC'));
  if (fault) throw new CliError(`the name "${name}" ${fault}`, EXIT.usage);
  return name;
}

/** After a renewal the server no longer knows the key as the one that enrolled, though all is well. */
async function renewedSince({ server, destination, key }: Enrolling) {
  const leaf = existsSync(destination.cert) && readUserFile(destination.cert, leafOf);
  if (!leaf || !key || !leaf.spki.equals(spkiOf(key)) || leaf.notAfter < Date.now()) return undefined;
  const crls = readCrlSet(await server.client.download(CRLS_PATH), server.ca);
  return isListed(leaf, crls) === false ? leaf : undefined;
}

async function enroll(session: Session, given: string | undefined, options: EnrollOptions): Promise<void> {
  const brought = options.csr === undefined ? undefined : readCsrFile(options.csr);
  const name = nameFor(given, brought?.commonNames);
  const token = options.tokenFile === undefined ? options.token || undefined : readValueFile(options.tokenFile);
  const destination = destinationOf(session, options);
  refuseOccupied(session, destination, name);
  const server = await connectPublic(session, options);

  const key = brought && !existsSync(destination.key) ? undefined : provideKey(destination, options);
  if (brought && key && !brought.spki.equals(spkiOf(key))) {
    throw new CliError(`${destination.key} is not the key of this CSR. Choose another place with --out`, EXIT.usage);
  }
  const csr = brought?.pem ?? (await createCsr(provideKey(destination, options), name));
  const enrolling = { server, destination, key, options };
  try {
    await finishEnrollment(session, await server.client.enroll({ csr, name, kind: options.kind, token }), enrolling);
  } catch (error) {
    const leaf = error instanceof ApiError && error.code === 'NAME_TAKEN' && (await renewedSince(enrolling));
    if (!leaf) throw error;
    session.show({ identity: name, state: 'ACTIVE', files: destination }, () =>
      say(`${name} is enrolled already. ${destination.cert} is valid until ${new Date(leaf.notAfter).toISOString()}.`),
    );
  }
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

export function enrollCommands(program: Command): void {
  withEnrollingOptions(program.command('enroll'))
    .description('make a key and ask for an identity; run it again to resume')
    .argument('[name]', "the identity's name (default: the CSR's CN, else this host's name)")
    .addOption(kindOption('the kind of identity (default: machine)'))
    .addOption(new Option('--csr <FILE>', 'enrol the key of this request, and make none').conflicts('keyType'))
    .addOption(new Option('--token <TOKEN>', 'an enrolment token, which approves').env('CERTGATE_ENROLLMENT_TOKEN'))
    .option('--token-file <FILE>', 'read the token from a file, or from standard input for -')
    .action(withSession(enroll));

  const token = program.command('token').description('manage enrolment tokens, which approve machines as they enrol');
  token
    .command('create')
    .description('make a token, and print its secret once')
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
            NAMES: (t) => t.namePattern,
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
    .description('delete a token')
    .action(
      withSession(async (session, id: string) =>
        session.done(await session.client.deleteEnrollmentToken({ id }), `Deleted the token ${id}.`),
      ),
    );
}
