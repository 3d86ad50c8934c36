import { randomBytes } from 'node:crypto';
import { sql } from 'kysely';
import type { VerifiedCsr } from '../../../../ca/index.js';
import type { Config } from '../../../core/config/config.js';
import { certificates, identities } from '../../../core/db/entity-tables.js';
import type { Db } from '../../../core/db/tables.js';
import { requireNotDenied } from '../../../core/delegation/restrictions.js';
import { conflict, notFound, tooMany } from '../../../core/errors/refusal.js';
import { networkOf } from '../../../core/plugin/address.js';
import type { Authority } from '../../../core/plugin/authority.js';
import type { UnitOfWork, WriteRule } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import { type IdentityRecord, LOCAL_SOURCE } from '../../../policy/model/records.js';
import { identityResource } from '../../../policy/model/resources.js';
import { approve } from '../../registry/identities/lifecycle.js';
import { nameRevoked } from '../../registry/identities/registry.js';
import { compromisedKeys } from '../certificates/compromised-keys.js';
import { obtainCertificate } from '../certificates/issue.js';
import { clearQuota } from '../certificates/quota.js';
import { revokeCertificate } from '../certificates/revoke.js';
import type { ReenrollmentRow } from './tables.js';

// A re-enrolment is a key that waits beside an identity that exists. Anyone can ask for one, so until a manager approves
// it, it changes nothing: not the identity, not its credentials, and not another key that waits.

const MAX_KEYS_FROM_ONE_NETWORK = 8;
const MAX_KEYS_EACH = 32;

export type WaitingKey = Pick<ReenrollmentRow, 'id' | 'spki' | 'fingerprint' | 'address'>;

export const newEnrollmentId = () => randomBytes(24).toString('hex');

/** The identity of this name, if it is one that can come back. */
export function reenrollable(entities: Entities, name: string): IdentityRecord {
  const identity = entities.identityNamed(name);
  if (!identity)
    throw notFound('IDENTITY_NOT_FOUND', `there is no identity "${name}" to re-enrol; enrol it as a new one`);
  if (identity.state === 'REVOKED') throw nameRevoked(name);
  if (identity.source !== LOCAL_SOURCE) {
    throw conflict('NOT_LOCAL', `"${identity.name}" comes from a source, and gets certificates by \`certgate login\``);
  }
  return identity;
}

export function keysWaitingFor(db: Db, identity: IdentityRecord): Promise<ReenrollmentRow[]> {
  return db.selectFrom('reenrollments').selectAll().where('identityId', '=', identity.id).execute();
}

async function wasCertified(db: Db, identity: IdentityRecord, fingerprint: string): Promise<boolean> {
  const { rows } = await sql`
    select from certificates where fingerprint = ${fingerprint} and identity_id = ${identity.id} and revoked_at is null
    and not_before >= (select max(not_before) from certificates where identity_id = ${identity.id} and usage = 'client')
  `.execute(db);
  return rows.length > 0;
}

/** Impostors can fill the queue only for their own network at first, and never against the key that the machine had last. */
async function requireRoom(
  { tx }: UnitOfWork,
  config: Config,
  identity: IdentityRecord,
  waiting: readonly ReenrollmentRow[],
  { fingerprint, network }: ReenrollmentRow,
): Promise<void> {
  const { count } = await tx
    .selectFrom('reenrollments')
    .select(sql<number>`count(*)`.as('count'))
    .executeTakeFirstOrThrow();
  const full =
    waiting.filter((other) => other.network === network).length >= MAX_KEYS_FROM_ONE_NETWORK ||
    waiting.length >= MAX_KEYS_EACH ||
    count >= config.maxWaitingEnrollments;
  if (!full || (await wasCertified(tx, identity, fingerprint))) return;
  throw tooMany(
    'TOO_MANY_WAITING',
    `too many keys are waiting for approval; ask a manager for a token from \`certgate token create --identity NAME\``,
    { retryAfterSeconds: 60 },
  );
}

/** Gives the id of the request, which is the earlier one if this key waits already. */
export async function requestReenrollment(
  unit: UnitOfWork,
  config: Config,
  identity: IdentityRecord,
  { csr: { spki, fingerprint }, address }: { csr: VerifiedCsr; address: string | null },
): Promise<string> {
  const waiting = await keysWaitingFor(unit.tx, identity);
  const earlier = waiting.find((other) => other.fingerprint === fingerprint);
  if (earlier) return earlier.id;
  const row: ReenrollmentRow = {
    id: newEnrollmentId(),
    identityId: identity.id,
    fingerprint,
    spki,
    address,
    network: networkOf(address),
    createdAt: new Date(unit.now),
  };
  await requireRoom(unit, config, identity, waiting, row);
  await unit.tx.insertInto('reenrollments').values(row).execute();
  unit.audit('iam:RequestReenrollment', `identity:${identity.name}`, { fingerprint });
  return row.id;
}

function supersedeClientCertificates(unit: UnitOfWork, identity: IdentityRecord): void {
  for (const earlier of unit.entities.certificates.findAll('identity', identity.id)) {
    const { usage, revokedAt, notAfter } = unit.current(certificates, earlier.id) ?? earlier;
    if (usage !== 'client' || revokedAt !== null || notAfter < unit.now) continue;
    requireNotDenied(unit, 'iam:RevokeCertificate', identityResource(unit.entities, identity.name));
    revokeCertificate(unit, earlier, 'superseded');
  }
}

/**
 * Makes a key the identity's own. The approver could have sent that key themselves, so this takes all that issuing a
 * certificate for the identity takes.
 */
export async function acceptKey(
  unit: UnitOfWork,
  authority: Authority,
  given: IdentityRecord,
  { id, spki, fingerprint, address }: WaitingKey,
  { reason, tokenId = null }: { reason?: string | undefined; tokenId?: string | null },
): Promise<IdentityRecord> {
  const { tx } = unit;
  unit.require('iam:IssueCertificate', identityResource(unit.entities, given.name));
  if (given.state === 'SUSPENDED') {
    throw conflict(
      'WRONG_STATE',
      `"${given.name}" is SUSPENDED, so it gets no certificate. A manager resumes it first, after ` +
        '`certgate identity reset-credentials` if its earlier credentials must not come back',
    );
  }
  const active = given.state === 'PENDING_APPROVAL' ? approve(unit, given, { reason }) : given;
  const identity = unit.put(identities, { ...active, fingerprint, enrolledFrom: address, sponsor: null });
  const { serial } = await obtainCertificate(unit, authority, identity, { spki });
  supersedeClientCertificates(unit, identity);
  clearQuota(unit, identity);
  unit.audit('iam:ApproveReenrollment', `identity:${identity.name}`, { reason, fingerprint, serial });

  await tx.deleteFrom('reenrollments').where('id', '=', id).execute();
  await tx.deleteFrom('enrollments').where('identityId', '=', identity.id).execute();
  const enrollment = { id, identityId: identity.id, spki, tokenId, serial, sponsorshipId: null };
  await tx.insertInto('enrollments').values(enrollment).execute();
  return identity;
}

export async function rejectKey(
  unit: UnitOfWork,
  identity: IdentityRecord,
  { id, fingerprint }: WaitingKey,
  reason: string | undefined,
): Promise<IdentityRecord> {
  await unit.tx.deleteFrom('reenrollments').where('id', '=', id).execute();
  unit.audit('iam:RejectReenrollment', `identity:${identity.name}`, { reason, fingerprint });
  return identity;
}

/** A key stops waiting once it could no longer be approved. */
export const dropHopelessKeys: WriteRule = async (unit) => {
  const revoked = unit.changes(identities).flatMap(({ id, after }) => (after?.state === 'REVOKED' ? id : []));
  const barred = unit.changes(compromisedKeys).map(({ id }) => id);
  if (revoked.length + barred.length === 0) return;
  await sql`delete from reenrollments where identity_id = any(${revoked}) or fingerprint = any(${barred})`.execute(
    unit.tx,
  );
};
