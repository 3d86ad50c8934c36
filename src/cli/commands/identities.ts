import { type Command, Option } from 'commander';
import { CERTIFICATE_GAPS } from '../../api/choices.js';
import type { CertificateGap, Identity } from '../../api/identities.js';
import { IDENTITY_STATES, type IdentityKind, type IdentityState } from '../../policy/model/records.js';
import { CliError, EXIT } from '../exit.js';
import type { Columns } from '../output.js';
import { type Session, withSession } from '../session.js';
import { commaList, oneOf, pairs, patchOf, repeated } from '../values.js';
import { kindOption } from './enroll.js';
import { lifecycleCommands, showState } from './identity-lifecycle.js';
import { incidentCommands } from './incidents.js';

interface Filters {
  readonly state?: IdentityState;
  readonly kind?: IdentityKind;
  readonly role?: string;
  readonly source?: string;
  readonly group?: string;
  readonly search?: string;
  readonly withoutCertificate?: CertificateGap | 'any';
}

interface Fields {
  readonly description?: string;
  readonly role?: string;
  readonly attribute?: Record<string, string>;
  readonly dnsName?: string[];
  readonly ipAddress?: string[];
}

const COLUMNS: Columns<Identity> = {
  NAME: (i) => i.name,
  KIND: (i) => i.kind,
  STATE: (i) => i.state,
  ROLE: (i) => i.role,
  GROUPS: (i) => i.groups,
  SOURCE: (i) => i.source,
};

/** What a manager compares before approving. */
const WAITING_COLUMNS: Columns<Identity> = {
  NAME: (i) => i.name,
  KIND: (i) => i.kind,
  FINGERPRINT: (i) => i.fingerprint,
  FROM: (i) => i.enrolledFrom,
  SPONSOR: (i) => i.sponsor,
  SINCE: (i) => i.createdAt,
};

async function list(session: Session, { csv: _, ...filters }: Filters & { csv?: boolean }): Promise<void> {
  const waiting = filters.state === 'PENDING_APPROVAL';
  await session.list(
    (cursor) => session.client.listIdentities({ ...filters, cursor, limit: 1000 }),
    waiting ? WAITING_COLUMNS : COLUMNS,
    waiting ? 'Nobody waits for approval.' : 'No identity matches.',
  );
  if (waiting) session.hint('identity approve NAME --fingerprint SHA256', 'identity reenrollments');
}

async function create(
  session: Session,
  name: string,
  options: Fields & { kind?: IdentityKind; reuseName?: boolean; approve?: boolean },
): Promise<void> {
  const { attribute: attributes, dnsName: dnsNames, ipAddress: ipAddresses, approve, ...rest } = options;
  const made = await session.client.createIdentity({ ...rest, name, attributes, dnsNames, ipAddresses });
  showState(session, approve ? await session.client.approveIdentity({ name }) : made, true);
}

async function update(
  session: Session,
  name: string,
  options: Fields & { removeAttribute?: string[]; clearDnsNames?: boolean; clearIpAddresses?: boolean },
): Promise<void> {
  if (Object.keys(options).length === 0) throw new CliError('give what to change; see --help', EXIT.usage);
  const attributes = patchOf(options.attribute, options.removeAttribute);
  const dnsNames = options.dnsName ?? (options.clearDnsNames ? null : undefined);
  session.show(
    await session.client.updateIdentity({
      name,
      role: options.role,
      description: options.description,
      attributes,
      dnsNames,
      ipAddresses: options.ipAddress ?? (options.clearIpAddresses ? null : undefined),
    }),
  );
}

function withFields(command: Command): Command {
  return command
    .option('--role <ROLE>', 'its role')
    .option('--description <TEXT>', 'what it is, or whose')
    .option('--attribute <KEY=VALUE>', 'set an attribute; may be repeated', pairs)
    .option('--dns-name <NAMES>', 'all the names that its server certificates may bear', commaList)
    .option('--ip-address <ADDRESSES>', 'all the IP addresses that they may bear', commaList);
}

export function identityCommands(program: Command): void {
  const identity = program.command('identity').description('approve, suspend and revoke users, machines and services');
  identity
    .command('list')
    .description('list identities')
    .option('--state <STATE>', 'pending, active, suspended or revoked', oneOf(IDENTITY_STATES))
    .addOption(kindOption('only of this kind'))
    .option('--role <ROLE>', 'only with this role')
    .option('--source <SOURCE>', 'only from this source')
    .option('--group <NAME>', "only this group's members")
    .option('--search <TEXT>', 'only with this in the name')
    .addOption(
      new Option(
        '--without-certificate [LATEST]',
        'only without a valid client certificate, by what became of the latest',
      )
        .choices(['any', ...CERTIFICATE_GAPS])
        .preset('any'),
    )
    .option('--csv', 'print CSV')
    .action(withSession(list));
  identity
    .command('show <name>')
    .description('show an identity')
    .action(withSession(async (session, name: string) => session.show(await session.client.getIdentity({ name }))));
  withFields(identity.command('create <name>'))
    .description('create an identity, which waits for approval')
    .addOption(kindOption('the kind of identity (default: machine)'))
    .option('--reuse-name', 'take the name of a revoked identity')
    .option('--approve', 'approve it as well')
    .action(withSession(create));
  withFields(identity.command('update <name>'))
    .description("change an identity's role, description, attributes, DNS names or IP addresses")
    .option('--remove-attribute <KEY>', 'remove an attribute; may be repeated', repeated)
    .option('--clear-dns-names', 'remove all DNS names')
    .option('--clear-ip-addresses', 'remove all IP addresses')
    .action(withSession(update));
  lifecycleCommands(identity);
  incidentCommands(identity);
}
