import type { EventType } from '../../../api/webhook-events.js';
import { type AuditEntry, describeActor } from '../../../core/audit/chain.js';
import { detailsOf } from '../../../core/audit/list.js';
import { sentenceOf } from '../../../core/audit/sentence.js';
import { certificates, identities } from '../../../core/db/entity-tables.js';
import type { Staged, UnitOfWork, WriteRule } from '../../../core/writes/unit-of-work.js';
import type { CertificateRecord, IdentityRecord } from '../../../policy/model/records.js';
import { publish, type WebhookEvent } from './outbox.js';

// An event takes only the fields that are named here, so nothing that is later added to a record leaves by accident.

/** The step that an identity took in one commit. One that was created and approved at once never waited. */
function stepOf({ before, after }: Staged<IdentityRecord>) {
  const [was, is] = [before?.state, after?.state];
  if (was === is) return undefined;
  if (is === undefined) return 'rejected';
  if (is === 'PENDING_APPROVAL') return 'pending';
  if (is === 'SUSPENDED') return 'suspended';
  if (is === 'REVOKED') return 'revoked';
  if (was === undefined) return undefined;
  return was === 'SUSPENDED' ? 'resumed' : 'approved';
}

function identityEvent(actor: string, change: Staged<IdentityRecord>): WebhookEvent | undefined {
  const step = stepOf(change);
  const identity = change.after ?? change.before;
  if (!step || !identity) return undefined;
  const { name, kind, fingerprint } = identity;
  const type = `identity.${step}` as const;
  if (step === 'pending') {
    const summary = `The ${kind} ${name} waits for approval.`;
    return { type, data: { summary, actor, identity: name, kind, fingerprint, reenrollment: false } };
  }
  const reason = change.after?.stateReason ?? null;
  return { type, data: { summary: `${actor} ${step} ${name}.`, actor, identity: name, kind, reason } };
}

/** A login's certificate goes with each logout, which is no news. */
function revocationEvent(unit: UnitOfWork, actor: string, { before, after }: Staged<CertificateRecord>) {
  if (!after?.revokedAt || before?.revocationReason === after.revocationReason) return undefined;
  const { id: serial, revocationReason: reason, renewable } = after;
  if (!renewable && reason === 'cessationOfOperation') return undefined;
  const identity = unit.entities.identities.get(after.identityId)?.name;
  const summary = `${actor} revoked the certificate ${serial} of ${identity}.`;
  return { type: 'certificate.revoked', data: { summary, actor, identity, serial, reason } } as const;
}

type Details = Record<string, unknown>;
type Reading = (name: string, details: Details) => [EventType, Details];

function ofRequest(type: EventType, id: string, details: Details): [EventType, Details] {
  const { subject, scope, target, permissions, ttlSeconds, reason = null } = details;
  return [type, { id, identity: Object(subject).identity, scope, target, permissions, ttlSeconds, reason }];
}

/** The events that no replicated record shows, by the action of their audit record. */
const READINGS = new Map<string, Reading>(
  Object.entries<Reading>({
    'iam:RequestReenrollment': (identity, { fingerprint }) => [
      'identity.pending',
      { identity, fingerprint, reenrollment: true },
    ],
    'iam:ApproveReenrollment': (identity, { reason = null }) => [
      'identity.approved',
      { identity, reason, reenrollment: true },
    ],
    'iam:RejectReenrollment': (identity, { reason = null }) => [
      'identity.rejected',
      { identity, reason, reenrollment: true },
    ],
    'iam:ResetCredentials': (identity, { reason = null }) => ['identity.credentials_reset', { identity, reason }],
    'self:RequestAccess': (id, details) => ofRequest('access_request.pending', id, details),
    'self:CancelAccessRequest': (id, details) => ofRequest('access_request.cancelled', id, details),
    'iam:RejectAccessRequest': (id, details) => ofRequest('access_request.rejected', id, details),
    'iam:ApproveAccessRequest': (id, details) =>
      ofRequest(details.missingApprovals ? 'access_request.partly_approved' : 'access_request.approved', id, details),
    'ca:RevokeAuthority': (authority, { reason = null }) => ['authority.revoked', { authority, reason }],
  }),
);

function recordedEvent(entry: AuditEntry): WebhookEvent | undefined {
  const read = READINGS.get(entry.action);
  if (!read) return undefined;
  const details = detailsOf(entry.details);
  const [type, fields] = read(entry.target.slice(entry.target.indexOf(':') + 1), details);
  return { type, data: { summary: sentenceOf({ ...entry, details }), actor: entry.actor, ...fields } };
}

/** Below this many changes, making events that nobody takes costs less than asking whether anybody does. */
const LARGE_WRITE = 100;

async function isLargeAndUnheard(unit: UnitOfWork): Promise<boolean> {
  if (unit.changes(identities).length + unit.changes(certificates).length < LARGE_WRITE) return false;
  return !(await unit.tx.selectFrom('webhooks').select('id').limit(1).executeTakeFirst());
}

/** Judges a write by what it does, so that it makes no difference which route, source or job made it. */
export const publishEventsOfWrite: WriteRule = async (unit) => {
  if (await isLargeAndUnheard(unit)) return;
  const { actor } = describeActor(unit.entities, unit.actor);
  const events = [
    ...unit.changes(identities).map((change) => identityEvent(actor, change)),
    ...unit.entries.map(recordedEvent),
    ...unit.changes(certificates).map((change) => revocationEvent(unit, actor, change)),
  ];
  for (const event of events) if (event) publish(unit, event);
};
