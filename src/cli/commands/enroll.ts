import { existsSync } from 'node:fs';
import { hostname } from 'node:os';
import { type Command, Option } from 'commander';
import { createCsr, readPrivateKey, spkiOf } from '../../../ca/index.js';
import { nameFault } from '../../policy/model/names.js';
import { IDENTITY_KINDS, type IdentityKind } from '../../policy/model/records.js';
import { ApiError } from '../../sdk/client/index.js';
import { withUnbarredKey } from '../barred-key.js';
import {
  certificateEnded,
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
import { CRLS_PATH, readCrlSet, statusIn } from '../published.js';
import { type Session, withSession } from '../session.js';
import { connectPublic } from '../trust.js';

interface EnrollOptions extends EnrollingOptions {
  readonly kind?: IdentityKind;
  readonly reenroll?: boolean;
  readonly csr?: string;
  readonly token?: string;
  readonly tokenFile?: string;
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

/**
 * After a renewal the server no longer knows the key as the one that enrolled, and says only that the name is taken. The
 * certificate beside the key tells whether all is well.
 */
async function explainTakenName(
  session: Session,
  name: string,
  { server, destination }: Omit<Enrolling, 'key'>,
  refusal: ApiError,
) {
  const leaf = existsSync(destination.cert) && readUserFile(destination.cert, leafOf);
  const key = existsSync(destination.key) && readUserFile(destination.key, readPrivateKey);
  if (!leaf || !key || !leaf.spki.equals(spkiOf(key))) throw refusal;
  if (leaf.notAfter < Date.now()) throw certificateEnded(name, 'has expired');
  const status = statusIn(leaf, readCrlSet(await server.client.download(CRLS_PATH), server.ca));
  if (status === undefined) throw refusal;
  if (status === 'revoked') throw certificateEnded(name, 'is revoked');
  if (status === 'onHold') {
    throw new CliError(`"${name}" is enrolled already, and suspended. Ask a manager to resume it (${refusal.code})`);
  }
  session.show({ identity: name, state: 'ACTIVE', files: destination }, () =>
    say(`${name} is enrolled already. ${destination.cert} is valid until ${new Date(leaf.notAfter).toISOString()}.`),
  );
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
  const { kind, reenroll, keyType } = options;
  const send = (csr: string) => server.client.enroll({ csr, name, kind, token, reenroll });
  const onBarred = () => remark(`The key in ${destination.key} was revoked as compromised, so a new one is used.`);
  try {
    const sent = brought
      ? { key, answer: await send(brought.pem) }
      : await withUnbarredKey(destination, { keyType, onBarred }, async (own) => send(await createCsr(own, name)));
    await finishEnrollment(session, sent.answer, { server, destination, key: sent.key, options });
  } catch (error) {
    if (!(error instanceof ApiError && error.code === 'NAME_TAKEN')) throw error;
    await explainTakenName(session, name, { server, destination, options }, error);
  }
}

export function enrollCommands(program: Command): void {
  withEnrollingOptions(program.command('enroll'))
    .description('make a key and ask for an identity; run it again to resume')
    .argument('[name]', "the identity's name (default: the CSR's CN, else this host's name)")
    .addOption(kindOption('the kind of identity (default: machine)'))
    .option('--reenroll', 'come back under a name that exists, after a reinstall, an expiry or a revocation')
    .addOption(new Option('--csr <FILE>', 'enrol the key of this request, and make none').conflicts('keyType'))
    .addOption(new Option('--token <TOKEN>', 'an enrolment token, which approves').env('CERTGATE_ENROLLMENT_TOKEN'))
    .option('--token-file <FILE>', 'read the token from a file, or from standard input for -')
    .action(withSession(enroll));
}
