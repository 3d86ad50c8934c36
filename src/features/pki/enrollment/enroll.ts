import type { VerifiedCsr } from '../../../../ca/index.js';
import type { Config } from '../../../core/config/config.js';
import { invalid, tooMany } from '../../../core/errors/refusal.js';
import type { Authority } from '../../../core/plugin/authority.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { nameFault } from '../../../policy/model/names.js';
import { type IdentityKind, type IdentityRecord, LOCAL_SOURCE } from '../../../policy/model/records.js';
import { certificateFault } from '../../../policy/model/status.js';
import { createIdentity } from '../../registry/identities/registry.js';
import { refuseCompromisedKey } from '../certificates/compromised-keys.js';
import { actForMaker, checkToken, redeem, redeemBound } from './redeem.js';
import { newEnrollmentId, reenrollable, requestReenrollment } from './reenrollment.js';
import { recordSponsorship } from './sponsorships.js';
import type { EnrollmentRow } from './tables.js';
import { findToken } from './tokens.js';

export interface EnrollmentRequest {
  readonly csr: VerifiedCsr;
  /** One that has passed the rules for names. */
  readonly name?: string | undefined;
  readonly kind?: IdentityKind | undefined;
  readonly token?: string | undefined;
  /** The name is that of an identity which exists, and this key is to become its own. */
  readonly reenroll?: boolean | undefined;
  readonly address: string | null;
  /** The name of the signed-in person who asks on the machine's behalf. */
  readonly sponsor?: string | undefined;
}

/** `advice` ends each refusal, for a protocol that has another way to give the name. */
export function nameIn({ commonNames }: VerifiedCsr, advice = ''): string {
  const [name, second] = commonNames.map((commonName) => commonName.normalize('NFC'));
  if (name === undefined) throw invalid('INVALID_NAME', `the CSR has no CN to name the identity${advice}`);
  if (second !== undefined) {
    const names = commonNames.slice(0, 8).map((commonName) => JSON.stringify(commonName.slice(0, 64)));
    throw invalid('INVALID_NAME', `the CSR has several CNs (${names.join(', ')}), and must have one${advice}`);
  }
  const fault = nameFault(name);
  if (fault) throw invalid('INVALID_NAME', `the CSR's CN ${fault}${advice}`);
  return name;
}

async function register(unit: UnitOfWork, name: string, kind: IdentityKind, request: EnrollmentRequest) {
  const { csr, address, sponsor } = request;
  const identity = createIdentity(unit, { name, kind, fingerprint: csr.fingerprint, enrolledFrom: address, sponsor });
  const row: EnrollmentRow = {
    id: newEnrollmentId(),
    identityId: identity.id,
    spki: csr.spki,
    tokenId: null,
    serial: null,
    sponsorshipId: sponsor === undefined ? null : recordSponsorship(unit, identity),
  };
  await unit.tx.insertInto('enrollments').values(row).execute();
  return { identity, row };
}

interface Earlier {
  readonly identity: IdentityRecord;
  readonly row: EnrollmentRow;
  /** It waits, or its certificate is neither revoked nor expired. */
  readonly isCurrent: boolean;
}

/** The enrolment that this key has made for this name before. */
async function earlierEnrollment(
  unit: UnitOfWork,
  name: string,
  { fingerprint }: VerifiedCsr,
): Promise<Earlier | undefined> {
  const { entities, tx, now } = unit;
  const identity = entities.identityNamed(name);
  if (identity?.fingerprint !== fingerprint || identity.state === 'REVOKED') return undefined;
  const row = await tx.selectFrom('enrollments').selectAll().where('identityId', '=', identity.id).executeTakeFirst();
  if (!row) return undefined;
  const certificate = entities.certificates.get(row.serial ?? '');
  const isCurrent = row.serial === null || (certificate !== undefined && !certificateFault(entities, certificate, now));
  return { identity, row, isCurrent };
}

/** Leaves the request for a manager to answer. */
async function awaitManager(
  unit: UnitOfWork,
  config: Config,
  name: string,
  request: EnrollmentRequest,
  earlier?: Earlier,
) {
  if (earlier && (earlier.isCurrent || !request.reenroll)) return earlier.row.id;
  if (request.reenroll) return requestReenrollment(unit, config, reenrollable(unit.entities, name), request);
  const { row } = await register(unit, name, request.kind ?? 'machine', request);
  if (unit.entities.identities.count('waitingFrom', LOCAL_SOURCE) >= config.maxWaitingEnrollments) {
    throw tooMany('TOO_MANY_WAITING', 'too many enrolments are waiting for approval', { retryAfterSeconds: 60 });
  }
  return row.id;
}

/** Gives the id of the enrolment, which is the earlier one if this key has asked for this name before. */
export async function enroll(unit: UnitOfWork, authority: Authority, request: EnrollmentRequest): Promise<string> {
  const { csr, address } = request;
  const name = request.name ?? nameIn(csr, '; or give a name');
  refuseCompromisedKey(unit.entities, csr.fingerprint);
  const earlier = await earlierEnrollment(unit, name, csr);
  if (request.token === undefined) return awaitManager(unit, authority.config, name, request, earlier);

  const given = await findToken(unit.tx, request.token);
  // A machine that lost our reply asks again, with a token that its first try may have used up.
  const repeated = given !== undefined && earlier?.row.tokenId === given.id;
  unit.repeatsRestriction = repeated && given.identityId !== null;
  if (repeated && (earlier.isCurrent || (given.identityId === null && !request.reenroll))) return earlier.row.id;
  // A token for a pattern of names only makes identities. It must not be a way to take over one that exists.
  if (request.reenroll && given?.identityId === null && earlier?.identity.state !== 'PENDING_APPROVAL') {
    return awaitManager(unit, authority.config, name, request, earlier);
  }
  const token = checkToken(unit, given, name, earlier?.identity.kind ?? request.kind);
  actForMaker(unit, token, name, address);
  if (token.identityId !== null) return redeemBound(unit, authority, token, reenrollable(unit.entities, name), request);
  const { identity, row } = earlier ?? (await register(unit, name, token.kind, request));
  if (identity.state === 'PENDING_APPROVAL') await redeem(unit, authority, token, identity);
  return row.id;
}
