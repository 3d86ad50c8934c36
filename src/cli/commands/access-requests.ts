import { type Command, Option } from 'commander';
import type { AccessRequest } from '../../api/access-requests.js';
import { accessInWords, durationInWords } from '../../api/access-words.js';
import { ACCESS_REQUEST_STATES } from '../../api/choices.js';
import type { Permission } from '../../policy/model/records.js';
import { CliError, EXIT } from '../exit.js';
import { type Session, withSession } from '../session.js';
import { duration, oneOf } from '../values.js';
import { PERMISSIONS_FLAG, type Place, permissionList, placeIn, withPlace } from './access.js';

const termsOf = (request: AccessRequest) => `${accessInWords(request)} for ${durationInWords(request.ttlSeconds)}`;

async function create(session: Session, options: Place & { permissions: Permission[]; for: number; reason: string }) {
  const { scope, target } = placeIn(options);
  if (!scope) throw new CliError('say where, with --volume, --volume-group or --system', EXIT.usage);
  const { permissions, reason, for: ttlSeconds } = options;
  const request = await session.client.createAccessRequest({ scope, target, permissions, ttlSeconds, reason });
  session.done(request, `Asked for ${termsOf(request)}. The request ${request.id} waits for approval.`);
  session.hint(`access-request show ${request.id}`);
}

interface Filters {
  readonly state?: AccessRequest['state'];
  readonly identity?: string;
  readonly own?: boolean;
  readonly decidable?: boolean;
}

function list(session: Session, { state, identity, own, decidable }: Filters): Promise<void> {
  const only = own ? 'own' : decidable ? 'decidable' : undefined;
  return session.list(
    (cursor) => session.client.listAccessRequests({ state, identity, only, cursor, limit: 1000 }),
    {
      ID: (r) => r.id,
      STATE: (r) => r.state,
      IDENTITY: (r) => r.identity,
      'ASKS FOR': termsOf,
      'APPROVED BY': (r) => r.approvals.map(({ by }) => by),
      REASON: (r) => r.reason,
    },
    'No access request matches. Make one with `certgate access-request create`.',
  );
}

async function approve(session: Session, id: string, { reason }: { reason?: string }): Promise<void> {
  const request = await session.client.approveAccessRequest({ id, reason });
  const outcome =
    request.state === 'APPROVED'
      ? `${request.identity} now has ${termsOf(request)}, by the AccessPolicy ${request.accessPolicyId}.`
      : 'It still waits for a second approver.';
  session.done(request, `Approved the request. ${outcome}`);
}

async function reject(session: Session, id: string, { reason }: { reason?: string }): Promise<void> {
  const request = await session.client.rejectAccessRequest({ id, reason });
  session.done(request, `Rejected the request of ${request.identity} for ${termsOf(request)}.`);
}

export function accessRequestCommands(program: Command): void {
  const requests = program.command('access-request').description('ask for access for a time, and answer requests');
  withPlace(requests.command('create').description('ask for access for yourself'))
    .requiredOption(...PERMISSIONS_FLAG, permissionList)
    .requiredOption('--for <DURATION>', 'how long it should last once approved, such as 8h', duration)
    .requiredOption('--reason <TEXT>', 'why you need it')
    .action(withSession(create));
  requests
    .command('list')
    .description('list access requests, newest first')
    .option('--state <STATE>', `only these: ${ACCESS_REQUEST_STATES.join(', ')}`, oneOf(ACCESS_REQUEST_STATES))
    .option('--identity <NAME>', "only this identity's")
    .addOption(new Option('--own', 'only your own').conflicts('decidable'))
    .option('--decidable', 'only those that wait, and that you could answer')
    .option('--csv', 'print CSV')
    .action(withSession(list));
  requests
    .command('show <id>')
    .description('show an access request')
    .action(withSession(async (session, id: string) => session.show(await session.client.getAccessRequest({ id }))));
  requests
    .command('approve <id>')
    .description("approve someone else's request")
    .option('--reason <TEXT>', 'a note for the asker and the audit log')
    .action(withSession(approve));
  requests
    .command('reject <id>')
    .description("reject someone else's request")
    .option('--reason <TEXT>', 'a note for the asker and the audit log')
    .action(withSession(reject));
  requests
    .command('cancel <id>')
    .description('withdraw a request of your own')
    .action(
      withSession(async (session, id: string) =>
        session.done(await session.client.cancelAccessRequest({ id }), 'Cancelled the request.'),
      ),
    );
}
