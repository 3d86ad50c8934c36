import { accessInWords, durationInWords, placeInWords } from '../../api/access-words.js';
import type { AuditRecord } from '../../api/audit.js';

// A sentence is made when its record is read, and from that record alone. So it is no part of what is signed, it
// serves for records of any age, and it tells a reader nothing that the record does not.

type Details = AuditRecord['details'];
type Told = Pick<AuditRecord, 'actor' | 'action' | 'target' | 'outcome' | 'details'>;
/** What the actor did. `it` is the record's target in words. Undefined if the record does not hold enough. */
type Deed = (it: string, details: Details) => string | undefined;

const NOUNS: Readonly<Record<string, string>> = {
  accesspolicy: 'AccessPolicy',
  accessrequest: 'access request',
  authority: 'CA',
  enrollmenttoken: 'enrolment token',
  volumegroup: 'volume group',
};

function inWords(resource: string): string {
  const [, type = '', name = ''] = /^([a-z-]+):(.+)$/s.exec(resource) ?? [];
  if (type === '') return resource;
  if (type === 'identity') return name;
  return `the ${Object.hasOwn(NOUNS, type) ? NOUNS[type] : type} ${name}`;
}

function receiver({ subject }: Details): string {
  const { identity, group } = Object(subject);
  return group === undefined ? String(identity) : `the group ${group}`;
}

const until = ({ expiresAt }: Details) =>
  expiresAt ? ` until ${String(expiresAt).slice(0, 16).replace('T', ' ')} UTC` : '';
const asked = (details: Details) => `${accessInWords(details)} for ${durationInWords(Number(details.ttlSeconds))}`;
const request = (details: Details) => `the request of ${receiver(details)} for ${asked(details)}`;

function changedIdentity(it: string, { change, role }: Details): string {
  if (change) return `changed ${it}: ${change}`;
  return role ? `gave ${it} the role ${role}` : `changed ${it}`;
}

const DEEDS = new Map<string, Deed>(
  Object.entries<Deed>({
    'iam:CreateAccessPolicy': (_, d) =>
      `gave ${receiver(d)} ${accessInWords(d)}${until(d)}${d.requestId ? ', on request' : ''}`,
    'iam:UpdateAccessPolicy': (_, d) => `changed a grant of ${receiver(d)} to ${accessInWords(d)}${until(d)}`,
    'iam:DeleteAccessPolicy': (_, d) =>
      d.subject ? `removed the grant that gave ${receiver(d)} ${accessInWords(d)}` : undefined,
    'self:RequestAccess': (_, d) => `asked for ${asked(d)}`,
    'self:CancelAccessRequest': (_, d) => `cancelled ${request(d)}`,
    'iam:ApproveAccessRequest': (_, d) =>
      `${d.missingApprovals ? 'was the first of two to approve' : 'approved'} ${request(d)}`,
    'iam:RejectAccessRequest': (_, d) => `rejected ${request(d)}`,
    'iam:AddGroupMember': (it, d) => `added ${d.identity} to ${it}`,
    'iam:RemoveGroupMember': (it, d) => `removed ${d.identity} from ${it}`,
    'iam:AttachPolicy': (it, d) => `attached the policy ${d.policy} to ${it}`,
    'iam:DetachPolicy': (it, d) => `detached the policy ${d.policy} from ${it}`,
    'iam:CreateIdentity': (it, d) => `created the ${d.kind} ${it}, with the role ${d.role}`,
    'iam:UpdateIdentity': changedIdentity,
    'iam:RequestReenrollment': (it) => `asked to re-enrol ${it} with a new key`,
    'iam:ApproveReenrollment': (it) => `approved the re-enrolment of ${it}`,
    'iam:RejectReenrollment': (it) => `rejected the re-enrolment of ${it}`,
    'iam:IssueCertificate': (it) => `obtained a certificate for ${it}`,
    'iam:RevokeCertificate': (it, d) => `revoked the certificate ${d.serial} of ${it}`,
    'iam:RevokeCredentials': (it) => `ended credentials of ${it}`,
    'iam:ResetCredentials': (it) => `reset the credentials of ${it}`,
    'iam:ResetSecondFactor': (it) => `reset the second factor of ${it}`,
    'iam:SetPassword': (it) => `set the password of ${it}`,
    'iam:CreateAccessKey': (it, d) => `created the access key ${d.accessKeyId} for ${it}`,
    'iam:UpdateAccessKey': (it, d) => `changed the access key ${d.accessKeyId} of ${it}`,
    'iam:DeleteAccessKey': (it, d) => `deleted the access key ${d.accessKeyId} of ${it}`,
    'iam:CreateAcmeBinding': (it) => `created an ACME binding for ${it}`,
    'iam:DeleteAcmeBinding': (it) => `deleted an ACME binding of ${it}`,
    'storage:MoveVolume': (it, d) => `moved ${it} to ${placeInWords('volumegroup', d.volumeGroup)}`,
    'storage:UpdateSettings': (_, d) => (d.readOnly ? 'made storage read-only' : 'allowed writes to storage'),
    'sts:AssumeRole': (it) => `assumed the role of ${it}`,
    'sts:GetSessionToken': () => 'obtained temporary credentials',
    'self:Login': () => 'logged in',
    'self:Logout': (it) => `ended a login of ${it}`,
    'self:ChangePassword': () => 'changed their password',
    'self:EnrollSecondFactor': () => 'enrolled a second factor',
    'self:RemoveSecondFactor': () => 'removed their second factor',
    'self:Query': (it) => `queried ${it}`,
    'authz:RegisterGuard': (_, d) => `registered a synchronous guard on ${d.host}`,
    'authz:UnregisterGuard': (_, d) => `stopped a synchronous guard on ${d.host}`,
    'authz:ProbeGuard': (it, d) => `called for a report from the silent guard of ${it} on ${d.host}`,
    'authz:DropGuard': (it, d) => `dropped the guard of ${it} on ${d.host}, which had not reported within its lease`,
    'authz:ForgetGuards': () => 'stopped waiting for the guards from before the restore',
    'audit:Archive': () => 'archived a part of the audit log',
    'system:SetUp': () => 'set certgate up',
    'system:Backup': () => 'took a backup',
    'system:Restore': () => 'restored a backup',
  }),
);

const PAST_TENSES = new Map(
  Object.entries({
    Activate: 'activated',
    Approve: 'approved',
    Create: 'created',
    Delete: 'deleted',
    Offboard: 'offboarded',
    Put: 'saved',
    Reject: 'rejected',
    Resume: 'resumed',
    Revoke: 'revoked',
    Suspend: 'suspended',
    Sync: 'synced',
    Test: 'tested',
    Update: 'changed',
  }),
);

/** Most actions are a verb and the type of their target, such as storage:CreateVolume on a volume. */
function plainDeed({ action, target, outcome }: Told): string {
  if (outcome === 'denied') {
    const on = target === action || target === '*' ? '' : ` on ${inWords(target)}`;
    return `was refused ${action === '*' ? 'various calls' : action}${on}`;
  }
  const [, verb = '', noun = ''] = /:([A-Z][a-z]+)(\w+)$/.exec(action) ?? [];
  const done = target.startsWith(`${noun.toLowerCase()}:`) && PAST_TENSES.get(verb);
  return `${done || `performed ${action} on`} ${inWords(target)}`;
}

function deedOf(record: Told): string | undefined {
  const { action, target, outcome, details } = record;
  if ('unreadable' in details) return undefined;
  if (outcome !== 'denied') return DEEDS.get(action)?.(inWords(target), details);
  return `${plainDeed(record)} (${details.code})${Number(details.count) > 1 ? `, ${details.count} times` : ''}`;
}

/** Such as `lead gave ana read on the volume results.` */
export function sentenceOf(record: Told): string {
  const actor = record.actor === 'anonymous' ? 'An anonymous client' : record.actor;
  try {
    return `${actor} ${deedOf(record) ?? plainDeed(record)}.`;
  } catch {
    // The details of a record that was tampered with can hold anything, and it must still be shown.
    return `${actor} ${plainDeed(record)}.`;
  }
}
